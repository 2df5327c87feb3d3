"""What "Inside a model" says of a fold, from explanations that are written by hand."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from preictal.results.leaderboard.board import board_of
from preictal.storage.arrays import pack
from preictal_dashboards import data
from tests.dashboard.test_pages import opened, words
from tests.results.made import made

EARLIER = {
    "labels": [0, 1],
    "channel_attribution": [0.25, 0.75],
    "rhythm_attribution": [0, 0, 0, 1.0, 0],
    "graph": [[0, 0.4], [0.4, 0]],
}
MEASURED = EARLIER | {
    "channel_loss_rise": [0.1, 0.3],
    "channel_loss_rise_se": [0.02, 0.02],
    "rhythm_loss_rise": [0, -0.1, 0, 0.5, 0],
    "rhythm_loss_rise_se": [0.1] * 5,
    "shuffled_windows": [40, 48],
}
WARNINGS = ("learned nothing", "one class", "No shuffle", "earlier release", "not shuffled", "could not be")


@pytest.fixture
def drawn(monkeypatch):
    def page(explanation, auc=0.875, **details):
        sweep = made("bandpower", {"chb01": 1}, [auc])
        (folds,) = sweep.folds.values()
        folds[0] = replace(folds[0], details={"notes": [], "channels": ["C3", "C4"]} | details)
        stored = pack({name: np.array(value) for name, value in explanation.items()}) if explanation else None
        store = SimpleNamespace(artifact=lambda run, name: stored if name.startswith("explanation") else None)
        monkeypatch.setattr(data, "snapshot", lambda: data.Snapshot(store, [sweep], board_of([sweep])))
        return opened("inside")

    return page


def test_a_sound_fold_has_its_auc_its_rises_a_scale_for_edges_and_no_warning(drawn):
    page = drawn(MEASURED)
    text = words(page)
    for part in ("0.875", "40 interictal, 48 preictal", "C4 raised the loss most, by 0.3", "beta raised"):
        assert part in text
    assert not any(warning in text for warning in WARNINGS)
    channels, _, scalp = (json.loads(chart.proto.spec) for chart in page.get("vega_lite_chart"))
    whisker = channels["layer"][1]["data"]["values"][0]
    assert (whisker["low"], whisker["high"]) == pytest.approx((0.15, 0.35))
    assert scalp["layer"][2]["encoding"]["strokeWidth"]["legend"]["title"] == "Edge weight"


@pytest.mark.parametrize(
    ("explanation", "fold", "warning"),
    [
        (MEASURED, {"learned_nothing": True}, "learned nothing"),
        (MEASURED, {"auc": 0.5}, "learned nothing"),
        (MEASURED | {"labels": [1, 1]}, {"auc": None}, "one class"),
        (MEASURED | {"channel_loss_rise": [0, -0.1]}, {}, "No shuffle"),
        (MEASURED | {"channel_loss_rise_se": [0.2, 0.2]}, {}, "No shuffle"),
        (MEASURED | {"channel_loss_rise": [1e-9, 3e-9], "channel_loss_rise_se": [0, 0]}, {}, "No shuffle"),
        (MEASURED | {"shuffled_history": [0]}, {}, "not shuffled"),
        ({}, {"unexplained": "ValueError: no"}, "could not be"),
        (EARLIER, {}, "earlier release"),
    ],
)
def test_each_doubt_has_its_own_warning(drawn, explanation, fold, warning):
    text = words(drawn(explanation, **fold))
    assert [one for one in WARNINGS if one in text] == [warning]
    assert ("Rhythm attribution" in text) == ("channel_loss_rise" in explanation)
