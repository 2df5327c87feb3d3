"""A plan with two seeds and a bundle that is an ensemble. Their files here are never made again."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import preictal

HERE = Path(__file__).parent
STORED = json.loads((HERE / "format-2.json").read_text())
CORRECTED = {"time_in_warning": (23 + 25) / 244}  # the release put a warning out at each fold's cut


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(HERE / "format-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_the_workspace_gives_its_row(stored):
    (row,) = preictal.leaderboard(stored / "runs")["rows"]
    assert {name: row[name] for name in STORED["row"]} == pytest.approx(STORED["row"] | CORRECTED)
    assert (row["seeds"], row["pretrained_on"]) == (STORED["seeds"], ["tusz"])
    assert row["search"]["gain"] == pytest.approx(STORED["search_gain"])


def test_the_bundle_gives_its_probabilities(stored):
    samples = STORED["amplitude_uv"] * np.sin(np.arange(2 * 960).reshape(2, -1) ** 2 / 7)
    readings = preictal.Monitor(stored / "second.bundle").push(samples)
    assert [reading.probability for reading in readings] == pytest.approx(STORED["probabilities"], abs=1e-6)
