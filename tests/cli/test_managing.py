import json

import pytest
from typer.testing import CliRunner

import preictal
from preictal.cli.app import app
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from tests.commands import QUICK, mlflow_runs


def test_sweeps_are_listed_and_one_is_removed_only_when_agreed_and_idle(cohort, workspace):
    def run(*words, answer=None):
        return CliRunner().invoke(
            app, [*words, "--workspace", str(workspace)], answer, catch_exceptions=False
        )

    def listed():
        return json.loads(run("sweeps", "--json").stdout)

    fields = {
        "data": cohort,
        "models": "bandpower",
        "protocol": QUICK,
        "patients": "sim01",
        "in_process": True,
    }
    for name in ("kept", "it's [old]"):
        preictal.sweep(name=name, workspace=workspace, **fields)
    assert [(s["state"], s["folds_done"], s["bytes"] > 1000) for s in listed()["sweeps"]] == [
        ("finished", 2, True)
    ] * 2
    assert "it's [old]" in run("sweeps").stdout
    with Ledger(Workspace.at(workspace).sweep("kept")).held("kept"):
        assert listed()["sweeps"][0]["state"] == "running"
        for words in (["kept"], ["--cache"]):
            with pytest.raises(preictal.InputError, match="running"):
                run("remove", *words, "--yes")
    with pytest.raises(preictal.InputError, match="kept"):
        run("remove", "kep", "--yes")
    runs, files = len(mlflow_runs(workspace)), len(list(workspace.glob("mlflow-artifacts/**/*.parquet")))
    assert run("remove", "it's [old]", answer="n\n").exit_code == 1
    assert "Add --yes" in run("remove", "it's [old]").stderr
    assert run("remove", "it's [old]", answer="y\n").exit_code == 0
    assert [row["sweep"] for row in preictal.leaderboard(workspace)["rows"]] == ["kept"]
    assert 2 * len(mlflow_runs(workspace)) == runs
    assert 2 * len(list(workspace.glob("mlflow-artifacts/**/*.parquet"))) == files
    (mine := workspace / "cache" / "notes-v1").mkdir()
    assert listed()["cache_bytes"]
    run("remove", "--cache", "--yes")
    assert (listed()["cache_bytes"], len(listed()["sweeps"])) == (0, 1)
    assert [path for path in mine.parent.iterdir() if path.is_dir()] == [mine]
