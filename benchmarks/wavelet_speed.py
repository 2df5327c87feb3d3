"""Training the wavelet models against plain eager PyTorch: 18 x 1280, batch 32, one thread.

`python -m benchmarks.wavelet_speed [MODEL ...]`; with `CC=false` it times a machine with no compiler.
"""

import sys

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.model_race import profile, seconds
from benchmarks.plain_networks import MODELS, PAPER_PROBLEM, noise, twins
from preictal_models.base import Run, TrainingData
from preictal_models.layers.kernels.library import has_bfloat16, library

BATCH = 32


def matrix_rate(dtype: torch.dtype) -> float:
    """The better of PyTorch's two libraries on large dense products, in GFLOP/s."""
    square = torch.randn(1024, 1024).to(dtype)
    x = torch.randn(8, 64, 32, 320).to(dtype, memory_format=torch.channels_last)
    weight = torch.randn(64, 64, 1, 7).to(dtype, memory_format=torch.channels_last)
    product, convolution = seconds(lambda: square @ square, lambda: torch.conv2d(x, weight, padding=(0, 3)))
    return max(2 * 1024**3 / product, 2 * x.numel() * 64 * 7 / convolution) / 1e9


def measure(name: str) -> None:
    default, plain = twins(name)
    other = "float32" if default.params["precision"] == "auto" else "auto"
    windows = noise(PAPER_PROBLEM, BATCH)
    with FlopCounterMode(display=False) as counter:
        plain.predict(windows[:1])
    steps = [
        m.training_step(TrainingData(windows), Run())
        for m in (plain, default, twins(name, precision=other)[0])
    ]
    slow_ms, fast_ms, other_ms = 1000 * np.array(seconds(*steps)) / BATCH
    rate = 3 * counter.get_total_flops() / fast_ms / 1e6
    print(
        f"{name}: plain {slow_ms:.1f} ms a window, by default {fast_ms:.1f} ({slow_ms / fast_ms:.1f} times, "
        f"{rate:.0f} GFLOP/s); with precision {other} {slow_ms / other_ms:.1f} times"
    )
    print("   ", profile(steps[1]), flush=True)


def main() -> None:
    print("kernels:", "built" if library("maps") else "no compiler")
    print(f"float32 products: {matrix_rate(torch.float32):.0f} GFLOP/s")
    if has_bfloat16():
        print(f"bfloat16 products: {matrix_rate(torch.bfloat16):.0f} GFLOP/s")
    for name in sys.argv[1:] or MODELS:
        measure(name)


if __name__ == "__main__":
    main()
