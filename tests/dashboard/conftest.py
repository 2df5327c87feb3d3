import pytest

from tests.dashboard.browsing import QUIET, Viewer, chromium, serving


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: Playwright keeps an event loop running in this thread."""
    if not chromium():
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium(), args=QUIET)


@pytest.fixture(scope="module")
def viewer(browser, study):
    """One tab for all tests, since loading Streamlit's scripts takes seconds."""
    with serving(study) as url:
        yield Viewer(browser, url)
