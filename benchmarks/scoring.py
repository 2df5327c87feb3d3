"""Scoring a test hour (720 windows of 18 x 1280, features included) by every network, against plain eager PyTorch.

`python -m benchmarks.scoring [MODEL ...]`; with `CC=false` it times a machine with no compiler.
"""

import sys
from dataclasses import replace

import numpy as np
from torch.utils.flop_counter import FlopCounterMode

from benchmarks import plain_baselines, plain_networks
from benchmarks.model_race import build, eeg_like, profile, seconds
from preictal_models.registry import find, names
from preictal_models.windows import Windows

HOUR, WARM_UP = 720, 48
LEAST_S = 12  # a quick model is timed again and again for about this long


def measure(name: str, signal: np.ndarray) -> None:
    if name in plain_networks.MODELS:
        fast, plain = plain_networks.twins(name)
        plain.inference_batch = 32  # type: ignore[misc]
    else:
        plain = plain_baselines.plain(fast := build(name))
    windows = Windows.from_array(signal)
    slow = replace(windows, source=plain_baselines.PlainSource(signal))
    with FlopCounterMode(display=False) as counter:
        plain.predict(slow[:1])
    brief = seconds(lambda: plain.predict(slow[:WARM_UP]), lambda: fast.predict(windows[:WARM_UP]), repeats=1)
    repeats = max(1, round(LEAST_S * WARM_UP / HOUR / sum(brief)))
    plain_s, fast_s = seconds(
        lambda: plain.predict(slow), lambda: fast.predict(windows), repeats=repeats, warm=True
    )
    rate = counter.get_total_flops() * HOUR / fast_s / 1e9
    print(f"| `{name}` | {plain_s:.2f} | {fast_s:.3f} | {plain_s / fast_s:.1f} | {rate:.0f} |", end=" ")
    print(profile(lambda: fast.predict(windows[: HOUR if fast_s < 1 else WARM_UP])), "|", flush=True)


def main() -> None:
    signal = eeg_like(HOUR)
    print("| model | plain, s | Preictal, s | ratio | GFLOP/s | kernels' shares |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or [name for name in names() if find(name)[0].uses_gpu]:
        measure(name, signal)


if __name__ == "__main__":
    main()
