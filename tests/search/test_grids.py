"""A grid's point is the separate sweep at its values, and what only affects scoring is trained once."""

import csv
import io
from itertools import pairwise

import pytest

import preictal
from preictal.errors import InputError
from preictal.results.leaderboard.tables import to_csv
from preictal.search.plan.grid import grid_entries
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.search.run.fitting import Fitting
from preictal.search.run.schedule import Schedule
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset

QUICK = {"step_s": 60}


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
@pytest.mark.parametrize("trials", [1, 3])
def test_a_point_equals_its_separate_sweep_and_scoring_trains_once(cohort, workspace, monkeypatch, trials):
    fits, fit = [], Fitting.fit
    monkeypatch.setattr(Fitting, "fit", lambda self, *sides: fits.append(self.job.key) or fit(self, *sides))
    common = {"data": cohort, "models": "bandpower", "patients": "sim01", "trials": trials, "quiet": True}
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
    for split in ("leave-one-seizure-out", "leave-one-patient-out"):
        preictal.sweep(
            data=cohort,
            models="bandpower",
            patients="sim01",
            protocol=QUICK | {"split": split},
            grid={"lead_gap_min": [60, min(gaps_min) + 0.1]},
            workspace=workspace,
            in_process=True,
            quiet=True,
        )
    board = preictal.leaderboard(workspace)
    for grid in board["grids"]:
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
    lines = list(csv.DictReader(io.StringIO(to_csv(board))))
    assert [(float(line["lead_gap_min"]) == 60, line["seizures"]) for line in lines] == [
        (True, "3"),
        (False, "3"),
    ] * 2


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
