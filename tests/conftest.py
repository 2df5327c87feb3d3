import os
import shutil
from collections import Counter

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import preictal
from preictal.privacy import LOOPBACK_RAY, silence_telemetry
from tests.places import SHARED

LEFT_OUT = {}

silence_telemetry()
os.environ.update(LOOPBACK_RAY, AWS_EC2_METADATA_DISABLED="true")
os.environ.setdefault("OMP_NUM_THREADS", "1")
for inherited in ("MLFLOW_TRACKING_URI", "PREICTAL_WORKSPACE", "RAY_ADDRESS"):
    os.environ.pop(inherited, None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """A clone with no reference folder leaves out the tests that read it."""
    if not (SHARED / "data").is_dir():
        left_out = [item for item in items if "shared" in item.fixturenames]
        items[:] = [item for item in items if item not in left_out]
        files = Counter(item.nodeid.partition("::")[0] for item in left_out)
        getattr(config, "workeroutput", LEFT_OUT)["files"] = dict(files)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    LEFT_OUT.update(getattr(node, "workeroutput", {}))


def pytest_terminal_summary(terminalreporter):
    if files := LEFT_OUT.get("files"):
        terminalreporter.section(f"{sum(files.values())} tests were left out, as ../shared is absent")
        for name, count in files.items():
            terminalreporter.line(f"{count:4} in {name}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped_in_ci((yield))


def _failed_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI allows no skipped test: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The reference folder beside the checkout: real excerpts, annotations and schemas, read in place."""
    return SHARED


@pytest.fixture(scope="session")
def study(tmp_path_factory, empty_store):
    """One real workspace with every kind of row. Parallel workers share it. Do not alter it."""
    from tests.results.study import make_study

    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if os.environ.get("PYTEST_XDIST_WORKER") else own) / "study"
    with FileLock(folder.with_suffix(".lock")):
        return folder / "runs" if (folder / "few.csv").exists() else make_study(folder, empty_store)


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Three simulated patients with a planted change, each with two chronological folds. Do not alter it."""
    folder = tmp_path_factory.mktemp("cohort") / "planted"
    return preictal.simulate(folder, patients=3, seizures=4, channels=3, rate_hz=64)


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    from preictal.storage.workspace import Workspace
    from preictal.tracking.client import open_client

    place = Workspace.at(tmp_path_factory.mktemp("empty"))
    open_client(place)
    return place.database


@pytest.fixture
def workspace(tmp_path, empty_store):
    """A new workspace. It gets a copy of MLflow's empty tables, which take seconds to build."""
    folder = tmp_path / "runs"
    folder.mkdir()
    shutil.copy(empty_store, folder)
    return folder
