import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from preictal_datasets.errors import DataError
from preictal_datasets.signal.preprocessing import BlockFilter, Preprocessing, Stream

SOURCES_HZ = st.sampled_from([100, 128, 250, 256, 487.5, 512, 199.9817, 255.999])
FILTERED = Preprocessing(("A", "B"), 256, 0.5, 70, (60, 120))
NOISE = np.random.default_rng(0).normal(0, 50, (2, 1500)).astype(np.float32)


@given(SOURCES_HZ, st.lists(st.integers(0, 1500), max_size=8))
def test_any_chunking_gives_the_same_samples_and_never_too_few(source_hz, cuts):
    stream, parts, taken = Stream(FILTERED, source_hz), [], 0
    for chunk in np.split(NOISE, sorted(cuts), axis=1):
        parts.append(stream.push(chunk))
        taken += chunk.shape[1]
        due = taken * 256 / Fraction(str(source_hz))
        assert math.floor(due) <= sum(part.shape[1] for part in parts) <= math.ceil(due)
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), Stream(FILTERED, source_hz).push(NOISE))


@given(SOURCES_HZ, st.integers(1, 1400))
def test_later_input_changes_no_earlier_output(source_hz, cut):
    changed = NOISE.copy()
    changed[:, cut:] += 100
    before, after = (Stream(FILTERED, source_hz).push(x) for x in (NOISE, changed))
    earlier = np.arange(before.shape[1]) / 256 < cut / source_hz - 1e-9
    np.testing.assert_array_equal(before[:, earlier], after[:, earlier])
    assert not np.array_equal(before, after)


@pytest.mark.parametrize("source_hz", [100, 250, 487.5, 512, 199.9817, 5000])
def test_resampling_keeps_a_wave_and_delays_it_by_ten_samples(source_hz):
    time_s = np.arange(int(8 * source_hz)) / source_hz
    out = Stream(Preprocessing(("A",), 256), source_hz).push(np.sin(2 * np.pi * 11 * time_s)[None])[0]
    expected = np.sin(2 * np.pi * 11 * (np.arange(len(out)) / 256 - 10 / min(source_hz, 256)))
    np.testing.assert_allclose(out[100:], expected[100:], atol=3e-3)


@pytest.mark.parametrize(
    ("hz", "low", "high"),
    [
        (0.1, 0, 0.01),
        (10, 0.99, 1.01),
        (50, 0.9, 1),
        (60, 0, 0.001),
        (62, 0, 0.3),
        (110, 0, 0.01),
        (246, 0, 0.01),
    ],
)
def test_filters_pass_and_stop_what_they_should(hz, low, high):
    wave = np.sin(2 * np.pi * hz * np.arange(512 * 30) / 512)
    out = Stream(FILTERED, 512).push(np.stack([wave, wave]))[0, -2560:]
    assert low <= out.std() * math.sqrt(2) <= high


@pytest.mark.parametrize("highpass_hz", [0.1, 0.2, 0.5])
def test_filters_forget_within_thirty_seconds(highpass_hz):
    stream = Stream(Preprocessing(("A",), 128, highpass_hz, 40, (50,)), 128)
    stream.push(np.ones((1, 256)))
    assert np.abs(stream.push(np.zeros((1, 128 * 31)))[:, 128 * 30 :]).max() < 1e-7


def test_edges_past_nyquist_leave_nothing_to_do():
    stream = Stream(Preprocessing(("A", "B"), 100, lowpass_hz=50, notch_hz=(60,)), 100)
    np.testing.assert_array_equal(stream.push(NOISE), NOISE)


def test_missing_samples_hold_the_last_value():
    holed, held = NOISE.copy(), NOISE.copy()
    holed[0, 100:200], holed[1, 0] = np.nan, np.inf
    held[0, 100:200], held[1, 0] = NOISE[0, 99], 0
    stream = Stream(FILTERED, 250)
    out = np.concatenate([stream.push(holed[:, :150]), stream.push(holed[:, 150:])], axis=1)
    np.testing.assert_array_equal(out, Stream(FILTERED, 250).push(held))


def test_an_offset_does_not_ring():
    assert np.abs(Stream(FILTERED, 512).push(np.full((2, 2000), 20_000.0))).max() < 0.01


@pytest.mark.parametrize(
    "bad", [{"highpass_hz": 0.01}, {"highpass_hz": 9, "lowpass_hz": 4}, {"notch_hz": (2,)}]
)
def test_impossible_settings_are_named(bad):
    with pytest.raises(DataError, match=next(iter(bad))):
        Preprocessing(("A",), 256, **bad)


@pytest.mark.parametrize("rate_hz", [256, 4096])
def test_the_block_filter_gives_what_scipy_gives(rate_hz):
    bands = ((0.5, "highpass"), ((57, 63), "bandstop"))
    sections = np.concatenate([signal.butter(4, hz, kind, fs=rate_hz, output="sos") for hz, kind in bands])
    samples = np.tile(NOISE, 9) + 5000
    expected = signal.sosfilt(sections, samples, zi=signal.sosfilt_zi(sections)[:, None] * samples[:, :1])[0]
    np.testing.assert_allclose(BlockFilter(sections).push(samples), expected, atol=1e-4)
