from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import signal, special

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.patients import all_metrics
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.stream import Predictions
from preictal.evaluation.thresholdless import sensitivity_curve, warning_curve
from tests.timelines import dataset, protocol, regular, untidy_patients


def folds_of(cohort, score):
    table, rule = cohort.table("p"), AlarmRule.of(cohort.protocol)
    folds = (cohort.fold("p", index) for index in range(cohort.fold_count("p")))
    return {
        f.index: (Predictions.of(table, f.test, np.c_[1 - score, score][f.test], f.seizures), rule)
        for f in folds
    }


@given(untidy_patients(), st.sampled_from(["prospective", "clep"]), st.sampled_from([0.3, 0.6, 0.8]))
def test_every_threshold_scores_a_point_of_the_warning_curve(case, base, threshold):
    cohort = Cohort(dataset(case), protocol(base, step_s=30, min_interictal_hours=0))
    assume(cohort.fold_count("p"))
    noise = np.random.default_rng(0).normal(0, 0.3, len(cohort.table("p").label))
    folds = list(folds_of(cohort, special.expit(signal.lfilter([1], [1, -0.98], noise))).values())
    moved = [(predictions, replace(rule, threshold=threshold)) for predictions, rule in folds]
    found, curve = score_folds(moved, cohort.protocol), warning_curve(folds, cohort.protocol)
    lit = curve[np.isclose(curve[:, 1], found["seizure_sensitivity"]), 0]
    assert lit.min() - 1e-9 <= found["time_in_warning"] <= lit.max() + 1e-9


@settings(max_examples=8)
@given(untidy_patients(), st.sampled_from(["prospective", "clep"]))
def test_the_sensitivity_curve_is_the_best_that_any_threshold_reaches_within_each_rate(case, base):
    cohort = Cohort(dataset(case), protocol(base, step_s=60, min_interictal_hours=0))
    assume(cohort.fold_count("p"))
    noise = np.random.default_rng(0).normal(0, 0.3, len(cohort.table("p").label))
    score = np.round(special.expit(signal.lfilter([1], [1, -0.95], noise)) * 20) / 20
    folds = list(folds_of(cohort, score).values())
    tried = [
        score_folds(
            [(predictions, replace(rule, threshold=at)) for predictions, rule in folds], cohort.protocol
        )
        for at in np.arange(-0.025, 1.05, 0.05)
    ]
    curve = sensitivity_curve(folds, cohort.protocol)
    assert (curve[0]["false_alarms_per_hour"], curve[-1]["false_alarms_per_hour"]) == (0.05, 1)
    for point in curve:
        within = [
            one for one in tried if one["false_alarms_per_hour"] <= point["false_alarms_per_hour"] + 1e-9
        ]
        assert point["seizure_sensitivity"] == pytest.approx(
            max(one["seizure_sensitivity"] for one in within)
        )


def test_a_perfect_forecast_and_one_that_says_nothing():
    cohort = Cohort(dataset(regular(seizures=5)), protocol(step_s=60))
    labels = cohort.table("p").label
    perfect = all_metrics(cohort, "p", folds_of(cohort, 1.0 * (labels == 1)))
    assert (perfect["brier_skill"], perfect["auc"]) == (1, 1)
    assert perfect["warning_auc"] == pytest.approx(1 - perfect["time_in_warning"] / 2)
    assert perfect["sensitivity_over_chance"] == pytest.approx(1 - perfect["chance_sensitivity"])
    # One half is what balanced training makes of the base rate.
    silent = all_metrics(cohort, "p", folds_of(cohort, np.full(len(labels), 0.5)))
    assert (silent["brier_skill"], silent["warning_auc"]) == pytest.approx((0, 0.5))
    assert all_metrics(cohort, "p", folds_of(cohort, np.full(len(labels), 0.99)))["brier_skill"] < -3
