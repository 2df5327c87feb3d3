"""What a sweep takes of its machine, and what it says about it."""

import json
import re
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

import preictal
from preictal.search.cost import memory
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.search.ray import device_check, doctor
from preictal.search.run.devices import with_usage
from preictal.search.workers import machine
from preictal.storage.records import Record
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset
from tests.cluster.nodes import namespace
from tests.commands import QUICK, probe, records

GB = 10**9
LIMITS = {
    "0::/job/step": {
        "job/cpu.max": "350000 100000",
        "job/step/cpu.max": "max 100000",
        "job/memory.max": 3 * GB,
    }
    | {"job/memory.stat": f"anon {GB}\nfile {GB}"},
    "4:memory:/job\n1:cpu,cpuacct:/job": {
        "cpu,cpuacct/job/cpu.cfs_quota_us": 300000,
        "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        "memory/job/memory.limit_in_bytes": 3 * GB,
        "memory/job/memory.stat": f"total_rss {GB}",
    },
}

THREE_CHANNELS = """from torch import nn
class Net(nn.Module):
    def __init__(self, classes, broken=False):
        super().__init__()
        self.head, self.broken = nn.Linear(3, classes), broken
    def forward(self, x):
        y = self.head(x.var(dim=2)).tanh()
        return y.mul_(2) if self.broken else y
"""


@pytest.mark.parametrize("membership", LIMITS)
def test_a_limit_on_any_control_group_above_counts(membership, tmp_path, monkeypatch):
    for name, content in (LIMITS[membership] | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(machine, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64))
    assert (machine.usable_cpus(), machine.usable_memory_bytes()) == (3, 2 * GB)


def test_no_more_workers_start_than_memory_holds(cohort, monkeypatch):
    work = plan_sweep(
        load_sweep(data=cohort, models="bandpower,stgat", protocol=QUICK), open_dataset(cohort), None
    )
    entries, said = work.plan.entries, []
    monkeypatch.setattr(memory, "usable_memory_bytes", lambda: 9 * GB)
    seen = Record("key", "refit", entries[1].key, "sim01", 0, "done", details={"peak_memory_mb": 3000})
    assert memory.workers_that_fit(work, entries, [], 4, said.append) == 4
    assert not said
    assert memory.workers_that_fit(work, entries, [], 64, said.append) == 8
    assert memory.workers_that_fit(work, entries, [seen], 64, said.append) == 2
    assert "2 workers and not 64" in said[-1]


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"workers": 2, "in_process": True}, {"ray_dashboard": 10**5}]
)
def test_options_that_cannot_apply_are_refused(cohort, tmp_path, options):
    with pytest.raises(preictal.InputError, match=next(iter(options))):
        preictal.sweep(data=cohort, models="bandpower", workspace=tmp_path, **options)


def test_a_job_records_its_own_peak_and_not_its_workers():
    def job(megabytes):
        block = b"x" * (megabytes * 10**6)
        threading.Event().wait(0.6 if megabytes else 0)
        return [Record("key", "trial", "", "", len(block), "done")]

    large, small = (with_usage(partial(job, size))[0].details["peak_memory_mb"] for size in (200, 0))
    assert large - small == pytest.approx(200, abs=30)


def test_a_trial_that_reserved_a_gpu_and_has_none_fails_with_the_cause(cohort, workspace, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    fields = {"data": cohort, "protocol": QUICK, "patients": "sim01", "resources": {"gpus": 1}}
    (failure,) = preictal.sweep(models=[probe()], workspace=workspace, in_process=True, **fields)["failures"]
    assert re.search("given a GPU .* and cannot use it: .*PyTorch", failure)
    assert {record.status for record in records(workspace).values()} == {"failed"}


def test_the_doctor_finds_a_device_that_computes_wrongly(monkeypatch):
    import torch

    from preictal_models.fast.accelerate import COMPILED

    def spoil(layer, arguments, output):
        return -output if isinstance(layer, COMPILED) and torch.is_tensor(output) else None

    with torch.nn.modules.module.register_module_forward_hook(spoil):
        status, detail = device_check.check_device("cpu")
    assert status == "failed"
    assert "cosine" in detail


def test_the_doctor_tries_a_sweeps_own_models_on_its_channels(cohort, tmp_path):
    (tmp_path / "own.py").write_text(THREE_CHANNELS)
    models = ["bandpower", "own.py", {"name": "own.py", "label": "broken", "params": {"broken": True}}]
    file = tmp_path / "sweep.yaml"
    file.write_text(json.dumps({"data": str(cohort), "models": models}))
    status, detail = device_check.check_device("cpu", doctor.subjects(file, None, None)[1][:2])
    assert (status, detail[:4]) == ("failed", "own:")  # on 18 channels, without the data
    report = doctor.diagnose(Workspace.at(tmp_path), None, *doctor.subjects(file, None, None), print)
    (step,) = (check for check in report["nodes"][0]["checks"] if check["check"] == "step on cpu")
    assert not report["healthy"]
    assert re.fullmatch(
        "broken: [^;]*modified by an inplace operation[^;]*(; expected version.*)?", step["detail"], re.DOTALL
    )


def test_the_dry_run_times_the_batches_that_will_be_used(cohort, tmp_path, capsys):
    (tmp_path / "own.py").write_text(THREE_CHANNELS.replace("y = ", "self.training and print(len(x)); y = "))
    model = {"name": str(tmp_path / "own.py"), "search": {"batch_size": [12, 100]}}
    fields = {"data": cohort, "protocol": QUICK, "patients": "sim01", "workspace": tmp_path}
    preictal.sweep(models=[model], trials=3, dry_run=True, **fields)
    assert set("".join(capsys.readouterr()).split()) >= {"12", "100"}


def test_rays_private_names_are_few_and_one_keeps_an_imported_ray_on_loopback():
    """The other, GcsClient, is tested where a request that no node can meet is refused."""
    source = "".join(file.read_text() for file in Path(preictal.__file__).parent.rglob("*.py"))
    assert sorted(re.findall(r"\bray\.(?:_|core\.)[\w.]+", source)) == [
        "ray._private.ray_constants.ENABLE_RAY_CLUSTER",
        "ray._raylet",
        "ray.core.generated",
    ]
    script = "import ray; ray._private.ray_constants.ENABLE_RAY_CLUSTER = False; print(ray.util.get_node_ip_address())"
    unset = ["env", "-u", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.executable, "-c", script]
    alone = namespace("n", "ip link set lo up; ip addr add 192.0.2.7/32 dev lo; ip route add default dev lo")
    assert subprocess.run([*alone, *unset], capture_output=True, text=True).stdout.split() == ["127.0.0.1"]
