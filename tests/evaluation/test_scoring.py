import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn import metrics

from preictal.evaluation.alarms import AlarmRule, smooth
from preictal.evaluation.chance import binomial_p, caveats, chance_sensitivity, surrogate_odds, tail_p
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.labels import label_patient
from preictal.evaluation.scoring import patient_metrics, score_folds, tally, window_metrics
from preictal.evaluation.stream import Predictions
from preictal.evaluation.thresholdless import sensitivity_curve
from preictal.warning.live import LiveAlarms
from tests.timelines import HOUR, choose_rule, dataset, patient, protocol, untidy_patients


def predictions_of(case, rules, probability):
    table = label_patient(case, rules)
    rows = np.flatnonzero(table.scored)
    p = np.asarray(probability(table.end_s[rows]), float)
    return Predictions.of(table, rows, np.c_[1 - p, p], table.leads)


def scored(case, rules, probability):
    return patient_metrics(
        [tally(predictions_of(case, rules, probability), AlarmRule.of(rules), rules)], rules
    )


def by_the_book(ends, probabilities, onsets, leads, rules):
    """The design's rules 1 to 6, as slowly and plainly as they are written."""
    w, pairs = 60 * rules.warning_min, list(zip(ends, probabilities, strict=True))
    smoothed = [np.mean([p for e, p in pairs if t - rules.filter_length_s < e <= t or e == t]) for t in ends]
    triggers = [t for t, value in zip(ends, smoothed, strict=True) if value > rules.threshold]

    def lit(time):
        return any(t <= time <= t + w for t in triggers)

    def lit_throughout(start, end):
        return all(lit(x) for x in [start, end, *(t + w + 1e-3 for t in triggers if start <= t + w < end)])

    def followed(time):
        return any(time <= onset <= time + w for onset in onsets)

    alarms = []
    for t in triggers:
        if not alarms or t - alarms[-1] >= w:
            alarms.append(t)
    false = sum(not followed(t) for t in alarms)
    steps = [min(rules.step_s, b - a) for a, b in zip([-np.inf, *ends], ends, strict=False)]
    return {
        "predicted": sum(lit_throughout(onset - rules.min_lead_s, onset) for onset in leads),
        "false_alarms": false,
        "false_alarms_per_hour": false
        * HOUR
        / sum(s for s, t in zip(steps, ends, strict=True) if not followed(t)),
        "time_in_warning": np.mean([lit(t) for t in ends]),
    }


@given(untidy_patients(), st.sampled_from(["prospective", "clep"]), st.integers(0, 99))
def test_scores_and_live_alarms_agree_with_the_rules_as_written(case, name, seed):
    rules = protocol(name, step_s=240, filter_length_s=500, interictal_gap_min=40)
    predictions = predictions_of(case, rules, lambda ends: np.random.default_rng(seed).random(len(ends)) ** 2)
    ends = (predictions.end_s + 1e7 * predictions.clock).tolist()
    onsets = [s.onset_s + 1e7 * s.clock for s in case.seizures]
    expected = by_the_book(
        ends, predictions.probabilities[:, 1], onsets, [onsets[i] for i in predictions.tested], rules
    )
    found = patient_metrics([tally(predictions, AlarmRule.of(rules), rules)], rules)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    live = LiveAlarms(AlarmRule.of(rules), rules.step_s)
    lit = [live.step(t, p)[1] for t, p in zip(ends, predictions.probabilities[:, 1], strict=True)]
    assert np.mean(lit) == pytest.approx(expected["time_in_warning"])


@given(untidy_patients(), st.sampled_from(["prospective", "clep"]), st.integers(0, 99))
def test_a_patients_folds_score_as_one_stream_would(case, name, seed):
    length_s = 500 if name == "prospective" else 0  # left-out seizures' folds are smoothed apart
    rules = protocol(
        name, step_s=240, filter_length_s=length_s, interictal_gap_min=40, min_interictal_hours=0
    )
    cohort, rule = Cohort(dataset(case), rules), AlarmRule.of(rules)
    assume(cohort.fold_count("p") > 1)
    table, folds = cohort.table("p"), [cohort.fold("p", i) for i in range(cohort.fold_count("p"))]
    p = np.random.default_rng(seed).random(len(table.label)) ** 2
    found = score_folds(
        [(Predictions.of(table, f.test, np.c_[1 - p, p][f.test], f.seizures), rule) for f in folds], rules
    )
    rows, onsets = (
        np.sort(np.concatenate([f.test for f in folds])),
        [s.onset_s + 1e7 * s.clock for s in case.seizures],
    )
    ends = (table.end_s + 1e7 * table.clock)[rows].tolist()
    expected = by_the_book(ends, p[rows], onsets, [onsets[f.seizures[0]] for f in folds], rules)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_model_that_trained_on_a_left_out_seizure_cannot_predict_it():
    rules = protocol("stgat", step_s=30, filter_length_s=120)
    case = patient([(0, 40 * HOUR)], [(h * HOUR, h * HOUR + 60) for h in (20, 23, 26, 29)])
    cohort, rule = Cohort(dataset(case), rules), AlarmRule.of(rules)
    table, folds = cohort.table("p"), []
    for fold in (cohort.fold("p", index) for index in range(4)):
        others = [s.onset_s for i, s in enumerate(table.patient.seizures) if i not in fold.seizures]
        p = 1.0 * (np.abs(table.end_s[fold.test, None] - others).min(axis=1) < HOUR)
        folds.append((Predictions.of(table, fold.test, np.c_[1 - p, p], fold.seizures), rule))
    assert score_folds(folds, rules.changed(split="chronological"))["predicted"] > 0
    assert score_folds(folds, rules)["predicted"] == 0
    assert sensitivity_curve(folds, rules)[0]["seizure_sensitivity"] == 0


CASE = patient([(0, 6 * HOUR)], [(18_000, 18_060)])


@pytest.mark.parametrize(
    ("trigger_s", "predicted", "false"), [(15_895, 0, 1), (15_900, 1, 0), (17_700, 1, 0), (17_705, 0, 0)]
)
def test_a_warning_must_cover_the_lead_and_the_onset(trigger_s, predicted, false):
    found = scored(CASE, protocol(filter_length_s=0), lambda ends: ends == trigger_s)
    assert (found["predicted"], found["false_alarms"]) == (predicted, false)


def test_prediction_time_runs_from_the_start_of_the_lit_stretch():
    found = scored(CASE, protocol(filter_length_s=0), lambda ends: np.isin(ends, [14_400, 16_500]))
    assert found["prediction_time_min"] == 60
    assert found["false_alarms"] == 1


def test_a_mean_equal_to_the_threshold_is_no_trigger():
    assert scored(CASE, protocol(), lambda ends: np.full(len(ends), 0.6))["time_in_warning"] == 0


def test_always_warning_is_no_better_than_chance():
    found = scored(CASE, protocol(), np.ones_like)
    assert (found["predicted"], found["chance_sensitivity"], found["p_value"]) == (1, 1, 1)
    assert found["auc"] == 0.5


def test_smoothing_looks_only_back_and_not_across_a_gap():
    assert smooth(np.array([5.0, 10, 15, 100]), np.array([1.0, 0, 0.5, 0.2]), 10).tolist() == [
        1,
        0.5,
        0.25,
        0.2,
    ]


def test_a_detection_is_a_trigger_inside_the_seizure():
    case = patient([(0, 600)], [(100, 130), (400, 430)])
    found = scored(case, protocol("detection"), lambda ends: np.isin(ends, [110, 400]))
    assert (found["predicted"], found["false_alarms"], found["p_value"]) == (1, 1, None)
    assert found["false_alarms_per_hour"] == pytest.approx(HOUR / 540)
    assert found["prediction_time_min"] == pytest.approx(-10 / 60, abs=1e-4)


def test_auc_is_pooled_only_over_chronological_folds_and_counts_are_summed():
    rules = protocol()
    inverse = predictions_of(CASE, rules, lambda ends: ends < 3000)
    perfect = predictions_of(CASE, rules, lambda ends: (ends > 15_900) & (ends <= 18_000))
    tallies = [tally(t, AlarmRule.of(rules), rules) for t in (inverse, perfect)]
    found = patient_metrics(tallies, rules, [inverse, perfect])
    labelled = inverse.label >= 0
    expected = metrics.roc_auc_score(inverse.label[labelled], inverse.probabilities[labelled, 1])
    apart = patient_metrics(tallies, rules.changed(split="leave-one-seizure-out"), [inverse, perfect])
    assert found["fold_auc"] == apart["auc"] == pytest.approx((expected + 1) / 2)
    scores = np.concatenate([t.probabilities[labelled, 1] for t in (inverse, perfect)])
    assert found["auc"] == pytest.approx(metrics.roc_auc_score(np.tile(inverse.label[labelled], 2), scores))
    assert patient_metrics(tallies, rules)["auc"] is None
    assert (found["seizures"], found["predicted"], found["false_alarms"]) == (2, 1, 2)


def test_shuffled_windows_have_no_alarm_figures():
    found = scored(CASE, protocol(split="shuffled-windows"), np.ones_like)
    assert found["auc"] == 0.5
    assert found["seizure_sensitivity"] is found["false_alarms_per_hour"] is found["p_value"] is None


@pytest.mark.parametrize("classes", [2, 5])
def test_window_figures_match_scikit_learn(classes):
    rng = np.random.default_rng(0)
    true = rng.integers(classes, size=500)
    called = np.where(rng.random(500) < 0.6, true, rng.integers(classes, size=500))
    average = "binary" if classes == 2 else "macro"
    assert window_metrics(metrics.confusion_matrix(true, called)) == pytest.approx(
        {
            "window_accuracy": metrics.accuracy_score(true, called),
            "window_sensitivity": metrics.recall_score(true, called, average=average),
            "window_specificity": np.mean(
                [np.mean(called[true != c] != c) for c in range(classes == 2, classes)]
            ),
            "f1": metrics.f1_score(true, called, average=average),
            "kappa": metrics.cohen_kappa_score(true, called),
        }
    )


def test_snyders_worked_example():
    chance = chance_sensitivity(0.4, 15, 0.5)
    assert chance == pytest.approx(0.389784, abs=1e-6)
    assert binomial_p(7, 10, chance) == pytest.approx(0.047550, abs=1e-6)


def test_snyders_formula_matches_simulated_poisson_warnings():
    rng = np.random.default_rng(0)
    triggers = np.cumsum(rng.exponential(15 / -np.log(0.6), 200_000))
    onsets = rng.uniform(triggers[1], triggers[-1], 200_000)

    def lit(times):
        return times - triggers[np.searchsorted(triggers, times) - 1] <= 15

    throughout = np.all([lit(onsets - lead) for lead in np.linspace(0, 0.5, 11)], axis=0)
    assert np.mean(lit(onsets)) == pytest.approx(0.4, abs=0.004)
    assert np.mean(throughout) == pytest.approx(chance_sensitivity(0.4, 15, 0.5), abs=0.004)


def test_surrogates_rotate_the_onsets_together_through_the_scored_windows():
    # The first two windows have less history than a warning is long, so no onset is put there.
    odds = surrogate_odds(
        np.arange(12.0), np.array([2.0, 3.0]), np.array([[2.0, 4.0]]), AlarmRule(0, 0.5, 2 / 60, 0)
    )
    assert odds == pytest.approx((0.6, 0.2, 0.2))
    assert tail_p([odds, (0.5, 0.5)], 2) == pytest.approx(0.2 + 0.2 * 0.5)


def test_a_learned_interval_sets_the_warning_only_under_its_papers_preset():
    assert AlarmRule.of(protocol("sts-hgcn-al"), 45) == AlarmRule(60, 0.6, 45, 180)
    assert AlarmRule.of(protocol("clep"), 45) == AlarmRule(15, 0.6, 15, 30)


def test_the_alarm_search_leaves_the_default_only_for_something_better():
    rules = protocol()
    default = AlarmRule.of(rules)
    silent = predictions_of(CASE, rules, np.zeros_like)
    assert choose_rule([silent], rules) == default
    timid = predictions_of(CASE, rules, lambda ends: 0.45 * ((ends > 16_000) & (ends <= 18_000)))
    assert choose_rule([timid], rules) == AlarmRule(60, pytest.approx(0.225, abs=1e-5), 35, 300)


def test_snyders_test_is_undefined_for_a_lead_longer_than_the_warning():
    found = scored(CASE, protocol(warning_min=2), lambda ends: ends % 1800 < 600)
    assert found["chance_sensitivity"] is found["p_value"] is None
    assert found["surrogate_p_value"] > 0.1


@pytest.mark.parametrize(
    ("snyder", "surrogate", "clustered", "words"),
    [
        (0.01, 0.2, 0, ["Only Snyder's"]),
        (0.2, 0.01, 0, ["Only the surrogate"]),
        (0.01, 0.01, 2, ["Most seizures"]),
        (0.01, 0.01, 1, []),
        (0.2, 0.2, 4, []),
    ],
)
def test_the_output_says_when_a_p_value_is_not_to_be_trusted(snyder, surrogate, clustered, words):
    found = {
        "patient": "p",
        "p_value": snyder,
        "surrogate_p_value": surrogate,
        "seizures": 4,
        "clustered_seizures": clustered,
    }
    assert [text[: len(start)] for text, start in zip(caveats([found]), words, strict=True)] == words


@pytest.mark.parametrize(
    ("fields", "warning_min", "min_lead_s"),
    [
        ({"preictal_min": 15, "horizon_min": 1}, 16, 60),
        ({"preictal_min": 60}, 65, 300),
        ({"horizon_min": 0}, 30, 300),
        ({"base": "clep", "preictal_min": 45}, 45, 30),
        ({"horizon_min": 10, "warning_min": 35}, 35, 600),
        ({"horizon_min": 10, "min_lead_s": 0}, 40, 0),
        ({"base": "clep", "preictal_min": 15, "horizon_min": 0}, 15, 30),
        ({"base": "detection", "preictal_min": 15, "horizon_min": 1}, 1, 0),
    ],
)
def test_the_warning_and_its_lead_follow_a_changed_horizon(fields, warning_min, min_lead_s):
    rules = protocol(**fields)
    assert (rules.warning_min, rules.min_lead_s) == (warning_min, min_lead_s)
