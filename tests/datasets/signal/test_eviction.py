import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from preictal_datasets.errors import DataError
from preictal_datasets.signal.cache import SignalCache
from preictal_datasets.signal.chunks import open_files
from preictal_datasets.signal.direct import read_directly
from preictal_datasets.signal.eviction import limit_bytes, make_room, note_use, pinned, used_bytes
from preictal_datasets.signal.preprocessing import Preprocessing


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Into a cache of 1,000 bytes."""
    monkeypatch.setenv("PREICTAL_CACHE_GB", "1e-6")

    def write(name, size=300, at_s=None):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        make_room(tmp_path, size)
        path.write_bytes(bytes(size))
        if at_s:
            os.utime(path, (at_s, at_s))
        return path

    return write


def test_what_was_used_longest_ago_goes_first_whatever_its_kind(write, tmp_path):
    names = ("signals-v1/a.f32", "features-v1/b.npy", "files-v1/c.copy")
    signal, feature, copy = (write(name, at_s=at_s) for at_s, name in enumerate(names, 1))
    note_use(signal)
    write("signals-v1/d.f32")
    assert [path.exists() for path in (signal, feature, copy)] == [True, False, True]
    assert signal.stat().st_mtime == 1
    assert used_bytes(tmp_path) == 900


def test_files_in_use_or_being_written_stay_and_abandoned_ones_go(write):
    copy, abandoned = write("files-v1/a.copy", at_s=1), write("signals-v1/b.f32.partial", at_s=2)
    growing = write("signals-v1/c.f32.partial")
    with pinned(copy):
        write("signals-v1/d.f32", 900)
    assert [path.exists() for path in (copy, abandoned, growing)] == [True, False, True]


def test_a_cache_that_was_filled_without_a_limit_is_brought_under_it(write, tmp_path):
    (tmp_path / "signals-v1").mkdir()
    for number in range(10):
        (tmp_path / f"signals-v1/{number}.f32").write_bytes(bytes(300))
    write("signals-v1/new.f32")
    assert used_bytes(tmp_path) == 900


def test_the_default_leaves_a_quarter_of_the_room(tmp_path):
    room = shutil.disk_usage(tmp_path).free + 10**11
    assert limit_bytes(tmp_path / "absent", 10**11) == pytest.approx(0.75 * room, rel=0.05)


@pytest.mark.parametrize("given", ["60GB", "0", "-1", "nan", "inf"])
def test_a_limit_that_is_no_size_is_refused(tmp_path, monkeypatch, given):
    monkeypatch.setenv("PREICTAL_CACHE_GB", given)
    with pytest.raises(DataError, match="PREICTAL_CACHE_GB"):
        limit_bytes(tmp_path)


@pytest.mark.parametrize("corpus", ["chbmit", "siena"])
def test_real_windows_read_around_the_cache_are_the_cached_ones(shared, tmp_path, corpus):
    dataset = open_files([str(min(shared.glob(f"data/{corpus}*/**/*.edf")))])
    (patient,) = dataset.patients
    recording = patient.recordings[0]
    settings = Preprocessing(patient.channels, recording.rate_hz)
    cached = SignalCache(tmp_path).open(dataset, recording, settings)
    starts = np.r_[
        0, np.random.default_rng(0).integers(cached.samples - 1280, size=20), cached.samples - 1280
    ]
    direct = read_directly(dataset, recording, settings, starts, 1280)
    np.testing.assert_array_equal(direct, cached.windows(starts, 1280))
    for other in (replace(settings, highpass_hz=0.5), replace(settings, rate_hz=100.0)):
        assert read_directly(dataset, recording, other, starts[:1], 1280) is None
