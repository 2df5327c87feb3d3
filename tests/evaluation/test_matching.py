from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from preictal.evaluation.clock import hours_since_seizure
from preictal.evaluation.labels import label_patient
from preictal.evaluation.matching import DRIFT, HOUR, SINCE, matched_gains, preictal_auc
from preictal.evaluation.protocol import load_protocol
from preictal.evaluation.stream import Predictions
from preictal_datasets.timeline import Patient, Recording, Seizure

RULES = load_protocol({"step_s": 60})
NIGHTS_H = (1, 27, 52.5, 74.5, 101)  # all between midnight and 06:00


def patient(length_h, onsets_h):
    recording = Recording("a", 0, length_h * 3600, 256, started_at=datetime(2030, 1, 1))
    seizures = tuple(Seizure(3600 * h, 3600 * h + 120, "a") for h in onsets_h)
    return Patient("p", "p", (recording,), seizures, ("C3", "C4"))


def prediction_sets(case, score, rules=RULES):
    table = label_patient(case, rules)
    rows, own = np.flatnonzero(table.scored), 1.0 * score(table)
    probabilities = own if own.ndim == 2 else np.c_[1 - own, own]
    return [Predictions.of(table, rows, probabilities[rows], table.testable)]


def gains(case, score, rules=RULES):
    return matched_gains(case, prediction_sets(case, score, rules), rules)


def perfect(table):
    return table.label == 1


def test_a_perfect_score_keeps_all_of_its_gain_and_a_constant_has_none():
    case = patient(120, NIGHTS_H)
    assert list(gains(case, perfect).values()) == pytest.approx([0.5] * 10, abs=1e-3)
    assert gains(case, lambda table: 0 * table.label)["nothing"] == 0


@pytest.mark.parametrize(
    ("onsets_h", "score"),
    [
        (NIGHTS_H, lambda t: t.end_s / 3600 % 24 < 6),
        ((5, 6.5, 30, 31.3, 53, 54.8, 80, 101, 102.5), lambda t: hours_since_seizure(t.patient, t.end_s) < 2),
        ((50, 54, 61, 66), lambda t: np.exp(-(((t.end_s / 3600 - 58) / 20) ** 2))),
    ],
)
def test_a_clock_scores_well_and_keeps_little_of_it(onsets_h, score):
    case = patient(120, onsets_h)
    (predictions,) = prediction_sets(case, score)
    preictal, usual = (predictions.probabilities[predictions.label == c, 1] for c in (1, 0))
    assert (above_chance := np.mean(np.sign(preictal[:, None] - usual)) / 2) > 0.18
    assert abs(gains(case, score)["nothing"]) < above_chance / 4


def test_what_is_open_follows_from_the_timeline():
    assert next(iter(gains(patient(20, (5, 9, 16)), perfect))) == HOUR
    # The start of a recording is no seizure, so the hours after a seizure are no control for those after it.
    assert next(iter(gains(patient(20, (2,)), perfect))) == f"{HOUR}, {SINCE}"
    far = RULES.changed(interictal_gap_min=240, test_on="labelled")
    assert all(DRIFT in key for key in gains(patient(120, NIGHTS_H), perfect, far))
    assert gains(patient(5, ()), perfect) == {}


def test_files_of_unknown_time_do_not_match_each_other_on_the_hour():
    case = patient(120, (10, 58, 110))
    days = tuple(Recording(f"{n}", 86_400 * n, 20 * 3600, 256, clock=n) for n in range(5))
    seizures = tuple(replace(s, clock=int(s.onset_s // 86_400)) for s in case.seizures)
    assert all(HOUR in key for key in gains(replace(case, recordings=days, seizures=seizures), perfect))


def test_a_long_recording_is_matched_in_blocks():
    assert gains(patient(400, (30, 75, 200, 380)), perfect)["nothing"] == pytest.approx(0.5, abs=1e-3)


def test_a_seizure_is_matched_with_the_minutes_around_it():
    case, rules = patient(6, (2, 2.3, 2.6)), load_protocol({"base": "detection"})
    assert gains(case, perfect, rules)["nothing"] == pytest.approx(0.5, abs=1e-3)
    assert abs(gains(case, lambda t: np.exp(-((t.end_s / 3600 - 2.3) ** 2)), rules)["nothing"]) < 0.05


@pytest.mark.parametrize("task", ["3-class", "5-class"])
def test_seeing_the_seizure_itself_predicts_nothing(task):
    case, rules = patient(120, NIGHTS_H), RULES.changed(task=task)
    classes = np.eye(len(rules.classes))

    def detector(table):
        return classes[np.where(table.label == len(classes) - 1, -1, 0)]

    assert preictal_auc(prediction_sets(case, detector, rules), rules) == 0.5
    assert gains(case, detector, rules)["nothing"] == 0
    assert preictal_auc(prediction_sets(case, lambda table: classes[table.label.clip(0)], rules), rules) == 1
