"""What 20 s off scale cost each network, on four simulated 2-minute files of two channels.

Each file ends in a 30 s seizure, a faint rhythm of 6 Hz. The artefact begins and ends inside a window.
"""

import sys
from itertools import product

import numpy as np
from scipy.signal import lfilter

from preictal_models.base import Problem, Run, TrainingData
from preictal_models.registry import BUILT_IN, find
from preictal_models.training.objective import mean_auc
from preictal_models.windows import Windows

PROBLEM = Problem(("F3-C3", "C3-P3"), 256.0, 1280, "detect")
FILE_S, ONSET_S, EPOCHS = 120, 90, 30
RHYTHMS_UV = (12, 8)  # on a background of 19
ARTEFACTS = ("none", "3,000 times the gain", "3 mV of noise")


def files(count: int, seed: int, artefact: str, rhythm_uv: float) -> Windows:
    """The artefact is in the first."""
    rng, time_s = np.random.default_rng(seed), np.arange(FILE_S * PROBLEM.rate_hz) / PROBLEM.rate_hz
    signal = 6 * lfilter([1], [1, -0.95], rng.standard_normal((count, 2, len(time_s))))
    signal += rhythm_uv * (time_s >= ONSET_S) * np.sin(2 * np.pi * (6 * time_s + rng.random((count, 2, 1))))
    spoiled = (time_s >= 22) & (time_s < 42)
    if artefact == "3,000 times the gain":
        signal[0, :, spoiled] *= 3000
    if artefact == "3 mV of noise":
        signal[0, :, spoiled] = rng.normal(0, 3000, (spoiled.sum(), 2))
    windows = signal.reshape(count, 2, -1, PROBLEM.samples).swapaxes(1, 2).reshape(-1, 2, PROBLEM.samples)
    return Windows.from_array(windows, np.tile(time_s[:: PROBLEM.samples] >= ONSET_S, count))


def aucs(name: str, artefact: str, rhythm_uv: float) -> tuple[float, float]:
    """After training on three files with the artefact: on clean files, and on files that each have one."""
    model = find(name)[0](PROBLEM)
    model.fit(TrainingData(files(3, 0, artefact, rhythm_uv)), Run(EPOCHS))
    clean, spoiled = (
        files(8, 1, "none", rhythm_uv),
        [files(1, seed, artefact, rhythm_uv) for seed in range(2, 10)],
    )
    each = [mean_auc(file.labels, model.predict(file)) for file in spoiled]
    return mean_auc(clean.labels, model.predict(clean)), float(np.mean(each))


def main() -> None:
    print(f"| model | rhythm, µV | {' | '.join(ARTEFACTS)} |\n|---|---|---|---|---|")
    for rhythm_uv, name in product(RHYTHMS_UV, sys.argv[1:] or BUILT_IN):
        cells = ["{:.2f}, {:.2f}".format(*aucs(name, artefact, rhythm_uv)) for artefact in ARTEFACTS]
        print(f"| `{name}` | {rhythm_uv} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
