"""A budget, chosen channels, a history and a grid. Their files here are never made again."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import preictal

HERE = Path(__file__).parent
STORED = json.loads((HERE / "format-3.json").read_text())


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(HERE / "format-3.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_the_workspace_gives_its_row_and_its_grid(stored):
    board = preictal.leaderboard(stored / "runs")
    (row,), (grid,) = board["rows"], board["grids"]
    assert {name: row[name] for name in STORED["row"]} == pytest.approx(STORED["row"])
    points = [[point["values"], pytest.approx(point["time_in_warning"])] for point in grid["points"]]
    assert points == STORED["points"]


def test_the_bundle_gives_its_probabilities_and_thresholds(stored):
    samples = STORED["amplitude_uv"] * np.sin(np.arange(2 * 64 * 400).reshape(2, -1) ** 2 / 7)
    readings = preictal.Monitor(stored / "third.bundle").push(samples)
    found = [[reading.probability, reading.threshold] for reading in readings]
    np.testing.assert_allclose(found, STORED["readings"], atol=1e-6)
