"""A plug-in whose probability depends on more than its window is caught, and an honest one is not."""

import numpy as np
import pytest

from preictal.evaluation.independence import dependence
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.registry import find
from preictal_models.windows import Windows

NETWORK = """
import torch
from torch import nn

class Net(nn.Module):
    def __init__(self, channels, classes):
        super().__init__()
        self.head, self.calls = nn.Linear(channels, classes), 0

    def forward(self, x):
        x, self.calls = x.var(dim=2).log(), self.calls + 1
        return {}
"""
ESTIMATOR = """
import numpy as np
from sklearn.ensemble import RandomForestClassifier

class Forest(RandomForestClassifier):
    def predict_proba(self, x):
        return super().predict_proba({})

model = Forest(n_estimators=20)
"""
COUNTING_FEATURES = """
from itertools import count
from sklearn.linear_model import LogisticRegression

model, calls = LogisticRegression(), count()

def features(window, rate_hz):
    return [next(calls) / 100]
"""


def checked(source, count=150):
    rng = np.random.default_rng(0)
    signal = rng.normal(0, 20, (200 + count, 3, 128)) * np.linspace(1, 2, 200 + count)[:, None, None]
    windows = Windows.from_array(signal, np.arange(200 + count) % 100 > 70)
    model = find("own", source)[0](Problem(("C3", "C4", "CZ"), 64, 128))
    model.fit(TrainingData(windows[:200]), Run(max_epochs=1))
    return dependence(model.predict, windows[200:], model.predict(windows[200:]))


@pytest.mark.parametrize(
    "source",
    [
        NETWORK.format("self.head(x - x.mean(dim=0))"),
        NETWORK.format("self.head(x.roll(-1, 0))"),
        NETWORK.format("self.head(x + self.calls / 10)"),
        NETWORK.format("self.head(x) / 1e6 + torch.tensor([0, self.calls / 1000])"),
        NETWORK.format("self.head(x + torch.arange(len(x))[:, None] / 100)"),
        ESTIMATOR.format("x - x.mean(axis=0) + x[0]"),
        ESTIMATOR.format("np.roll(x, -1, axis=0)"),
        COUNTING_FEATURES,
    ],
    ids=["centres", "next", "counts", "counts faintly", "place", "forest centres", "forest next", "features"],
)
def test_a_model_that_looks_beyond_its_window_is_caught(source):
    assert "got another probability" in checked(source)


@pytest.mark.parametrize("count", [1, 3, 150])
@pytest.mark.parametrize(
    "source",
    [NETWORK.format("self.head(x)"), NETWORK.format("self.head(x) * 300"), ESTIMATOR.format("x")],
    ids=["network", "saturated", "forest"],
)
def test_an_honest_model_passes(source, count):
    assert checked(source, count) is None
