"""Traced in a network namespace that has only loopback, so that a failing test can reach nothing either."""

import ipaddress
import re
import shutil
import sys

import pytest

from preictal.privacy import LOOPBACK_RAY, QUIET
from tests.cluster.nodes import namespace, need
from tests.commands import QUICK_FLAG, started

pytestmark = pytest.mark.slow

VISIT = """
import sys, time
from tests.commands import BIN, get, started, until
from tests.cluster.nodes import leaderboard_text

trace, data, rules, workspace = sys.argv[1:]

def traced(name, *arguments):
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,sendto,sendmsg,sendmmsg"]
    command = [*strace, "-e", "signal=none", "-o", f"{trace}/{name}.trace", BIN / "preictal", name, *arguments]
    return started([*command, "--workspace", workspace], f"{trace}/{name}.log")

with traced("sweep", "--data", data, "--protocol", rules, "--models", "bandpower", "--patients", "sim01") as sweep:
    assert sweep.wait() == 0
with traced("mlflow", "--port", 5000), traced("dashboard", "--port", 8501):
    experiments = until(lambda: get(5000, "/api/2.0/mlflow/experiments/search?max_results=9"), "MLflow")
    assert b"planted-prospective" in experiments
    assert get(5000, "/")
    get(5000, "/ajax-api/3.0/mlflow/ui-telemetry")
    until(lambda: get(8501, "/_stcore/health"), "the dashboard")
    assert "bandpower" in leaderboard_text(8501)
    time.sleep(5)  # telemetry is sent from background threads, a little after the start
"""
HEAD = """
import pathlib, sys, time
from tests.cluster.nodes import RayCluster

with RayCluster(pathlib.Path(sys.argv[1])) as cluster:
    cluster.head("--num-cpus=0", "--include-dashboard=false")
    time.sleep(12)
"""


def outside(trace):
    """Lines that name an address other than loopback, or ask a name server."""
    found = []
    for line in trace.splitlines():
        for port, text in re.findall(r'port=htons\((\d+)\),[^}]*?"([0-9a-f.:]+)"', line):
            address = ipaddress.ip_address(text)
            if port == "53" or not (getattr(address, "ipv4_mapped", None) or address).is_loopback:
                found.append(line)
    return found


def test_the_trace_reader_tells_loopback_from_the_rest():
    line = '1 connect(3, {{sa_family=AF_INET, sin_port=htons(80), sin_addr=inet_addr("{}")}}, 16) = 0'.format
    six = '1 bind(3, {{sin6_port=htons(0), sin6_flowinfo=htonl(0), inet_pton(AF_INET6, "{}", &sin6_addr)}}'.format
    bad = [line("192.0.2.1"), line("0.0.0.0"), six("::")]
    assert outside("\n".join([line("127.0.0.1"), six("::ffff:127.0.0.1"), six("::1"), *bad])) == bad


def test_the_documented_settings_keep_a_hand_started_head_quiet(tmp_path, pytestconfig):
    need(shutil.which("strace") and shutil.which("ip"), "needs strace and ip")
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind", "-o", tmp_path / "trace"]
    command = [*namespace("n", "ip link set lo up"), *strace, sys.executable, "-c", HEAD, tmp_path]
    with started(command, tmp_path / "log", cwd=pytestconfig.rootpath) as head:
        assert head.wait() == 0, (tmp_path / "log").read_text()
    assert outside((tmp_path / "trace").read_text()) == []


def test_a_sweep_the_dashboard_and_mlflows_ui_touch_no_address_but_loopback(
    cohort, tmp_path, monkeypatch, pytestconfig
):
    need(
        shutil.which("strace") and shutil.which("ip") and shutil.which("chromium"),
        "needs strace, ip and chromium",
    )
    # Preictal must do this itself. MLflow also keeps quiet by itself where it sees a test or CI.
    for name in (*QUIET, *LOOPBACK_RAY, "CI", "PYTEST_CURRENT_TEST"):
        monkeypatch.delenv(name, raising=False)
    visit = [sys.executable, "-c", VISIT, tmp_path, cohort, QUICK_FLAG, tmp_path / "runs"]
    with started(
        [*namespace("n", "ip link set lo up"), *visit], tmp_path / "log", cwd=pytestconfig.rootpath
    ) as visitor:
        assert visitor.wait() == 0, (tmp_path / "log").read_text()
    for name in ("sweep", "mlflow", "dashboard"):
        trace = (tmp_path / f"{name}.trace").read_text()
        assert "127.0.0.1" in trace
        assert outside(trace) == []
