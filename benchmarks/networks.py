"""Each network as it runs, against the same weights in plain layers with SciPy's features: 18 x 1280, one thread.

`python -m benchmarks.networks [MODEL ...]`; with `CC=false` it times a machine that has no compiler.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from preictal.search.run.fitting import limit_threads
from preictal_models.base import Run, TrainingData
from preictal_models.registry import find, names
from preictal_models.windows import MemorySource, Windows
from tests.models.features.scipy_features import ScipySource
from tests.models.planted import CHANNELS, build, eeg_like, plain

BATCH, ROUNDS = 32, 3


def milliseconds(*jobs: Callable[[], object]) -> list[float]:
    """The median CPU time of each job for one window. They take turns, after a warm-up."""
    taken = np.empty((1 + ROUNDS, len(jobs)))
    for row in taken:
        for side, job in enumerate(jobs):
            started_s = time.process_time()
            job()
            row[side] = time.process_time() - started_s
    return (1000 * np.median(taken[1:], axis=0) / BATCH).tolist()


def measure(name: str) -> None:
    """Training finds its features cached, on both sides. Scoring computes them."""
    signal, quick = eeg_like(BATCH), build(name, CHANNELS, 1280)
    limit_threads(1, name)
    stock, fresh = plain(quick), Windows.from_array(signal, np.arange(BATCH) % 2)
    cached, by_scipy = (replace(fresh, source=source(signal)) for source in (MemorySource, ScipySource))
    training = milliseconds(*(m.training_step(TrainingData(cached), Run()) for m in (stock, quick)))
    scoring = milliseconds(lambda: stock.predict(by_scipy), lambda: quick.predict(fresh))
    cells = [f"{ours:.2f} | {theirs / ours:.1f}" for theirs, ours in (training, scoring)]
    print(f"| `{name}` | {quick.route('cpu').path} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    print("| model | path | training, ms | times plain's speed | scoring, ms | times plain's speed |")
    for model in sys.argv[1:] or [name for name in names() if find(name)[0].uses_gpu]:
        measure(model)
