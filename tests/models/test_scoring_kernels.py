"""The kernels that only score give what plain PyTorch gives in float64, whatever the shape and the batch."""

import copy
import platform
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.model_race import CHANNELS, eeg_like
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.layers import tuned
from preictal_models.layers.kernels import library as kernels
from preictal_models.layers.paths import frozen
from preictal_models.layers.recurrent import LastGru
from preictal_models.layers.spectrogram import LogSpectrogram
from preictal_models.layers.step_input import RoundedInput, SharedInput
from preictal_models.layers.wavelet import WaveConv
from preictal_models.neural import Scaler
from preictal_models.windows import Windows
from tests.models.planted import build

SIZES, COUNTS = st.integers(1, 70), st.integers(1, 11)
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="some kernels are for x86 alone")


@pytest.fixture(autouse=True)
def _compiled():
    if kernels.library("steps") is None:
        pytest.skip("there is no C compiler")


class ScaledInput(torch.nn.Module):
    def __init__(self, layer, channels, samples, rate_hz):
        super().__init__()
        self.scaler, self.input = Scaler(channels), layer(samples, rate_hz)

    def forward(self, x):
        return self.input(x, self.scaler)


def cases(count, rows, ins, outs):
    """For each kernel, a layer that calls it and the shapes of that layer's arguments."""
    stride, samples = 2 ** (ins % 6), 256 + 32 * ins
    yield tuned.Dense(ins * rows, outs, elu=bool(count % 2)), [(count, 3 * rows, ins * rows)]
    yield tuned.StridedConv(rows, outs, stride), [(count, rows, 1 + count % 2, stride * outs)]
    yield tuned.BinnedConv(tuned.StridedConv(1, 8, stride), 4), [(count, 1, rows, stride * (3 + outs))]
    yield tuned.BinnedConv(tuned.TimeConv(rows, outs, 1), 4), [(count, rows, 1, 1 + 3 * ins)]
    yield tuned.ResidualElu(), [(rows, rows), (count, rows, outs), (count, rows, outs)]
    yield tuned.NormElu(2 * outs, 2), [(count, 2 * outs, rows, ins)]
    yield WaveConv(Problem(CHANNELS, 2.0 ** (7 + count % 3), 2 * samples)), [(count, rows, 2 * samples)]
    yield LogSpectrogram(4 ** (2 + count % 3), outs, np.arange(9)), [(count, rows, 256 + ins)]
    yield LastGru(ins, outs), [(count, rows, ins)]
    for layer, rate_hz in ((SharedInput, 128), (RoundedInput, 256)):
        yield ScaledInput(layer, rows, 96 + ins * outs, rate_hz), [(count, rows, 96 + ins * outs)]


def tolerance(layer):
    """White noise is the worst case for rounding the rises between samples."""
    in_fixed_point = {tuned.Dense: 5e-4, RoundedInput: 5e-3}
    return max(in_fixed_point.get(type(part), 1e-5) for part in layer.modules())


def scored(layer, arguments):
    with frozen():
        y = layer(*(x.clone() for x in arguments))
    return torch.cat(y, dim=-1) if isinstance(y, list) else y


def assert_all_match(*sizes):
    torch.manual_seed(0)
    for layer, shapes in cases(*sizes):
        for name, value in layer.eval().state_dict().items():  # so that no norm is still the identity
            if value.is_floating_point() and (value.dim() == 1 or "scaler" in name):
                value.uniform_(0.5, 2) if name.endswith(("var", "scale")) else value.normal_()
        arguments = [2 * torch.randn(shape) for shape in shapes]
        found = scored(layer, arguments)
        wanted = scored(copy.deepcopy(layer).double(), [x.double() for x in arguments])
        assert found.shape == wanted.shape
        assert (found - wanted).norm() <= tolerance(layer) * (wanted.norm() + 0.1), layer


@given(COUNTS, COUNTS, SIZES, SIZES)
def test_any_shape(count, rows, ins, outs):
    assert_all_match(count, rows, ins, outs)


@on_x86
def test_every_case_reaches_a_kernel_of_its_own(monkeypatch):
    called = []
    monkeypatch.setattr(tuned.scoring, "call", lambda name, *arguments, **group: called.append(name))
    for layer, shapes in cases(2, 3, 4, 5):
        scored(layer.eval(), [torch.zeros(shape) for shape in shapes])
    called = [name for name in called if name != "round_rows"]
    assert len(set(called)) == len(called) == len(list(cases(2, 3, 4, 5)))


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("depth", [1, 17, 128, 129, 640])
def test_fixed_point_holds_the_largest_products_at_any_size(depth, size):
    """A row times itself is the largest product that its norm allows, and a lone value the largest number."""
    rows = torch.stack([torch.ones(depth), -torch.ones(depth), torch.eye(depth)[-1], torch.zeros(depth)])
    layer = tuned.Dense(depth, len(rows)).eval()
    layer.weight.data = rows
    wanted = rows @ rows.T
    torch.testing.assert_close(scored(layer, [size * rows]) / size, wanted, rtol=5e-4, atol=0)


def test_an_offset_takes_no_bits_from_the_rounded_input():
    layer, x = ScaledInput(RoundedInput, 3, 1280, 256).eval(), torch.from_numpy(eeg_like(4, 1280, 3)) + 3000
    wanted = scored(copy.deepcopy(layer).double(), [x.double()])
    assert (scored(layer, [x]) - wanted).norm() <= 1e-4 * wanted.norm()


def test_several_threads(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert_all_match(29, 9, 37, 45)


@on_x86
@pytest.mark.parametrize(
    "target", ["-march=native -mno-avx512vnni", "-march=native -mno-avx512f -fopenmp", "-fopenmp-simd"]
)
def test_other_processors(target, monkeypatch):
    monkeypatch.setattr(kernels, "library", cache(lambda group: kernels.build(group, target)))
    assert_all_match(11, 9, 37, 45)


@pytest.mark.parametrize("value", [torch.nan, -torch.nan])
def test_a_nan_shows_in_its_own_window_and_in_no_other(value):
    for layer, shapes in [*cases(3, 2, 4, 5), *cases(3, 2, 40, 64)]:  # in single lanes, and in whole vectors
        arguments = [torch.randn(shape) for shape in shapes]
        arguments[-1][1, ..., 0 if isinstance(layer, LogSpectrogram) else -1] = value
        spoiled = scored(layer.eval(), arguments).flatten(1).isnan().any(dim=1)
        assert spoiled.tolist() == [False, True, False], layer


def test_the_spectrogram_of_eeg_with_a_flat_channel_beside_a_huge_one():
    layer, x = build("stft-cnn").network.spectrogram, torch.from_numpy(eeg_like(2, 1280, 3))
    x[:, 1], x[:, 2] = 0, 100 * x[:, 2]
    torch.testing.assert_close(layer(x), copy.deepcopy(layer).double()(x.double()).float(), atol=5e-3, rtol=0)


@pytest.mark.parametrize("name", ["gru", "stgat", "mb-dmgc-cwtffnet", "ce-stsenet"])
def test_scoring_follows_the_weights_and_ignores_the_batch(name):
    windows = Windows.from_array(eeg_like(12, 640, 3), np.arange(12) % 2)
    model = build(name, CHANNELS[:3], 640)
    before = model.predict(windows)
    model.fit(TrainingData(windows), Run(2))
    after = model.predict(windows)
    assert np.abs(after - before).max() > 1e-3
    with_gradients = model.probabilities(model.forward(windows)).detach()
    np.testing.assert_allclose(after, with_gradients, atol=min(tolerance(model.network), 1e-4))
    np.testing.assert_allclose(after[5:6], model.predict(windows[5:6]), atol=1e-6)
