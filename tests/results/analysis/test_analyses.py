import json
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.protocol import PRESETS
from preictal.evaluation.stream import Predictions
from preictal.results.analysis import curves, explanations, trials
from preictal.results.analysis.rescoring import (
    FoldPredictions,
    alarm_history,
    fold_predictions,
    rescore,
    with_settings,
)
from preictal.results.analysis.time_axis import TimeAxis
from preictal.results.analysis.timeline import patient_timeline
from preictal.results.analysis.trials import Trial
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps, timelines
from preictal.storage.records import Entry
from preictal.storage.workspace import Workspace
from tests.results.study import SWEEP, TESTED

CLEP = PRESETS["clep"]


def predictions(labels, probability, clock=0, seizures=(), tested=()):
    p = np.array(probability, float)
    end_s, clocks = 5.0 * np.arange(1, len(p) + 1), np.broadcast_to(clock, len(p))
    return Predictions(
        end_s, clocks, np.array(labels), np.c_[1 - p, p], np.array(seizures).reshape(-1, 3), tested
    )


@pytest.fixture(scope="module")
def stored(study):
    store = store_of(Workspace.at(study))
    (sweep,) = read_sweeps(store, SWEEP)
    (entry,) = sweep.plan.entries
    return store, sweep, entry, sweep.folds[entry.key]


def test_the_area_under_the_roc_is_the_auc_of_that_split():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=500)
    scores = [np.round(rng.random(500) / 2 + lift * labels, 1) for lift in (0.1, 0.3)]  # with many ties
    points = curves.roc([*(predictions(labels, s) for s in scores), predictions([0, 0], [0.1, 0.9])], CLEP)
    area = np.trapezoid([p["true_rate"] for p in points], [p["false_rate"] for p in points])
    assert area == pytest.approx(np.mean([roc_auc_score(labels, s) for s in scores]), abs=0.003)
    points = curves.roc([predictions(labels, s) for s in scores], PRESETS["prospective"])
    area = np.trapezoid([p["true_rate"] for p in points], [p["false_rate"] for p in points])
    assert area == pytest.approx(roc_auc_score(np.r_[labels, labels], np.concatenate(scores)), abs=0.003)


def test_calibration_and_net_benefit_by_hand():
    prediction_sets = [predictions([0, 0, 0, 1, 1, -1], [0.12, 0.18, 0.9, 0.9, 1.0, 0.5])]
    found = [list(point.values()) for point in curves.calibration(prediction_sets)]
    assert np.allclose(found, [[0.15, 0, 2], [2.8 / 3, 2 / 3, 3]])
    at = {
        p["policy"]: p["net_benefit"] for p in curves.decision_curve(prediction_sets) if p["threshold"] == 0.2
    }
    assert at == pytest.approx({"model": (2 - 1 / 4) / 5, "always": (2 - 3 / 4) / 5, "never": 0})


def test_the_stored_settings_rescore_to_the_leaderboards_figures(stored, board):
    store, _, entry, folds = stored
    prediction_sets = fold_predictions(store, folds[:1])
    metrics, listed = rescore(prediction_sets, entry.protocol), board["rows"][0]["patients"][0]
    assert metrics == {name: listed[name] for name in metrics}
    always, never = (
        rescore(with_settings(prediction_sets, {"threshold": t}), entry.protocol) for t in (0, 1)
    )
    assert (always["predicted"], always["time_in_warning"], never["predicted"], never["time_in_warning"]) == (
        1,
        1,
        0,
        0,
    )


def test_a_lone_peak_and_its_alarms_are_drawn_where_they_happened():
    probability, clock = np.full(72_000, 0.1), np.arange(72_000) >= 36_000  # 100 h on two clocks
    probability[[7199, 57_599]] = 0.95  # the windows that end at 10 h and at 80 h
    seizures = [(30 * 3600, 30 * 3600 + 60, 0), (80 * 3600 + 600, 80 * 3600 + 660, 1)]
    fold = FoldPredictions(
        0, predictions(np.zeros(72_000, int), probability, clock, seizures, (0, 1)), AlarmRule(5, 0.6, 15, 30)
    )
    drawn = alarm_history([fold], CLEP)
    assert len(drawn["probability"]) < 1000
    assert [p["hour"] for p in drawn["probability"] if p["high"] == 0.95] == pytest.approx([10, 80], abs=0.15)
    assert [(a["hour"], a["at_s"], a["kind"]) for a in drawn["alarms"]] == [
        (10, 36_000, "false alarm"),
        (80, 288_000, "true alarm"),
    ]
    assert drawn["warnings"] == [{"start_h": 10, "end_h": 10.25}, {"start_h": 80, "end_h": 80.25}]
    assert [onset["kind"] for onset in drawn["onsets"]] == ["seizure missed", "seizure caught"]
    assert drawn["prediction_times_min"] == {1: None, 2: 10}
    assert alarm_history([fold], CLEP, (79 * 3600, 81 * 3600))["alarms"] == drawn["alarms"][1:]


def test_only_a_sparse_axis_has_its_gaps_shortened():
    assert TimeAxis.over(np.array([[0, 3600], [7200, 10_800]])).hours([9000]) == [2.5]
    sparse = TimeAxis.over(np.array([[0, 3600], [360_000, 363_600]]))
    assert sparse.hours([1800, 360_000, 363_600]) == pytest.approx([0.5, 1.4, 2.4])
    assert "shortened" in sparse.title


def test_the_timeline_shows_a_chronological_fold_testing_after_it_trains(stored):
    store, sweep, entry, folds = stored
    patient = timelines(store, sweep)[TESTED[0]]
    drawn = patient_timeline(store, patient, entry, sweep.plan.seed, folds[:1])
    spans = {
        k: [(b["start_h"], b["end_h"]) for b in drawn["bars"] if b["kind"] == k]
        for k in ("training", "test", "preictal")
    }
    onsets = [seizure.onset_s / 3600 for seizure in patient.seizures]
    assert [seizure["hour"] for seizure in drawn["seizures"]] == onsets
    assert spans["training"][-1][1] <= spans["test"][0][0] < onsets[2]
    assert spans["preictal"][-1][1] == pytest.approx(onsets[2] - 1 / 60, abs=5 / 3600)


def test_trial_history_holds_the_trial_that_each_fold_chose(stored):
    store, sweep, entry, folds = stored
    history = trials.read_trials(store, sweep)[entry.key]
    assert [(t.patient, t.number) for t in history] == [(p, n) for p in TESTED for n in range(3)]
    assert trials.best_so_far(history)[-1]["score"] == pytest.approx(
        np.mean([f.metrics["validation_score"] for f in folds])
    )


def test_an_alarm_setting_that_few_folds_tried_is_left_out():
    def tried(fold):
        scores = {0.5: 0.1 * fold, 0.6: 0.1 * fold + 0.2} | ({0.9: 1.0} if fold == 0 else {})
        return json.dumps([{"filter_length_s": 60, "threshold": t, "score": s} for t, s in scores.items()])

    folds = [SimpleNamespace(run=fold, patient="p", fold=fold) for fold in range(4)]
    store = SimpleNamespace(artifact=lambda run, name: tried(run))
    (curve,) = trials.alarm_curves(store, Entry("m", "m", CLEP), folds)
    assert (curve.across.values, curve.across.paper) == ([0.5, 0.6], 0.6)
    assert [mark.mean for mark in curve.marks] == pytest.approx([-0.1, 0.1])


def test_importance_finds_the_parameter_that_matters_whatever_the_folds_score():
    rng, history = np.random.default_rng(0), []
    for fold in range(20):
        for number in range(10):
            # `idle` follows the fold, and so would seem to matter if folds were not taken out.
            params = {"rate": rng.random(), "idle": fold + rng.random(), "heads": rng.choice([2, 4])}
            score = fold / 20 - 0.1 * (params["rate"] - 0.5) ** 2 + rng.normal(0, 0.001)
            history.append(
                Trial(
                    "p", fold, number, "done", score, {k: str(v) for k, v in params.items()}, False, 0, None
                )
            )
    entry = Entry("m", "m", CLEP, search={"rate": {}, "idle": {}, "heads": {"choices": [2, 4]}})
    shares = trials.importance(trials.responses(entry, history))
    assert shares["rate"] > 0.6
    assert max(shares["idle"], shares["heads"]) < 0.05
    rate, heads = (
        trials.parameter_curve(entry, n, trials.responses(entry, history)[n]) for n in ("rate", "heads")
    )
    low, _, middle, _, high = rate.marks
    assert middle.across == pytest.approx(0.5, abs=0.1)
    assert middle.interval[0] > 0 > max(low.interval[1], high.interval[1])
    assert [mark.across for mark in heads.marks] == [2, 4]


def test_the_scalp_has_left_on_the_left_and_the_nose_up():
    places, on_scalp = explanations.scalp_places(["FP1-F7", "P4-O2", "CZ"])
    assert on_scalp
    assert np.sign(places[:2]).tolist() == [[-1, 1], [1, -1]]
    assert np.hypot(*places[2]) < 0.2
    assert not explanations.scalp_places(["LH1", "LH2", "LH3"])[1]


def test_a_graph_between_components_lands_on_the_channels_that_carry_them():
    mixing = np.array([[0, 0], [0, -3.0], [2.0, 0]])  # component 0 is channel C, and component 1 is B
    (graph,) = explanations.channel_graphs({"graph": np.array([[0, 0.8], [0.4, 0]]), "node_mixing": mixing})
    (edge,) = explanations.strongest_edges(graph, "ABC", np.arange(6.0).reshape(3, 2), 3)
    assert edge == {"edge": "B and C", "weight": pytest.approx(0.6), "x": 2, "y": 3, "x2": 4, "y2": 5}


def test_t_sne_keeps_distinct_classes_apart_and_skips_what_it_cannot_lay_out():
    labels = np.arange(30) % 2
    vectors = np.random.default_rng(0).normal(size=(30, 8)) + 10 * labels[:, None]
    places = np.array(
        [(p["x"], p["y"]) for p in explanations.embedded({"embedding": vectors, "labels": labels}, "ab")]
    )
    neighbour = np.argsort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1]
    assert (labels[neighbour] == labels).all()
    assert explanations.embedded({"embedding": np.ones((30, 8)), "labels": labels}, "ab") == []
