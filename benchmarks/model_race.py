"""What the benchmarks of the models share: their input, a fair stopwatch, and a profile."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from preictal_datasets.channels import DOUBLE_BANANA
from preictal_models import registry
from preictal_models.base import Problem
from preictal_models.layers.kernels import functions, scoring
from preictal_models.layers.kernels.library import call
from preictal_models.neural import NeuralModel
from preictal_models.windows import Array

CHANNELS = DOUBLE_BANANA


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


def seconds(*jobs: Callable[[], object], repeats: int = 3, warm: bool = False) -> list[float]:
    """The median CPU time of each job on one thread. They take turns, after a warm-up unless they are `warm`."""
    torch.set_num_threads(1)
    taken = np.empty((repeats + (not warm), len(jobs)))
    with threadpool_limits(1):
        for row in taken:
            for side, job in enumerate(jobs):
                start = time.process_time()
                job()
                row[side] = time.process_time() - start
    return np.median(taken[-repeats:], axis=0).tolist()


def race(
    label: str, plain: Callable[[], object], fast: Callable[[], object], windows: int, rounds: int = 9
) -> None:
    plain_ms, fast_ms = 1000 * np.array(seconds(plain, fast, repeats=rounds)) / windows
    print(f"{label:40} plain {plain_ms:6.2f} ms  Preictal {fast_ms:5.2f} ms  {plain_ms / fast_ms:5.1f} times")


def profile(job: Callable[[], object]) -> str:
    """Each kernel's share of a job's CPU time. The rest is PyTorch's and Python's."""
    spent: dict[str, float] = defaultdict(float)

    def timed(name: str, *arguments: torch.Tensor | int, **group: Any) -> None:
        start = time.process_time()
        call(name, *arguments, **group)
        spent[name] += time.process_time() - start

    with patch.object(functions, "call", timed), patch.object(scoring, "call", timed):
        start = time.process_time()
        for _ in range(3):
            job()
        total = time.process_time() - start
    spent["other"] = total - sum(spent.values())
    return ", ".join(
        f"{k} {v / total:.0%}" for k, v in sorted(spent.items(), key=lambda item: -item[1]) if v > total / 100
    )
