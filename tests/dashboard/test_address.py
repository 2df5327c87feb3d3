"""What the address asks for is shown, or it is said why not. The sweeps are written by hand."""

import json
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from preictal.evaluation.stream import Predictions
from preictal.results.analysis.rescoring import FoldPredictions
from preictal.results.leaderboard.board import board_of
from preictal.tracking.runs import ENTRY, FOLD, KIND, PATIENT
from preictal_dashboards import data
from preictal_dashboards.views import alarms
from tests.dashboard.test_pages import opened, words
from tests.results.made import RUN, made


@pytest.fixture
def holding(monkeypatch):
    def hold(*sweeps):
        sweeps = [replace(s, plan=replace(s.plan, id=f"id{i}")) for i, s in enumerate(sweeps)]
        store = SimpleNamespace(artifact=lambda run, name: None, runs=lambda *kinds, **how: [])
        snapshot = data.Snapshot(store, sweeps, board_of(sweeps))
        monkeypatch.setattr(data, "snapshot", lambda: snapshot)

    return hold


@pytest.fixture
def _two_sweeps(holding):
    sweeps = [
        made("stgat", {"a": 2, "b": 2}, [0.9, 0.9], name="first", excluded={"c": "too few seizures"}),
        made("bandpower", {"a": 2, "c": 2}, [0.8, 0.8], name="second"),
        made("bandpower", {"a": 2}, name="unfinished", missing=2),
    ]
    for fold in (fold for sweep in sweeps for folds in sweep.folds.values() for fold in folds):
        fold.details.update(notes=[], channels=[])
    holding(*sweeps)


def address(page):
    return {key: "".join(value) for key, value in page.query_params.items()}


@pytest.mark.usefixtures("_two_sweeps")
def test_defaults_are_written_out_and_a_change_drops_what_belonged_to_the_old_choice():
    page = opened("inside", at_s="50", threshold="0.3")
    view = {"sweep": "first", "model": "stgat", "protocol": "clep", "seed": "0", "threshold": "0.3"}
    assert address(page) == view | {"patient": "a", "fold": "1", "at_s": "50"}
    page.selectbox[2].set_value(0).run()
    assert "stgat on a, fold 0" in words(opened("inside", **address(page)))
    assert address(page.selectbox[1].set_value("b").run()) == view | {"patient": "b", "fold": "1"}


@pytest.mark.usefixtures("_two_sweeps")
@pytest.mark.parametrize(
    ("asked", "said", "shown"),
    [
        ({"sweep": "gone", "model": "bandpower"}, "sweep “gone”: there is no such result", "bandpower on a"),
        ({"sweep": "first", "seed": "7"}, "seed “7”: there is no such result", "stgat on a"),
        ({"sweep": "unfinished"}, "sweep “unfinished”: no fold of it has finished", "stgat on a"),
        ({"patient": "c", "fold": "0"}, "“c”: they are excluded (too few seizures)", "stgat on a, fold 1"),
        ({"sweep": "second", "patient": "b"}, "“b”: this result does not test them", "bandpower on a"),
        ({"fold": "9"}, "cannot show fold “9”", "fold 1"),
    ],
)
def test_what_cannot_be_shown_is_said_and_stays_in_the_address_for_other_pages(asked, said, shown):
    page = opened("inside", **asked)
    assert said in words(page)
    assert shown in words(page)
    assert asked.items() <= address(page).items()
    assert "cannot show" not in words(page.selectbox[2].set_value(0).run())


def test_sweeps_of_one_name_have_an_address_each(holding):
    holding(made("stgat", {"a": 1}, [0.75]), made("stgat", {"a": 1}, [0.625]))
    assert "AUC is 0.750" in words(opened("patients", sweep="study"))
    assert "AUC is 0.625" in words(opened("patients", sweep="id1"))


@pytest.mark.parametrize(
    ("status", "left_s", "said"),
    [
        ("RUNNING", 7200, "About 2.0 h left."),
        ("RUNNING", -5, "no time left by"),
        ("KILLED", 7200, "stopped with"),
    ],
)
def test_only_a_running_sweep_has_a_time_left(holding, status, left_s, said):
    run = replace(RUN, status=status, expected_end_s=time.time() + left_s)
    holding(replace(made(seizures={"a": 3}, missing=1), run=run))
    text = words(opened("search"))
    assert said in text
    assert ("is running" in text, "left" in text) == (status == "RUNNING",) * 2


def test_every_cause_of_failure_shows_however_many_folds_another_took(holding):
    sweep = made(seizures={"a": 12}, missing=12)
    (key,), causes = sweep.folds, ["out of memory"] * 11 + ["a rare cause"]
    for fold, cause in enumerate(causes):
        tags = {KIND: "refit", ENTRY: key, PATIENT: "a", FOLD: str(fold), "preictal.error": cause}
        sweep.failed.append(replace(RUN, tags=tags))
    sweep.failures[key] = causes
    holding(sweep)
    for view in ("search", "patients", "alarms"):
        text = words(opened(view))
        assert all(part in text for part in ("11 folds failed", "out of memory", "a rare cause", "work"))


@pytest.mark.parametrize(
    ("asked", "expected"),
    [({}, [30, 0.9]), ({"fold": "2"}, [120, 0.2]), ({"fold": "2", "seizure": "2"}, [60, 0.997])],
)
def test_the_sliders_show_one_folds_settings_and_never_a_mixture(holding, monkeypatch, asked, expected):
    sweep = made(seizures={"a": 3})
    rule, seizures = (
        next(iter(sweep.folds.values()))[0].rule,
        np.array([[n * 1e3 + 900, n * 1e3 + 920, 0] for n in range(3)]),
    )
    folds = []
    for n, (length_s, threshold) in enumerate(
        [(30, 0.9), (60, 0.997), (120, 0.2)]
    ):  # the medians are 60 and 0.9
        end_s, label = n * 1e3 + np.arange(10, 900, 10), np.repeat([0, 1], [44, 45])
        predictions = Predictions(end_s, 0 * label, label, np.c_[1.0 - label, label], seizures, (n,))
        folds.append(
            FoldPredictions(n, predictions, replace(rule, filter_length_s=length_s, threshold=threshold))
        )
    holding(sweep)
    monkeypatch.setattr(alarms, "fold_predictions", lambda store, stored: folds)
    monkeypatch.setattr(
        alarms.ScoreCache, "metrics", lambda *given: data.snapshot().board["rows"][0]["patients"][0]
    )
    page = opened("alarms", at_s="1800", **asked)
    layers = json.loads(page.get("vega_lite_chart")[0].proto.spec)["layer"]
    assert [{"hour": 0.5}] in [layer["data"]["values"] for layer in layers]  # the EEG page's moment
    assert [slider.value for slider in page.slider] == expected
    assert "The folds' settings differ" in words(page)
    page.slider[0].set_value(45.0).run()
    assert (address(page)["filter_length_s"], address(page)["threshold"]) == ("45", str(expected[1]))


def test_the_leaderboard_leads_with_the_sweep_in_the_address(holding, monkeypatch):
    monkeypatch.setenv("PREICTAL_MLFLOW_UI", "http://127.0.0.1:5001")
    holding(*(made("gru", {name: 1}, name=name, missing=1) for name in ("first", "second")))
    text = words(opened("leaderboard", sweep="second"))
    assert text.index("sweep second stopped") < text.index("Sweep second") < text.index("sweep first stopped")
    text = words(opened("leaderboard", sweep="gone"))
    assert text.index("cannot show sweep “gone”") < text.index("Sweep first") < text.index("Sweep second")
