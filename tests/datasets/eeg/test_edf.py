from datetime import datetime

import mne
import numpy as np
import pytest

from preictal_datasets.eeg import files
from preictal_datasets.eeg.header import Piece
from preictal_datasets.errors import DataError
from tests.datasets.writing import patch, write_edf


@pytest.mark.filterwarnings("ignore")
def test_every_sample_file_gives_the_samples_that_mne_gives(shared):
    paths = sorted((shared / "data").glob("edf-samples/*/*.?df")) + sorted(shared.glob("data/*/clips/*.edf"))
    refused, compared = {}, 0
    for path in paths:
        try:
            header = files.read_header(str(path))
        except DataError as error:
            refused[path.name] = str(error)
            continue
        read = mne.io.read_raw_bdf if path.suffix == ".bdf" else mne.io.read_raw_edf
        voltages_hz = header.rates_hz[: len(header.labels) - len(header.doubts)]
        for rate_hz in set(voltages_hz):  # one rate at a time, or MNE resamples
            rows = [row for row, hz in enumerate(voltages_hz) if hz == rate_hz]
            labels = [header.labels[row] for row in rows]
            raw = read(path, include=labels, stim_channel=None, verbose="error")
            ours = np.concatenate(
                [c[0] for c in files.read_samples(str(path), header.pieces[0], [rows])], axis=1
            )
            assert raw.info["sfreq"] == pytest.approx(rate_hz)
            for mine, theirs, name in zip(ours, raw.get_data(), raw.ch_names, strict=True):
                # MNE takes a signal without a unit to be in volts, and we in microvolts.
                theirs = theirs * (1 if raw._orig_units[name] == "n/a" else 1e6)
                np.testing.assert_allclose(
                    mine, theirs, atol=1e-6 * np.abs(theirs).max() + 1e-4, err_msg=path.name
                )
                compared += 1
    assert list(refused) == ["SC4001EC-Hypnogram.edf"]
    assert "annotations only" in refused["SC4001EC-Hypnogram.edf"]
    assert compared > 500


def test_a_start_within_a_second_moves_the_annotations_too(shared):
    path = str(shared / "data/edf-samples/pyedflib/test_subsecond.edf")
    expected = mne.io.read_raw_edf(path, verbose="error").annotations
    assert files.read_header(path).started_at == datetime(2020, 1, 24, 4, 5, 56, 394531)
    assert [a.onset_s for a in files.read_annotations(path)] == pytest.approx(expected.onset, abs=1e-5)


@pytest.mark.parametrize(
    ("damage", "duration_s", "note"),
    [
        (lambda data: data[:236] + b"-1      " + data[244:], 20, "record count as -1"),
        (lambda data: data[:-10], 19, "cut short: 19 of 20"),
        (lambda data: data + bytes(1000), 20, "1,000 bytes after"),
    ],
)
def test_damage_that_leaves_whole_records_is_read_and_noted(tmp_path, damage, duration_s, note):
    path = write_edf(tmp_path / "a.edf")
    path.write_bytes(damage(path.read_bytes()))
    header = files.read_header(str(path))
    assert header.pieces == (Piece(0, duration_s),)
    assert note in header.notes[0]


@pytest.mark.parametrize(
    ("field", "moment"),
    [
        (b"06/11/7611:42:54", datetime(2076, 11, 6, 11, 42, 54)),
        (b"6-1-85  1 2 3   ", datetime(1985, 1, 6, 1, 2, 3)),
        (b"00.00.0000.00.00", None),
    ],
)
def test_dates_take_any_separator_and_edfs_own_century(tmp_path, field, moment):
    path = write_edf(tmp_path / "a.edf")
    patch(path, 168, field)
    assert files.read_header(str(path)).started_at == moment


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:ab\n", "Git LFS pointer"),
        (b"/annex/objects/SHA256E-s42--ab.edf\n", "git-annex pointer"),
        (b"../../.git/annex/objects/ab/cd/SHA256E-s42--ab.edf", "git-annex pointer"),
        (b"\n<!DOCTYPE html><title>403</title>" + b" " * 300, "HTML"),
        (b"", "is empty"),
        (b"PK" * 200, "not an EDF"),
    ],
)
def test_what_is_not_an_edf_is_named(tmp_path, content, cause):
    (tmp_path / "a.edf").write_bytes(content)
    with pytest.raises(DataError, match=f"a.edf: .*{cause}"):
        files.read_header(str(tmp_path / "a.edf"))


def test_an_annex_link_without_its_data_is_named(tmp_path):
    (tmp_path / "a.edf").symlink_to("../.git/annex/objects/ab")
    with pytest.raises(DataError, match="git annex get"):
        files.read_header(str(tmp_path / "a.edf"))


@pytest.mark.parametrize(
    ("at", "field"),
    [(252, b"9999"), (244, b"1e-9    "), (244, b"99999999"), (256 + 2 * 216, b"99999999" * 2)],
)
def test_claims_past_the_limits_are_refused(tmp_path, at, field):
    path = write_edf(tmp_path / "a.edf")
    patch(path, at, field)
    with pytest.raises(DataError, match="limit"):
        files.read_header(str(path))


def test_a_signal_with_no_digital_range_is_left_out(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    patch(path, 256 + 2 * 128, b"-32000  ")
    header = files.read_header(str(path))
    assert header.labels == ("T7",)
    assert header.unreadable == (("C3", "has no usable range, so it cannot be read"),)


def test_records_that_run_backwards_are_refused(tmp_path):
    with pytest.raises(DataError, match="record 3 starts before"):
        files.read_header(str(write_edf(tmp_path / "a.edf", duration_s=3, onsets=[0, 5, 2])))
