"""What a trial trains on, beside the final fit."""

import json
from collections import defaultdict

import pytest

import preictal
from tests.commands import QUICK, records

# It writes down the size of every batch that it trains on, under its learning rate.
LINEAR = """
from torch import nn

SEARCH = {"learning_rate": {"low": 1e-3, "high": 0.1, "log": True}}


class Net(nn.Module):
    def __init__(self, channels, classes, log="", learning_rate=0.01, batch_size=128):
        super().__init__()
        self.head, self.log, self.asked = nn.Linear(channels, classes), log, [learning_rate, batch_size]

    def forward(self, x):
        if self.training:
            with open(self.log, "a") as log:
                print([*self.asked, len(x)], file=log)
        return self.head(x.var(dim=2).log())
"""


@pytest.fixture
def swept(cohort, workspace, tmp_path):
    """On folds of thousands of windows. It gives the batches that were met, by learning rate and batch size."""

    def sweep(trials, params=None, search=None):
        (tmp_path / "linear.py").write_text(LINEAR)
        log, met = tmp_path / "batches", defaultdict(set)
        model = {"name": str(tmp_path / "linear.py"), "params": {"log": str(log), **(params or {})}}
        fields = {"data": cohort, "protocol": QUICK | {"window_s": 2, "step_s": 2}, "patients": "sim01"}
        fields |= {"models": [model | {"search": search or {}}], "trials": trials, "max_epochs": 1}
        assert not preictal.sweep(workspace=workspace, in_process=True, **fields)["failures"]
        for rate, asked, size in map(json.loads, log.read_text().splitlines()):
            met[rate, asked].add(size)
        return met

    return sweep


@pytest.mark.parametrize("trials", [1, 2])
@pytest.mark.slow
def test_a_default_batch_is_the_same_in_a_trial_in_its_refit_and_without_a_search(swept, workspace, trials):
    assert set.union(*swept(trials).values()) == {24}
    for record in records(workspace).values():
        assert record.curve[0]["batch_size"] == 24
        assert record.curve[0]["steps"] <= 32 if record.kind == "trial" else record.curve[0]["steps"] > 32


@pytest.mark.slow
def test_a_searched_batch_is_used_as_it_is_by_the_trial_and_by_its_refit(swept, workspace):
    met = swept(4, {"learning_rate": 0.01}, {"batch_size": [8, 48, 128]})
    assert len(met) > 1
    assert all(sizes == {asked} for (_, asked), sizes in met.items())
    trials = [record for record in records(workspace).values() if record.kind == "trial"]
    losses = {(trial.fold, trial.params["batch_size"]): trial.curve[0]["training_loss"] for trial in trials}
    assert len(set(losses.values())) == len(losses)


@pytest.mark.slow
def test_a_fixed_batch_is_used_as_it_is(swept):
    assert set.union(*swept(2, {"batch_size": 100}).values()) == {100}
