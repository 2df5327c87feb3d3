"""A few windows straight from a file, where that gives exactly what the cache would hold."""

from dataclasses import replace

import numpy as np

from preictal_datasets.eeg import files
from preictal_datasets.io import storage
from preictal_datasets.signal.chunks import location_of, read_file_chunks
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.timeline import Dataset, Recording

WINDOW_COST_S = 60  # reading one window this way takes about as long as caching this much of its recording


def read_directly(
    dataset: Dataset, recording: Recording, settings: Preprocessing, starts: np.ndarray, samples: int
) -> np.ndarray | None:
    """(n, channels, samples). None unless each sample depends on no other: a local EDF, unfiltered, at its own rate."""
    location, rate_hz = location_of(dataset, recording), settings.rate_hz
    if (
        settings != Preprocessing(settings.channels, rate_hz)
        or storage.is_remote(location)
        or not location.lower().endswith((".edf", ".bdf"))
        or starts.min() < 0
        or starts.max() + samples > recording.duration_s * rate_hz
        or set(files.read_header(location).rates_hz) != {rate_hz}
    ):
        return None
    spans = (
        replace(recording, offset_s=recording.offset_s + start / rate_hz, duration_s=samples / rate_hz)
        for start in starts.tolist()
    )
    return np.stack(
        [np.concatenate(list(read_file_chunks(location, span, settings)), axis=1) for span in spans]
    )
