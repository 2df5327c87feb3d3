"""A blind baseline for models with history, which see where the recording has gaps."""

import numpy as np

from preictal.evaluation.calibration import Predict
from preictal.evaluation.cohort import Cohort, RowsByPatient
from preictal.evaluation.history import past_of
from preictal_models.past import SAME_S
from preictal_models.windows import UNLABELLED, Array

SPANS = (1 / 64, 1 / 16, 1 / 4, 1)  # as shares of the history
WINDOWS = 2000  # of each class, about


def gaps(cohort: Cohort, train: RowsByPatient, history_min: float) -> Predict:
    """A class-balanced forest on how many windows each span holds, and how many follow the last gap."""
    from sklearn.ensemble import RandomForestClassifier

    def readings(patient: str, rows: Array) -> Array:
        past = past_of([cohort.table(patient)], {})
        counts = [stop - first for first, stop in (past.bounds(rows, s * history_min) for s in SPANS)]
        place = past.bounds(rows, 0)[1]
        starts = np.flatnonzero(np.abs(np.diff(past.times_s, prepend=-np.inf) - past.step_s) > SAME_S)
        unbroken = place - starts[np.searchsorted(starts, place, "right") - 1]
        return np.column_stack([*counts, np.minimum(unbroken, counts[-1])])

    every = cohort.labels(train)
    strides = np.bincount(every[every != UNLABELLED]) // WINDOWS + 1
    thinned = {
        patient: np.concatenate(
            [rows[cohort.table(patient).label[rows] == c][::n] for c, n in enumerate(strides)]
        )
        for patient, rows in train.items()
    }
    forest = RandomForestClassifier(
        20, min_weight_fraction_leaf=0.01, class_weight="balanced", random_state=0
    )
    forest.fit(np.vstack([readings(*part) for part in thinned.items()]), cohort.labels(thinned))

    def predict(patient: str, rows: Array) -> Array:
        probabilities = np.zeros((len(rows), len(cohort.protocol.classes)))
        if len(rows):
            probabilities[:, forest.classes_] = forest.predict_proba(readings(patient, rows))
        return probabilities

    return predict
