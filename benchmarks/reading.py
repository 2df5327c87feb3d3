"""From EDF files to shuffled training batches for a 10 h patient: the signal cache against MNE.

Both sides take 18 of 23 channels, high-pass at 0.5 Hz, notch 60 and 120 Hz and hand out every 5 s window once,
in shuffled float32 batches of 32. Each run is a fresh process on one thread, timed in CPU seconds after its
imports, with the EDF files in the page cache.
"""

import multiprocessing
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from preictal_datasets.eeg.channels import DOUBLE_BANANA

HOURS, RATE_HZ, WINDOW, BATCH, ROUNDS = 10, 256, 1280, 32, 3
PER_FILE = 3600 * RATE_HZ // WINDOW
LABELS = (*DOUBLE_BANANA, "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "ECG")


def write_noise(path: Path, labels: Sequence[str], rate_hz: int, minutes: int, start_hour: int) -> None:
    """An EDF of one minute of noise, repeated, so that a file of any length is written in little memory."""
    import edfio

    rng, start = np.random.default_rng(start_hour), datetime(2030, 3, 4) + timedelta(hours=start_hour)
    signals = [
        edfio.EdfSignal(rng.normal(0, 30, 60 * rate_hz), rate_hz, label=label, physical_dimension="uV")
        for label in labels
    ]
    content = edfio.Edf(
        signals, recording=edfio.Recording(startdate=start.date()), starttime=start.time()
    ).to_bytes()
    data_start = 256 * (len(labels) + 1)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content[:236] + f"{60 * minutes:<8}".encode() + content[244:data_start])
        for _ in range(minutes):
            file.write(content[data_start:])


def _measured(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        result = job(*arguments)
    # Unlike getrusage's metric, this one does not start from the parent's peak.
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    return result, int(peak.split()[1]) * 1024 / 1e6


def in_fresh_process(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The job's result, and its process's peak resident megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, job, *arguments).result()


def _batches() -> list[np.ndarray]:
    return np.split(np.random.default_rng(0).permutation(HOURS * PER_FILE), HOURS * PER_FILE // BATCH)


def with_mne(folder: Path) -> tuple[float, float]:
    """A frugal use of MNE: one file at a time, and only float32 windows are kept."""
    import mne
    import scipy.signal  # noqa: F401

    mne.set_log_level("error")
    read, make_epochs = mne.io.read_raw_edf, mne.make_fixed_length_epochs
    began_s = time.process_time()
    windows = np.empty((HOURS, PER_FILE, len(DOUBLE_BANANA), WINDOW), np.float32)
    for target, path in zip(windows, sorted(folder.glob("data/*/*.edf")), strict=True):
        raw = read(path, include=list(DOUBLE_BANANA), preload=True)
        raw.filter(0.5, None).notch_filter([60, 120])
        np.multiply(make_epochs(raw, WINDOW / RATE_HZ, preload=True).get_data(copy=False), 1e6, out=target)
        del raw
    windows = windows.reshape(-1, len(DOUBLE_BANANA), WINDOW)
    spread_uv = np.mean([windows[batch][0, 0].std() for batch in _batches()])
    return time.process_time() - began_s, float(spread_uv)


def with_cache(folder: Path) -> tuple[float, float]:
    import scipy.signal  # noqa: F401

    from preictal_datasets.discover import open_dataset
    from preictal_datasets.signal.cache import SignalCache
    from preictal_datasets.signal.preprocessing import Preprocessing

    began_s = time.process_time()
    dataset, cache = open_dataset(folder / "data"), SignalCache(folder / "cache")
    settings = Preprocessing(DOUBLE_BANANA, RATE_HZ, highpass_hz=0.5, notch_hz=(60, 120))
    signals = [cache.open(dataset, recording, settings) for recording in dataset.patients[0].recordings]
    spreads_uv = []
    for batch in _batches():
        files, places = np.divmod(np.sort(batch), PER_FILE)
        windows = np.empty((BATCH, len(DOUBLE_BANANA), WINDOW), np.float32)
        for signal, (first, stop) in zip(
            signals, pairwise(np.searchsorted(files, range(HOURS + 1))), strict=True
        ):
            signal.windows(places[first:stop] * WINDOW, WINDOW, out=windows[first:stop])
        spreads_uv.append(windows[0, 0].std())
    return time.process_time() - began_s, float(np.mean(spreads_uv))


def main() -> None:
    runs: dict[str, list[tuple[float, float, float]]] = {"MNE": [], "cold": [], "cached": []}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for hour in range(HOURS):
            write_noise(folder / f"data/p/{hour}.edf", LABELS, RATE_HZ, 60, hour)
        for _ in range(ROUNDS):
            shutil.rmtree(folder / "cache", ignore_errors=True)
            for name, job in (("MNE", with_mne), ("cold", with_cache), ("cached", with_cache)):
                (cpu_s, spread_uv), peak_mb = in_fresh_process(job, folder)
                runs[name].append((cpu_s, peak_mb, spread_uv))
    medians = {
        name: [statistics.median(column) for column in zip(*rows, strict=True)] for name, rows in runs.items()
    }
    print(
        f"EDF to training batches, {HOURS} h, median of {ROUNDS} (targets: 3 times cold, 30 cached, 0.2 of the memory)"
    )
    for name, (cpu_s, peak_mb, spread_uv) in medians.items():
        print(
            f"{name:>7} {cpu_s:6.2f} s {medians['MNE'][0] / cpu_s:5.1f} times as fast {peak_mb:6.0f} MB "
            f"{peak_mb / medians['MNE'][1]:5.2f} of the memory   signal {spread_uv:.1f} µV"
        )


if __name__ == "__main__":
    main()
