"""People rename, delete and edit things in MLflow. Nothing is lost or doubled by it, and nothing comes back."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import preictal
from preictal.results.analysis.trials import read_trials
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps
from preictal.storage.workspace import Workspace
from preictal.tracking import listing
from preictal.tracking.client import open_client, sqlite_uri
from preictal.tracking.publisher import publish_all
from tests.commands import QUICK, assert_mlflow_matches_ledger, mlflow_runs, records

pytestmark = pytest.mark.slow


def sweep(cohort, workspace, **fields):
    usual = {"name": "s", "protocol": QUICK, "models": "bandpower", "patients": "sim01", "trials": 2}
    return preictal.sweep(data=cohort, workspace=workspace, in_process=True, **usual | fields)


@pytest.fixture(scope="module")
def swept(cohort, empty_store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    shutil.copy(empty_store, folder)
    sweep(cohort, folder)
    return folder


@pytest.fixture
def place(swept, tmp_path):
    return Workspace.at(shutil.copytree(swept, tmp_path / "runs"))


@pytest.fixture
def server(place, monkeypatch):
    """The same store, now as one that MLFLOW_TRACKING_URI names."""
    open_client(place)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", sqlite_uri(place.database))
    publish_all(place)
    return open_client(place)


def ids(place, kind=None):
    return {r.info.run_id for r in mlflow_runs(place) if kind in (None, r.data.tags.get("preictal.kind"))}


def row(place):
    (only,) = preictal.leaderboard(place.folder)["rows"]
    return only


def lose_run_ids(place):
    for file in place.folder.glob("sweeps/*/mlflow-*.jsonl"):
        file.unlink()


@pytest.mark.parametrize("run_ids", [True, False])
def test_a_renamed_experiment_keeps_its_runs_and_gets_the_new_ones(place, cohort, run_ids):
    client, before, link = open_client(place), ids(place, "trial"), row(place)["mlflow"]
    client.rename_experiment(link["experiment_id"], "for the paper")
    if not run_ids:
        lose_run_ids(place)
    sweep(cohort, place.folder, trials=3)
    assert client.get_experiment_by_name("s") is None
    assert ids(place, "trial") > before
    assert row(place)["mlflow"] == link
    assert_mlflow_matches_ledger(place.folder)


def test_a_deleted_experiment_stays_deleted_until_it_is_restored(place, cohort):
    client, before, said = open_client(place), row(place), []
    sweep(cohort, place.folder, trials=3)  # replaces the refits, which restoring will bring back
    client.delete_experiment(before["mlflow"]["experiment_id"])
    assert publish_all(place, said.append) == []
    assert "experiment 's' was deleted" in said[0]
    assert not ids(place)
    assert row(place)["folds_done"] == 2
    client.restore_experiment(before["mlflow"]["experiment_id"])
    assert publish_all(place) == ["s"]
    assert row(place)["mlflow"] == before["mlflow"]
    assert_mlflow_matches_ledger(place.folder)


def test_a_new_sweep_may_have_a_deleted_experiments_name(place, cohort):
    open_client(place).delete_experiment(row(place)["mlflow"]["experiment_id"])
    shutil.rmtree(place.sweep("s").folder)
    sweep(cohort, place.folder, trials=1)
    assert_mlflow_matches_ledger(place.folder)


@pytest.mark.parametrize("kind", ["trial", "fold", "sweep"])
def test_a_deleted_run_is_not_made_again(place, kind):
    open_client(place).delete_run(min(ids(place, kind)))
    left = ids(place)
    publish_all(place)
    assert ids(place) == left


def test_with_every_tag_deleted_the_leaderboard_stands_and_publishing_puts_them_back(place):
    client, before = open_client(place), row(place)
    tags = {run.info.run_id: run.data.tags for run in mlflow_runs(place)}
    with closing(sqlite3.connect(place.database)) as db, db:
        db.execute("DELETE FROM tags WHERE key != 'mlflow.runName'")
    assert row(place) == before
    publish_all(place)
    assert {run: client.get_run(run).data.tags for run in ids(place)} == tags


def test_a_server_and_the_ledger_give_the_same_rows_and_trials(place, server, monkeypatch):
    def read():
        store = store_of(place)
        trials = next(iter(read_trials(store, read_sweeps(store)[0]).values()))
        return row(place), [(t.fold, t.number, t.status, t.score, t.params) for t in trials], store.skipped

    remote = read()
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert read() == remote
    assert remote[1]


@pytest.mark.parametrize(
    ("tag", "value"),
    [
        *((name, None) for name in ("sweep", "entry", "patient", "fold", "number", "result.000")),
        ("result.000", "{}"),
        ("fold", "one"),
        ("patient", "sim02"),
    ],
)
def test_a_servers_damaged_run_is_skipped_and_named(place, server, tag, value, caplog):
    whole, refit = row(place), min(ids(place, "refit"))
    server.set_tag(refit, f"preictal.{tag}", value) if value else server.delete_tag(refit, f"preictal.{tag}")
    assert row(place)["folds_done"] == 1
    assert f"The MLflow run {refit}" in caplog.text
    publish_all(place)
    assert row(place) == whole


def test_a_server_needs_neither_a_runs_kind_nor_its_key(place, server):
    whole, (first, second), (top,) = row(place), ids(place, "refit"), ids(place, "sweep")
    for run, tag in ((first, "kind"), (second, "key"), (top, "kind"), (top, "sweep")):
        server.delete_tag(run, f"preictal.{tag}")
    assert row(place) == whole


def test_a_sweep_that_was_deleted_from_a_server_still_shows_its_result_by_name(place, server):
    server.delete_experiment(row(place)["mlflow"]["experiment_id"])
    publish_all(place)
    assert preictal.leaderboard(place.folder)["rows"] == []
    assert preictal.leaderboard(place.folder, sweep="s")["rows"][0]["folds_done"] == 2


def test_a_damaged_record_is_skipped_and_named(place, caplog):
    key = next(key for key, record in records(place.folder).items() if record.kind == "refit")
    place.sweep("s").put(f"records/{key}.json", b"{")
    assert row(place)["folds_done"] == 1
    assert f"{key}.json is left out" in caplog.text


@pytest.mark.parametrize("change", ["add", "delete"])
def test_paging_sees_each_run_once_while_runs_change(workspace, monkeypatch, change):
    client = open_client(Workspace.at(workspace))
    made = [client.create_run("0", start_time=at).info.run_id for at in (2, 3, 4, 4, 4, 4, 4, 5, 6)]
    monkeypatch.setattr(listing, "PAGE", 2)
    seen = []
    for run in listing.all_runs(client, ["0"]):
        seen.append(run.info.run_id)
        client.delete_run(seen[-1]) if change == "delete" else client.create_run("0", start_time=1)
    assert sorted(seen) == sorted(made)


def test_an_older_mlflows_store_is_upgraded_and_kept(place):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    before = ids(place)
    command.downgrade(_get_alembic_config(sqlite_uri(place.database)), "-1")
    older = Workspace.at(shutil.copytree(place.folder, place.folder.with_name("older")))
    assert publish_all(older) == ["s"]
    assert ids(older) == before
    assert len(list(older.folder.glob("mlflow.db.*.bak"))) == 1


def test_a_newer_mlflows_store_is_refused_with_the_cause_and_the_leaderboard_stands(place):
    with closing(sqlite3.connect(place.database)) as db, db:
        db.execute("UPDATE alembic_version SET version_num = 'future'")
    with pytest.raises(preictal.InputError, match="newer MLflow"):
        open_client(place)
    assert row(place)["folds_done"] == 2


@pytest.mark.parametrize("name", ["a b%20#é@:", "what?"])
def test_a_path_may_hold_any_character(swept, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    odd = Workspace.at(shutil.copytree(swept, tmp_path / name))
    assert_mlflow_matches_ledger(odd.folder)
    refit = min(ids(odd, "refit"))
    assert "probabilities.parquet" in [file.path for file in open_client(odd).list_artifacts(refit)]
    assert [path.name for path in tmp_path.iterdir()] == [name]
