"""Patients made of times alone, and scores that know nothing of their seizures but what a clock would."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from scipy import signal, special

from preictal.evaluation.blind import blind_folds
from preictal.evaluation.clock import ClockFit, hours_since_seizure
from preictal.evaluation.cohort import Cohort, Fold
from preictal.evaluation.labels import Table
from preictal.evaluation.protocol import load_protocol
from preictal.evaluation.scoring import mean, pooled
from preictal.evaluation.stream import Trace
from preictal.results.leaderboard.skill import judge_skill
from preictal_datasets.timeline import Dataset, Patient, Recording, Seizure
from preictal_models.training.objective import mean_auc

LONG, SHORT, STEP_S = (72, 6), (18, 4), 300  # hours and seizures
FEATURES = 6
TIMES = ("scattered", "daily", "clustered", "short", "short, daily")  # how the seizures fall
TOGETHER = 5  # patients who train for each other when one is left out
SPLITS = ("chronological", "leave-one-seizure-out", "leave-one-patient-out")
Features = Callable[[np.random.Generator, Table], np.ndarray]


def peak_h(patient: Patient) -> float:
    """When this patient's seizures are likeliest, if they keep a rhythm: at 04:00."""
    return (4 - patient.recordings[0].started_at.hour) % 24


def null_patient(rng: np.random.Generator, name: str, times: str) -> Patient:
    start = datetime(2030, 1, 1) + timedelta(hours=int(rng.integers(24)))
    length_h, count = SHORT if "short" in times else LONG
    hours = np.arange(1, length_h - 0.5, 1 / 60)
    odds = np.exp(2 * np.cos(2 * np.pi * (hours + start.hour - 4) / 24) * ("daily" in times))
    while True:
        onsets_h = rng.choice(hours, count, p=odds / odds.sum())
        if times == "clustered":  # two runs of three, 65 to 120 min apart: all still lead seizures
            onsets_h = (onsets_h[:2, None] + np.cumsum(rng.uniform(1.1, 2, (2, 3)), axis=1) - 1.1).ravel()
        if np.diff(onsets_h := np.sort(onsets_h)).min() > 0.1 and onsets_h[-1] < length_h - 0.1:
            seizures = tuple(Seizure(3600 * h, 3600 * h + 60, name) for h in onsets_h.tolist())
            recording = Recording(name, 0, length_h * 3600, 256, started_at=start)
            return Patient(name, name, (recording,), seizures, ("C3", "C4"))


def drift(rng: np.random.Generator, table: Table, memory_h: float, columns: int = FEATURES) -> np.ndarray:
    """Noise of unit variance that forgets in so many hours."""
    keep = np.exp(-table.protocol.step_s / 3600 / memory_h)
    white = rng.standard_normal((len(table.label), columns))
    white[0] /= np.sqrt(1 - keep**2)
    return signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], white, axis=0)


def drifting(memory_h: float) -> Features:
    return lambda rng, table: drift(rng, table, memory_h)


def daily(rng: np.random.Generator, table: Table) -> np.ndarray:
    """In step with the seizures, which no clock that is fitted to a few of them can match."""
    wave = np.cos(2 * np.pi * (table.end_s / 3600 - peak_h(table.patient)) / 24)
    return wave[:, None] + rng.uniform(0, 1) * drift(rng, table, 0.5, 1)


def after_seizures(rng: np.random.Generator, table: Table) -> np.ndarray:
    fading = np.exp(-hours_since_seizure(table.patient, table.end_s) / 3)
    return 3 * fading[:, None] + rng.uniform(0, 1) * drift(rng, table, 6, 1)


def rising(rng: np.random.Generator, table: Table) -> np.ndarray:
    since = hours_since_seizure(table.patient, table.end_s)
    return since[:, None] / 6 + rng.uniform(0, 1) * drift(rng, table, 0.5, 1)


def planted(strength: float) -> Features:
    """Not null: preictal time lies so many standard deviations above noise with an hour's memory."""
    return lambda rng, table: drift(rng, table, 1, 1) + strength * (table.label == 1)[:, None]


class Scorer:
    """One patient's folds. Several features go to a nearest-centroid classifier; a single one is the score."""

    def __init__(self, cohort: Cohort, folds: list[Fold]) -> None:
        self.cohort, self.folds, table = cohort, folds, cohort.table(folds[0].patient)
        self.blank = [Trace.of(table, fold.test, np.empty((0, 2)), fold.seizures) for fold in folds]
        self.fit = ClockFit(table.patient, self.blank, cohort.protocol)
        self.names = {"patient": table.patient.id, "person": table.patient.person}
        labels = [cohort.labels(fold.train) for fold in folds]
        self.means = [np.array([(own == c) / np.sum(own == c) for c in (0, 1)]) for own in labels]

    def __call__(self, features: dict[str, np.ndarray]) -> dict:
        traces = []
        for fold, blank, means in zip(self.folds, self.blank, self.means, strict=True):
            score = features[fold.patient][fold.test]
            if score.shape[1] > 1:
                usual, preictal = means @ np.concatenate(
                    [features[p][rows] for p, rows in fold.train.items()]
                )
                score = (score - (usual + preictal) / 2) @ (preictal - usual)[:, None]
            traces.append(replace(blank, probabilities=special.expit(score * [-0.25, 0.25])))
        return self.names | {"auc": auc(self.cohort, traces), "clock_part_auc": self.fit.auc(traces)}


def auc(cohort: Cohort, traces: list[Trace]) -> float | None:
    """As the scorer has it, without the alarm figures that would take most of the time."""
    parts = [pooled(traces)] if cohort.protocol.pools_folds else traces
    areas = [mean_auc(t.label[t.label >= 0], t.probabilities[t.label >= 0]) for t in parts]
    return mean([None if np.isnan(area) else area for area in areas])


def patients_of(cohort: Cohort, rng: np.random.Generator, kinds: dict, models: int) -> list[dict]:
    """Each testable patient's blind AUCs, and their figures for each model of each kind."""
    tested = {
        p: [cohort.fold(p, i) for i in range(n)] for p in cohort.patients if (n := cohort.fold_count(p))
    }
    found = {
        p: {"blind": {k: auc(cohort, [t for t, _ in f]) for k, f in blind_folds(cohort, p).items()}}
        for p in tested
    }
    scorers = {patient: Scorer(cohort, folds) for patient, folds in tested.items()}
    for kind, draw in kinds.items():
        for _ in range(models):
            features = {p: draw(rng, cohort.table(p)) for p in cohort.patients}
            for patient, scorer in scorers.items():
                found[patient].setdefault(kind, []).append(scorer(features))
    return list(found.values())


def pool(split: str, times: str, kinds: dict, models: int, size: int) -> list[dict]:
    rng = np.random.default_rng([SPLITS.index(split), TIMES.index(times)])
    protocol, found = load_protocol({"step_s": STEP_S, "split": split}), []
    while len(found) < size:
        people = tuple(
            null_patient(rng, f"p{len(found) + i}-{rng.integers(10**9)}", times) for i in range(TOGETHER)
        )
        drawn = patients_of(Cohort(Dataset("null", "own", "", people), protocol), rng, kinds, models)
        found += [patient for patient in drawn if patient["blind"]["clock"] is not None]  # they have an AUC
    return found


def shows_skill(patients: list[dict], kind: str, models: list[int] | range) -> bool:
    names = [patient[kind][0]["patient"] for patient in patients]
    blind = []
    for model in patients[0]["blind"]:
        own = [{"patient": n, "auc": p["blind"][model]} for n, p in zip(names, patients, strict=True)]
        blind.append({"model": model, "auc": mean([p["auc"] for p in own]), "patients": own})
    rows = [{"unranked": None, "patients": [patient[kind][m] for patient in patients]} for m in models]
    return any(skill["shown"] for skill in judge_skill([(row, blind) for row in rows]))
