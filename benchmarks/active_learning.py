"""Does STS-HGCN-AL recover a planted preictal span? The real network, on two simulated channels."""

import csv
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

from preictal_datasets.simulate import simulate
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.papers.sts_hgcn_al import StsHgcnAl
from preictal_models.windows import UNLABELLED, Windows

RATE_HZ, WINDOW_S, SEIZURES = 256, 5, 3
LABELLED_MIN, LONGEST_MIN, POSTICTAL_MIN = 15, 90, 20


def training_data(folder: Path) -> tuple[Problem, TrainingData]:
    """The paper's labels: preictal within 15 minutes of an onset, the pool up to 90, interictal before that."""
    files = {
        path.relative_to(folder).as_posix(): edfio.read_edf(path) for path in sorted(folder.rglob("*.edf"))
    }
    first = next(iter(files.values()))
    began_s = {name: (edf.startdatetime - first.startdatetime).total_seconds() for name, edf in files.items()}
    with (folder / "seizures.csv").open() as table:
        onsets_s = np.array([began_s[row["file"]] + float(row["onset_s"]) for row in csv.DictReader(table)])
    cut = [
        np.stack([s.data.reshape(-1, RATE_HZ * WINDOW_S) for s in edf.signals], axis=1)
        for edf in files.values()
    ]
    start_s = np.concatenate(
        [s + WINDOW_S * np.arange(len(c)) for s, c in zip(began_s.values(), cut, strict=True)]
    )
    seizure = np.searchsorted(onsets_s, start_s + WINDOW_S)
    to_onset_s = np.r_[onsets_s, np.inf][seizure] - start_s
    labels = np.select([to_onset_s <= 60 * LABELLED_MIN, to_onset_s > 60 * LONGEST_MIN], [1, 0], UNLABELLED)
    windows = Windows.from_array(np.concatenate(cut), labels, seizure, to_onset_s)
    windows = windows[start_s - np.r_[-np.inf, onsets_s][seizure] > 60 * POSTICTAL_MIN]
    pooled = windows.labels == UNLABELLED
    problem = Problem(first.labels, RATE_HZ, RATE_HZ * WINDOW_S)
    return problem, TrainingData(windows[~pooled], pool=windows[pooled], preictal_min=LABELLED_MIN)


def main() -> None:
    print("planted min  effect  seed  learned min  CPU s")
    for planted_min in (40, 15):
        for seed, effect in enumerate((1.0, 0.4, 0.2, 0.0)):
            with tempfile.TemporaryDirectory() as folder:
                cohort = simulate(
                    folder,
                    patients=1,
                    seizures=SEIZURES,
                    effect=effect,
                    seed=seed,
                    channels=2,
                    rate_hz=RATE_HZ,
                    preictal_min=planted_min,
                    hours_between=2.5,
                )
                problem, data = training_data(cohort)
            start = time.process_time()
            learned_min = StsHgcnAl(problem, seed=seed).fit(data, Run(max_epochs=1)).learned_preictal_min
            print(
                f"{planted_min:11}{effect:8}{seed:6}{learned_min:13.1f}{time.process_time() - start:7.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
