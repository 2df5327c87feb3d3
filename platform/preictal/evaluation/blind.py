"""Predictors that read no EEG. They meet a model's folds and scorer, so they score what the protocol gives away."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.calibration import Predict, calibrated, gather_evidence, predictions_for
from preictal.evaluation.clock import day_waves, hours_since_seizure
from preictal.evaluation.cohort import Cohort, Fold, RowsByPatient
from preictal.evaluation.gaps import gaps
from preictal.evaluation.labels import WindowTable
from preictal.evaluation.matching import preictal_auc
from preictal.evaluation.metrics import computed
from preictal.evaluation.patients import following
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.stream import Folds, Predictions
from preictal_models.windows import UNLABELLED, Array

NEIGHBOURHOOD_S = 3600
CLOCK_WINDOWS = 2000  # of each class, about: the clock's readings change slowly, so more add nothing
CLOCK_PENALTY = 0.01  # on the mean loss; only enough to keep the weights finite where the classes separate


def clock(cohort: Cohort, train: RowsByPatient) -> Predict:
    """Class-balanced logistic regression on the time of day and the log of the time since the last seizure."""
    from sklearn.linear_model import LogisticRegression

    def readings(table: WindowTable, rows: Array) -> Array:
        end_s = table.end_s[rows]
        since = np.log1p(hours_since_seizure(table.patient, end_s))
        return np.column_stack([day_waves(table.patient, end_s), since])

    every = cohort.labels(train)
    strides = np.bincount(every[every != UNLABELLED]) // CLOCK_WINDOWS + 1
    thinned = {
        patient: np.concatenate(
            [rows[cohort.table(patient).label[rows] == c][::n] for c, n in enumerate(strides)]
        )
        for patient, rows in train.items()
    }
    labels = cohort.labels(thinned)
    model = LogisticRegression(C=1 / (CLOCK_PENALTY * len(labels)), class_weight="balanced")
    model.fit(np.vstack([readings(cohort.table(p), rows) for p, rows in thinned.items()]), labels)

    def predict(patient: str, rows: Array) -> Array:
        probabilities = np.zeros((len(rows), len(cohort.protocol.classes)))
        probabilities[:, model.classes_] = model.predict_proba(readings(cohort.table(patient), rows))
        return probabilities

    return predict


def neighbours(cohort: Cohort, train: RowsByPatient) -> Predict:
    """The class-balanced mean of the training labels, weighted by exp(-distance in time / 1 h)."""

    def predict(patient: str, rows: Array) -> Array:
        table, known = cohort.table(patient), train[patient]
        times = table.end_s / NEIGHBOURHOOD_S
        classes = range(len(cohort.protocol.classes))
        logs = np.column_stack(
            [_log_density(times[known[table.label[known] == c]], times[rows]) for c in classes]
        )
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    return predict


def _log_density(known: Array, asked: Array) -> Array:
    """The log of the mean of exp(-|asked - known|), summed from each side so that it is exact and linear."""
    before = np.r_[-np.inf, np.logaddexp.accumulate(known)]
    after = np.r_[np.logaddexp.accumulate(-known[::-1])[::-1], -np.inf]
    place = np.searchsorted(known, asked)
    return np.logaddexp(before[place] - asked, after[place] + asked) - np.log(max(len(known), 1))


BASELINES: dict[str, Callable[[Cohort, RowsByPatient], Predict]] = {"clock": clock, "neighbours": neighbours}


def baselines_for(protocol: Protocol) -> list[str]:
    """A test window has no neighbours on the training side when that is other people, or wholly in the past."""
    interleaved = protocol.split == "leave-one-seizure-out" or protocol.leaks
    return [name for name in BASELINES if interleaved or name != "neighbours"]


def blind_folds(
    cohort: Cohort,
    patient: str,
    history_min: float = 0,
    folds: Collection[int] | None = None,
    covered_end_s: Array | None = None,
) -> dict[str, Folds]:
    """Each baseline's test probabilities for one patient, under the protocol's own alarm settings.

    With `covered_end_s`, only where someone else's windows, which end at those times, have a probability too.
    """
    tested: dict[str, list[tuple[Predictions, AlarmRule]]] = {}
    for index in folds or range(cohort.fold_count(patient)):  # one at a time: each lists most of the windows
        fold = cohort.fold(patient, index)
        if covered_end_s is not None:
            fold = replace(fold, test=_covered(cohort.table(patient), fold.test, covered_end_s))
            if not len(fold.test):
                continue
        for name in baselines_for(cohort.protocol):
            tested.setdefault(name, []).append(_tested(cohort, fold, BASELINES[name]))
        if history_min:
            tested.setdefault("gaps", []).append(
                _tested(cohort, fold, partial(gaps, history_min=history_min))
            )
    return dict(tested)


def _covered(table: WindowTable, rows: Array, end_s: Array) -> Array:
    """The rows that have one of these times within half a step."""
    known_s, half_s = np.r_[np.sort(end_s), np.inf], table.protocol.step_s / 2
    return rows[known_s[np.searchsorted(known_s, table.end_s[rows] - half_s)] < table.end_s[rows] + half_s]


def _tested(
    cohort: Cohort, fold: Fold, fit: Callable[[Cohort, RowsByPatient], Predict]
) -> tuple[Predictions, AlarmRule]:
    protocol, predict, rule = cohort.protocol, fit(cohort, fold.train), AlarmRule.of(cohort.protocol)
    if rule.budget_per_hour and not protocol.leaks:
        evidence = gather_evidence(
            cohort, fold, predict, lambda: predictions_for(cohort, fold.validation, fit(cohort, fold.inner))
        )
        rule = calibrated(rule, evidence, protocol)
    return Predictions.of(
        cohort.table(fold.patient), fold.test, predict(fold.patient, fold.test), fold.seizures
    ), rule


def blind_metrics(
    cohort: Cohort,
    patient: str,
    seizures: Collection[int] | None = None,
    history_min: float = 0,
    folds: Collection[int] | None = None,
    covered_end_s: Array | None = None,
) -> dict[str, dict[str, Any]]:
    """With `seizures`, only on those, and in the folds that test them. With `folds`, only in those."""
    protocol, tested = cohort.protocol, blind_folds(cohort, patient, history_min, folds, covered_end_s)
    for name, every in tested.items() if seizures is not None else ():
        narrowed = [(predictions.only(seizures, protocol.window_s), rule) for predictions, rule in every]
        tested[name] = [fold for fold in narrowed if fold[0].tested]
    return {
        name: score_folds(folds, protocol)
        | computed(folds, protocol)
        | {
            "seizures_within_4h": None
            if protocol.leaks
            else following([predictions for predictions, _ in folds])
        }
        | {"preictal_auc": preictal_auc([predictions for predictions, _ in folds], protocol)}
        for name, folds in tested.items()
    }
