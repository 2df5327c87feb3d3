"""The five papers' ablations and searched parameters change what they say they change."""

import pytest
import torch

from preictal_models import registry
from preictal_models.base import Run, TrainingData
from preictal_models.schemes.contrastive import Pretraining
from preictal_models.space import Choice
from tests.models.planted import build, plain, planted

pytestmark = pytest.mark.slow
PAPERS = ("sts-hgcn-al", "stgat", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet")
VARIANTS = [f"{name}/{variant}" for name in PAPERS for variant in registry.find(name)[0].variants]
NETWORKS = [name for name in registry.BUILT_IN if registry.find(name)[0].uses_gpu]
CHANNELS = ("FP1-F7", "F7-T7", "FP1-F3", "F3-C3")
SAME_LOSS = (
    "d=16",  # the paper's own setting
    "fixed-interval",  # this and the next act between passes: see test_wavelet_schemes
    "without-auxiliary-samples",
    "pearson",  # these windows give both measures the same edges: see test_stgat
)
KEPT = {}


def first_loss(name, autocast=False, **params):
    """Of the first batch that the model learns from, which is pretraining's where there is any."""
    model, windows = build(name, CHANNELS, task="5-class", **params), planted(5, 4, task="5-class")
    model = plain(model)
    if model.pretraining_params(model.params):
        model = Pretraining(model)
    model.prepare(TrainingData(windows), Run(shared=shared_once))
    model.network.train()
    torch.manual_seed(0)
    with torch.autocast("cpu", torch.bfloat16, enabled=autocast):
        return model, model.batch_loss(windows)


def shared_once(key, compute):
    if key not in KEPT:
        KEPT[key] = compute()
    return KEPT[key]


@pytest.mark.parametrize("name", [name for name in VARIANTS if not name.endswith(SAME_LOSS)])
def test_an_ablation_changes_the_loss(name):
    assert first_loss(name)[1] != first_loss(name.partition("/")[0])[1]


@pytest.mark.parametrize("name", [*PAPERS, *VARIANTS])
def test_no_searched_parameter_is_idle(name):
    model_class, fixed = registry.find(name)
    usual, idle = first_loss(name)[1], []
    for key in model_class.space.keys() - fixed.keys() - {"learning_rate"}:
        axis = model_class.space[key]
        values = axis.values if isinstance(axis, Choice) else (axis.low, axis.high)
        if all(first_loss(name, **{key: value})[1] == usual for value in values):
            idle.append(key)
    assert idle == []


@pytest.mark.parametrize(
    "name", [*NETWORKS, "clep-sts-net/without-clep", "sts-hgcn-al/plv-graph", "dcnn-bilstm/wide"]
)
def test_mixed_precision_keeps_the_loss_and_finite_gradients(name):
    model, loss = first_loss(name, autocast=True)
    assert loss.item() == pytest.approx(first_loss(name)[1].item(), rel=0.02)
    loss.backward()
    assert all(p.grad.isfinite().all() for p in model.network.parameters() if p.requires_grad)
