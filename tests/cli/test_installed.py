"""The product as it is installed, away from the checkout."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.cluster.nodes import leaderboard_text
from tests.commands import free_port, get, started, until

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_the_report_and_the_dashboard(source, tmp_path):
    pip, venv = [sys.executable, "-m", "pip"], tmp_path / "venv"
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, ROOT)
        (given,) = tmp_path.glob("preictal-*.whl")
    elif (ROOT / ".git").exists():
        given = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    python = venv / "bin/python"
    # The dependencies are borrowed. A plain path entry does not bring along the checkout's editable install.
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    call(python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--ignore-installed", given)
    assert call(python, "-c", "import preictal; print(preictal.__file__)", cwd=tmp_path).startswith(str(venv))

    printed = call(venv / "bin/preictal", "demo", cwd=tmp_path)
    assert "SIMULATED" in printed.upper()
    assert all(words in printed for words in ("stgat", "clock (blind)", "shuffled-windows (leaks)", "skill"))
    call(venv / "bin/preictal", "report", "demo.html", cwd=tmp_path)
    assert "Audit of bandpower" in (tmp_path / "demo.html").read_text()
    port = free_port()
    with started([venv / "bin/preictal", "dashboard", "--port", port], tmp_path / "log", cwd=tmp_path):
        until(lambda: get(port, "/_stcore/health"), "the dashboard")
        assert "stgat" in leaderboard_text(port)
