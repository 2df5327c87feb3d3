"""What the benchmarks of STGAT, HGCN and the baselines share: their input, and a fair stopwatch."""

import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from preictal_models import registry
from preictal_models.base import Problem
from preictal_models.neural import NeuralModel
from preictal_models.windows import Array

CHAINS = ("FP1 F7 T7 P7 O1", "FP1 F3 C3 P3 O1", "FP2 F4 C4 P4 O2", "FP2 F8 T8 P8 O2", "FZ CZ PZ")
CHANNELS = tuple(f"{a}-{b}" for chain in map(str.split, CHAINS) for a, b in pairwise(chain))


def eeg_like(windows: int, samples: int = 1280, channels: int = 18, seed: int = 0) -> Array:
    """Noise with EEG's falling spectrum, shared among neighbours so that a PLV graph has edges."""
    white = np.random.default_rng(seed).standard_normal((windows, channels, samples))
    mixed = sum(np.roll(white, shift, axis=1) for shift in range(min(5, channels - 1)))
    hz = np.fft.rfftfreq(samples, 1 / 256)
    signal = np.fft.irfft(np.fft.rfft(mixed) / np.maximum(hz, 2), samples)
    return (30 * signal / signal.std()).astype(np.float32)


def build(name: str, samples: int = 1280) -> NeuralModel:
    model_class, params = registry.find(name)
    model = model_class(Problem(CHANNELS, 256.0, samples), params)
    assert isinstance(model, NeuralModel)
    return model


def race(
    label: str, plain: Callable[[], object], fast: Callable[[], object], windows: int, rounds: int = 9
) -> None:
    """Print the median CPU time per window of both sides, run in turn on one thread after a warm-up."""
    torch.set_num_threads(1)
    taken = np.empty((rounds + 1, 2))
    with threadpool_limits(1):
        for row in taken:
            for side, work in enumerate((plain, fast)):
                start = time.process_time()
                work()
                row[side] = time.process_time() - start
    plain_ms, fast_ms = 1000 * np.median(taken[1:], axis=0) / windows
    print(f"{label:40} plain {plain_ms:6.2f} ms  Preictal {fast_ms:5.2f} ms  {plain_ms / fast_ms:5.1f} times")
