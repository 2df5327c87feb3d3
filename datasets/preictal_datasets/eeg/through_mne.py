"""Headers, annotations and samples of the formats that MNE reads."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from preictal_datasets.eeg import vendors
from preictal_datasets.eeg.header import Acquisition, Annotation, Header, Piece, filters_in_words
from preictal_datasets.eeg.wording import respelt
from preictal_datasets.errors import DataError
from preictal_datasets.io import limits, storage
from preictal_datasets.io.text import impostor

_SKIP = "BAD_ACQ_SKIP"  # MNE's mark for a stretch that was not recorded
_JOINS = ("New Segment", "boundary", "BAD boundary", "BAD_disconnection", "Amplifier reconnected")
_CONTACTS = ("seeg", "ecog", "dbs")
_STATE_FILTERS = (".fif", ".fif.gz")
_CLOCK_JITTER_S = 1.5  # some formats stamp whole seconds
_LOST_MARKS = {
    "No LOG file": "has no .LOG file, so its marks are unknown",
    "not found; no annotations": "names a marker file that is missing, so its marks are unknown",
    "Omitted .* annotation": "has marks outside its samples, which cannot be read",
}


@dataclass(frozen=True)
class _Opened:
    raw: Any
    rows: list[int]  # MNE's channel for each of the header's labels
    doubts: list[str]
    warned: str
    notes: list[str]


@contextmanager
def _naming(location: str) -> Iterator[list[warnings.WarningMessage]]:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    except DataError as error:
        raise DataError(f"{location}: {str(error).removeprefix(f'{location}: ')}") from None
    except FileNotFoundError as error:
        raise DataError(f"{location}: needs another file, which is missing", str(error)) from None
    except Exception as error:  # MNE's readers raise all kinds, and quote what they stumbled on
        raise DataError(f"{location}: MNE cannot read it", f"{type(error).__name__}: {error}") from None


def _open(location: str) -> _Opened:
    if storage.is_remote(location):
        raise DataError(f"{location}: only EDF and BDF are read from an object store; copy it to a disk")
    with storage.open_binary(location) as file:
        if cause := impostor(head := file.read(256)):
            raise DataError(f"{location}: {cause}")
    notes: list[str] = []
    with _naming(location) as caught:
        raw = vendors.open_raw(Path(location), head, notes)
    if raw.info["nchan"] > limits.MAX_SIGNALS or not 0 < raw.info["sfreq"] <= limits.MAX_RATE_HZ:
        raise DataError(
            f"{location}: is past the limit of {limits.MAX_SIGNALS} signals or {limits.MAX_RATE_HZ} Hz"
        )
    with _naming(location):
        vendors.check_all_is_read(Path(location), raw)
    kinds = raw.get_channel_types()
    if location.lower().endswith(".eeg"):  # MNE guesses from the letters of a name, and takes CZ for no EEG
        kinds = ["eeg"] * len(kinds)
    others = [row for row, kind in enumerate(kinds) if kind not in ("eeg", *_CONTACTS)]
    rows = [*(row for row in range(len(kinds)) if row not in others), *others]
    doubts = [f"of type {kinds[row]}, by its file" for row in others]
    return _Opened(raw, rows, doubts, "\n".join(str(warning.message) for warning in caught), notes)


def _annotations(raw: Any) -> list[Annotation]:
    return [
        Annotation(float(onset - raw.first_time), float(np.nan_to_num(duration)), respelt(str(text)))
        for onset, duration, text in zip(
            raw.annotations.onset, raw.annotations.duration, raw.annotations.description, strict=True
        )
    ]


def _pauses_s(location: str, raw: Any, notes: list[str]) -> dict[int, float]:
    """Each sample before which recording paused for a known time, and that time."""
    rate_hz, timed = float(raw.info["sfreq"]), set()
    pauses_s: dict[int, float] = {}
    with _naming(location):
        stamps = vendors.stamps(Path(location), raw, notes)
    for (first, began_s), (sample, at_s) in pairwise(stamps):
        pause_s = at_s - began_s - (sample - first) / rate_hz
        if -_CLOCK_JITTER_S < pause_s < limits.MAX_FILE_S and sample < raw.n_times:
            timed |= {sample - 1, sample}
            pauses_s |= {sample: round(pause_s, 6)} if pause_s >= _CLOCK_JITTER_S else {}
        elif sample < raw.n_times:
            notes.append("has a clock that jumps back; the time at that place is taken to run on")
    untimed = 0
    for mark in _annotations(raw):
        sample = int(np.ceil(mark.onset_s * rate_hz - 1e-3))
        if (
            mark.text == "boundary"
            and 1 < mark.duration_s * rate_hz < raw.n_times - sample - 1
            and sample > 0
        ):
            pauses_s[sample] = mark.duration_s  # EEGLAB's mark for what was cut out
            continue
        untimed += mark.onset_s > 0 and mark.text.startswith(_JOINS) and sample not in timed
    if untimed:
        notes.append(f"marks {untimed} joins of unknown length, and is read as if it had none")
    return pauses_s


def _pieces(raw: Any, pauses_s: dict[int, float]) -> tuple[Piece, ...]:
    rate_hz, samples = float(raw.info["sfreq"]), int(raw.n_times)
    skips = [
        (round(mark.onset_s * rate_hz), round((mark.onset_s + mark.duration_s) * rate_hz))
        for mark in _annotations(raw)
        if mark.text == _SKIP
    ]
    pieces, first = [], 0
    for stop, resume in sorted([*skips, *((at, at) for at in pauses_s), (samples, samples)]):
        if stop > first:
            paused_s = sum((pause_s for at, pause_s in pauses_s.items() if at <= first), 0.0)
            pieces.append(Piece(first / rate_hz, (stop - first) / rate_hz, first, paused_s))
        first = max(first, resume)
    return tuple(pieces)


def _parts(location: str, raw: Any) -> tuple[tuple[str, float], ...]:
    # MNE has no public list of the lengths of a split file's parts.
    lengths = raw._raw_lengths if len(raw.filenames) > 1 else [0]
    starts_s = (int(first) / raw.info["sfreq"] for first in accumulate(lengths, initial=0))
    names = (os.path.basename(path) for path in raw.filenames)
    file_names = (os.path.basename(location), os.path.basename(os.path.realpath(location)))
    return tuple(part for part in zip(names, starts_s, strict=False) if part[0] not in file_names)


def read_header(location: str) -> Header:
    opened = _open(location)
    raw, rate_hz, date = opened.raw, float(opened.raw.info["sfreq"]), opened.raw.info["meas_date"]
    notes = [note for warning, note in _LOST_MARKS.items() if re.search(warning, opened.warned)][:1]
    marks_lost = bool(notes)
    notes += opened.notes
    if re.search("Limited .* annotation", opened.warned):
        notes.append("has marks that reach past its samples, and are cut short")
    if "Default channel names" in opened.warned:
        notes.append("has no readable .21E file, so its channels get Nihon Kohden's default names")
    if raw.info["bads"]:
        notes.append(
            f"marks {len(raw.info['bads'])} channels as bad; they are used unless channels.csv says no"
        )
    if not (pieces := _pieces(raw, _pauses_s(location, raw, notes))):
        raise DataError(f"{location}: holds no samples")
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    filters = filters_in_words(
        raw.info["highpass"], raw.info["lowpass"] * (raw.info["lowpass"] < rate_hz / 2)
    )
    return Header(
        labels=tuple(raw.ch_names[row] for row in opened.rows),
        rates_hz=(rate_hz,) * len(opened.rows),
        pieces=pieces,
        started_at=date and date.replace(tzinfo=None) + timedelta(seconds=raw.first_time),
        claimed_s=int(raw.n_times) / rate_hz,
        mains_hz=raw.info["line_freq"],
        notes=tuple(dict.fromkeys(notes)),
        doubts=tuple(opened.doubts),
        contacts=frozenset(name for name, kind in kinds if kind in _CONTACTS),
        marks_lost=marks_lost,
        # MNE gives the same for no filter as for a file that does not say, and only these formats always say.
        acquisition=(Acquisition(filters),) * len(opened.rows)
        if filters != "none" or location.lower().endswith(_STATE_FILTERS)
        else (),
        parts=_parts(location, raw),
    )


def read_annotations(location: str) -> list[Annotation]:
    return _annotations(_open(location).raw)


def content_files(location: str) -> list[str]:
    return list(dict.fromkeys([location, *map(str, _open(location).raw.filenames)]))


def read_samples(
    location: str, piece: Piece, groups: Sequence[Sequence[int]], chunk_bytes: int, skip_s: float
) -> Iterator[list[np.ndarray]]:
    opened = _open(location)
    raw, rate_hz = opened.raw, opened.raw.info["sfreq"]
    stop = piece.first + round(piece.duration_s * rate_hz)
    step = max(1024, chunk_bytes // raw.info["nchan"])
    for start in range(piece.first + round(skip_s * rate_hz), stop, step):
        with _naming(location):
            volts = [
                raw.get_data(
                    [opened.rows[row] for row in rows], start, min(start + step, stop), verbose="error"
                )
                for rows in groups
            ]
        yield [(chunk * 1e6).astype(np.float32) for chunk in volts]
