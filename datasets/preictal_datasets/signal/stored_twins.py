"""`find_twins` for a sweep: each recording's landmarks are kept beside the cache, by its file's content."""

import os
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from preictal_datasets.signal.cache import SignalCache
from preictal_datasets.signal.chunks import location_of
from preictal_datasets.signal.twins import LANDMARK, Twin, find_twins, landmarks
from preictal_datasets.timeline import Dataset, Patient, Recording


def twins_among(
    dataset: Dataset, patients: Sequence[Patient], cache: Path, contents: Mapping[str, str]
) -> list[Twin]:
    """`contents` has each file's fingerprint."""
    signals = SignalCache(cache)

    def stored(location: str, recording: Recording) -> np.ndarray:
        name = f"{contents[recording.name]}-{recording.offset_s:.3f}-{recording.duration_s:.3f}.npy"
        path = cache / "landmarks-v1" / name
        with suppress(OSError, ValueError, EOFError):
            if (found := np.load(path, allow_pickle=False)).dtype == LANDMARK:
                return found
        with signals.at_hand(location) as file:
            found = landmarks(file, recording)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(partial := path.with_name(f".{uuid.uuid4().hex}.npy"), found)
        os.replace(partial, path)
        return found

    return find_twins(patients, lambda recording: location_of(dataset, recording), stored, signals.at_hand)
