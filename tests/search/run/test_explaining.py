"""A refit stores attribution for a user's own model, and no score depends on it."""

import shutil

import pytest

import preictal
from preictal.storage.arrays import unpack
from preictal_models.base import Model
from tests.commands import QUICK, records, stored_file

NOISY = """
import numpy as np
from sklearn.linear_model import LogisticRegression

SEARCH = {"C": [0.1, 1.0]}


class Noisy(LogisticRegression):
    def predict_proba(self, table):
        self.calls_ = getattr(self, "calls_", 0) + 1
        return super().predict_proba(table + 0.01 * self.calls_)


def features(window, rate_hz):
    return np.log(np.diff(window).var(axis=1))
"""


@pytest.mark.slow
def test_scores_are_the_same_when_attribution_fails(cohort, empty_store, tmp_path, monkeypatch):
    (tmp_path / "noisy.py").write_text(NOISY)

    def refits(workspace):
        workspace.mkdir()
        shutil.copy(empty_store, workspace)
        fields = {"data": cohort, "protocol": QUICK, "patients": "sim01", "trials": 2, "in_process": True}
        done = preictal.sweep(name="noisy", models=str(tmp_path / "noisy.py"), workspace=workspace, **fields)
        assert not done["failures"]
        return [record for _, record in sorted(records(workspace).items()) if record.kind == "refit"]

    first, second = tmp_path / "explained", tmp_path / "refused"
    explained = refits(first)
    assert explained
    monkeypatch.setattr(Model, "explain", lambda self, windows: 1 / 0)
    for one, other in zip(explained, refits(second), strict=True):
        stored = unpack(stored_file(first, one, "explanation.safetensors"))
        assert stored["channel_attribution"].sum() == pytest.approx(1)
        assert other.details["unexplained"].startswith("ZeroDivisionError")
        for name in ("probabilities.parquet", "unsearched.parquet"):
            assert stored_file(first, one, name) == stored_file(second, other, name)
