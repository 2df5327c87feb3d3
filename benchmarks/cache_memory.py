"""Peak resident memory while caching and then reading every window: one huge file, and 10 against 100 hours.

Needs about 10 GB of temporary disk space.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.reading import in_fresh_process, write_noise
from preictal_datasets.discover import open_dataset
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.signal.cache import SignalCache
from preictal_datasets.signal.preprocessing import Preprocessing

WINDOW = 1280


def cache_and_read(folder: Path) -> float:
    began_s = time.process_time()
    dataset, cache = open_dataset(folder / "data"), SignalCache(folder / "cache")
    (patient,) = dataset.patients
    settings = Preprocessing(patient.channels, 256, highpass_hz=0.5, notch_hz=(50,))
    signals = [cache.open(dataset, recording, settings) for recording in patient.recordings]
    for signal in signals:
        starts = np.arange(signal.samples // WINDOW) * WINDOW
        for batch in np.array_split(np.random.default_rng(0).permutation(starts), len(starts) // 32):
            signal.windows(batch, WINDOW)
    return time.process_time() - began_s


def main() -> None:
    contacts = [f"G{number}" for number in range(1, 50)]
    print("Caching at 256 Hz and reading every window (targets: under 1,500 MB; no growth from 10 to 100 h)")
    for files, hours, labels, rate_hz in (
        (1, 14, contacts, 512),
        (10, 1, DOUBLE_BANANA, 256),
        (100, 1, DOUBLE_BANANA, 256),
    ):
        with tempfile.TemporaryDirectory() as scratch:
            for file in range(files):
                write_noise(Path(scratch, f"data/p/{file}.edf"), labels, rate_hz, 60 * hours, file * hours)
            cpu_s, peak_mb = in_fresh_process(cache_and_read, Path(scratch))
        print(
            f"{files:4} x {hours:2} h, {len(labels)} signals at {rate_hz} Hz: peak {peak_mb:4.0f} MB, {cpu_s:5.1f} s"
        )


if __name__ == "__main__":
    main()
