import numpy as np
import pytest
import torch
from scipy.signal import hilbert

from preictal_models.base import Run, TrainingData
from preictal_models.features.synchrony import absolute_correlation, phase_locking
from preictal_models.layers.graph_attention import GraphAttention
from preictal_models.windows import Windows
from tests.models.planted import CHANNELS, TRIO, build, planted

ANGLE = 2 * np.pi * np.arange(512) / 256
# The second is the first a quarter of a cycle later, larger and offset. The third drifts through every phase.
WAVES = np.array([[np.sin(10 * ANGLE), 7 * np.cos(10 * ANGLE) + 50, np.sin(13 * ANGLE)]], np.float32)


def test_plv_is_one_at_a_fixed_lag_and_zero_between_frequencies():
    np.testing.assert_allclose(phase_locking(WAVES)[0], [[1, 1, 0], [1, 1, 0], [0, 0, 1]], atol=1e-4)


@pytest.mark.parametrize("samples", [512, 333])
def test_plv_follows_equation_3(samples):
    signal = planted(9, 3, samples).read()
    phase = np.angle(hilbert(signal - signal.mean(axis=-1, keepdims=True)))
    expected = np.abs(np.exp(1j * (phase[:, :, None] - phase[:, None])).mean(axis=-1))
    np.testing.assert_allclose(phase_locking(signal), expected, atol=1e-4)


def test_flat_channels_lock_to_nothing():
    assert not phase_locking(np.full((1, 2, 1280), 37.3, np.float32)).any()


def test_mains_hum_on_every_channel_joins_none():
    hummed = Windows.from_array(WAVES + 100 * np.sin(50 * ANGLE))
    assert build("stgat", TRIO).edges(hummed)[0].tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 1]]


def test_edges_lie_above_the_threshold_and_pearson_misses_a_quarter_cycle_lag():
    windows = Windows.from_array(WAVES)
    assert build("stgat", TRIO).edges(windows)[0].tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert build("stgat/pearson", TRIO).edges(windows)[0].tolist() == np.eye(3).tolist()
    signal = planted(2, 3).read()
    np.testing.assert_allclose(absolute_correlation(signal)[1], np.abs(np.corrcoef(signal[1])), atol=1e-5)


def test_attention_follows_equations_7_and_8_and_a_lone_node_attends_to_itself():
    torch.manual_seed(0)
    layer, x = GraphAttention(2, 3, heads=2), torch.randn(3, 2)
    edges = torch.tensor([[0, 1, 0], [1, 0, 0], [0, 0, 0]], dtype=torch.bool)
    expected = torch.zeros(3, 3)
    for k, weight in enumerate(layer.lin.weight.split(3)):
        a = torch.cat([layer.att_dst[0, 0, k], layer.att_src[0, 0, k]])
        for i, neighbours in enumerate([[0, 1], [0, 1], [2]]):
            e = torch.stack([a @ torch.cat([weight @ x[i], weight @ x[j]]) for j in neighbours])
            share = torch.maximum(e, 0.2 * e).exp()
            expected[i] += (
                sum(s * (weight @ x[j]) for s, j in zip(share / share.sum(), neighbours, strict=True)) / 2
            )
    torch.testing.assert_close(layer(x[None, None], edges[None])[0, 0], expected)


def test_the_loss_is_the_sigmoids_cross_entropy_plus_the_squared_weights():
    model, windows = build("stgat", l2_weight=0.01), planted(4)
    logits = model.forward(windows).detach().numpy()
    p = 1 / (1 + np.exp(-logits[:, 1]))
    squares = sum((w.detach().numpy() ** 2).sum() for w in model.network.parameters())
    expected = -np.log(np.where(windows.labels == 1, p, 1 - p)).mean() + 0.01 * squares
    assert model.batch_loss(windows).item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("input_layer", "weights"), [("dense", 1281 * 12), ("shared", 128 * (106 + 2))])
def test_the_layers_have_the_sizes_of_table_4(input_layer, weights):
    model = build("stgat", CHANNELS, 1280, input_layer=input_layer)
    attention = sum(4 * 64 * (inputs + 2) + 64 for inputs in (1, 64))
    assert model.parameter_count() == weights + attention + 3 * 128 * (128 + 128 + 2) + 129
    assert model.network.steps(torch.zeros(2, 18, 1280)).shape == (2, 12, 18, 1)


def test_the_explanation_finds_the_planted_channel_and_rhythm():
    model, unseen = build("stgat", TRIO), planted(20, 3, seed=1, on=[1])
    model.fit(TrainingData(planted(64, 3, on=[1])), Run(4))
    explained = model.explain(unseen)
    assert explained["channel_attribution"].argmax() == 1
    assert explained["rhythm_attribution"].argmax() == 3  # 20 Hz is beta
    np.testing.assert_array_equal(explained["graph"], np.eye(3))
