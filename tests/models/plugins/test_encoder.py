"""A frozen encoder, with a checkpoint that is trained here."""

import numpy as np
import pytest
import torch

import preictal
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.plugins.window_features import forget_encoders
from preictal_models.registry import find
from tests.commands import records
from tests.models.planted import planted

ENCODER = """
import os
import torch
from torch import nn

class Encoder(nn.Module):
    def __init__(self):
        super().__init__()
        self.filters, self.drop = nn.Conv1d(1, 4, 9), nn.Dropout()

    def forward(self, x):
        os.environ["ENCODED"] = str(int(os.environ["ENCODED"]) + len(x))
        return self.drop(self.filters(x.mean(1, keepdim=True) / 30).square().mean(2).log())

def pretrained():
    encoder = Encoder()
    encoder.load_state_dict(torch.load(os.environ["CHECKPOINT"]))
    return encoder

PREICTAL = {"encoder": pretrained}
"""
ESTIMATOR = """
from sklearn.linear_model import LogisticRegression

SEARCH = {"C": [0.1, 1.0], "history_min": [0, 5]}
model = LogisticRegression()
"""
HEAD = """
PREICTAL |= {"clock": True}

class model(nn.Module):
    def __init__(self, features, classes, learning_rate=0.1):
        super().__init__()
        self.head = nn.Linear(features + 2, classes)

    def forward(self, x, clock):
        return self.head(torch.cat([x, clock], dim=1))
"""


@pytest.fixture
def checkpoint(tmp_path, monkeypatch):
    monkeypatch.setenv("ENCODED", "0")
    monkeypatch.setenv("CHECKPOINT", str(path := tmp_path / "weights"))
    torch.manual_seed(0)
    exec(ENCODER, names := {})
    network, windows = torch.nn.Sequential(names["Encoder"](), torch.nn.Linear(4, 2)), planted(16, seed=5)
    optimizer = torch.optim.Adam(network.parameters(), 0.02)
    for _ in range(10):
        optimizer.zero_grad()
        logits = network(torch.tensor(windows.read()))
        torch.nn.functional.cross_entropy(logits, torch.tensor(windows.labels)).backward()
        optimizer.step()
    torch.save(network[0].state_dict(), path)
    monkeypatch.setenv("ENCODED", "0")
    return path


@pytest.mark.parametrize("head", [ESTIMATOR, HEAD], ids=["estimator", "network"])
def test_a_head_learns_on_the_embeddings_and_other_weights_are_noticed(checkpoint, head):
    kind, problem, unseen = (
        find("mine", ENCODER + head)[0],
        Problem(("C3", "C4"), 256, 512),
        planted(20, seed=1),
    )
    model, again = kind(problem), kind(problem, seed=1)
    model.fit(TrainingData(planted(40)), Run(max_epochs=5))
    again.load_state(state := model.state())
    assert again.predict(unseen).argmax(axis=1).tolist() == unseen.labels.tolist()
    np.testing.assert_allclose(again.predict(unseen), model.predict(unseen), atol=1e-6)
    assert "does not use" not in " ".join(model.notes())
    torch.save({name: value + 1e-3 for name, value in torch.load(checkpoint).items()}, checkpoint)
    forget_encoders()
    assert kind(problem).feature.key != model.feature.key
    with pytest.raises(ModelError, match="not those that it was trained on"):
        kind(problem).load_state(state)


@pytest.mark.slow
def test_each_window_is_encoded_once_for_all_folds_and_trials(checkpoint, cohort, workspace, tmp_path):
    import os

    (tmp_path / "mine.py").write_text(ENCODER + ESTIMATOR)
    fields = {"data": cohort, "patients": "sim01", "protocol": {"step_s": 20}, "trials": 3}
    models = [{"name": "mine", "file": str(tmp_path / "mine.py")}]
    assert not preictal.sweep(models=models, workspace=workspace, in_process=True, **fields)["failures"]
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert (row["folds_done"], row["unranked"]) == (2, None)
    assert row["auc"] > 0.9
    windows = preictal.inspect(cohort, patients="sim01")["totals"]["hours"] * 3600 / 20
    refit = next(record for record in records(workspace).values() if record.kind == "refit")
    # The checks score a few again from their samples, and attribution 32 in each fold for each shuffle.
    shuffled = 2 * 32 * (1 + len(refit.details["channels"]) + 5)
    assert windows / 2 < int(os.environ["ENCODED"]) < windows + 200 + shuffled

    # No file names these weights, as with a hub's, and this process has built the encoder already.
    swept = checkpoint.read_bytes()
    torch.save({name: value + 1e-3 for name, value in torch.load(checkpoint).items()}, checkpoint)
    with pytest.raises(preictal.InputError, match="the weights of mine's encoder changed"):
        preictal.sweep(models=models, workspace=workspace, in_process=True, **fields)
    with pytest.raises(preictal.InputError, match=r"since the sweep \(its encoder's weights\)"):
        preictal.export(tmp_path / "bundle", workspace=workspace)
    checkpoint.write_bytes(swept)
    assert preictal.sweep(models=models, workspace=workspace, in_process=True, **fields)["ran"] == 0


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (ESTIMATOR + "HISTORY_MIN = float('inf')", "from 0 to 1440"),
        (ESTIMATOR + "PREICTAL = {'encoder': 'labram'}", "builds an nn.Module"),
        (ENCODER + HEAD.replace("x, clock)", "x)"), "must name `clock`"),
    ],
    ids=["unbounded", "no encoder", "no clock"],
)
def test_what_cannot_work_is_refused_with_its_cause(checkpoint, source, message):
    with pytest.raises(ModelError, match=message):
        find("mine", source)[0](Problem(("C3", "C4"), 256, 512))
