"""The tuned layers give what plain PyTorch gives. docs/models/fast-paths.md states these tolerances."""

import copy
import platform
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.model_race import CHANNELS
from benchmarks.plain_networks import MODELS, gradient, noise, twins
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.layers import paths, tuned
from preictal_models.layers.kernels import library as kernels
from preictal_models.layers.wavelet import WaveConv

PROBLEM = Problem(CHANNELS[:3], 256.0, 600)
PROBABILITY = defaultdict(lambda: 1e-5, {"mb-dmgc-cwtffnet": 1e-4})  # that one scores in fixed point
SHAPES = st.tuples(st.integers(2, 4), st.integers(1, 9), st.integers(1, 8), st.integers(1, 70) | st.just(700))


@pytest.fixture
def _compiled():
    if kernels.library("maps") is None:
        pytest.skip("there is no C compiler")


compiled = pytest.mark.usefixtures("_compiled")


def assert_close(found, wanted, tolerance):
    assert found.shape == wanted.shape
    assert (found - wanted).norm() <= tolerance * (wanted.norm() + 0.1)


def assert_matches_plain(layer, x, tolerance=1e-4, path="float32", scoring_tolerance=None):
    """In training and then in evaluation: the output, every gradient and every running statistic."""
    plain = copy.deepcopy(layer).double()
    paths.choose_path(layer, path)
    for training in (True, False):
        results = []
        for module, start in ((layer, x.clone()), (plain, x.double())):
            y = module.train(training)(start.requires_grad_())
            y = torch.cat(y, dim=-1) if isinstance(y, list) else y
            push = torch.randn(y.shape, generator=torch.Generator().manual_seed(1)).to(y.dtype)
            gradients = torch.autograd.grad(y, [start, *module.parameters()], push)
            results.append([y, *gradients, *(b.double() for b in module.buffers())])
        for found, wanted in zip(*results, strict=True):
            assert_close(found, wanted, tolerance)
    with torch.no_grad():
        scored = layer(x.clone())
    scored = torch.cat(scored, dim=-1) if isinstance(scored, list) else scored
    assert_close(scored, results[1][0], scoring_tolerance or tolerance)


def draw(*shape):
    torch.manual_seed(0)
    return torch.randn(shape)


@compiled
@given(
    SHAPES, st.integers(1, 11), st.sampled_from([1, 3, 7]), st.integers(1, 3), st.booleans(), st.booleans()
)
def test_convolution_of_any_shape(shape, outs, taps, groups, wrap, bfloat16):
    batch, ins, rows, time = shape
    x = draw(batch, groups * ins, rows, time + taps * wrap)
    layer = tuned.TimeConv(groups * ins, groups * outs, taps, groups, wrap)
    assert_matches_plain(layer, x, *((2e-2, "bfloat16") if bfloat16 else ()))


@compiled
@given(SHAPES, st.sampled_from([2, 4, 32]))
def test_strided_convolution_of_any_shape(shape, stride):
    x = draw(*shape[:3], stride * min(shape[3], 70))
    assert_matches_plain(tuned.StridedConv(shape[1], 5, stride), x)


@compiled
@given(SHAPES, st.sampled_from(["elu", "excitation", "attention"]))
def test_activations_of_any_shape(shape, kind):
    x, maps = 3 + 2 * draw(shape[0] + 2, *shape[1:]), shape[1]
    layer = tuned.NormAttentionElu(maps) if kind == "attention" else tuned.NormElu(maps, kind == "excitation")
    torch.nn.init.normal_(layer.norm.weight, std=2)
    torch.nn.init.normal_(layer.norm.bias)
    assert_matches_plain(layer, x)


@compiled
def test_tied_maxima_of_a_flat_channel_share_one_gradient():
    x = draw(2, 4, 3, 40)
    x[:, :, 1] = 5.0
    assert_matches_plain(tuned.NormAttentionElu(4), x)


@compiled
@pytest.mark.parametrize("length", [1, 3, 4, 10, 83])
def test_max_pooling_of_any_length(length):
    assert_matches_plain(tuned.TimeMaxPool(4), draw(2, 3, 1, length))
    assert_matches_plain(tuned.TimeMaxPool(2), draw(2, 3, 1, length))


@compiled
@pytest.mark.parametrize("layer", [tuned.NormElu, tuned.NormAttentionElu])
@pytest.mark.parametrize("value", [torch.nan, -torch.nan])
def test_nan_is_not_hidden(layer, value):
    x = draw(1, 2, 2, 40)
    x[0, 1, 1, 7] = value
    assert layer(2).eval()(x)[0, 1, 1, 7].isnan()


def assert_all_kernels_match():
    assert_matches_plain(tuned.TimeConv(6, 10, 7, 2), draw(5, 6, 3, 331))
    assert_matches_plain(tuned.NormAttentionElu(6), draw(5, 6, 7, 37))
    assert_matches_plain(tuned.NormElu(8, 4), draw(5, 8, 3, 37))
    assert_matches_plain(tuned.Dense(300, 20), draw(20, 9, 300), scoring_tolerance=5e-4)
    assert_matches_plain(WaveConv(PROBLEM), draw(5, 3, 288))


@compiled
@pytest.mark.parametrize("threads", [1, 3])
def test_any_number_of_threads(threads, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)  # PyTorch's own stay as they are
    assert_all_kernels_match()


@compiled
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 targets")
@pytest.mark.parametrize("target", ["-march=native -mno-avx512f -fopenmp", "-fopenmp-simd"])
def test_narrower_vectors(target, monkeypatch):
    monkeypatch.setattr(kernels, "library", cache(lambda group: kernels.build(group, target)))
    assert_all_kernels_match()


@pytest.mark.parametrize("compiler", ["false", "no-such-compiler", "'"])
def test_without_a_compiler_nothing_is_built_and_nothing_said(compiler, monkeypatch, capfd):
    monkeypatch.setenv("CC", compiler)
    assert kernels.library.__wrapped__("maps") is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("has_compiler", [True, False])
@pytest.mark.parametrize("name", [*MODELS, "sts-hgcn-al/learned-projection"])
def test_a_whole_network_in_float32(name, has_compiler, monkeypatch):
    if not has_compiler:
        monkeypatch.setattr(paths, "library", lambda group: None)
    (fast, plain), windows = twins(name, PROBLEM, precision="float32"), noise(PROBLEM, 8)
    plain.fit(TrainingData(windows), Run(max_epochs=1))
    fast.load_state(plain.state())
    np.testing.assert_allclose(fast.predict(windows), plain.predict(windows), atol=PROBABILITY[name])
    assert_close(gradient(fast, windows), gradient(plain, windows), 1e-3)
    for (key, found), wanted in zip(fast.network.named_parameters(), plain.network.parameters(), strict=True):
        assert (found.grad - wanted.grad).norm() <= 1e-2 * wanted.grad.norm() + 1e-6, key
    for key, wanted in plain.state().items():
        np.testing.assert_allclose(fast.state()[key], wanted, rtol=1e-4, atol=1e-5, err_msg=key)


@pytest.mark.parametrize("name", MODELS)
def test_a_whole_network_at_its_quickest(name):
    quickest = {"precision": "auto"} if name == "clep-sts-net" else {}
    (fast, plain), windows = twins(name, PROBLEM, **quickest), noise(PROBLEM, 16)
    assert_close(gradient(fast, windows), gradient(plain, windows), 0.05)
    fast.load_state(plain.state())
    np.testing.assert_allclose(fast.predict(windows), plain.predict(windows), atol=PROBABILITY[name])
