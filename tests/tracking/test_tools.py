"""What users of MLflow and of Optuna expect to find."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import optuna
import pytest
from typer.testing import CliRunner

import preictal
from preictal.cli.app import app
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client, sqlite_uri
from tests.commands import QUICK, assert_mlflow_matches_ledger, mlflow_runs, probe, records, until


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def searched(cohort, empty_store, tmp_path_factory):
    """The probe's first trial lies outside its range, and one model always fails."""
    folder = tmp_path_factory.mktemp("searched")
    shutil.copy(empty_store, folder)
    own = probe() | {"search": {"learning_rate": {"low": 0.01, "high": 0.3, "log": True}}}
    models = [own, probe("broken", fault="raise"), "bandpower"]
    fields = {"data": cohort, "protocol": QUICK, "patients": "sim01", "trials": 3, "max_epochs": 3}
    preictal.sweep(name="s", models=models, workspace=folder, in_process=True, **fields)
    return folder


@pytest.mark.slow
def test_a_running_trials_curve_shows_in_the_run_that_it_ends_in(cohort, workspace, tmp_path, monkeypatch):
    monkeypatch.setenv("PREICTAL_CHECKPOINT_S", "0")
    client, fields = (
        open_client(Workspace.at(workspace)),
        {"protocol": QUICK, "patients": "sim01", "trials": 2},
    )
    fields |= {"data": cohort, "models": [probe(notes=str(tmp_path))], "max_epochs": 6}

    def live():
        return [run for run in mlflow_runs(workspace) if "epoch/training_loss" in run.data.metrics]

    (tmp_path / "hold").touch()
    with ThreadPoolExecutor() as background:
        sweep = background.submit(preictal.sweep, workspace=workspace, in_process=True, **fields)
        try:
            (watched,) = until(lambda: live() or sweep.done(), "a curve", 120)
            assert (watched.info.status, records(workspace)) == ("RUNNING", {})
        finally:
            (tmp_path / "hold").unlink()
    ended, record = client.get_run(watched.info.run_id), records(workspace)[watched.data.tags["preictal.key"]]
    assert (ended.info.status, ended.data.tags["preictal.status"]) == ("FINISHED", "done")
    history = client.get_metric_history(ended.info.run_id, "epoch/training_loss")
    assert sorted((m.step, m.value) for m in history) == [
        (p["epoch"], p["training_loss"]) for p in record.curve
    ]
    assert ended.data.metrics["peak_memory_mb"] > 100
    assert_mlflow_matches_ledger(workspace)


@pytest.mark.slow
def test_optuna_opens_every_study_with_its_states_and_curves(searched, tmp_path):
    from optuna.visualization import matplotlib as plots

    file = tmp_path / "my studies.db"
    listed = json.loads(command("optuna", file, "--workspace", searched, "--json").stdout)["studies"]
    studies = [optuna.load_study(study_name=name, storage=sqlite_uri(file)) for name in listed]
    searches = {
        (s.user_attrs["model"], s.user_attrs["fold"]): s for s in studies if "alarms" not in s.study_name
    }
    assert (len(searches), len(studies)) == (6, 10)
    assert {trial.state.name for trial in searches["broken", 0].trials} == {"FAIL"}
    trials = [r for r in records(searched).values() if r.kind == "trial" and r.curve and r.fold == 1]
    assert len(trials) == 3
    for record in trials:
        trial = searches["probe", 1].trials[record.number]
        assert (trial.state.name, trial.value) == ("COMPLETE", record.metrics["validation_score"])
        assert trial.params["learning_rate"] == record.params["learning_rate"]
        assert trial.intermediate_values == {p["epoch"]: p["validation_score"] for p in record.curve}
    assert len(plots.plot_intermediate_values(searches["probe", 1]).lines) == 3
    alarms = next(study for study in studies if study.study_name.endswith("alarms"))
    assert alarms.best_params.keys() == {"filter_length_s", "threshold"}


@pytest.mark.slow
def test_the_export_of_studies_replaces_only_its_own_file(searched, tmp_path):
    (tmp_path / "mine.db").write_text("my own")
    with pytest.raises(preictal.InputError, match="did not write it"):
        command("optuna", tmp_path / "mine.db", "--workspace", searched)
    with pytest.raises(preictal.InputError, match="no search"):
        command("optuna", tmp_path / "new.db", "--workspace", tmp_path / "empty")
    for _ in range(2):
        assert command("optuna", tmp_path / "new.db", "--workspace", searched).exit_code == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == ["mine.db", "new.db"]


def test_a_registered_model_loads_by_its_name_after_the_workspace_has_moved(searched, tmp_path, monkeypatch):
    import mlflow

    first = shutil.copytree(searched, tmp_path / "first")
    with pytest.raises(preictal.InputError, match="cannot be called"):
        preictal.export(tmp_path / "b", model="bandpower", workspace=first, register="a/b")
    for bundle in ("a", "b"):
        command(
            "export",
            tmp_path / bundle,
            "--model",
            "bandpower",
            "--workspace",
            first,
            "--register",
            "my model",
        )
    moved = Workspace.at(shutil.copytree(first, tmp_path / "moved"))
    shutil.rmtree(first)
    open_client(moved)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_uri(moved.database))
    windows = 30 * np.random.default_rng(0).standard_normal((2, 3, 320))
    registered, written = (
        mlflow.pyfunc.load_model(uri) for uri in ("models:/my model/2", str(tmp_path / "b"))
    )
    np.testing.assert_array_equal(registered.predict(windows), written.predict(windows))


@pytest.mark.slow
def test_a_workspace_that_was_deleted_can_be_made_again_by_the_same_process(tmp_path):
    for _ in range(2):
        (place := Workspace.at(tmp_path / "runs")).create()
        open_client(place).create_experiment("once")
        shutil.rmtree(place.folder)
