"""r, d, τ and α each change a model as its paper means."""

import math

import numpy as np
import pytest
import torch

from preictal_models.base import Run, TrainingData
from preictal_models.layers.gated_graph import AdjacencyGate, normalised
from preictal_models.schemes.contrastive import Pretraining, contrastive_losses
from preictal_models.windows import Windows
from tests.models.planted import CHANNELS, build, planted


def gate_of(name, ratio):
    network = build(name, CHANNELS, reduction_ratio=ratio).network
    return next(module for module in network.modules() if isinstance(module, AdjacencyGate))


def towards_a_sparse_graph(gate, steps):
    """How far the first step moved an edge, in learning rates; the share of the error left; the share of edges."""
    wanted = normalised(
        (torch.rand(18, 18, generator=torch.Generator().manual_seed(0)) < 0.15) + torch.eye(18)
    )
    optimizer, graphs, errors = torch.optim.Adam(gate.parameters(), 1e-3), [], []
    for _ in range(steps):
        optimizer.zero_grad()
        graphs.append(gate())
        errors.append((normalised(graphs[-1]) - wanted).square().sum())
        errors[-1].backward()
        optimizer.step()
    pace = 1e3 * (graphs[1] - graphs[0])[graphs[0] > 0].square().mean().sqrt().item()
    return pace, (errors[-1] / errors[0]).item(), ((graphs[-1] > 0).sum() / (graphs[0] > 0).sum()).item()


@pytest.mark.parametrize("name", ["sts-hgcn-al", "clep-sts-net", "mb-dmgc-cwtffnet"])
def test_r_sets_the_gates_capacity_and_the_graphs_sparsity_but_not_its_pace(name):
    wide, narrow = gate_of(name, 2), gate_of(name, 128)
    assert [sum(p.numel() for p in gate.parameters()) for gate in (wide, narrow)] == [
        2 * 324 * 162,
        2 * 324 * 2,
    ]
    (wide_pace, wide_error, wide_edges), (pace, error, edges) = (
        towards_a_sparse_graph(gate, 300) for gate in (wide, narrow)
    )
    assert 0.5 < wide_pace / pace < 2
    assert wide_error < 0.75 * error
    assert wide_edges < edges


@pytest.mark.parametrize("d", [1, 2, 4])
def test_d_is_the_number_of_ways_in_which_rhythms_can_be_alike(d):
    hgcn = build("sts-hgcn-al", CHANNELS, attention_dim=d).network.hgcn
    logits = hgcn.affinity(hgcn.pooling.weight).log()
    centred = logits - logits.mean(dim=1, keepdim=True)  # the softmax hides each row's level
    assert torch.linalg.matrix_rank(centred, atol=1e-4) == d


def test_stgats_threshold_keeps_the_pairs_that_lock_more_closely():
    # Each channel is a common rhythm under more noise than the one before.
    common = np.sin(2 * np.pi * 10 * np.arange(1280) / 256)
    noise = np.random.default_rng(0).standard_normal((1, 4, 1280)) * np.array([0.1, 0.1, 1.7, 50])[:, None]
    windows = Windows.from_array(common + noise)
    models = [build("stgat", CHANNELS[:4], 1280, plv_threshold=threshold) for threshold in (0, 0.3, 0.9)]
    assert [model.edges(windows)[0, 0].sum() for model in models] == [4, 3, 2]
    assert len({float(model.predict(windows)[0, 1]) for model in models}) == 3


def test_a_lower_temperature_weighs_the_nearest_window_of_the_other_class_more():
    def push_on_nearest_over_furthest(temperature):
        angles = torch.tensor([0, 0.3, 0.5, math.pi - 0.5], requires_grad=True)
        embedding = torch.stack([angles.cos(), angles.sin()], dim=1)
        contrastive_losses(embedding, torch.tensor([0, 0, 1, 1]), temperature)[0].backward()
        return float(angles.grad[2] / angles.grad[3])

    for temperature in (0.2, 0.5):
        wanted = math.exp(2 * math.cos(0.5) / temperature)
        assert push_on_nearest_over_furthest(temperature) == pytest.approx(wanted, rel=1e-3)


def encoder_gradient(**params):
    """Of pretraining's first step, on windows whose classes an untrained network does not part."""
    model, windows = (
        Pretraining(build("clep-sts-net", samples=256, **params)),
        planted(32, samples=256, strength=0.2),
    )
    model.prepare(TrainingData(windows), Run())
    model.network.train()
    model.batch_loss(windows).backward()
    return torch.cat([p.grad.flatten() for p in model.encoder.fusion.parameters()])


def test_alpha_weighs_two_terms_that_both_train_the_encoder():
    supervised, hybrid, contrastive = (encoder_gradient(contrastive_weight=alpha) for alpha in (0, 0.25, 1))
    torch.testing.assert_close(hybrid, 0.75 * supervised + 0.25 * contrastive, atol=1e-5, rtol=1e-3)
    assert contrastive.norm() > 0.3 * supervised.norm()


def test_at_a_low_temperature_the_match_with_itself_swamps_the_contrast_unless_it_is_left_out():
    swamped, freed = (
        encoder_gradient(contrastive_weight=1, temperature=0.07, self_match=match) for match in (True, False)
    )
    assert swamped.norm() < 0.01 * freed.norm()
    assert "swamps" in build("clep-sts-net", temperature=0.07).notes()[0]
    assert build("clep-sts-net", temperature=0.07, self_match=False).notes() == []


@pytest.mark.parametrize("head", range(3))
def test_hgcns_alpha_decides_which_of_the_trees_questions_is_learned(head):
    model = build(
        "hgcn-tc-pf", task="5-class", task_weights=np.eye(3)[head].tolist(), l1_weight=0, l2_weight=0
    )
    model.batch_loss(planted(5, task="5-class")).backward()
    assert [bool(part.any()) for part in model.network.output.bias.grad.split([2, 2, 3])] == [
        index == head for index in range(3)
    ]


def test_stgats_alpha_shrinks_the_weights():
    def size(alpha):
        model = build("stgat", l2_weight=alpha)
        model.fit(TrainingData(planted(16)), Run(3))
        return model.network.gru.weight_hh_l0.norm()

    assert size(1e-3) < 0.97 * size(0)
