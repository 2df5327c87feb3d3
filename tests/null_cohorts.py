"""Patients made of times alone, made-up scores for them, and the verdict that those get."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from scipy import special

from preictal.evaluation.blind import blind_folds
from preictal.evaluation.clock import time_of_day_s
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.labels import WindowTable
from preictal.evaluation.matching import TOGETHER, Matching
from preictal.evaluation.protocol import Protocol, load_protocol
from preictal.evaluation.scoring import mean, pooled
from preictal.evaluation.stream import Predictions
from preictal.results.leaderboard.skill import judge_skill
from preictal.typed import Skill
from preictal_datasets.timeline import Dataset, Patient, Recording, Seizure
from preictal_models.training.objective import mean_auc
from tests.null_family import PARTS, Null, noise

STEP_S = 150
SPLITS = ("chronological", "leave-one-seizure-out", "leave-one-patient-out")
Features = Callable[[np.random.Generator, WindowTable], np.ndarray]


def rules(split: str = "chronological") -> Protocol:
    return load_protocol({"step_s": STEP_S, "split": split})


def scattered(rng: np.random.Generator, name: str, length_h: float, count: int, run: int = 1) -> Patient:
    """Seizures at random times, or runs of them 10 to 40 min apart."""
    while True:
        firsts_h = rng.uniform(1, length_h - 0.5, (count // run, 1))
        onsets_h = np.sort((firsts_h + np.cumsum(rng.uniform(1 / 6, 2 / 3, (count // run, run)), 1)).ravel())
        if np.diff(onsets_h).min() > 0.1 and onsets_h[-1] < length_h - 0.1:
            seizures = tuple(Seizure(3600 * h, 3600 * h + 60, name) for h in onsets_h.tolist())
            start = datetime(2030, 1, 1) + timedelta(minutes=int(rng.integers(1440)))
            recording = Recording(name, 0, length_h * 3600, 256, started_at=start)
            return Patient(name, name, (recording,), seizures, ("C3", "C4"))


def drifting(memory_h: float, columns: int = 6) -> Features:
    return lambda rng, t: noise(rng, (len(t.label), columns), memory_h * 3600 / t.protocol.step_s)


def planted(strength: float) -> Features:
    """Not null: the last class lies so many standard deviations above noise with an hour's memory."""
    return lambda rng, table: drifting(1, 1)(rng, table) + strength * (table.label == 1)[:, None]


def fitted(null: Null) -> Features:
    """For seizures that are already there. Each patient gets the best of 12 phases and drifts for free."""

    def features(rng: np.random.Generator, table: WindowTable) -> np.ndarray:
        hours, ends_h = table.end_s / 3600, [seizure.end_s / 3600 for seizure in table.patient.seizures]
        phases_h = np.nan_to_num(time_of_day_s(table.patient, table.end_s[:1])) / 3600 - hours[0]
        phases_h = phases_h + rng.uniform(0, 24, 12 if null.own_phases else 1) * null.own_phases
        levels = [null.level(hours, phase_h, ends_h, null.drift(rng, hours)) for phase_h in phases_h]
        best = max(levels, key=lambda level: level[table.label == 1].mean() - level.mean())
        return null.score(rng, best, table.protocol.step_s)[:, None]

    return features


class Scorer:
    """One patient's folds. Several features go to a nearest-centroid classifier; a single one is the score."""

    def __init__(self, cohort: Cohort, patient: str, blind: bool = True) -> None:
        self.cohort, self.table = cohort, cohort.table(patient)
        self.folds = [cohort.fold(patient, index) for index in range(cohort.fold_count(patient))]
        self.blank = [Predictions.of(self.table, f.test, np.empty((0, 2)), f.seizures) for f in self.folds]
        self.matching = Matching(self.table.patient, self.blank, cohort.protocol)
        self.names = {"patient": patient, "person": self.table.patient.person}
        baselines = blind_folds(cohort, patient) if blind else {}
        self.blind = {
            name: self._auc([predictions for predictions, _ in folds]) for name, folds in baselines.items()
        }

    def __call__(self, features: np.ndarray) -> dict:
        prediction_sets = []
        for fold, blank in zip(self.folds, self.blank, strict=True):
            score = features[fold.test]
            if score.shape[1] > 1:
                rows = fold.train[fold.patient]
                usual, preictal = (features[rows[self.table.label[rows] == c]].mean(axis=0) for c in (0, 1))
                score = (score - (usual + preictal) / 2) @ (preictal - usual)[:, None]
            prediction_sets.append(replace(blank, probabilities=special.expit(score * [-0.25, 0.25])))
        metrics = {"auc": self._auc(prediction_sets), "matched_gains": self.matching.gains(prediction_sets)}
        return self.names | metrics | {"blind": self.blind}

    def _auc(self, prediction_sets: list[Predictions]) -> float | None:
        """As the scorer has it, without the alarm metrics that would take most of the time."""
        parts = [pooled(prediction_sets)] if self.cohort.protocol.pools_folds else prediction_sets
        areas = [mean_auc(t.label[t.label >= 0], t.probabilities[t.label >= 0]) for t in parts]
        return mean([None if np.isnan(area) else area for area in areas])


def scorers(cohort: Cohort, blind: bool = True) -> list[Scorer]:
    return [Scorer(cohort, patient, blind) for patient in cohort.patients if cohort.fold_count(patient)]


def cohort_of(patients: list[Patient], protocol: Protocol) -> Cohort:
    return Cohort(Dataset("null", "own", "", tuple(patients)), protocol)


def scored(rng: np.random.Generator, own: list[Scorer], features: Features) -> list[dict]:
    return [scorer(features(rng, scorer.table)) for scorer in own]


def null_cohort(rng: np.random.Generator, part: str, length_h: float, split: str, people: int) -> list[dict]:
    """Without the blind baselines, which could only deny more."""
    null = Null.draw(rng, part)
    patients, levels = zip(*(null.patient(rng, f"p{i}", length_h) for i in range(people)), strict=True)
    level = {patient.id: own for patient, own in zip(patients, levels, strict=True)}
    return scored(
        rng,
        scorers(cohort_of(list(patients), rules(split)), blind=False),
        lambda rng, table: null.score(rng, level[table.patient.id](table.end_s / 3600), STEP_S)[:, None],
    )


def skill_of(patients: list[dict]) -> Skill:
    blind = [
        {"model": model, "patients": [{"patient": p["patient"], "auc": p["blind"][model]} for p in patients]}
        for model in (patients[0]["blind"] if patients else ())
    ]
    return judge_skill([({"unranked": None, "patients": patients}, blind)])[0]


def misleads(skill: Skill, part: str) -> bool:
    """Skill is shown, and no true cause is named as open."""
    named = {*PARTS[part], *[TOGETHER] * ("hour" in part and "since" in part)} & set(skill["open"])
    return bool(skill["shown"]) and not named
