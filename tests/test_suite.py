"""The suite's own rules, tried on a copy of its conftest in a checkout that has no reference folder beside it."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.places import ROOT

TESTS = """
import pytest

def test_plain(): ...
def test_real_data(shared): raise AssertionError
def test_skipping(): pytest.skip("no such tool")
"""


@pytest.mark.parametrize(
    ("ci", "workers", "ending"), [("", "2", "1 passed, 1 skipped"), ("1", "0", "1 failed, 1 passed")]
)
@pytest.mark.slow
def test_a_skip_fails_in_ci_alone_and_what_needs_the_reference_folder_is_named(tmp_path, ci, workers, ending):
    (tests := tmp_path / "clone" / "tests").mkdir(parents=True)
    for name in ("conftest.py", "places.py"):
        shutil.copy(ROOT / "tests" / name, tests)
    (tests / "test_some.py").write_text(TESTS)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    command = [sys.executable, "-m", "pytest", "-n", workers]
    done = subprocess.run(
        command, cwd=tests.parent, env=environment | {"CI": ci}, capture_output=True, text=True
    )
    assert (done.returncode, ending in done.stdout) == (int(bool(ci)), True)
    assert "1 tests were left out, as ../shared is absent" in done.stdout
    assert "1 in tests/test_some.py" in done.stdout
