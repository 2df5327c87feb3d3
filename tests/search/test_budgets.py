"""Budgets and horizons in real sweeps, from files to MLflow, the report and the monitor."""

import json
import shlex

import numpy as np
import pytest

import preictal
from preictal.storage.ledger import PLAN
from preictal.storage.workspace import Workspace
from preictal.warning.bundle import read_bundle
from tests.commands import QUICK, mlflow_runs, results
from tests.datasets.standin import write_epilepsiae


def swept(workspace, data, protocol, **fields):
    fields = {"models": "bandpower", "in_process": True} | fields
    done = preictal.sweep(data=data, protocol=protocol, workspace=workspace, **fields)
    assert not done["failures"]
    (row,) = preictal.leaderboard(workspace, sweep=done["sweep"])["rows"]
    return done, row


@pytest.mark.slow
def test_a_searched_budget_on_real_spectra_reaches_mlflow_the_report_and_the_monitor(
    shared, workspace, tmp_path
):
    data = write_epilepsiae(shared, tmp_path / "spectra")
    _, row = swept(workspace, data, {"alarm_budget_per_hour": 0.25}, trials=3)
    assert row["alarm_budget_per_hour"] == 0.25
    assert 0 < row["false_alarms_per_hour"] < 2.5 * 0.25
    (run,) = (run for run in mlflow_runs(workspace) if run.data.tags["preictal.kind"] == "patient")
    for name in ("false_alarms_per_hour", "time_in_warning"):
        assert run.data.metrics[name] == pytest.approx(row[name])
    preictal.report(tmp_path / "report.html", workspace=workspace)
    page = (tmp_path / "report.html").read_text()
    assert "(asked 0.25)" in page
    assert "read off the test side" in page
    bundle = preictal.export(tmp_path / "bundle", workspace=workspace)
    monitor, rng = preictal.Monitor(bundle), np.random.default_rng(0)
    readings = [one for _ in range(30) for one in monitor.push(rng.normal(0, 30, (2, 64 * 3600)))]
    assert readings[0].threshold == read_bundle(bundle).alarm.threshold != readings[-1].threshold
    assert sum(one.alarm for one in readings) < 1.5 * 0.25 * 30


@pytest.mark.slow
def test_a_searched_budget_for_detection_on_real_excerpts(shared, workspace):
    protocol = {"base": "detection", "alarm_budget_per_hour": 4}
    _, row = swept(workspace, shared / "data/siena-excerpts", protocol, trials=2)
    assert row["event_sensitivity"] > 0.5
    assert row["sensitivity_curve"] == []
    assert any("too little quiet time" in note for note in row["notes"])


@pytest.mark.slow
def test_a_budget_changes_no_probability_and_serves_a_model_that_remembers(cohort, workspace):
    nearest = {"name": "sklearn.neighbors:KNeighborsClassifier", "params": {"n_neighbors": 1}}
    fields = {"models": [nearest], "patients": "sim01"}
    swept(workspace, cohort, QUICK, name="fixed", **fields)
    _, row = swept(workspace, cohort, QUICK | {"alarm_budget_per_hour": 0.5}, name="budget", **fields)
    stored = [
        content for (*_, name), content in results(workspace).items() if name == "probabilities.parquet"
    ]
    assert (len(stored), len(set(stored))) == (4, 2)
    assert [point["false_alarms_per_hour"] for point in row["sensitivity_curve"]][::9] == [0.05, 1]
    with pytest.raises(preictal.InputError, match="sets the threshold"):
        swept(
            workspace,
            cohort,
            {"alarm_budget_per_hour": 1},
            models=[{"name": "bandpower", "params": {"threshold": 1}}],
        )


@pytest.mark.parametrize("name", [None, "five-papers"])
@pytest.mark.slow
def test_a_sweep_of_an_earlier_release_keeps_its_alarm_settings_and_resumes(cohort, workspace, name):
    asked = QUICK | {"preictal_min": 15, "horizon_min": 1}
    fields = {"name": name, "patients": "sim01"}
    done, before = swept(workspace, cohort, asked | {"warning_min": 35, "min_lead_s": 300}, **fields)
    artifacts = Workspace.at(workspace).sweep(done["sweep"])
    plan = json.loads(artifacts.get(PLAN))
    del plan["begun_in_format"]
    artifacts.put(PLAN, json.dumps(plan | {"format": 2}).encode())
    for _ in range(2):
        again, row = swept(
            workspace, cohort, asked | ({"alarm_budget_per_hour": 0.15} if name else {}), **fields
        )
        assert (again["sweep"], again["ran"], row["protocol"]) == (done["sweep"], 0, before["protocol"])
    words = shlex.split(row["command"])
    assert json.loads(words[words.index("--protocol") + 1])["warning_min"] == 35
