from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given

from preictal.evaluation.blind import baselines_for, blind_metrics, clock, neighbours
from preictal.evaluation.clock import day_waves, hours_since_seizure
from preictal.evaluation.cohort import Cohort
from tests.timelines import HOUR, dataset, patient, protocol, regular, untidy_patients

UNEVEN = patient([(0, 60 * HOUR)], [(h * HOUR, h * HOUR + 60) for h in (5, 13, 17, 30, 33, 49)])


def test_neighbours_is_the_balanced_kernel_mean_of_the_training_labels():
    cohort = Cohort(dataset(UNEVEN), protocol("clep", step_s=120))
    fold, table = cohort.fold("p", 2), cohort.table("p")
    train = fold.train["p"]
    weights = np.exp(-np.abs(table.end_s[fold.test][:, None] - table.end_s[train]) / HOUR)
    usual, preictal = (weights[:, table.label[train] == label].mean(axis=1) for label in (0, 1))
    assert neighbours(cohort, fold.train)("p", fold.test)[:, 1] == pytest.approx(
        preictal / (usual + preictal)
    )


def test_the_clock_finds_evenly_spaced_seizures():
    assert blind_metrics(Cohort(dataset(regular(seizures=8)), protocol(step_s=60)), "p")["clock"]["auc"] > 0.9


def test_the_clock_knows_nothing_of_seizures_to_come():
    later = patient([(0, 60 * HOUR)], [(h * HOUR, h * HOUR + 60) for h in (5, 13, 20, 41)])
    cohorts = [Cohort(dataset(case), protocol(step_s=60)) for case in (UNEVEN, later)]
    folds = [(cohort, cohort.fold("p", 0)) for cohort in cohorts]
    first, second = (clock(cohort, fold.train)("p", fold.test[:200]) for cohort, fold in folds)
    assert first == pytest.approx(second)


def test_the_clocks_readings():
    case = patient([(0, 10 * HOUR), (10 * HOUR, 20 * HOUR)], [(HOUR, 2 * HOUR)], clocks=[0, 1])
    first = replace(case.recordings[0], started_at=datetime(2030, 1, 1, 21))
    case = replace(case, recordings=(first, case.recordings[1]))
    times_s = np.array([1.5, 3, 9, 12]) * HOUR
    assert hours_since_seizure(case, times_s) == pytest.approx([1.5, 1, 7, 10])
    assert day_waves(case, times_s[1:]) == pytest.approx(np.array([[0, 1], [1, 0], [0, 0]]))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (protocol(), ["clock"]),
        (protocol("cross-patient"), ["clock"]),
        (protocol("clep"), ["clock", "neighbours"]),
        (protocol(split="shuffled-windows"), ["clock", "neighbours"]),
        (protocol("clep", task="5-class"), ["clock", "neighbours"]),
        (protocol("detection"), ["clock", "neighbours"]),
    ],
)
@given(case=untidy_patients())
def test_the_baselines_that_apply_score_any_timeline(rules, expected, case):
    cohort = Cohort(dataset(case, regular("q")), rules.changed(step_s=300, min_interictal_hours=0))
    found = blind_metrics(cohort, "p")
    assert baselines_for(rules) == expected
    assert list(found) == (expected if cohort.fold_count("p") else [])
    assert all(metrics["auc"] is None or 0 <= metrics["auc"] <= 1 for metrics in found.values())
