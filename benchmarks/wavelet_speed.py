"""Training and scoring of the wavelet models against plain eager PyTorch: 18 x 1280, batch 32, one thread.

`python -m benchmarks.wavelet_speed [--profile] [MODEL ...]`; with `CC=false` it times a machine with no compiler.
"""

import argparse
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.plain_networks import MODELS, PAPER_PROBLEM, noise, twins
from preictal_models.base import Run, TrainingData
from preictal_models.layers.kernels import functions, scoring
from preictal_models.layers.kernels.library import call, has_bfloat16, library

BATCH, SCORED, REPEATS = 32, 64, 3


def seconds(*jobs: Callable[[], object], repeats: int = REPEATS) -> list[float]:
    """The median CPU time of each job, taking turns, after a warm-up."""
    taken: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, times in zip(jobs, taken, strict=True):
            start = time.process_time()
            job()
            times.append(time.process_time() - start)
    return [statistics.median(times[1:]) for times in taken]


def matrix_rate(dtype: torch.dtype) -> float:
    """The better of PyTorch's two libraries on large dense products, in GFLOP/s."""
    square = torch.randn(1024, 1024).to(dtype)
    x = torch.randn(8, 64, 32, 320).to(dtype, memory_format=torch.channels_last)
    weight = torch.randn(64, 64, 1, 7).to(dtype, memory_format=torch.channels_last)
    product, convolution = seconds(lambda: square @ square, lambda: torch.conv2d(x, weight, padding=(0, 3)))
    return max(2 * 1024**3 / product, 2 * x.numel() * 64 * 7 / convolution) / 1e9


def profile(job: Callable[[], object]) -> str:
    """Each kernel's share of a job's CPU time. The rest is PyTorch's and Python's."""
    spent: dict[str, float] = defaultdict(float)

    def timed(name: str, *arguments: torch.Tensor | int) -> None:
        start = time.process_time()
        call(name, *arguments)
        spent[name] += time.process_time() - start

    with patch.object(functions, "call", timed), patch.object(scoring, "call", timed):
        start = time.process_time()
        for _ in range(REPEATS):
            job()
        total = time.process_time() - start
    spent["other"] = total - sum(spent.values())
    return ", ".join(
        f"{k} {v / total:.0%}" for k, v in sorted(spent.items(), key=lambda item: -item[1]) if v > total / 100
    )


def compared(plain_ms: float, fast_ms: float, gflop: float) -> str:
    times = f"plain {plain_ms:.2f} ms a window, fast {fast_ms:.2f}"
    return f"{times} ({plain_ms / fast_ms:.1f} times, {1000 * gflop / fast_ms:.0f} GFLOP/s)"


def measure(name: str, profiled: bool) -> None:
    quickest = {"precision": "auto"} if name == "clep-sts-net" else {}
    (fast, plain), (exact, _) = twins(name, **quickest), twins(name, precision="float32")
    windows = noise(PAPER_PROBLEM, SCORED)
    plain.inference_batch = BATCH  # type: ignore[misc]
    with FlopCounterMode(display=False) as counter:
        plain.predict(windows[:1])
    gflop = counter.get_total_flops() / 1e9
    steps = [m.training_step(TrainingData(windows[:BATCH]), Run()) for m in (plain, fast, exact)]
    slow_ms, fast_ms, exact_ms = 1000 * np.array(seconds(*steps)) / BATCH
    print(name)
    print(f"  training: {compared(slow_ms, fast_ms, 3 * gflop)}; float32 {slow_ms / exact_ms:.1f} times")
    if profiled:
        print("   ", profile(steps[1]))
    slow_ms, fast_ms = (
        1000 * np.array(seconds(lambda: plain.predict(windows), lambda: fast.predict(windows))) / SCORED
    )
    (single_s,) = seconds(lambda: fast.predict(windows[:1]), repeats=9)
    print(f"  scoring:  {compared(slow_ms, fast_ms, gflop)}; a single window {1000 * single_s:.1f} ms")
    if profiled:
        print("   ", profile(lambda: fast.predict(windows)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--profile", action="store_true")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    print("kernels:", "built" if library("maps") else "no compiler")
    print(f"float32 products: {matrix_rate(torch.float32):.0f} GFLOP/s")
    if has_bfloat16():
        print(f"bfloat16 products: {matrix_rate(torch.bfloat16):.0f} GFLOP/s")
    for name in arguments.models:
        measure(name, arguments.profile)


if __name__ == "__main__":
    main()
