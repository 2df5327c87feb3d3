import errno
import os
import pickle
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import fsspec
import numpy as np
import pytest

from preictal_datasets.discover import open_dataset
from preictal_datasets.eeg import files
from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.signal import cache as cache_module
from preictal_datasets.signal.cache import SignalCache
from preictal_datasets.signal.preprocessing import Preprocessing, Stream
from tests.datasets.writing import patch, signal_of, wave, write_edf

PLAIN = Preprocessing(("C3", "T7"), 64)


@pytest.fixture
def dataset(tmp_path):
    write_edf(tmp_path / "data/p/a.edf", signals=np.random.default_rng(0).normal(40, 30, (2, 1280)))
    return open_dataset(tmp_path / "data")


@pytest.fixture
def cache(tmp_path):
    return SignalCache(tmp_path / "cache")


def opened(cache, dataset, settings=PLAIN):
    return cache.open(dataset, dataset.patients[0].recordings[0], settings)


def counting(monkeypatch, owner, name, before=lambda: None):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: (calls.append(args), before(), real(*args))[2])
    return calls


@pytest.mark.parametrize("rate_hz", [64, 100, 48.75])
def test_windows_are_slices_of_what_a_live_stream_gives(cache, dataset, monkeypatch, rate_hz):
    settings = Preprocessing(("C3", "T7"), rate_hz, highpass_hz=1)
    live = Stream(settings, 64).push(signal_of(dataset))
    monkeypatch.setattr(files, "_CHUNK_BYTES", 800)
    signal = pickle.loads(pickle.dumps(opened(cache, dataset, settings)))
    assert signal.samples == 20 * rate_hz
    for samples in (1, 128, 200):
        starts = np.array([300, 0, 64, 100, 7, signal.samples - samples])
        np.testing.assert_array_equal(
            signal.windows(starts, samples), [live[:, s : s + samples] for s in starts]
        )


def test_a_rounding_overrun_is_padded_and_a_real_one_refused(cache, dataset):
    signal, whole = opened(cache, dataset), signal_of(dataset)
    np.testing.assert_array_equal(signal.windows(np.array([1278]), 4)[0], whole[:, [1278, 1279, 1279, 1279]])
    batch = np.zeros((3, 2, 64), np.float32)
    signal.windows(np.array([64]), 64, out=batch[1:2])
    np.testing.assert_array_equal(batch[1], whole[:, 64:128])
    assert signal.windows(np.array([], int), 4).shape == (0, 2, 4)
    for start in (-1, 1279):
        with pytest.raises(DataError, match="do not fit"):
            signal.windows(np.array([start]), 4)


def test_standardizing_uses_the_whole_recording(cache, dataset):
    whole = signal_of(dataset)
    window = opened(cache, dataset, replace(PLAIN, standardize_recording=True)).windows(np.array([0]), 100)[0]
    expected = (whole - whole.mean(1, keepdims=True)) / whole.std(1, keepdims=True)
    np.testing.assert_allclose(window, expected[:, :100], atol=1e-5)


def test_flat_stretches_are_noticed_and_stay_finite(cache, tmp_path):
    gapped = wave(0, 64, 20)
    gapped[5 * 64 : 8 * 64] = 0
    write_edf(tmp_path / "flat/p/a.edf", signals=[gapped, np.full(1280, 9)])
    signal = opened(cache, open_dataset(tmp_path / "flat"), replace(PLAIN, standardize_recording=True))
    assert signal.lost_s == {"C3": [[5, 8]], "T7": [[0, 20]]}
    assert not signal.windows(np.array([0]), 1280)[0, 1].any()


def test_the_key_follows_content_and_settings_but_not_the_path(cache, dataset, tmp_path):
    first = opened(cache, dataset).path
    moved = open_dataset(shutil.copytree(dataset.root, tmp_path / "moved"))
    assert opened(cache, moved, replace(PLAIN, rate_hz=64.0)).path == first
    changes = {"channels": ("T7", "C3"), "rate_hz": 32, "highpass_hz": 1, "lowpass_hz": 9, "notch_hz": (20,)}
    others = {opened(cache, dataset, replace(PLAIN, **{name: value})).path for name, value in changes.items()}
    assert len(others - {first}) == 5
    path = tmp_path / "data/p/a.edf"
    before = path.stat()
    patch(path, 3000, b"\1\2")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert opened(cache, dataset).path != first


def test_a_second_open_does_not_touch_the_source(cache, dataset, monkeypatch):
    first = opened(cache, dataset)
    reads = counting(monkeypatch, storage, "open_binary")
    assert (opened(SignalCache(cache.folder), dataset), reads) == (first, [])


def test_many_callers_build_an_entry_once(cache, dataset, monkeypatch):
    builds = counting(monkeypatch, cache_module, "_write_blocks", lambda: time.sleep(0.1))
    with ThreadPoolExecutor(4) as pool:
        signals = list(pool.map(lambda _: opened(SignalCache(cache.folder), dataset), range(4)))
    assert (len({signal.path for signal in signals}), len(builds)) == (1, 1)


@pytest.mark.parametrize("suffix", [".f32", ".json"])
def test_an_entry_that_was_cut_short_is_rebuilt(cache, dataset, suffix):
    os.truncate(opened(cache, dataset).path.with_suffix(suffix), 10)
    np.testing.assert_array_equal(opened(cache, dataset).windows(np.array([0]), 1280)[0], signal_of(dataset))


def test_a_full_disk_is_named_and_leaves_no_entry(cache, dataset):
    key = cache.key(dataset, dataset.patients[0].recordings[0], PLAIN)
    (cache.folder / "signals-v1").mkdir()
    if not os.path.exists("/dev/full"):
        pytest.skip("this system has no /dev/full")
    (cache.folder / f"signals-v1/{key}.f32.partial").symlink_to("/dev/full")
    with pytest.raises(OSError, match="is full") as caught:
        opened(cache, dataset)
    assert caught.value.errno == errno.ENOSPC
    assert not list(cache.folder.glob("*/*.f32*"))


def test_a_source_that_changes_while_it_is_read_is_not_cached(cache, dataset, monkeypatch, tmp_path):
    counting(
        monkeypatch, cache_module, "_write_blocks", lambda: patch(tmp_path / "data/p/a.edf", 9000, b"\1")
    )
    with pytest.raises(DataError, match="changed while it was being read"):
        opened(cache, dataset)
    assert not list(cache.folder.glob("*/*.f32*"))


def test_a_remote_file_is_fetched_once(cache, dataset, monkeypatch, tmp_path):
    fsspec.filesystem("memory").put(dataset.root, f"/{tmp_path.name}", recursive=True)
    remote = open_dataset(f"memory://{tmp_path.name}")
    reads = counting(monkeypatch, storage, "open_binary")
    opened(cache, remote, replace(PLAIN, rate_hz=32))
    np.testing.assert_array_equal(opened(cache, remote).windows(np.array([0]), 1280)[0], signal_of(dataset))
    assert sum(location.startswith("memory://") for (location,) in reads) == 1


@pytest.mark.filterwarnings("ignore")
def test_a_format_that_keeps_its_samples_in_a_second_file_is_keyed_by_both(cache, tmp_path):
    folder = tmp_path / "vision/p"
    folder.mkdir(parents=True)
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=15625\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=C3,,1,uV\nCh2=T3,,1,uV\n"
    )
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\nMk1=Comment,seizure,65,128,0\n"
    )
    for level_uv in (3, 4):
        np.full((256, 2), level_uv, "<f4").tofile(folder / "a.eeg")
        dataset = open_dataset(folder.parent)
        np.testing.assert_allclose(opened(cache, dataset).windows(np.array([0]), 256), level_uv, rtol=1e-6)
    assert [(s.onset_s, s.end_s) for s in dataset.patients[0].seizures] == [(1, 3)]
