"""The fast paths of STGAT, HGCN and the baselines against stock layers, SciPy and PyWavelets."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks import plain_features
from benchmarks.model_race import CHANNELS, eeg_like
from benchmarks.plain_baselines import PlainSource, plain
from preictal_models.base import Run, TrainingData
from preictal_models.layers.recurrent import BiLstm
from preictal_models.segment_features import segment_features
from preictal_models.windows import Windows
from tests.models.planted import build

NAMES = ["stgat", "gat", "gcn", "gru", "hgcn-tc-pf", "deep-convnet", "dcnn-bilstm", "stft-cnn", "ts-ms-dcnn"]


def gradients(model, windows):
    model.network.train()
    model.network.zero_grad()
    torch.manual_seed(0)
    model.batch_loss(windows).backward()
    # GATConv sits one level down in its stand-in.
    named = {
        key.replace(".conv.", "."): p.grad for key, p in model.network.named_parameters() if p.requires_grad
    }
    return torch.cat([named[key].flatten() for key in sorted(named)])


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
    from_scipy = twin.predict(replace(windows, source=PlainSource(signal)))
    np.testing.assert_allclose(model.predict(windows), from_scipy, atol=1e-3)
    fast, stock = gradients(model, windows), gradients(twin, windows)
    assert (fast - stock).norm() < 1e-3 * stock.norm()


@pytest.mark.parametrize(("samples", "segments"), [(512, 1), (1380, 4), (21 * 256, 20)])
def test_the_274_features_match_scipy_and_pywavelets(samples, segments):
    signal = eeg_like(2, samples, channels=3) + 40
    found = segment_features(signal)
    expected = np.stack([plain_features.segment_features(window.astype(float)) for window in signal])
    assert found.shape == (2, segments, 3, 274)
    np.testing.assert_allclose(found[..., :7], expected[..., :7], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(found[..., 7:262], expected[..., 7:262], atol=1e-2)  # logarithms, so 1 %
    np.testing.assert_allclose(found[..., 262:], expected[..., 262:], atol=1e-3)


def test_the_stepwise_lstm_is_pytorchs_until_it_drops_out():
    torch.manual_seed(0)
    layer, x = BiLstm(5, 4, 0.0, 0.5), torch.randn(3, 9, 5)
    torch.testing.assert_close(layer.eval().step_by_step(x), layer.lstm(x)[1][0])
    assert not torch.allclose(layer.train()(x), layer.eval()(x))
