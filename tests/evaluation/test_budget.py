from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.blind import blind_metrics
from preictal.evaluation.budget import Budget
from preictal.evaluation.calibration import calibrated, calibration_cuts, gather_evidence, predictions_for
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.labels import label_patient
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.spans import shared_s
from preictal.evaluation.stream import Predictions, judge
from preictal.results.leaderboard.budget_notes import budget_notes
from preictal.warning.live import LiveAlarms
from tests.timelines import HOUR, dataset, patient, protocol, regular, untidy_patients

SPLITS = ["chronological", "leave-one-seizure-out", "leave-one-patient-out"]


def drifting(count, seed=0):
    rng = np.random.default_rng(seed)
    return special.expit(signal.lfilter([0.1], [1, -0.995], rng.normal(size=count)) + rng.normal(size=count))


def predictions_of(table, p):
    rows = np.flatnonzero(table.scored)
    return Predictions.of(table, rows, np.c_[1 - p, p][rows], table.testable)


def test_the_threshold_is_the_quantile_that_the_next_block_beats_as_often_as_is_allowed():
    # Ten hour-long blocks of training count as seven, so 0.25 an hour allows 0.25 x (7 + 1) = 2 alarms.
    budget = Budget(AlarmRule(60, 0.6, 60, 0, 0.25, tuple(np.arange(10) / 10)))
    assert budget.threshold == pytest.approx(0.8)
    for peak in (0.05, 0.05):
        budget.renew(peak)
    assert budget.threshold == pytest.approx(0.75)
    for _ in range(22):
        budget.renew(0.05)
    assert budget.threshold == 0.05


@settings(max_examples=10)
@given(untidy_patients(), st.sampled_from([0.05, 0.5, 3]), st.sampled_from([(), (0.4, 0.9, 0.7)]))
def test_a_budget_is_the_same_live_and_neither_looks_ahead_nor_reads_a_label(case, budget, peaks):
    rules = protocol(step_s=70.3, alarm_budget_per_hour=budget)
    rule, table = (
        replace(AlarmRule.of(rules), quiet_peaks=peaks, true_alarms_per_hour=0.1),
        label_patient(case, rules),
    )
    predictions = predictions_of(table, drifting(len(table.label)))
    outcome, live = judge([(predictions, rule)], rules), LiveAlarms(rule, rules.step_s)
    steps = np.array(
        [live.step(*at) for at in zip(outcome.stream.end_s, outcome.stream.probability, strict=True)]
    )
    assert steps[:, 3] == pytest.approx(outcome.threshold)
    assert np.flatnonzero(steps[:, 2]).tolist() == outcome.alarms.tolist()
    half = len(predictions.end_s) // 2
    later = np.r_[predictions.probabilities[:half], 1 - predictions.probabilities[half:]]
    other = replace(
        predictions, probabilities=later, label=0 * predictions.label, seizures=np.empty((0, 3)), tested=()
    )
    assert (
        judge([(other, rule)], rules).threshold[: half + 1].tolist() == outcome.threshold[: half + 1].tolist()
    )


@pytest.mark.parametrize("budget", [0.1, 0.5])
@pytest.mark.parametrize("shift", [-6, 0, 12])
def test_a_long_stay_keeps_to_its_budget_wherever_its_scores_lie(budget, shift):
    rules = protocol(step_s=30, alarm_budget_per_hour=budget)
    table = label_patient(patient([(0, 800 * HOUR)], []), rules)
    p = special.expit(special.logit(drifting(len(table.label))) + shift)
    reached = score_folds([(predictions_of(table, p), AlarmRule.of(rules))], rules)["false_alarms_per_hour"]
    assert 0.6 * budget < reached < 1.3 * budget


@pytest.mark.parametrize("split", SPLITS)
def test_alarms_are_set_on_time_that_is_trained_on_and_the_floor_has_the_same_budget(split):
    people = dataset(regular("p", 6), regular("q"), regular("r"))
    cohort = Cohort(
        people, protocol(split=split, step_s=20, preictal_overlap=0.5, alarm_budget_per_hour=0.15)
    )
    for fold in (cohort.fold("p", index) for index in range(cohort.fold_count("p"))):
        for name, cut in calibration_cuts(cohort, fold).items():
            table = cohort.table(name)
            trained_s = shared_s(
                table.start_s[cut.held], table.end_s[cut.held], table.spans(fold.train[name])
            )
            assert len(trained_s) > 500
            assert trained_s == pytest.approx(5)
    fixed = Cohort(people, cohort.protocol.changed(alarm_budget_per_hour=None, threshold=0.05))
    rates = [blind_metrics(one, "p")["clock"]["false_alarms_per_hour"] for one in (cohort, fixed)]
    assert rates[0] < 0.4 < rates[1]


def test_a_model_that_remembers_its_training_windows_starts_from_scores_that_were_held_out():
    cohort = Cohort(dataset(regular()), protocol(step_s=30, alarm_budget_per_hour=0.15))
    fold, table = cohort.fold("p", 1), cohort.table("p")
    noise = drifting(len(table.label))

    def first_threshold(p):
        held_out = predictions_for(cohort, fold.validation, lambda name, rows: np.c_[1 - noise, noise][rows])
        evidence = gather_evidence(cohort, fold, lambda name, rows: np.c_[1 - p, p][rows], lambda: held_out)
        return calibrated(AlarmRule.of(cohort.protocol), evidence, cohort.protocol).threshold

    assert first_threshold(1.0 * (table.label == 1)) > 0.6
    assert first_threshold(noise / 10) < 0.1


def test_a_result_says_what_was_reached_and_when_the_time_was_too_short_to_tell():
    rules = protocol(alarm_budget_per_hour=0.1)
    short, long = (replace(AlarmRule.of(rules), quiet_peaks=(0.5,) * blocks) for blocks in (17, 18))
    (reached,) = budget_notes(rules, [long], 0.123, [{"scored_hours": 10}])
    assert "0.1 false alarms an hour were asked for, and 0.123 reached" in reached
    *_, said = budget_notes(rules, [short, long], 0.123, [{"scored_hours": 9}])
    assert "too little quiet time" in said
    assert "1 of 2 folds" in said
    assert "1 of 1 patient" in said
    assert "nothing raises an alarm" in " ".join(budget_notes(rules, [replace(long, threshold=1)], 0, []))


def test_scores_that_keep_rising_overspend_by_three_alarms_at_most():
    rules = protocol(step_s=60, alarm_budget_per_hour=0.1)
    table = label_patient(patient([(0, 100 * HOUR)], []), rules)
    rising = predictions_of(table, np.linspace(0.1, 0.9, len(table.label)))
    assert 10 <= score_folds([(rising, AlarmRule.of(rules))], rules)["false_alarms"] <= 13
