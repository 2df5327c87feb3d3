"""How long a model takes per window, by the path that a sweep would use."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from preictal_models.base import Model, Run, TrainingData
from preictal_models.windows import Array, Feature, Windows

ENOUGH_S = 0.4
MOST_REPEATS = 9


class MemorySource:
    """Windows in memory whose features are computed once, as in a sweep."""

    def __init__(self, signal: Array) -> None:
        self.signal = signal.astype(np.float32)
        self.cache: dict[str, Array] = {}
        self.asked: dict[str, Feature] = {}

    def read(self, rows: Array) -> Array:
        return self.signal[rows]

    def features(self, feature: Feature, rows: Array) -> Array:
        if feature.key not in self.cache:
            self.cache[feature.key], self.asked[feature.key] = feature.compute(self.signal), feature
        return self.cache[feature.key][rows]


def time_model(model: Model, run: Run, batch: int = 32) -> tuple[float, float]:
    """Milliseconds per window to train and to infer, on random input after warm-up. This trains `model`.

    Training is one update of a network, or the whole fit of any other model, with features already cached.
    Inference starts from the signal, so it includes the features.
    """
    problem = model.problem
    signal = 30 * np.random.default_rng(0).standard_normal((batch, len(problem.channels), problem.samples))
    fresh = Windows.from_array(signal, np.arange(batch) % len(problem.classes))
    cached = replace(fresh, source=MemorySource(signal))
    train_s = seconds(model.training_step(TrainingData(cached), run), run.device)
    infer_s = seconds(lambda: model.predict(fresh), run.device)
    return 1000 * train_s / batch, 1000 * infer_s / batch


def time_features(model: Model, batch: int = 32) -> float:
    """Milliseconds per window of scoring that go to features, which a sweep computes only once."""
    problem = model.problem
    source = MemorySource(
        30 * np.random.default_rng(0).standard_normal((batch, len(problem.channels), problem.samples))
    )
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
