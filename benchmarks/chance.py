"""How often each test calls a patient above chance at the 5 % level, when the probabilities know nothing."""

import numpy as np
from scipy import signal, special

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.chance import LEVEL, caveats
from preictal.evaluation.labels import label_patient
from preictal.evaluation.protocol import Protocol, load_protocol
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.splits import Split, chronological, leave_one_seizure_out, whole
from preictal.evaluation.stream import Predictions
from preictal_datasets.timeline import Patient, Recording, Seizure

PATIENTS = 1000
HOURS, SEIZURES, STEP_S = 96, 12, 60
MEMORIES_MIN = {"independent": 0.0, "10 min memory": 10.0, "6 h memory": 360.0}
SPLITS = {
    "no split": lambda table: [whole(table)],
    "chronological": chronological,
    "leave one out": leave_one_seizure_out,
}


def null_patient(rng: np.random.Generator, clustered: bool) -> Patient:
    """Onsets anywhere, or in runs of four that are each 65 to 90 minutes apart: all still lead seizures."""
    runs, length = (SEIZURES // 4, 4) if clustered else (SEIZURES, 1)
    while True:
        firsts = rng.uniform(1, HOURS - 6, (runs, 1)) * 3600
        onsets = np.sort((firsts + np.cumsum(rng.uniform(3900, 5400, (runs, length)), axis=1)).ravel())
        if np.diff(onsets).min() > (3700 if clustered else 120):
            seizures = tuple(Seizure(onset, onset + 60, "a") for onset in onsets.tolist())
            return Patient("p", "p", (Recording("a", 0, HOURS * 3600, 256),), seizures, ("C3", "C4"))


def noise(rng: np.random.Generator, count: int, memory_min: float, rising: bool) -> np.ndarray:
    keep = np.exp(-STEP_S / 60 / memory_min) if memory_min else 0.0
    white = rng.standard_normal(count)
    white[0] /= np.sqrt(1 - keep**2)
    drift = signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], white)
    return drift + (np.minimum(np.arange(count) * STEP_S / 3600 / 6, 2) - 1 if rising else 0)


def metrics(
    rng: np.random.Generator, protocol: Protocol, split: str, clustered: bool, memory_min: float, rising: bool
) -> dict:
    table = label_patient(null_patient(rng, clustered), protocol)
    cuts: list[Split] = SPLITS[split](table)
    shared, folds = noise(rng, len(table.label), memory_min, False), []
    for cut in cuts:
        values = noise(rng, len(cut.held), memory_min, True) if rising else shared[cut.held]
        # Rarer peaks for quicker noise, so that every case spends a fair share of its time in warning.
        p = special.expit(values - {0.0: 2.0, 10.0: 1.3}.get(memory_min, 0.5))
        folds.append((Predictions.of(table, cut.held, np.c_[1 - p, p], cut.seizures), AlarmRule.of(protocol)))
    return score_folds(folds, protocol) | {"patient": "p"}


def main() -> None:
    protocol = load_protocol({"step_s": STEP_S})
    cases = [(s, c, m, False) for s in SPLITS for c in (False, True) for m in MEMORIES_MIN]
    cases.append(("chronological", False, "10 min memory", True))
    print(f"{PATIENTS} null patients a row, each {HOURS} h with {SEIZURES} seizures, under prospective\n")
    print(
        "| split | seizures | probabilities | time in warning | Snyder | surrogate | both, with no caveat |"
    )
    print("|---|---|---|---|---|---|---|")
    for seed, (split, clustered, memory, rising) in enumerate(cases):
        rng = np.random.default_rng(seed)
        found = [
            metrics(rng, protocol, split, clustered, MEMORIES_MIN[memory], rising) for _ in range(PATIENTS)
        ]
        snyder, surrogate = (
            np.array([f[name] < LEVEL for f in found]) for name in ("p_value", "surrogate_p_value")
        )
        unwarned = snyder & surrogate & np.array([not caveats([f]) for f in found])
        shares = (
            np.mean([f["time_in_warning"] for f in found]),
            snyder.mean(),
            surrogate.mean(),
            unwarned.mean(),
        )
        kind = memory + (", rising after each cut" if rising else "")
        print(
            f"| {split} | {'clustered' if clustered else 'scattered'} | {kind} | "
            + " | ".join(f"{100 * s:.1f} %" for s in shares)
            + " |",
            flush=True,
        )


if __name__ == "__main__":
    main()
