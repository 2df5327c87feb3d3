"""A short stretch of a patient's signal, unfiltered and straight from the files, to look at."""

from dataclasses import dataclass, replace

import numpy as np

from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.signal.chunks import read_chunks
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.timeline import Dataset, Patient


@dataclass(frozen=True, eq=False)
class Stretch:
    file: str
    file_s: float  # where it starts in its file
    start_s: float  # and on the patient's axis
    rate_hz: float
    microvolts: np.ndarray  # (channels, samples)


def montage_order(channels: tuple[str, ...]) -> tuple[str, ...]:
    """The double banana's chains, front to back. Other channels follow in their own order."""
    return (*(c for c in DOUBLE_BANANA if c in channels), *(c for c in channels if c not in DOUBLE_BANANA))


def read_excerpt(dataset: Dataset, patient: Patient, start_s: float, end_s: float) -> list[Stretch]:
    """One stretch for each recording in that time, with the channels in `montage_order`."""
    stretches = []
    for recording in patient.recordings:
        rate_hz = recording.rate_hz
        first, last = (
            round(rate_hz * np.clip(t - recording.start_s, 0, recording.duration_s)) for t in (start_s, end_s)
        )
        if last > first:
            part = replace(
                recording, offset_s=recording.offset_s + first / rate_hz, duration_s=(last - first) / rate_hz
            )
            alone = replace(dataset, patients=(replace(patient, recordings=(part,)),))
            chunks = read_chunks(alone, part, Preprocessing(montage_order(patient.channels), rate_hz))
            samples = np.concatenate(list(chunks), axis=1)
            stretches.append(
                Stretch(part.name, part.offset_s, recording.start_s + first / rate_hz, rate_hz, samples)
            )
    return stretches
