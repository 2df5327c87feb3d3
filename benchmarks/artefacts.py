"""What 20 s off scale in the training windows cost each network, on simulated windows of two channels.

Training has three 2-minute files that end in a 30 s seizure, a rhythm near 9 Hz. The test windows are clean.
"""

import sys

import numpy as np
from scipy.signal import lfilter

from preictal_models.base import Problem, Run, TrainingData
from preictal_models.registry import BUILT_IN, find
from preictal_models.training.objective import mean_auc
from preictal_models.windows import Windows

PROBLEM = Problem(("F3-C3", "C3-P3"), 256.0, 1280, "detect")
FILE_WINDOWS, ICTAL_WINDOWS, EPOCHS = 24, 6, 30


def files(count: int, seed: int, artefact: str = "none") -> Windows:
    rng, shape = np.random.default_rng(seed), (count * FILE_WINDOWS, len(PROBLEM.channels), PROBLEM.samples)
    labels = np.arange(shape[0]) % FILE_WINDOWS >= FILE_WINDOWS - ICTAL_WINDOWS
    turns = 9 * np.arange(PROBLEM.samples) / PROBLEM.rate_hz + rng.random((*shape[:2], 1))
    signal = 6 * lfilter([1], [1, -0.95], rng.standard_normal(shape))
    signal += 14 * labels[:, None, None] * np.sin(2 * np.pi * turns)
    if artefact == "3 mV of noise, interictal":
        signal[4:8] = rng.normal(0, 3000, signal[4:8].shape)
    if artefact == "100 times the gain, ictal":
        signal[19:23] *= 100
    return Windows.from_array(signal, labels)


def main() -> None:
    artefacts, test = ("none", "3 mV of noise, interictal", "100 times the gain, ictal"), files(8, 1)
    print(f"| model | {' | '.join(artefacts)} |\n|---|---|---|---|")
    for name in sys.argv[1:] or BUILT_IN:
        aucs = []
        for artefact in artefacts:
            model = find(name)[0](PROBLEM)
            model.fit(TrainingData(files(3, 0, artefact)), Run(EPOCHS))
            aucs.append(f"{mean_auc(test.labels, model.predict(test)):.2f}")
        print(f"| `{name}` | {' | '.join(aucs)} |", flush=True)


if __name__ == "__main__":
    main()
