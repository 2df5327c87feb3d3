"""A grid's point is the separate sweep at its values, and what only affects scoring is trained once."""

import csv
import io
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import preictal
from preictal.errors import InputError
from preictal.evaluation.stream import Predictions
from preictal.results.analysis.variation import grid_variations
from preictal.results.leaderboard.tables import to_csv, to_latex
from preictal.search.plan.grid import grid_entries
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.search.run.fitting import Fitting
from preictal.search.run.schedule import Schedule
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset
from preictal_models.windows import UNLABELLED
from tests.dashboard.test_pages import opened, words

GUIDE = Path(__file__).parents[2] / "docs/grids.md"
QUICK = {"step_s": 120}


def refits(workspace, name, **values):
    """All that a point's refits stored and that does not depend on when they ran."""
    ledger = Ledger(Workspace.at(workspace).sweep(name))
    (key,) = [entry.key for entry in ledger.plan().entries if entry.values == values]
    return {
        (r.patient, r.fold): (
            r.params,
            {name: value for name, value in r.metrics.items() if not name.endswith(("_s", "_per_window"))},
            [r.details[name] for name in ("rule", "tally", "members")],
            {
                name: ledger.artifacts.get(file)
                for name, file in r.files.items()
                if name.endswith(("json", "quet"))
            },
        )
        for r in ledger.records("refit-").values()
        if r.entry == key
    }


@pytest.mark.slow
def test_a_point_equals_its_separate_sweep_and_scoring_trains_once(cohort, workspace, monkeypatch):
    fits, fit = [], Fitting.fit
    monkeypatch.setattr(Fitting, "fit", lambda self, *sides: fits.append(self.job.key) or fit(self, *sides))
    common = {"data": cohort, "models": "bandpower", "patients": "sim01", "trials": 3, "quiet": True}
    common |= {"workspace": workspace, "in_process": True}

    preictal.sweep(name="alone", protocol=QUICK | {"alarm_budget_per_hour": 0.3}, **common)
    alone = len(fits)
    first = preictal.sweep(name="grid", protocol=QUICK, grid={"alarm_budget_per_hour": [None, 1]}, **common)
    assert len(fits) == 2 * alone
    more = preictal.sweep(
        name="grid", protocol=QUICK, grid={"alarm_budget_per_hour": [None, 0.3, 1]}, **common
    )
    assert (len(fits), more["ran"], more["skipped"], more["failures"]) == (2 * alone, 2, first["ran"], [])
    assert refits(workspace, "grid", alarm_budget_per_hour=0.3) == refits(workspace, "alone") != {}

    board = preictal.leaderboard(workspace)
    (row,), (grid,) = board["rows"], board["grids"]
    assert [point["values"]["alarm_budget_per_hour"] for point in grid["points"]] == [None, 0.3, 1]
    assert all(grid["points"][1][name] == row[name] for name in ("auc", "false_alarms_per_hour", "command"))
    assert {(point["rank"], point["skill"]["shown"]) for point in grid["points"]} == {(None, None)}
    with pytest.raises(InputError, match="its grid was over alarm_budget_per_hour, not threshold"):
        preictal.sweep(name="grid", protocol=QUICK, grid={"threshold": [0.5]}, **common)


@pytest.mark.slow
def test_points_are_compared_on_the_seizures_that_they_share(cohort, workspace):
    onsets = open_dataset(cohort).patients[0].seizures
    gaps_min = [(b.onset_s - a.end_s) / 60 for a, b in pairwise(onsets)]
    preictal.sweep(
        data=cohort,
        models="bandpower",
        patients="sim01",
        protocol=QUICK | {"split": "leave-one-seizure-out"},
        grid={"lead_gap_min": [60, min(gaps_min) + 0.1]},
        workspace=workspace,
        in_process=True,
        quiet=True,
    )
    board = preictal.leaderboard(workspace)
    (grid,) = board["grids"]
    wide, narrow = grid["points"]
    assert (wide["alone"]["seizures"], wide["seizures"], narrow["seizures"], narrow["alone"]) == (
        4,
        3,
        3,
        None,
    )
    assert {blind["seizures"] for blind in wide["blind"]} == {3}
    assert sum(wide["patients"][0]["confusion"][1]) == sum(narrow["patients"][0]["confusion"][1])
    assert "the 1 patient and 3 seizures that they share" in grid["notes"][1]
    first, second = csv.DictReader(io.StringIO(to_csv(board)))
    assert (first["lead_gap_min"], first["seizures"], second["seizures"]) == ("60.0", "3", "3")


def test_a_fold_of_several_seizures_loses_the_labels_of_one_that_is_not_shared():
    seizures, end_s = np.array([[25, 28, 0], [55, 58, 0]]), np.arange(10, 70, 10)
    whole = Predictions(end_s, np.zeros(6), np.array([0, 1, 0, 0, 1, 0]), np.zeros((6, 2)), seizures, (0, 1))
    kept = whole.only([1], window_s=2)
    assert (kept.label.tolist(), kept.tested) == ([0, UNLABELLED, 0, 0, 1, 0], (1,))


@pytest.mark.slow
def test_the_guides_recipes_run_and_are_drawn(cohort, tmp_path, workspace, monkeypatch):
    recipes = re.findall(r"```yaml\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    data = preictal.simulate(tmp_path / "small", patients=1, seizures=3, channels=5, rate_hz=64, seed=1)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/other").symlink_to(cohort)
    for number, recipe in enumerate(recipes):
        (file := tmp_path / f"{number}.yaml").write_text(recipe)
        sparse = {"step_s": 120, "min_interictal_hours": 1}
        options = {"workspace": workspace, "in_process": True, "quiet": True, "max_epochs": 1}
        assert preictal.sweep(file, data=data, protocol=sparse, name=str(number), **options)["failures"] == []
    board = preictal.leaderboard(workspace)
    assert (board["rows"], [len(grid["points"]) for grid in board["grids"]]) == ([], [10, 6, 3, 3, 3])
    tau, span, channels, learning, outside = (grid_variations(grid)[0] for grid in board["grids"])
    assert (tau.across.title, tau.across.paper, len(tau.marks)) == ("plv_threshold (τ)", 0.4, 10)
    assert (span.across.values, span.down.values) == ([15, 30], [0, 5, 10])
    assert channels.across.labels == ["F7-T7+F8-T8", "F7-T7 and 3 more", "all"]
    assert learning.across.labels == ["1", "2", "all"]
    assert len({mark.mean for mark in outside.marks}) == 1  # no threshold changes an AUC
    assert to_latex(board).count(r"\begin{tabular}") == 5

    preictal.report(tmp_path / "map.html", sweep="1", workspace=workspace, plots=tmp_path)
    assert "the best of them flatters" in (tmp_path / "map.html").read_text()
    assert (tmp_path / "figure-1-grid.svg").exists()
    monkeypatch.setenv("PREICTAL_WORKSPACE", str(workspace))
    page = opened("leaderboard")
    assert (words(page).count("the best of them flatters"), len(page.get("vega_lite_chart"))) == (5, 20)


def points(grid, models="bandpower", **fields):
    return grid_entries(load_sweep(data="any", models=models, grid=grid, **fields))


def test_the_warning_follows_a_grid_of_horizons_unless_it_is_given():
    grid = {"preictal_min": [15, 15.0, 30], "horizon_min": [0, 10]}
    found = [(e.protocol.warning_min, e.protocol.min_lead_s) for e in points(grid)]
    assert found == [(15, 300), (25, 600), (30, 300), (40, 600)]
    assert {e.protocol.warning_min for e in points(grid, protocol={"warning_min": 35})} == {35}


def test_a_model_without_the_parameter_runs_once():
    entries = points({"plv_threshold": [0.2, 1]}, "stgat,bandpower")
    assert [e.title for e in entries] == ["stgat [plv_threshold=0.2]", "stgat [plv_threshold=1]", "bandpower"]
    assert entries[0].paper_values == {"plv_threshold": 0.4}
    assert "plv_threshold" not in entries[0].search


@pytest.mark.parametrize(
    ("name", "values", "count"),
    [("learning_rate", [0.001, 0.002], 1), ("threshold", [0.5, 0.6], 1), ("patience", [3, 4], 2)],
)
def test_points_share_a_pretraining_where_it_is_the_same(cohort, name, values, count):
    sweep = load_sweep(
        data=cohort, models="clep-sts-net", patients="sim01", protocol=QUICK, grid={name: values}
    )
    work = plan_sweep(sweep, open_dataset(cohort), None)
    schedule = Schedule(work.plan, work.studies, {}, print)
    assert [job.kind for job in iter(schedule.next_job, None)] == ["pretraining"] * count


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ({"treshold": [0.5]}, "Did you mean 'threshold'.*Choose from"),
        ({"threshold": 0.5}, "needs a list"),
        ({"threshold": []}, "needs a list"),
        ([0.5], "gives each name a list"),
        ({"threshold": [0.5, 2]}, "threshold is 2"),
        ({"split": ["random"]}, "chronological"),
        ({"threshold": [0.5] * 40, "warning_min": range(1, 41)}, "1,600 combinations"),
        ({"warning_min": range(10**9)}, "too many jobs"),
    ],
)
def test_a_bad_grid_is_refused(cohort, grid, cause):
    with pytest.raises(InputError, match=cause):
        plan_sweep(load_sweep(data=cohort, models="bandpower", grid=grid), open_dataset(cohort), None)
