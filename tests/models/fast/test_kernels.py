"""The C kernels give what the plain layers give. docs/models/fast-paths.md states these tolerances."""

import copy
import platform
import shutil
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import preictal
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.fast import library as kernels
from preictal_models.fast.accelerate import accelerate
from preictal_models.layers.along_time import NormElu, Pointwise, StridedConv, TimeConv
from preictal_models.layers.spectrogram import LogSpectrogram
from preictal_models.layers.triple_attention import NormAttentionElu
from preictal_models.layers.wavelet import WaveConv
from tests.models.planted import CHANNELS, WAVELET_MODELS, build, eeg_like, noise, plain

PROBLEM = Problem(CHANNELS[:3], 256.0, 600)
NARROWER = ["-fopenmp-simd", *["-march=native -mno-avx512f -fopenmp"] * (platform.machine() == "x86_64")]
SHAPES = st.tuples(st.integers(2, 4), st.integers(1, 9), st.integers(1, 8), st.integers(1, 70) | st.just(700))


@pytest.fixture
def _compiled():
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    assert kernels.fault() is None


compiled = pytest.mark.usefixtures("_compiled")


def assert_close(found, wanted, tolerance):
    assert found.shape == wanted.shape
    assert (found - wanted).norm() <= tolerance * (wanted.norm() + 0.1)


def assert_matches_plain(layer, x, tolerance=1e-4, bfloat16=False):
    """In training and then in evaluation: the output, every gradient and every running statistic."""
    stock = copy.deepcopy(layer).double()
    assert type(accelerate(layer, bfloat16)) is not type(stock)
    for training in (True, False):
        results = []
        for module, start in ((layer, x.clone()), (stock, x.double())):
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
    assert_close(scored, results[1][0], tolerance)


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
    layer = TimeConv(groups * ins, groups * outs, taps, groups, wrap)
    assert_matches_plain(layer, x, 2e-2 if bfloat16 else 1e-4, bfloat16)


@compiled
@given(SHAPES, st.sampled_from([2, 4, 32]))
def test_strided_convolution_of_any_shape(shape, stride):
    x = draw(*shape[:3], stride * min(shape[3], 70))
    assert_matches_plain(StridedConv(shape[1], 5, stride), x)


@compiled
@given(SHAPES, st.sampled_from(["elu", "excitation", "attention"]))
def test_activations_of_any_shape(shape, kind):
    x, maps = 3 + 2 * draw(shape[0] + 2, *shape[1:]), shape[1]
    layer = NormAttentionElu(maps) if kind == "attention" else NormElu(maps, kind == "excitation")
    torch.nn.init.normal_(layer.norm.weight, std=2)
    torch.nn.init.normal_(layer.norm.bias)
    assert_matches_plain(layer, x)


@compiled
def test_tied_maxima_of_a_flat_channel_share_one_gradient():
    x = draw(2, 4, 3, 40)
    x[:, :, 1] = 5.0
    assert_matches_plain(NormAttentionElu(4), x)


@compiled
@given(st.integers(1, 11), st.integers(1, 11), st.sampled_from([16, 64, 256]), st.integers(1, 70))
def test_a_spectrogram_of_any_shape(count, channels, frame, hop):
    layer, x = LogSpectrogram(frame, hop, np.arange(9)), 2 * draw(count, channels, 256 + hop)
    wanted = copy.deepcopy(layer).double()(x.double())
    assert_close(accelerate(layer)(x), wanted, 1e-5)


@compiled
def test_the_spectrogram_of_a_flat_channel_beside_a_huge_one_and_of_a_nan():
    model, x = build("stft-cnn"), torch.from_numpy(eeg_like(2, 1280, 3))
    x[:, 1], x[:, 2] = 0, 100 * x[:, 2]
    wanted = plain(model).network.spectrogram.double()(x.double()).float()
    torch.testing.assert_close(model.network.spectrogram(x), wanted, atol=5e-3, rtol=0)
    x[1, 0, 9] = torch.nan
    assert model.network.spectrogram(x).flatten(1).isnan().any(dim=1).tolist() == [False, True]


@compiled
@pytest.mark.parametrize("layer", [NormElu, NormAttentionElu])
@pytest.mark.parametrize("value", [torch.nan, -torch.nan])
def test_nan_is_not_hidden(layer, value):
    x = draw(1, 2, 2, 40)
    x[0, 1, 1, 7] = value
    assert accelerate(layer(2)).eval()(x)[0, 1, 1, 7].isnan()


def assert_all_kernels_match():
    assert_matches_plain(TimeConv(6, 10, 7, 2), draw(5, 6, 3, 331))
    assert_matches_plain(NormAttentionElu(6), draw(5, 6, 7, 37))
    assert_matches_plain(NormElu(8, 4), draw(5, 8, 3, 37))
    assert_matches_plain(Pointwise(300, 20), draw(20, 9, 300))
    assert_matches_plain(WaveConv(PROBLEM), draw(5, 3, 288))
    layer, x = LogSpectrogram(64, 5, np.arange(9)), draw(11, 9, 300)
    assert_close(copy.deepcopy(layer)(x), accelerate(layer)(x), 1e-5)


@compiled
@pytest.mark.parametrize("threads", [1, 3])
def test_any_number_of_threads(threads, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)  # PyTorch's own stay as they are
    assert_all_kernels_match()


@compiled
@pytest.mark.slow
@pytest.mark.parametrize("target", NARROWER)
def test_narrower_vectors(target, monkeypatch):
    monkeypatch.setattr(kernels, "library", cache(lambda: kernels.build(target)))
    assert_all_kernels_match()


def paths(*names):
    return [(model["path"], model["path_reason"]) for model in preictal.models(names)["models"]]


@compiled
def test_each_model_says_which_path_it_takes():
    found = paths("ce-stsenet", "stgat", "deep-convnet", "gru", "bandpower")
    assert [path for path, _ in found] == ["kernels", "rearranged", "rearranged", "plain", "plain"]


@pytest.fixture
def _built_afresh(monkeypatch):
    monkeypatch.setattr(kernels, "library", cache(kernels.library.__wrapped__))


@pytest.mark.usefixtures("_built_afresh")
@pytest.mark.parametrize(
    ("compiler", "cause"), [("false", "exit status 1"), ("no-such-cc", "No such file"), ("'", "quotation")]
)
def test_without_a_compiler_a_model_says_why_it_is_slower(compiler, cause, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    ((path, reason),) = paths("ce-stsenet")
    assert (path, cause in reason, f"`{compiler}`" in reason) == ("fallback", True, True)


@pytest.mark.usefixtures("_compiled", "_built_afresh")
@pytest.mark.slow
def test_a_sweep_quotes_a_syntax_error_in_a_kernel(tmp_path, workspace, monkeypatch, capsys):
    (broken := tmp_path / "broken.c").write_text("int moments( {")
    monkeypatch.setattr(kernels, "SOURCES", [str(broken)])
    monkeypatch.setattr(kernels, "library", cache(kernels.library.__wrapped__))
    data = preictal.simulate(tmp_path / "data", patients=1, seizures=2, channels=2, hours_between=0.5)
    protocol = {"base": "detection", "step_s": 20}
    fields = {"models": "mb-dmgc-cwtffnet", "protocol": protocol, "max_epochs": 1}
    assert not preictal.sweep(data=data, workspace=workspace, in_process=True, **fields)["failures"]
    (line,) = (line for line in capsys.readouterr().err.splitlines() if " path " in line)
    assert "mb-dmgc-cwtffnet takes the fallback path" in line
    assert "broken.c:1" in line


def gradient(model, windows):
    model.network.train().zero_grad()
    model.batch_loss(windows).backward()
    return torch.cat([p.grad.flatten() for p in model.network.parameters() if p.grad is not None])


@pytest.mark.parametrize("has_compiler", [True, False])
@pytest.mark.parametrize("name", [*WAVELET_MODELS, "sts-hgcn-al/learned-projection"])
def test_a_whole_network_in_float32(name, has_compiler, monkeypatch):
    if not has_compiler:
        monkeypatch.setattr(kernels, "library", lambda: "there is no compiler")
    quick, windows = build(name, CHANNELS[:3], 600, precision="float32"), noise(PROBLEM, 8)
    stock = plain(quick)
    stock.fit(TrainingData(windows), Run(max_epochs=1))
    quick.load_state(stock.state())
    np.testing.assert_allclose(quick.predict(windows), stock.predict(windows), atol=1e-5)
    assert_close(gradient(quick, windows), gradient(stock, windows), 1e-3)
    for (key, found), wanted in zip(
        quick.network.named_parameters(), stock.network.parameters(), strict=True
    ):
        assert (found.grad - wanted.grad).norm() <= 1e-2 * wanted.grad.norm() + 1e-6, key
    for key, wanted in stock.state().items():
        np.testing.assert_allclose(quick.state()[key], wanted, rtol=1e-4, atol=1e-5, err_msg=key)


@pytest.mark.parametrize("name", WAVELET_MODELS)
def test_a_whole_network_at_its_quickest(name):
    rounded = {"precision": "auto"} if name == "clep-sts-net" else {}
    quick, windows = build(name, CHANNELS[:3], 600, **rounded), noise(PROBLEM, 16)
    stock = plain(quick)
    assert_close(gradient(quick, windows), gradient(stock, windows), 0.05)
    quick.load_state(stock.state())
    np.testing.assert_allclose(quick.predict(windows), stock.predict(windows), atol=1e-5)


@pytest.mark.parametrize("name", ["gru", "stgat", "mb-dmgc-cwtffnet", "ce-stsenet"])
def test_scoring_follows_the_weights_and_ignores_the_batch(name):
    model, windows = build(name, CHANNELS[:3], 600), noise(PROBLEM, 12)
    before = model.predict(windows)
    model.fit(TrainingData(windows), Run(2))
    after = model.predict(windows)
    assert np.abs(after - before).max() > 1e-3
    np.testing.assert_allclose(after, model.probabilities(model.forward(windows)).detach(), atol=1e-5)
    np.testing.assert_allclose(after[5:6], model.predict(windows[5:6]), atol=1e-6)
