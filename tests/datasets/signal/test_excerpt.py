from datetime import datetime, timedelta
from itertools import pairwise

import edfio
import numpy as np
import pytest

from preictal_datasets.discover import open_dataset
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.signal.excerpt import Filters, montages_of, read_excerpt, usual_amplitude_uv

RATE = 100


@pytest.fixture
def two_files(tmp_path):
    """A minute each, 10 s apart, with the channels back to front. A sample is its second, in µV or mV."""
    (tmp_path / "p").mkdir()
    for name, at_s, unit, per_uv in (("a", 0, "uV", 1), ("b", 70, "mV", 1e-3)):
        ramp = at_s + np.arange(60 * RATE) / RATE
        signals = [
            edfio.EdfSignal((ramp + lift) * per_uv, RATE, label=label, physical_dimension=unit)
            for label, lift in (("P7-O1", 200), ("FP1-F7", 0))
        ]
        start = datetime(2030, 1, 1, 9, *divmod(at_s, 60))
        recording = edfio.Recording(startdate=start.date())
        edfio.Edf(signals, starttime=start.time(), recording=recording).write(tmp_path / f"p/{name}.edf")
    (tmp_path / "seizures.csv").write_text("file,onset_s,end_s\np/b.edf,20,30\n")
    dataset = open_dataset(tmp_path)
    return dataset, dataset.patients[0]


def test_every_sample_is_at_its_time_in_microvolts_and_in_montage_order(two_files):
    stretches = read_excerpt(*two_files, 55.5, 75.25)
    assert [(s.file, s.file_s, s.start_s) for s in stretches] == [("p/a.edf", 55.5, 55.5), ("p/b.edf", 0, 70)]
    for stretch, end_s in zip(stretches, (60, 75.25), strict=True):
        times_s = np.arange(round(stretch.start_s * RATE), round(end_s * RATE)) / RATE
        np.testing.assert_allclose(stretch.microvolts, [times_s, times_s + 200], atol=0.004)


@pytest.mark.parametrize("span_s", [(61, 69), (-20, 0), (130, 150)])
def test_time_that_was_not_recorded_has_no_samples(two_files, span_s):
    assert read_excerpt(*two_files, *span_s) == []


def recorded(folder, signals, cuts_s=(0, 4), rate=RATE):
    """Functions of time, by label, in files that follow each other without a gap."""
    (folder / "p").mkdir()
    for start_s, end_s in pairwise(cuts_s):
        times_s = np.arange(start_s * rate, end_s * rate) / rate
        start = datetime(2030, 1, 2, 9) + timedelta(seconds=start_s)
        edfio.Edf(
            [edfio.EdfSignal(f(times_s), rate, label=n, physical_dimension="uV") for n, f in signals.items()],
            starttime=start.time(),
            recording=edfio.Recording(startdate=start.date()),
        ).write(folder / f"p/{start_s:03}.edf")
    (folder / "seizures.csv").write_text("file,onset_s,end_s\np/000.edf,1,2\n")
    dataset = open_dataset(folder)
    return dataset, dataset.patients[0]


def wave(hz, uv=50):
    return lambda times_s: uv * np.sin(2 * np.pi * hz * times_s + 1)


def joined(stretches):
    return np.hstack([stretch.microvolts for stretch in stretches])


@pytest.mark.parametrize(
    ("filters", "gains"),
    [
        (Filters(highpass_hz=1), {0.1: 0.01, 1: 0.707, 10: 1}),
        (Filters(lowpass_hz=15), {3: 1, 15: 0.707, 45: 0.012}),
        (Filters(notch_hz=50), {10: 1, 50: 0, 80: 1}),
        (Filters(lowpass_hz=100, notch_hz=110), {10: 1, 90: 1}),  # beyond what 200 Hz can hold
    ],
)
def test_a_filter_has_its_gain_and_shifts_no_phase_up_to_the_pages_edges(filters, gains, tmp_path):
    data = recorded(tmp_path, {f"C{n}": wave(hz) for n, hz in enumerate(gains, 3)}, (0, 30), 200)
    times_s = np.arange(2000, 4000) / 200
    expected = [gain * wave(hz)(times_s) for hz, gain in gains.items()]
    np.testing.assert_allclose(joined(read_excerpt(*data, 10, 20, "recorded", filters)), expected, atol=0.1)


def test_a_filtered_sample_is_the_same_on_any_page_and_however_the_files_are_cut(tmp_path_factory):
    walk = 3000 + np.random.default_rng(0).normal(0, 5, 100 * RATE).cumsum()
    signals = {"C3": lambda times_s: walk[np.rint(times_s * RATE).astype(int)], "C4": wave(0.3)}
    whole, cut = (
        recorded(tmp_path_factory.mktemp("d"), signals, cuts) for cuts in ((0, 100), (0, 45, 50, 100))
    )
    filters = Filters(0.1, 30)
    pages = [joined(read_excerpt(*cut, at_s, at_s + 10, filters=filters)) for at_s in (40, 50)]
    expected = joined(read_excerpt(*whole, 0, 100, filters=filters))[:, 40 * RATE : 60 * RATE]
    np.testing.assert_allclose(np.hstack(pages), expected, atol=0.05)


def test_an_offset_and_hum_leave_no_ringing_where_a_recording_begins_or_ends(tmp_path):
    signals = {"C3": lambda times_s: 5000 + wave(60, 500)(times_s), "C4": wave(60, 200)}
    data = recorded(tmp_path, signals, rate=256)
    assert np.abs(joined(read_excerpt(*data, 0, 4, filters=Filters(0.5, 70, 60)))).max() < 0.5
    assert joined(read_excerpt(*data, 3.995, 9, filters=Filters(0.5, 70, 60))).shape == (2, 1)


@pytest.mark.parametrize("bipolar", [False, True])
def test_montages_are_the_same_from_a_referential_file_and_a_bipolar_one(bipolar, tmp_path):
    uv = {"FP1": 10, "F7": 30, "T3": 70, "T5": 150}
    labels = {f"{a}-{b}": uv[a] - uv[b] for a, b in pairwise(uv)} if bipolar else uv
    data = recorded(tmp_path, {name: wave(2, size) for name, size in (labels | {"ECG": 900}).items()})
    assert list(montages_of(*data, data[1].recordings[0])) == ["recorded", "longitudinal", "average"]
    chain = {"FP1-F7": -20, "F7-T7": -40, "T7-P7": -80}
    for montage, expected in {
        "recorded": chain if bipolar else {"FP1": 10, "F7": 30, "T7": 70, "P7": 150},
        "longitudinal": chain,
        "average": {"FP1-avg": -55, "F7-avg": -35, "T7-avg": 5, "P7-avg": 85},
        ("FP1-P7",): {"FP1-P7": -140},
    }.items():
        (stretch,) = read_excerpt(*data, 0, 4, montage)
        assert stretch.channels == tuple(expected)
        waves = [wave(2, size)(np.arange(4 * RATE) / RATE) for size in expected.values()]
        np.testing.assert_allclose(stretch.microvolts, waves, atol=0.02)
    assert read_excerpt(*data, 0, 4, "transverse") == []


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (DOUBLE_BANANA, {"longitudinal": 18, "transverse": 10}),  # nothing joins left and right: no average
        (["C3-A2", "C4-A1"], {}),
        (["C3-REF", "P3-REF", "C4-LE", "P4-LE"], {"longitudinal": 2}),
        (["LA1", "LA2", "LA3", "LA5", "RH1", "RH2", "RH3"], {"neighbours": 4, "average": 7}),
    ],
)
def test_only_montages_that_the_electrodes_allow_are_offered(labels, expected, tmp_path):
    data = recorded(tmp_path, {label: wave(hz) for hz, label in enumerate(labels, 1)})
    found = montages_of(*data, data[1].recordings[0])
    assert {name: len(one.names) for name, one in found.items()} == {"recorded": len(labels)} | expected


def test_the_usual_amplitude_passes_over_offsets_and_a_loud_channel(tmp_path):
    signals = {"C3": lambda times_s: 900 + wave(10, 40)(times_s), "C4": wave(12, 40), "CZ": wave(9, 4000)}
    assert usual_amplitude_uv(*recorded(tmp_path, signals, (0, 60))) == pytest.approx(40 / 2**0.5, rel=0.01)
