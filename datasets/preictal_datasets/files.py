"""One way in to a signal file: EDF and BDF directly, other formats through MNE."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import numpy as np

from . import edf, limits, storage
from .errors import DataError
from .header import MNE_EXTENSIONS, Annotation, Header, Piece
from .text import impostor

_CHUNK_BYTES = 2**20  # small enough that a chunk stays in the processor's cache through every stage
_SKIP = "BAD_ACQ_SKIP"  # MNE's mark for a stretch that was not recorded
_JOINS = ("New Segment", "boundary", "BAD boundary")


def _through_mne(location: str) -> bool:
    return location.lower().endswith(MNE_EXTENSIONS)


@contextmanager
def _mne_errors(location: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # MNE's readers raise all kinds
        raise DataError(f"{location}: MNE cannot read it: {error}") from None


def _open_raw(location: str) -> tuple[Any, list[int]]:
    """MNE's lazy view of a file, and its brain channels."""
    if storage.is_remote(location):
        raise DataError(f"{location}: only EDF and BDF are read from an object store; copy it to a disk")
    with storage.open_binary(location) as file:
        if cause := impostor(file.read(256)):
            raise DataError(f"{location}: {cause}")
    import mne

    with _mne_errors(location):
        raw = mne.io.read_raw(location, preload=False, verbose="error")
    if raw.info["nchan"] > limits.MAX_SIGNALS or not 0 < raw.info["sfreq"] <= limits.MAX_RATE_HZ:
        raise DataError(
            f"{location}: is past the limit of {limits.MAX_SIGNALS} signals or {limits.MAX_RATE_HZ} Hz"
        )
    kinds = raw.get_channel_types()
    return raw, [row for row, kind in enumerate(kinds) if kind in ("eeg", "seeg", "ecog", "dbs")]


def _raw_annotations(raw: Any) -> list[Annotation]:
    return [
        Annotation(float(mark["onset"] - raw.first_time), float(mark["duration"]), str(mark["description"]))
        for mark in raw.annotations
    ]


def read_header(location: str) -> Header:
    if not _through_mne(location):
        return edf.read_header(location)[0]
    raw, picks = _open_raw(location)
    rate_hz, samples, date = float(raw.info["sfreq"]), int(raw.n_times), raw.info["meas_date"]
    skips = [
        (round(mark.onset_s * rate_hz), round((mark.onset_s + mark.duration_s) * rate_hz))
        for mark in _raw_annotations(raw)
        if mark.text == _SKIP
    ]
    pieces, first = [], 0
    for stop, resume in sorted([*skips, (samples, samples)]):
        if stop > first:
            pieces.append(Piece(first / rate_hz, (stop - first) / rate_hz, first))
        first = max(first, resume)
    if not pieces:
        raise DataError(f"{location}: holds no samples")
    joins = sum(mark.onset_s > 0 and mark.text.startswith(_JOINS) for mark in _raw_annotations(raw))
    return Header(
        labels=tuple(raw.ch_names[row] for row in picks),
        rates_hz=(rate_hz,) * len(picks),
        pieces=tuple(pieces),
        started_at=date and date.replace(tzinfo=None) + timedelta(seconds=raw.first_time),
        claimed_s=samples / rate_hz,
        mains_hz=raw.info["line_freq"],
        notes=(f"marks {joins} joins of unknown length, and is read as if it had none",) if joins else (),
    )


def read_annotations(location: str) -> list[Annotation]:
    if _through_mne(location):
        return _raw_annotations(_open_raw(location)[0])
    return edf.read_annotations(location)


def content_files(location: str) -> list[str]:
    """The file, and any that it keeps its samples in."""
    if not _through_mne(location):
        return [location]
    return list(dict.fromkeys([location, *map(str, _open_raw(location)[0].filenames)]))


def read_samples(location: str, piece: Piece, groups: Sequence[Sequence[int]]) -> Iterator[list[np.ndarray]]:
    """A piece in chunks: for each group of the header's signals, float32 (signals, n) in µV."""
    if not _through_mne(location):
        yield from edf.read_samples(location, edf.read_header(location)[1], piece, groups, _CHUNK_BYTES)
        return
    raw, picks = _open_raw(location)
    stop = piece.first + round(piece.duration_s * raw.info["sfreq"])
    step = max(1024, _CHUNK_BYTES // raw.info["nchan"])
    for start in range(piece.first, stop, step):
        with _mne_errors(location):
            volts = [
                raw.get_data([picks[row] for row in rows], start, min(start + step, stop), verbose="error")
                for rows in groups
            ]
        yield [(chunk * 1e6).astype(np.float32) for chunk in volts]
