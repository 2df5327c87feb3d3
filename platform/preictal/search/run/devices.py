"""Which device a job trains on, and what the job used."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import psutil

from preictal.errors import InputError, WorkError
from preictal.storage.details import Details
from preictal.storage.records import Record
from preictal.windows.source import CachedSource

if sys.platform == "win32":
    raise InputError("Preictal cannot train on Windows. Run it under WSL 2, or on Linux.")

import resource

SAMPLE_EVERY_S = 0.25


def device_for(uses_gpu: bool, given: bool | None) -> str:
    """`given` is whether the job has a GPU of its own. Only a job that runs alone, with None, takes what it finds."""
    if not uses_gpu or given is False:
        return "cpu"
    import torch

    if given is None:
        return "cuda" if torch.cuda.is_available() else "cpu"
    if fault := gpu_fault():
        raise WorkError(
            f"The trial was given a GPU (CUDA_VISIBLE_DEVICES={os.environ.get('CUDA_VISIBLE_DEVICES', '')}) "
            f"and cannot use it: {fault}. `preictal doctor` checks every node, and "
            "`resources: {gpus: 0}` trains on processors."
        )
    return "cuda"


def gpu_fault() -> str | None:
    import torch

    if not torch.backends.cuda.is_built():
        return f"PyTorch {torch.__version__} was built without CUDA"
    try:
        # A driver that is too old, a device that this build has no code for and a broken one all show here.
        (torch.ones(2, device="cuda") * 2).sum().item()
    except Exception as error:
        return f"{str(error).strip().splitlines()[0].rstrip('.')} (PyTorch is built for CUDA {torch.version.cuda})"
    return None


def with_usage(work: Callable[[], list[Record]]) -> list[Record]:
    """Add to a job's records its process's peak memory and, on a GPU, the device and the peak there."""
    rebuilt = CachedSource.rebuilt
    if cuda := _cuda_in_use():
        cuda.reset_peak_memory_stats()
    with _peak_bytes() as peak:
        records = work()
    usage: Details = {"peak_memory_mb": round(max(peak) / 1e6)}
    if CachedSource.rebuilt > rebuilt:
        usage["rebuilt_cache_entries"] = CachedSource.rebuilt - rebuilt
    if any(record.details.get("device") == "cuda" for record in records) and (cuda := _cuda_in_use()):
        usage |= {
            "gpu": cuda.get_device_name(),
            "peak_gpu_memory_mb": round(cuda.max_memory_allocated() / 1e6),
        }
    return [replace(record, details=record.details | usage) for record in records]


def _cuda_in_use() -> Any:
    torch = sys.modules.get("torch")
    return torch.cuda if torch and torch.cuda.is_initialized() else None


@contextmanager
def _peak_bytes() -> Iterator[list[int]]:
    """A worker outlives its job, so the system's own peak is this job's only if it rose. Else samples must do."""

    def lifetime_peak() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    def sample() -> None:
        while not done.wait(SAMPLE_EVERY_S):
            seen[0] = max(seen[0], process.memory_info().rss)

    process, before, done = psutil.Process(), lifetime_peak(), threading.Event()
    seen = [process.memory_info().rss]
    sampler = threading.Thread(target=sample, daemon=True)
    sampler.start()
    try:
        yield seen
    finally:
        done.set()
        sampler.join()
        seen.append(after if (after := lifetime_peak()) > before else process.memory_info().rss)
