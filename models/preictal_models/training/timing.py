"""How long a model takes per window, by the path that a sweep would use."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from preictal_models.base import Model, Problem, Run, TrainingData
from preictal_models.windows import MemorySource, Windows

ENOUGH_S = 0.4
MOST_REPEATS = 9


def time_training(model: Model, run: Run, batch: int = 32) -> float:
    """Milliseconds per window, on random input after warm-up. This trains `model`.

    It is one update of a network, or the whole fit of any other model, with features already cached.
    """
    windows = noise_windows(model.problem, batch)
    cached = replace(windows, source=MemorySource(windows.read()))
    return 1000 * seconds(model.training_step(TrainingData(cached), run), run.device) / batch


def time_inference(model: Model, device: str, batch: int = 32) -> float:
    """Milliseconds per window of a trained model. It starts from the signal, so it includes the features."""
    windows = noise_windows(model.problem, batch)
    return 1000 * seconds(lambda: model.predict(windows), device) / batch


def noise_windows(problem: Problem, count: int) -> Windows:
    signal = 30 * np.random.default_rng(0).standard_normal((count, len(problem.channels), problem.samples))
    return Windows.from_array(signal, np.arange(count) % len(problem.classes))


def time_features(model: Model, batch: int = 32) -> float:
    """Milliseconds per window of scoring that go to features, which a sweep computes only once."""
    source = MemorySource(noise_windows(model.problem, batch).read())
    model.predict(replace(Windows.from_array(source.signal), source=source))
    return 1000 * sum(seconds(partial(f.compute, source.signal)) for f in source.asked.values()) / batch


def seconds(work: Callable[[], object], device: str = "cpu") -> float:
    work()
    taken: list[float] = []
    while len(taken) < 2 or (sum(taken) < ENOUGH_S and len(taken) < MOST_REPEATS):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        # On a busy machine wall time counts other people's work; with several threads CPU time counts twice.
        taken.append(min(wall, cpu) if device == "cpu" else wall)
    return float(np.median(taken))
