"""The wavelet family's equations, against values worked out apart from the code."""

import math

import numpy as np
import pytest
import pywt
import torch

from preictal_models.base import Problem
from preictal_models.features.positions import position_graph, positions
from preictal_models.layers.gated_graph import AdjacencyGate, normalised, position_prior
from preictal_models.layers.rhythm_statistics import statistics
from preictal_models.layers.triple_attention import NormAttentionElu
from preictal_models.layers.wavelet import WaveConv
from preictal_models.papers.mb_dmgc_cwtffnet import Cwtffnet, DynamicGraphConv
from preictal_models.papers.sts_hgcn_al import Hgcn
from tests.models.planted import PAPER_PROBLEM, WAVELET_MODELS, build, plain


def elu(x):
    return np.where(x > 0, x, np.expm1(np.minimum(x, 0)))


def softmax(x):
    return np.exp(x) / np.exp(x).sum(axis=-1, keepdims=True)


def array(tensor):
    return tensor.detach().double().numpy()


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("name", WAVELET_MODELS)
def test_waveconv_is_db4_after_the_whole_network_is_initialised(name):
    x = torch.randn(2, 3, 1280)
    delta, theta, alpha, beta, gamma, _ = pywt.wavedec(array(x), "db4", "periodization", level=5)
    for model in (quick := build(name), plain(quick)):
        (wavelet,) = (m for m in model.network.modules() if isinstance(m, WaveConv))
        assert not list(wavelet.parameters())
        for found, wanted in zip(wavelet(x), (gamma, beta, alpha, theta, delta), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-5)


@pytest.mark.parametrize("rate_hz", [128, 256, 1024])
def test_each_rhythm_holds_its_own_frequencies_at_any_rate(rate_hz):
    wavelet = WaveConv(Problem(("a", "b"), rate_hz, 4 * rate_hz))
    for rhythm, hz in enumerate((45, 22, 11, 6, 2)):
        bands = wavelet(torch.sin(2 * torch.pi * hz * torch.arange(4 * rate_hz) / rate_hz))
        assert np.argmax([band.square().sum() for band in bands]) == rhythm


def test_position_graph_of_four_points_on_a_line():
    # Distances 1, 3, 10, 2, 9 and 7 have the mean 16/3, so the last point has no neighbour.
    graph = position_graph(np.outer([0, 1, 3, 10], [0.6, 0, 0.8]))
    wanted = [[1 / 2, 1, 1 / 3, 0], [1, 1 / 1.5, 1 / 2, 0], [1 / 3, 1 / 2, 1 / 2.5, 0], [0, 0, 0, 3 / 16]]
    np.testing.assert_allclose(graph, wanted)


def test_channels_equally_far_apart_keep_only_their_own_loops():
    np.testing.assert_allclose(position_graph(np.eye(3)), np.eye(3) / math.sqrt(2))


def test_a_repeated_channel_has_a_finite_weight():
    assert np.isfinite(position_graph(positions(["T7-P7", "P7-T7", "CZ-PZ"])[0])).all()


def test_bipolar_channels_lie_between_their_electrodes():
    (pair, front, back, right), notes = positions(["F7-T7", "F7", "t7", "F8-T8"])
    np.testing.assert_allclose(pair, (front + back) / 2)
    assert pair[0] < -0.06 < 0.06 < right[0]  # metres from the midline
    assert front[1] > back[1]
    assert notes == []


def test_an_unknown_channel_is_named_and_placed_among_the_others():
    places, (note,) = positions(["C3", "C4", "EKG"])
    np.testing.assert_allclose(places[2], places[:2].mean(axis=0))
    assert "EKG" in note


def test_depth_contacts_go_on_a_line_even_if_one_has_a_scalp_name():
    places, (note,) = positions(["B1", "B2", "C3", "HL4"])
    np.testing.assert_allclose(np.linalg.norm(np.diff(places, axis=0), axis=1), 0.01)
    assert "on a line" in note


def test_normalisation_by_rows_and_symmetric_with_a_node_that_has_no_edges():
    graph = torch.tensor([[1.0, 3, 0], [4, 0, 5], [0, 0, 0]], requires_grad=True)
    np.testing.assert_allclose(
        array(normalised(graph)), [[1 / 4, 3 / 4, 0], [4 / 9, 0, 5 / 9], [0, 0, 0]], 1e-6
    )
    symmetric = normalised(graph, symmetric=True)
    np.testing.assert_allclose(array(symmetric), [[1 / 4, 3 / 6, 0], [4 / 6, 0, 0], [0, 0, 0]], 1e-6)
    assert torch.autograd.grad(symmetric.sum(), graph)[0].isfinite().all()


@pytest.mark.parametrize("ratio", [4, 128])
@pytest.mark.parametrize("nodes", [2, 3, 18])
def test_a_gate_survives_updates_that_all_push_its_hidden_units_down(nodes, ratio):
    gate = AdjacencyGate(torch.ones(nodes, nodes), ratio, "tanh-relu")
    with torch.no_grad():
        gate.narrow.weight -= 100 * 1e-3  # the most that 100 steps of Adam can do
    assert ((gate() > 0).sum(dim=1) >= 2).all()


def test_the_dynamic_graph_starts_near_the_position_graph():
    prior = position_prior(PAPER_PROBLEM.channels)
    assert np.corrcoef(array(AdjacencyGate(prior, 16, "relu")()).ravel(), prior.ravel())[0, 1] > 0.95


def test_hgcn_follows_equations_3_to_5():
    hgcn, u, graph = Hgcn(5, 3, "hgcn", 4, symmetric=False), torch.randn(1, 5, 3, 64), torch.rand(3, 3)
    m, a = array(hgcn.pooling.weight), array(graph / graph.sum(dim=1, keepdim=True))
    big_m = ((m - m.mean(axis=1, keepdims=True)) / np.sqrt(m.var(axis=1, keepdims=True) + 1e-5)).T
    big_l = softmax(
        (array(hgcn.affinity.query.weight) @ big_m).T @ (array(hgcn.affinity.key.weight) @ big_m) / 2
    )

    def mixed(k, h):
        theta = array(hgcn.mixers[k].weight)
        return [elu(sum(big_l[i, j] * h[j] for j in range(5)) + h[i] @ theta[i]) for i in range(5)]

    h = [mixed(0, array(u)[0])]
    for k, layer in enumerate(hgcn.layers):
        w1, w2 = array(layer.first.weight), array(layer.second.weight)
        step = [elu(a @ elu(h[k][i] @ w1[i]) @ w2[i] + sum(h[j][i] for j in range(k))) for i in range(5)]
        h.append(mixed(k + 1, step))
    wanted = np.concatenate([m[i] @ h[4][i] for i in range(5)])
    np.testing.assert_allclose(array(hgcn(u, graph))[0], wanted, atol=1e-4)


def test_triple_attention_follows_equations_6_and_7():
    from scipy.signal import correlate2d

    layer, x = NormAttentionElu(5).eval(), torch.randn(1, 5, 4, 21)
    z, branches = array(x)[0] / math.sqrt(1 + 1e-5), []
    for axis, (kernels, bias) in enumerate(
        zip(array(layer.gates.weight), array(layer.gates.bias), strict=True)
    ):
        turned = np.moveaxis(z, axis, 0)
        logit = correlate2d(turned.max(0), kernels[0], "same") + correlate2d(
            turned.mean(0), kernels[1], "same"
        )
        branches.append(np.moveaxis(turned / (1 + np.exp(-logit - bias)), 0, axis))
    np.testing.assert_allclose(array(layer(x))[0], elu(sum(branches) / 3), atol=1e-5)


def test_dynamic_graph_convolution_follows_equation_5():
    layer, x = DynamicGraphConv(torch.rand(3, 3), 2, 6).eval(), torch.randn(1, 3, 6)
    found, graph = map(array, layer(x))
    first, second = (array(layer.pointwise[i].weight).T for i in (0, 2))
    f = array(x)[0]
    wanted = elu(np.linalg.inv(np.diag(graph.sum(axis=1))) @ graph @ elu(f @ first) @ second + f)
    np.testing.assert_allclose(found[0], wanted, atol=1e-5)


def test_channel_weighted_attention_follows_equations_8_to_16():
    fusion, prior = Cwtffnet([6, 7], 4).eval(), torch.rand(3, 3)
    views = [(torch.randn(1, 3, width), torch.rand(3, 3)) for width in (6, 7)]
    units = []
    for head, (features, graph) in zip(fusion.heads, views, strict=True):
        q, k, v = (array(features)[0] @ w.T for w in np.split(array(head.weight), 3))
        units.append(array(graph) @ softmax(q @ k.T / 2) @ v)
    local = np.hstack(units)
    whole = torch.tensor(softmax(array(prior)) @ local @ np.diag(softmax(local.mean(axis=0)))).float()
    wanted = fusion.mlp(whole) + fusion.feedforward(whole)
    np.testing.assert_allclose(array(fusion(views, prior))[0], array(wanted), atol=1e-5)


def test_handcrafted_features_of_a_sine():
    step = 2 * math.pi / 16
    found = statistics((1 + 2 * torch.sin(step * torch.arange(1600)))[None, None, None])
    wanted = [math.log(3), 1, math.log(2), 0, 1.5, 2 * math.sin(step / 2), 1]
    np.testing.assert_allclose(found.ravel(), wanted, atol=2e-3)
