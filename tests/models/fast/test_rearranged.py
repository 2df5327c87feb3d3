"""STGAT, HGCN and the baselines as they run, against their plain layers and SciPy's features."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from preictal_models.base import Run, TrainingData
from preictal_models.windows import Windows
from tests.models.features import scipy_features
from tests.models.planted import CHANNELS, build, eeg_like, plain

NAMES = ["stgat", "gat", "gcn", "gru", "hgcn-tc-pf", "deep-convnet", "dcnn-bilstm", "stft-cnn", "ts-ms-dcnn"]


def gradients(model, windows):
    model.network.train()
    model.network.zero_grad()
    torch.manual_seed(0)
    model.batch_loss(windows).backward()
    return torch.cat([p.grad.flatten() for p in model.network.parameters() if p.requires_grad])


@pytest.mark.parametrize("name", NAMES)
def test_outputs_and_gradients_match_the_stock_layers(name):
    # With about one draw in ten, a unit lies within rounding of a ReLU's kink, where no gradient is right.
    signal = eeg_like(6, samples=700, channels=7, seed=1)
    windows = Windows.from_array(signal, np.arange(6) % 2)
    # A dropout mask follows the memory layout, which differs.
    model = build(name, CHANNELS[:7], 700, dropout=0.0)
    model.fit(TrainingData(windows), Run(2))  # so that no bias or batch norm is still the identity
    twin = plain(model)
    with torch.no_grad():
        torch.testing.assert_close(model.forward(windows), twin.forward(windows), atol=1e-4, rtol=1e-4)
    from_scipy = twin.predict(replace(windows, source=scipy_features.ScipySource(signal)))
    np.testing.assert_allclose(model.predict(windows), from_scipy, atol=1e-3)
    fast, stock = gradients(model, windows), gradients(twin, windows)
    assert (fast - stock).norm() < 1e-3 * stock.norm()
