"""slurm/sweep.sbatch under Debian's Slurm: two nodes on this machine, in namespaces with only loopback."""

import os
import shutil
import socket
import stat
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from tests.cluster.nodes import namespace, need
from tests.commands import BIN, assert_mlflow_matches_ledger, held, records, results, started, until

pytestmark = pytest.mark.slow

SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
MpiDefault=none
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
GresTypes=gpu
SchedulerParameters=sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
NodeName=one NodeHostname={host} NodeAddr=127.0.0.2 Port=7002 CPUs=1 RealMemory=8000 Gres=gpu:a100:3
NodeName=two NodeHostname={host} NodeAddr=127.0.0.3 Port=7003 CPUs=1 RealMemory=8000 Gres=gpu:a100:3
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@pytest.fixture
def slurm(tmp_path):
    """Runs a command beside the daemons. They have processes of their own, so none outlives the test."""
    need(shutil.which("slurmctld"), "Debian's slurmctld, slurmd and slurm-client are not installed")
    if os.geteuid():
        pytest.skip("slurmd needs root")
    (tmp_path / "slurm.conf").write_text(
        SETTINGS.format(host=socket.gethostname().split(".")[0], folder=tmp_path)
    )
    for index in range(3):  # Slurm hands out any device file as a GPU
        os.mknod(tmp_path / f"gpu{index}", stat.S_IFCHR | 0o600, os.stat(os.devnull).st_rdev)
    (tmp_path / "gres.conf").write_text(f"Name=gpu Type=a100 File={tmp_path}/gpu[0-2]\n")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/preictal").symlink_to(BIN / "preictal")  # as pipx leaves it, with no Python beside it
    env = {
        "SLURM_CONF": str(tmp_path / "slurm.conf"),
        "PATH": f"{tmp_path}/bin:{os.environ['PATH']}",
        "TMPDIR": str(tmp_path),
    }
    # Slurm resolves no address on a machine that has only 127.0.0.1.
    unshare, kind, *rest = namespace("n", "ip link set lo up; ip address add 127.0.0.2/8 dev lo")
    daemons = [unshare, kind, "--pid", "--fork", "--mount-proc", *rest, "bash", "-c"]
    with ExitStack() as stack:
        script = "slurmctld -D & slurmd -D -N one & slurmd -D -N two & wait"
        first = stack.enter_context(started([*daemons, script], tmp_path / "slurm.log", env))

        def call(*command):
            inside = ["nsenter", f"--net=/proc/{first.pid}/ns/net", *map(str, command)]
            return subprocess.run(
                inside, env=os.environ | env, cwd=tmp_path, capture_output=True, text=True
            ).stdout

        until(lambda: (tmp_path / "two.pid").exists(), "the daemons", 60)
        until(lambda: call("sinfo", "-ho", "%t %D").split() == ["idle", "2"], "both nodes", 60)
        yield call


def test_a_sweep_spans_an_allocation_and_resumes_after_its_time_limit(
    slurm, sweep_file, undisturbed, workspace, notes, tmp_path, pytestconfig, monkeypatch
):
    monkeypatch.setenv("PREICTAL_CHECKPOINT_S", "0")
    monkeypatch.delenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER")
    script, log = pytestconfig.rootpath / "slurm/sweep.sbatch", tmp_path / "job.log"
    options = ["--parsable", "--nodes=2", "--cpus-per-task=1", "--mem=7G", "--gpus=4", f"--output={log}"]

    def state():
        return slurm("squeue", "-ht", "all", "-o", "%T").strip()

    (notes / "hold").touch()
    job = slurm("sbatch", *options, script, sweep_file, "--workspace", workspace).strip()
    until(lambda: len(held(notes)) == 2 or state() not in ("PENDING", "RUNNING"), "a trial on each node")
    assert "Ray has 2 of 2 nodes" in log.read_text()
    before = records(workspace)
    given, other = (p.environ() for p in psutil.Process().children(recursive=True) if p.name() == "raylet")
    assert {node["CUDA_VISIBLE_DEVICES"] for node in (given, other)} == {"0,1,2", "0"}
    assert (given["RAY_AUTH_MODE"], len(given["RAY_AUTH_TOKEN"])) == ("token", 64)
    scratch = Path(given["HOME"])
    said = [log, *(file for file in scratch.glob("session_latest/logs/*") if file.is_file())]
    assert len(said) > 5
    assert not [
        file for file in said if b"external connectivity" in file.read_bytes()
    ]  # no route was looked for
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=3")  # so Slurm finds that it is time to warn
    until(lambda: state() == "PENDING", "the job to be queued again")
    assert "the same command resumes" in log.read_text()
    (notes / "hold").unlink()
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=60", "StartTime=now")
    until(lambda: state() in ("COMPLETED", "FAILED"), "the job's end")
    assert state() == "COMPLETED", log.read_text()
    assert not scratch.exists()
    assert before.items() < records(workspace).items()
    assert any(record.details["resumed_at_epoch"] for record in records(workspace).values())
    assert results(workspace) == undisturbed
    assert_mlflow_matches_ledger(workspace)
