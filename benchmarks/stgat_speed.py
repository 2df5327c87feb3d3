"""Training STGAT, per window (18 x 1280, batch 32), against sparse `GATConv` with PLV computed every epoch."""

from dataclasses import replace

import numpy as np

from benchmarks.model_race import build, eeg_like, race
from benchmarks.plain_baselines import PlainSource, plain
from preictal_models.base import Run, TrainingData
from preictal_models.timing import CachedSource
from preictal_models.windows import Windows

BATCH = 32


def main() -> None:
    signal = eeg_like(BATCH)
    fresh = Windows.from_array(signal, np.arange(len(signal)) % 2)
    slow, cached = replace(fresh, source=PlainSource(signal)), replace(fresh, source=CachedSource(signal))
    model = build("stgat")
    twin = plain(model)
    print(f"{model.inputs(fresh)[1].mean():.0%} of channel pairs are joined")
    plain_step = twin.training_step(TrainingData(slow), Run())
    for label, windows in (("PLV cached", cached), ("first epoch", fresh)):
        step = model.training_step(TrainingData(windows), Run())
        race(f"stgat training, {label}", plain_step, step, BATCH)


if __name__ == "__main__":
    main()
