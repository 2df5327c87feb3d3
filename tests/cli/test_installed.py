"""The product as it is installed, away from the checkout."""

import json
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


def installed(given, venv):
    """The files of the packages, once they are in a venv of their own."""
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    python = venv / "bin/python"
    # The dependencies are borrowed. A plain path entry does not bring along the checkout's editable install.
    packages = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    call(python, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--ignore-installed", given)
    assert call(python, "-c", "import preictal; print(preictal.__file__)", cwd=venv).startswith(str(venv))
    return {
        path.relative_to(packages) for path in packages.glob("preictal*/**/*") if "-info" not in str(path)
    }


def test_an_installed_copy_runs_the_demo_the_report_and_the_dashboard(tmp_path):
    venv = tmp_path / "venv"
    call(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "--wheel-dir",
        tmp_path,
        ROOT,
    )
    files = installed(*tmp_path.glob("preictal-*.whl"), venv)
    if (ROOT / ".git").exists():  # the same files, so the demo need not run twice
        assert installed(f"git+{ROOT.as_uri()}", tmp_path / "from-git") == files
        assert "stgat" in call(tmp_path / "from-git/bin/preictal", "models", "--only", "stgat", cwd=tmp_path)

    printed = call(venv / "bin/preictal", "demo", cwd=tmp_path)
    assert "SIMULATED" in printed.upper()
    assert all(words in printed for words in ("stgat", "clock (blind)", "shuffled-windows (leaks)", "skill"))
    call(venv / "bin/preictal", "report", "demo.html", cwd=tmp_path)
    assert "Audit of bandpower" in (tmp_path / "demo.html").read_text()
    data = ["--data", "preictal-runs/demo-data", "--patients", "sim01", "--models", "stgat"]
    planned = call(venv / "bin/preictal", "reproduce", "stgat", *data, "--dry-run", "--json", cwd=tmp_path)
    assert json.loads(planned)["unavoidable"]
    port = free_port()
    with started([venv / "bin/preictal", "dashboard", "--port", port], tmp_path / "log", cwd=tmp_path):
        until(lambda: get(port, "/_stcore/health"), "the dashboard")
        assert "stgat" in leaderboard_text(port)
