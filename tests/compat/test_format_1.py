"""What the first release stored must open whole. Its files here are never made again; see docs/development.md."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import preictal
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps, stored_predictions, timelines
from preictal.search.cost.catalogue import REFERENCE
from preictal.storage.artifacts import digest
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client
from preictal.tracking.publisher import publish_all
from preictal_models.registry import find
from tests.commands import assert_mlflow_matches_ledger, mlflow_runs

HERE = Path(__file__).parent
STORED = json.loads((HERE / "format-1.json").read_text())
EARLIER = json.loads((HERE.parent / "models" / "earlier-weights.json").read_text())
CORRECTED = {"time_in_warning": 48 / 305}  # the release put a warning out at each fold's cut


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def assert_same_metrics(workspace):
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert {name: row[name] for name in STORED["row"]} == pytest.approx(STORED["row"] | CORRECTED)
    assert (row["fold_auc"], row["skill"]["over"]) == (STORED["row"]["auc"], "clock")


def test_the_workspace_gives_its_figures_probabilities_and_timelines(stored):
    assert_same_metrics(stored / "runs")
    store = store_of(Workspace.at(stored / "runs"))
    (sweep,) = read_sweeps(store)
    (folds,) = sweep.folds.values()
    assert [len(stored_predictions(store, fold.run).end_s) for fold in folds] == STORED["windows"]
    assert len(timelines(store, sweep)["sim01"].seizures) == 4


def test_mlflow_finds_its_runs_and_artifacts_in_their_new_place(stored):
    workspace = Workspace.at(stored / "runs")
    before = {run.info.run_id for run in mlflow_runs(workspace)}
    assert publish_all(workspace) == ["first"]
    assert {run.info.run_id for run in mlflow_runs(workspace)} == before
    refit = next(run for run in mlflow_runs(workspace) if run.data.tags["preictal.kind"] == "refit")
    assert "probabilities.parquet" in [
        file.path for file in open_client(workspace).list_artifacts(refit.info.run_id)
    ]


def test_the_ledger_alone_rebuilds_the_store(stored):
    (stored / "runs/mlflow.db").unlink()
    publish_all(Workspace.at(stored / "runs"))
    assert_same_metrics(stored / "runs")
    assert_mlflow_matches_ledger(stored / "runs")


def test_the_bundle_gives_its_probabilities(stored):
    samples = STORED["amplitude_uv"] * np.sin(np.arange(2 * 960).reshape(2, -1) ** 2 / 7)
    readings = preictal.Monitor(stored / "first.bundle").push(samples)
    assert [reading.probability for reading in readings] == pytest.approx(STORED["probabilities"], abs=1e-4)


@pytest.mark.parametrize("name", STORED["weights"])
def test_weights_with_the_stored_names_and_shapes_load(name):
    model = find(name)[0](REFERENCE)
    shapes = {key: value.shape for key, value in model.state().items()}
    if name in EARLIER:  # a layer has changed since, and the stored weights choose the one that they had
        shapes = {key: tuple(shape) for key, shape in EARLIER[name]["shapes"].items()}
    assert digest(shapes) == STORED["weights"][name]
    model.load_state({key: np.ones(shape, np.float32) for key, shape in shapes.items()})
