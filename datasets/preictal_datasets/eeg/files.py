"""One way in to a signal file: EDF and BDF directly, other formats through MNE."""

from collections.abc import Iterator, Sequence

import numpy as np

from preictal_datasets.eeg import edf, through_mne
from preictal_datasets.eeg.header import MNE_EXTENSIONS, Annotation, Header, Piece

_CHUNK_BYTES = 2**20  # small enough that a chunk stays in the processor's cache through every stage


def _through_mne(location: str) -> bool:
    return location.lower().endswith(MNE_EXTENSIONS)


def read_header(location: str) -> Header:
    return through_mne.read_header(location) if _through_mne(location) else edf.read_header(location)[0]


def read_annotations(location: str) -> list[Annotation]:
    return (through_mne if _through_mne(location) else edf).read_annotations(location)


def content_files(location: str) -> list[str]:
    """The file, and any that it keeps its samples in."""
    return through_mne.content_files(location) if _through_mne(location) else [location]


def read_samples(
    location: str, piece: Piece, groups: Sequence[Sequence[int]], skip_s: float = 0.0
) -> Iterator[list[np.ndarray]]:
    """A piece in chunks, from `skip_s` into it: for each group of the header's signals, float32 (signals, n) in µV."""
    if _through_mne(location):
        return through_mne.read_samples(location, piece, groups, _CHUNK_BYTES, skip_s)
    return edf.read_samples(location, edf.read_header(location)[1], piece, groups, _CHUNK_BYTES, skip_s)
