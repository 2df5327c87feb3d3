"""Each branch of each paper's network can, alone, learn a rhythm of arbitrary phase.

In a whole network a branch that learns nothing hides behind the others.
"""

import pytest
from torch import nn

from tests.models.planted import build, learned_auc, rhythmic

RHYTHMS_HZ = {"delta": (2.5, 20), "theta": (6, 18), "alpha": (11, 14), "beta": (22, 9), "gamma": (42, 6)}
MB_BRANCHES = ("temporal_conv", "spatial_encoding", "spectral_conv")
FEATURE_COLUMNS = {
    "time": slice(0, 7),
    "density": slice(7, 262),
    "bands": slice(262, 268),
    "wavelet": slice(268, 274),
}


def score(model, rhythm, epochs=5, count=64):
    train, test = (
        rhythmic(count, seed, *RHYTHMS_HZ[rhythm], samples=model.problem.samples) for seed in (0, 1)
    )
    return learned_auc(model, train, test, epochs)


@pytest.mark.parametrize("branch", MB_BRANCHES)
def test_mb_dmgcs(branch):
    assert score(build("mb-dmgc-cwtffnet", **{name: name == branch for name in MB_BRANCHES}), "alpha") > 0.9


@pytest.mark.parametrize("rhythm", RHYTHMS_HZ)
def test_mb_dmgcs_spectral_branch_hears_each_band(rhythm):
    assert score(build("mb-dmgc-cwtffnet", temporal_conv=False, spatial_encoding=False), rhythm) > 0.9


def test_signed_coefficients_are_why_it_would_not():
    model = build("mb-dmgc-cwtffnet/signed-features", temporal_conv=False, spatial_encoding=False)
    assert score(model, "alpha") < 0.75


@pytest.mark.parametrize("rhythm", RHYTHMS_HZ)
def test_sts_hgcns(rhythm):
    assert score(build(f"sts-hgcn-al/{rhythm}-only", samples=256), rhythm) > 0.9


@pytest.mark.parametrize("other", ["spectral", "temporal"])
def test_cleps_pyramids_which_sts_hgcn_shares(other):
    assert score(build(f"clep-sts-net/without-{other}-pyramid", samples=256), "alpha", epochs=3) > 0.9


@pytest.mark.parametrize("muted", range(2))
def test_stgats_attention_layers_each_reach_the_gru(muted):
    model = build("stgat")
    model.network.gru.register_forward_pre_hook(only(slice(64 * (1 - muted), 64 * (2 - muted))))
    assert score(model, "alpha", epochs=9) > 0.9


@pytest.mark.parametrize("muted", range(2))
def test_hgcns_graph_orders(muted):
    model = build("hgcn-tc-pf", ("F3-C3", "C3-P3"))
    for module in model.network.graph_modules:
        module.branches[muted].register_forward_hook(lambda module, inputs, output: 0 * output)
    assert score(model, "alpha") > 0.9


@pytest.mark.parametrize("kind", FEATURE_COLUMNS)
def test_hgcns_kinds_of_feature(kind):
    model = build("hgcn-tc-pf")
    model.network.graph_modules.register_forward_pre_hook(only(FEATURE_COLUMNS[kind]))
    assert score(model, "alpha", count=192) > 0.8  # of 255 noisy densities, the rhythm moves about four


def only(columns):
    def hook(module, inputs):
        (x,) = inputs
        return nn.functional.pad(x[..., columns], (columns.start, x.shape[-1] - columns.stop))

    return hook
