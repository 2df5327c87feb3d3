"""Whether each node could run a sweep: its versions, driver, data, disk and compiler, and a training step."""

import platform
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache as memoised
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, TypedDict

from preictal.evaluation.protocol import load_protocol
from preictal.privacy import return_home
from preictal.search.plan.entries import labelled, make_entry
from preictal.search.plan.sweepfile import load_sweep, model_choices
from preictal.search.ray.cluster import address_of, connected
from preictal.search.ray.device_check import check_device
from preictal.search.ray.nodes import on_nodes, wait_for_a_worker
from preictal.search.run.devices import gpu_fault
from preictal.search.run.trial import describe
from preictal.search.workers.machine import usable_cpus, usable_memory_bytes
from preictal.storage.records import Entry
from preictal.storage.workspace import Workspace, node_cache
from preictal.wording import counted, size
from preictal_datasets.discover import open_dataset
from preictal_datasets.io.storage import absolute
from preictal_datasets.signal.cache import SignalCache
from preictal_datasets.signal.eviction import limit_bytes, used_bytes
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.timeline import Dataset, Patient
from preictal_models.fast.library import compiler
from preictal_models.fast.library import fault as kernel_fault

PACKAGES = ("preictal", "ray", "torch", "torch-geometric", "numpy", "scipy", "scikit-learn")
LITTLE_DISK_BYTES = 10 * 10**9
NODE_TIMEOUT_S = 600
Status = Literal["ok", "warning", "failed"]
Finding = tuple[Status, str]


class Check(TypedDict):
    check: str
    status: Status
    detail: str


class NodeReport(TypedDict):
    node: str
    checks: list[Check]


class Diagnosis(TypedDict):
    healthy: bool
    nodes: list[NodeReport]


def subjects(file: Path | None, data: str | None, models: list[Any] | None) -> tuple[str | None, list[Entry]]:
    """The data and the models to try: a sweep file's, unless options override them."""
    if file:
        sweep = load_sweep(file, data=data, models=models)
        data, choices, protocols = sweep.data, sweep.models, sweep.protocol
    else:
        choices, protocols = tuple(model_choices(models or [])), (load_protocol("prospective"),)
    entries = [make_entry(choice, protocol, 1) for protocol in protocols for choice in labelled(choices)]
    return data and absolute(data), entries


def diagnose(
    workspace: Workspace,
    address: str | None,
    data: str | None,
    entries: list[Entry],
    say: Callable[[str], None],
) -> Diagnosis:
    if address_of(address):
        nodes = list(_of_cluster(workspace, address, data, entries, say))
    else:
        nodes = [
            NodeReport(node=socket.gethostname(), checks=examine(_versions(), data, entries, workspace.cache))
        ]
    healthy = all(check["status"] != "failed" for node in nodes for check in node["checks"])
    return {"healthy": healthy, "nodes": nodes}


def _of_cluster(
    workspace: Workspace,
    address: str | None,
    data: str | None,
    entries: list[Entry],
    say: Callable[[str], None],
) -> Iterator[NodeReport]:
    with connected(address, workspace.folder) as cluster:
        import ray

        wait_for_a_worker(cluster, say)
        nodes = list(cluster.capacity(fresh=True).nodes)
        for name, task in on_nodes(_examine_node, nodes, _versions(), data, entries).items():
            try:
                checks = ray.get(task, timeout=NODE_TIMEOUT_S)
            except ray.exceptions.RayError as error:
                cause = str(getattr(error, "cause", error)).strip().splitlines()[-1]
                checks = [Check(check="start", status="failed", detail=f"The checks did not run: {cause}")]
            yield {"node": name, "checks": checks}


def _examine_node(expected: dict[str, str], data: str | None, entries: list[Entry]) -> list[Check]:
    import ray

    return_home()
    this_node = next(
        node for node in ray.nodes() if node["NodeID"] == ray.get_runtime_context().get_node_id()
    )
    offered = this_node["Resources"]
    return examine(expected, data, entries, node_cache(), int(offered.get("GPU", 0)), trains="CPU" in offered)


def examine(
    expected: dict[str, str],
    data: str | None,
    entries: Sequence[Entry],
    cache: Path,
    gpus: int | None = None,
    trains: bool = True,
) -> list[Check]:
    """`gpus` is how many the node offers to Ray. A head that takes no trials only plans, so it is asked less."""

    def run(name: str, check: Callable[[], Finding]) -> Check:
        try:
            status, detail = check()
        except Exception as error:  # a check that breaks has found something, and the others still run
            status, detail = "failed", describe(error)
        return {"check": name, "status": status, "detail": detail}

    checks = [run("versions", lambda: _same_versions(expected)), run("disk", lambda: _disk(cache))]
    dataset = memoised(lambda: open_dataset(data) if data else None)
    checks += [run("data", lambda: _data(dataset()))]
    patient = _readable(opened) if checks[-1]["status"] == "ok" and (opened := dataset()) else None
    if trains:
        room = f"{counted(usable_cpus(), 'processor')}, {size(usable_memory_bytes())} of memory free"
        checks += [
            run("machine", lambda: ("ok", room)),
            run("compiler", _compiler),
            run("driver", lambda: _driver(gpus)),
        ]
        checks += [
            run(f"step on {device}", partial(check_device, device, entries, patient)) for device in _devices()
        ]
    return checks


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}


def _same_versions(expected: dict[str, str]) -> Finding:
    """A head may have PyTorch's build for processors, so what follows a `+` does not count."""
    local = _versions()
    other = [name for name in local if local[name].partition("+")[0] != expected[name].partition("+")[0]]
    if not other:
        return "ok", ", ".join(f"{name} {number}" for name, number in local.items())
    detail = "; ".join(f"{name} is {local[name]}, and the driver has {expected[name]}" for name in other)
    return "failed" if "preictal" in other else "warning", detail


def _disk(cache: Path) -> Finding:
    nearest = next(place for place in (cache, *cache.absolute().parents) if place.exists())
    with tempfile.TemporaryFile(dir=nearest) as file:
        file.write(bytes(4096))
        file.flush()
    used, free = used_bytes(cache), shutil.disk_usage(nearest).free
    limit = limit_bytes(cache, used)
    detail = f"the cache {cache} holds {size(used)} of at most {size(limit)}, with {size(free)} free"
    if limit > used + free:
        return "warning", f"{detail}: the disk will fill first. Lower PREICTAL_CACHE_GB."
    return "warning" if limit < LITTLE_DISK_BYTES else "ok", detail


def _readable(dataset: Dataset) -> Patient:
    return next(patient for patient in dataset.patients if patient.recordings and patient.channels)


def _data(dataset: Dataset | None) -> Finding:
    if dataset is None:
        return "warning", "not checked; give --data"
    patient = _readable(dataset)
    recording = min(patient.recordings, key=lambda recording: recording.duration_s)
    with tempfile.TemporaryDirectory(prefix="preictal-") as scratch:
        SignalCache(Path(scratch)).open(
            dataset, recording, Preprocessing(patient.channels, recording.rate_hz)
        )
    return "ok", f"{counted(len(dataset.patients), 'patient')} in {dataset.root}; read {recording.name}"


def _compiler() -> Finding:
    if cause := kernel_fault():
        return "warning", f"some networks train more slowly without the C kernels, and {cause}"
    return "ok", f"`{compiler()}` builds the kernels"


def _driver(gpus: int | None) -> Finding:
    import torch

    found: list[str] = []
    with suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
        found = subprocess.run(query, capture_output=True, text=True, check=True, timeout=60).stdout.split()
    if gpus == 0 or not (gpus or found or torch.cuda.is_available()):
        return "ok", "no GPU"
    driver = f"NVIDIA's driver is {found[0]}" if found else "nvidia-smi finds no driver"
    if fault := gpu_fault():
        return "failed", f"the GPU cannot be used: {fault}; {driver}"
    if gpus and torch.cuda.device_count() < gpus:
        return "failed", f"Ray offers {counted(gpus, 'GPU')}, and PyTorch sees {torch.cuda.device_count()}"
    return "ok", f"{driver}; PyTorch is built for CUDA {torch.version.cuda}; {torch.cuda.get_device_name()}"


def _devices() -> list[str]:
    import torch

    return [
        "cpu",
        *(f"cuda:{i}" for i in range(torch.cuda.device_count() if torch.cuda.is_available() else 0)),
    ]
