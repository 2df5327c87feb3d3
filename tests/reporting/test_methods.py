"""The methods and the references say what each row's records hold, and no more."""

from dataclasses import replace

import pytest

from preictal.evaluation.protocol import PRESETS
from preictal.reporting.methods import NOTHING_YET, methods
from preictal.reporting.references import references
from preictal.results.leaderboard.board import board_of, row_entries
from preictal.results.published.record import PAPERS, PLAIN
from preictal.storage.records import RULES
from tests.results.made import made

SIX, PROSPECTIVE = dict.fromkeys("abcdef", 1), PRESETS["prospective"]
LOOP = {"learning_rate": 0.001, "batch_size": 64, "patience": 10}
SEARCHED = {"chosen_trial": 2, "members": [{"trial": n, "rules": RULES} for n in (0, 2)]}


def ran(model, details=None, epochs=1, rule=None, protocol=PROSPECTIVE, **changes):
    sweep = made(model, SIX, [0.8, 0.82, 0.84, 0.86, 0.88, 0.9], protocol, **changes)
    (folds,) = sweep.folds.values()
    details = {} if changes.get("external") else {"rules": RULES, "chosen_trial": None} | (details or {})
    for index, fold in enumerate(folds):
        its_rule = replace(fold.rule, **(rule(index) if rule else {}))
        params = sweep.plan.entries[0].params | its_rule.params
        folds[index] = replace(
            fold, details=details, metrics={"epochs": epochs}, rule=its_rule, params=params
        )
    return sweep


def together(*sweeps):
    plan = replace(sweeps[0].plan, entries=[sweep.plan.entries[0] for sweep in sweeps])
    return replace(sweeps[0], plan=plan, folds={k: v for sweep in sweeps for k, v in sweep.folds.items()})


def written(*sweeps):
    sweep = together(*sweeps)
    return methods(sweep, row_entries(sweep.plan), board_of([sweep])["rows"], {})


def test_each_model_has_its_own_training_search_and_alarm_settings():
    space = {"l2_weight": {"choices": [1, 2]}}
    _, linear, network, estimator, scoring = written(
        ran(
            "bandpower",
            SEARCHED,
            rule=lambda fold: {"threshold": 0.5 + fold / 20},
            trials=5,
            search=space,
            params={"l2_weight": 1},
            history_min=20,
        ),
        ran("stgat", {"batch_size": 16}, epochs=7, params=LOOP),
        ran("forest", plugin_source="", given={"file": "/home/someone/forest.py"}),
    )
    for words in (
        "logistic regression",
        "ran 5 trials on",
        "over l2_weight",
        "Up to 2 of",
        "20 min",
        "0.5 to 0.75",
    ):
        assert words in linear
    for words in ("neural network", "for 7 epochs", "batches of 16", "converged", "No setting was searched"):
        assert words in network
    assert "The filter length was 60 s, and the threshold 0.6." in network
    assert "the user's own model, fitted by its own code (forest.py)" in estimator
    assert not any(
        word in linear + estimator + scoring for word in ("network", "epoch", "pruning", "someone")
    )
    assert "trials" not in network + estimator + scoring
    assert "over 6 people, at 5 % after Holm's correction over 3 models" in scoring


def test_only_what_is_done_is_told():
    assert written(ran("bandpower", missing=6)) == [NOTHING_YET]
    setting, partial, waiting, scoring = written(
        ran("bandpower", missing=4), ran("gru", params=LOOP, missing=6)
    )
    assert "We tested 2 patients" in setting
    assert "Another 4 patients of the plan have no result" in setting
    assert "partial: 2 of 6 folds are done" in partial
    assert waiting == "gru: It has no result: none of its 6 folds is done."
    assert "No model was tested for skill" in scoring


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        (
            {"protocol": PRESETS["detection"]},
            ["SzCORE", "5 s, and the threshold 0.5"],
            ["preictal", "warning"],
        ),
        ({"protocol": PROSPECTIVE.changed(split="shuffled-windows")}, ["leaks"], ["threshold", "checked"]),
        ({"protocol": PROSPECTIVE.changed(alarm_budget_per_hour=0.2)}, ["aimed at 0.2"], ["threshold 0.6"]),
        ({"protocol": PROSPECTIVE.changed(channels="F7-T7")}, ["given only F7-T7"], []),
        ({"params": LOOP, "epochs": 50}, ["limit on epochs in every fold"], ["converged"]),
        (
            {"params": LOOP, "epochs": 50, "recipe": PLAIN, "paper": "stgat"},
            ["recipe of Wang et al.", "every labelled window"],
            ["limiter", "balanced"],
        ),
        ({"details": {"sources": ["x", "y"]}}, ["pretrained", "from 2 cases"], []),
        ({"trials": 4}, ["No setting was searched, for lack of validation data"], ["Optuna"]),
        ({"external": True}, ["made elsewhere"], ["seed", "checked", "causal.", "trained"]),
        ({"external": True, "on_folds": True}, ["authors' word", "trained on the past"], ["seed", "checked"]),
    ],
)
def test_tasks_recipes_and_outside_predictions(changes, said, unsaid):
    text = " ".join(written(ran("stgat", **changes)))
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []


def test_seeds_count_once_they_have_a_result():
    first, second = ran("bandpower", seed=3), ran("bandpower", seed=4)
    assert "the seeds 3 and 4" in written(first, second)[1]
    assert "The seed was 3." in written(first, ran("bandpower", seed=4, missing=6))[1]


def test_a_baseline_brings_its_own_source_and_the_paper_that_its_row_cites():
    sweep = ran("emd-svm")
    (row,) = board_of([sweep])["rows"]
    cited = " ".join(references(sweep, [row]))
    assert PAPERS[row["published"][0]["paper"]].doi in cited
    assert "Riaz et al." in cited
    assert "Optuna" not in cited


def test_outside_predictions_that_leave_time_out_say_how_much():
    sweep = made("theirs", SIX, protocol=PROSPECTIVE, external=True, uncovered_hours=0.5)
    assert "It leaves 3.00 h of the scored time without a prediction." in " ".join(written(sweep))
