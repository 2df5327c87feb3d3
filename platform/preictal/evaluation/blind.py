"""Predictors that read no EEG. They meet a model's folds and scorer, so they score what the protocol gives away."""

from collections.abc import Callable
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.clock import day_waves, hours_since_seizure
from preictal.evaluation.cohort import Cohort, Fold
from preictal.evaluation.labels import Table
from preictal.evaluation.metrics import computed
from preictal.evaluation.patients import following
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import Trace, patient_figures, tally
from preictal_models.windows import UNLABELLED, Array

NEIGHBOURHOOD_S = 3600
CLOCK_WINDOWS = 2000  # of each class, about: the clock's readings change slowly, so more add nothing
CLOCK_PENALTY = 0.01  # on the mean loss; only enough to keep the weights finite where the classes separate


def clock(cohort: Cohort, fold: Fold) -> Array:
    """Class-balanced logistic regression on the time of day and the log of the time since the last seizure."""
    from sklearn.linear_model import LogisticRegression

    def readings(table: Table, rows: Array) -> Array:
        end_s = table.end_s[rows]
        since = np.log1p(hours_since_seizure(table.patient, end_s))
        return np.column_stack([day_waves(table.patient, end_s), since])

    every = cohort.labels(fold.train)
    strides = np.bincount(every[every != UNLABELLED]) // CLOCK_WINDOWS + 1
    thinned = {
        patient: np.concatenate(
            [rows[cohort.table(patient).label[rows] == c][::n] for c, n in enumerate(strides)]
        )
        for patient, rows in fold.train.items()
    }
    labels = cohort.labels(thinned)
    model = LogisticRegression(C=1 / (CLOCK_PENALTY * len(labels)), class_weight="balanced")
    model.fit(np.vstack([readings(cohort.table(p), rows) for p, rows in thinned.items()]), labels)
    probabilities = np.zeros((len(fold.test), len(cohort.protocol.classes)))
    probabilities[:, model.classes_] = model.predict_proba(readings(cohort.table(fold.patient), fold.test))
    return probabilities


def neighbours(cohort: Cohort, fold: Fold) -> Array:
    """The class-balanced mean of the training labels, weighted by exp(-distance in time / 1 h)."""
    table, train = cohort.table(fold.patient), fold.train[fold.patient]
    times = table.end_s / NEIGHBOURHOOD_S
    classes = range(len(cohort.protocol.classes))
    logs = np.column_stack(
        [_log_density(times[train[table.label[train] == c]], times[fold.test]) for c in classes]
    )
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def _log_density(known: Array, asked: Array) -> Array:
    """The log of the mean of exp(-|asked - known|), summed from each side so that it is exact and linear."""
    before = np.r_[-np.inf, np.logaddexp.accumulate(known)]
    after = np.r_[np.logaddexp.accumulate(-known[::-1])[::-1], -np.inf]
    place = np.searchsorted(known, asked)
    return np.logaddexp(before[place] - asked, after[place] + asked) - np.log(max(len(known), 1))


BASELINES: dict[str, Callable[[Cohort, Fold], Array]] = {"clock": clock, "neighbours": neighbours}


def baselines_for(protocol: Protocol) -> list[str]:
    """A test window has no neighbours on the training side when that is other people, or wholly in the past."""
    if protocol.task == "detect":
        return []
    interleaved = protocol.split in ("leave-one-seizure-out", "shuffled-windows")
    return [name for name in BASELINES if interleaved or name != "neighbours"]


def blind_traces(cohort: Cohort, patient: str) -> dict[str, list[Trace]]:
    table = cohort.table(patient)
    folds = [cohort.fold(patient, index) for index in range(cohort.fold_count(patient))]
    return {
        name: [Trace.of(table, f.test, BASELINES[name](cohort, f), f.seizures) for f in folds]
        for name in (baselines_for(cohort.protocol) if folds else ())
    }


def blind_figures(cohort: Cohort, patient: str) -> dict[str, dict[str, Any]]:
    """Each baseline's figures for one patient, under the protocol's own alarm settings."""
    protocol, rule = cohort.protocol, AlarmRule.of(cohort.protocol)
    return {
        name: patient_figures([tally(trace, rule, protocol) for trace in traces], protocol, traces)
        | computed([(trace, rule) for trace in traces], protocol)
        | {"seizures_within_4h": None if protocol.leaks else following(traces)}
        for name, traces in blind_traces(cohort, patient).items()
    }
