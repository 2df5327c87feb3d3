"""EDF, EDF+ and BDF, read a few records at a time.

The general readers load a whole file, or drop the gaps of EDF+D, or refuse the damage that real files
have; none reads just a header from an object store. The tests hold this one to MNE's samples.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from typing import IO

import numpy as np

from . import limits, storage
from .errors import DataError
from .header import Annotation, Header, Piece
from .text import impostor

SIMULATOR_MARK = "Preictal-simulator"
_MICROVOLTS = {"uv": 1.0, "mv": 1e3, "v": 1e6, "nv": 1e-3, "microv": 1.0, "volt": 1e6, "volts": 1e6, "": 1.0}
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_TIMED_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\x00]*)")


@dataclass(frozen=True)
class Signal:
    label: str
    start: int  # samples into a record
    samples: int  # per record
    gain_uv: float = 1.0
    zero: float = 0.0  # the digital value of 0 µV


@dataclass(frozen=True)
class Layout:
    """Where the samples lie."""

    data_start: int
    records: int
    record_s: float
    record_bytes: int
    sample_bytes: int
    signals: tuple[Signal, ...]  # in the order of the header's labels
    annotation_signals: tuple[Signal, ...]


def _text(field: bytes) -> str:
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).strip()


def _number(field: bytes, name: str) -> float:
    try:
        value = float(_text(field).replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise DataError(f"its header gives {name} as {_text(field)!r}, which is not a number")
    return value


def _count(field: bytes, name: str, least: int, most: int) -> int:
    value = _number(field, name)
    if value != int(value) or not least <= value <= most:
        raise DataError(f"its header gives {name} as {_text(field)}; the limits are {least} and {most:,}")
    return int(value)


def _start(fixed: bytes) -> datetime | None:
    """The header's date and time, with any separators. Years 00 to 84 are 20yy."""
    date = re.fullmatch(r"(\d\d?)\D+(\d\d?)\D+(\d\d?|yy)", _text(fixed[168:176]))
    clock = re.fullmatch(r"(\d\d?)\D+(\d\d?)\D+(\d\d?)", _text(fixed[176:184]))
    full = re.match(r"Startdate \d\d-[A-Za-z]{3}-(\d{4})", _text(fixed[88:168]))
    if not date or not clock:
        return None
    if full and date[3] in ("yy", full[1][2:]):
        year = int(full[1])
    elif date[3] == "yy":
        return None
    else:
        year = int(date[3]) + (2000 if int(date[3]) < 85 else 1900)
    try:
        return datetime(year, int(date[2]), int(date[1]), int(clock[1]), int(clock[2]), int(clock[3]))
    except ValueError:
        return None


@lru_cache(maxsize=64)
def _signals(
    block: bytes,
) -> tuple[tuple[Signal, ...], tuple[Signal, ...], int, float | None, tuple[str, ...]]:
    """Voltage signals, annotation signals, samples per record, the mains frequency and notes."""
    count, fields, at = len(block) // 256, [], 0
    for width in _FIELD_BYTES:
        fields.append([block[at + row * width : at + (row + 1) * width] for row in range(count)])
        at += count * width
    voltages, annotations, unitless, uncalibrated, start = [], [], [], [], 0
    for raw_label, _, raw_unit, *ranges, _, raw_samples, _ in zip(*fields, strict=True):
        label = _text(raw_label)
        samples = _count(raw_samples, f"the samples per record of {label!r}", 0, limits.MAX_RECORD_BYTES)
        unit = re.sub("[µμ]", "u", _text(raw_unit.replace(b"\x83\xca", b"u").replace(b"\xe6", b"u")).lower())
        if label in ("EDF Annotations", "BDF Annotations"):
            annotations.append(Signal(label, start, samples))
        elif unit in _MICROVOLTS and samples and label.strip("-."):
            low, high, digital_low, digital_high = (_number(f, f"a range of {label!r}") for f in ranges)
            span = digital_high - digital_low
            gain = (high - low) / span if span else 0.0
            if 1e-20 < abs(gain) < 1e20 and abs(zero := digital_low - low / gain) < 1e12:
                voltages.append(Signal(label, start, samples, gain * _MICROVOLTS[unit], zero))
                unitless += [] if unit else [label]
            else:
                uncalibrated.append(label)
        start += samples
    notes = []
    if voltages and len(unitless) == len(voltages):
        notes.append("gives no unit for its signals; they are taken as µV")
    if uncalibrated:
        notes.append(f"gives no usable range for {', '.join(uncalibrated)}, which cannot be read")
    notch = re.search(rb"(?i)\bN(?:otch)?: ?(50|60)\b", b" ".join(fields[7]))
    return tuple(voltages), tuple(annotations), start, float(notch[1]) if notch else None, tuple(notes)


def _records_held(claimed: int, data_bytes: int, record_bytes: int, notes: list[str]) -> int:
    held = data_bytes // record_bytes
    if held < 1:
        raise DataError("has a header but not one whole data record")
    if claimed < 1:
        notes.append(f"gives its record count as {claimed}; the length is taken from its size")
        return held
    if held < claimed:
        notes.append(f"is cut short: {held:,} of {claimed:,} records are whole, and only those are used")
    elif data_bytes > claimed * record_bytes:
        notes.append(f"has {data_bytes - claimed * record_bytes:,} bytes after its last record, left unread")
    return min(held, claimed)


def _annotation_bytes(file: IO[bytes], layout: Layout, record: int, signal: Signal) -> bytes:
    file.seek(layout.data_start + record * layout.record_bytes + signal.start * layout.sample_bytes)
    return file.read(signal.samples * layout.sample_bytes)


def _record_onset_s(file: IO[bytes], layout: Layout, record: int) -> float | None:
    if not layout.annotation_signals:
        return None
    match = _TIMED_LIST.match(_annotation_bytes(file, layout, record, layout.annotation_signals[0]))
    return float(match[1]) if match else None


def _pieces(file: IO[bytes], layout: Layout, first_s: float) -> tuple[Piece, ...]:
    """The gapless runs of an EDF+D file, from the time stamp of every record."""
    tolerance_s = max(1e-3, layout.record_s / max((s.samples for s in layout.signals), default=1e9))
    runs = [(0.0, 0)]
    for record in range(1, layout.records):
        onset_s = _record_onset_s(file, layout, record)
        if onset_s is None:
            raise DataError(f"is discontinuous, but record {record + 1} has no time stamp")
        late_s = onset_s - first_s - runs[-1][0] - (record - runs[-1][1]) * layout.record_s
        if late_s < -tolerance_s:
            raise DataError(f"record {record + 1} starts before the one before it ends")
        if late_s > tolerance_s:
            runs.append((round(onset_s - first_s, 7), record))
    stops = [first for _, first in runs[1:]] + [layout.records]
    return tuple(
        Piece(offset_s, round((stop - first) * layout.record_s, 7), first)
        for (offset_s, first), stop in zip(runs, stops, strict=True)
    )


def _parse(file: IO[bytes], size: int) -> tuple[Header, Layout]:
    fixed = file.read(256)
    if cause := impostor(fixed):
        raise DataError(cause)
    if len(fixed) < 256:
        raise DataError(f"has only {size} bytes, too few for an EDF header" if size else "is empty")
    bdf = fixed.startswith(b"\xffBIOSEMI")
    if not bdf and _text(fixed[:8]) != "0":
        raise DataError(f"is not an EDF or BDF file: it begins {fixed[:8]!r}")
    count = _count(fixed[252:256], "the number of signals", 1, limits.MAX_SIGNALS)
    data_start = 256 * (count + 1)
    if _number(fixed[184:192], "its own size") != data_start:
        raise DataError(
            f"its header claims {_text(fixed[184:192])} bytes, but {count} signals take {data_start}"
        )
    block = file.read(256 * count)
    if len(block) < 256 * count:
        raise DataError("ends inside its header")
    signals, annotation_signals, record_samples, mains_hz, signal_notes = _signals(block)
    if len(annotation_signals) == count:
        raise DataError("holds annotations only, and no signal")
    sample_bytes = 3 if bdf else 2
    record_bytes = record_samples * sample_bytes
    if not 0 < record_bytes <= limits.MAX_RECORD_BYTES:
        raise DataError(f"claims {record_bytes:,} bytes a record; the limit is {limits.MAX_RECORD_BYTES:,}")
    record_s = _number(fixed[244:252], "a record's duration")
    if record_s <= 0 or any(signal.samples > limits.MAX_RATE_HZ * record_s for signal in signals):
        raise DataError(
            f"claims records of {record_s:g} s; the limit on the rate is {limits.MAX_RATE_HZ:,} Hz"
        )
    notes = list(signal_notes)
    claimed = _count(fixed[236:244], "the number of records", -1, 99_999_999)
    records = _records_held(claimed, size - data_start, record_bytes, notes)
    layout = Layout(data_start, records, record_s, record_bytes, sample_bytes, signals, annotation_signals)

    first_s = _record_onset_s(file, layout, 0) or 0.0
    pieces: tuple[Piece, ...] = (Piece(0.0, round(records * record_s, 7)),)
    if fixed[192:197] in (b"EDF+D", b"BDF+D"):
        pieces = _pieces(file, layout, first_s)
    claimed_s = pieces[-1].offset_s + pieces[-1].duration_s + max(claimed - records, 0) * record_s
    if max(claimed_s, abs(first_s)) > limits.MAX_FILE_S:
        raise DataError(f"claims to span more than the limit of {limits.MAX_FILE_S // 86400} days")
    started_at = _start(fixed)
    if started_at is not None:
        started_at = started_at + timedelta(seconds=first_s) if 2 < started_at.year < 9998 else None
    exact_s = Fraction(repr(record_s))
    rates_hz = {samples: float(samples / exact_s) for samples in {signal.samples for signal in signals}}
    header = Header(
        labels=tuple(signal.label for signal in signals),
        rates_hz=tuple(rates_hz[signal.samples] for signal in signals),
        pieces=pieces,
        started_at=started_at,
        claimed_s=claimed_s,
        mains_hz=mains_hz,
        simulated=SIMULATOR_MARK.encode() in fixed[88:168],
        notes=tuple(notes),
    )
    return header, layout


def read_header(location: str) -> tuple[Header, Layout]:
    size, written = storage.stamp(location)
    # A long EDF+D file is scanned for its gaps, which must not happen again for each of its pieces.
    return (_remembered_header if size > 2**23 else _read_header)(location, size, written)


def _read_header(location: str, size: int, written: str) -> tuple[Header, Layout]:
    with storage.open_binary(location) as file:
        try:
            return _parse(file, size)
        except (DataError, OSError) as error:
            raise DataError(f"{location}: {error}") from None


_remembered_header = lru_cache(maxsize=16)(_read_header)


def read_annotations(location: str) -> list[Annotation]:
    """Every EDF+ annotation, timed from the first sample."""
    layout = read_header(location)[1]
    found = []
    with storage.open_binary(location) as file:
        first_s = _record_onset_s(file, layout, 0) or 0.0
        for record in range(layout.records if layout.annotation_signals else 0):
            for signal in layout.annotation_signals:
                for onset, duration, texts in _TIMED_LIST.findall(
                    _annotation_bytes(file, layout, record, signal)
                ):
                    found += [
                        Annotation(round(float(onset) - first_s, 7), float(duration or 0), _text(text))
                        for text in texts.split(b"\x14")
                        if text
                    ]
    return found


def _digital(content: bytes, layout: Layout, signal: Signal) -> np.ndarray:
    """(records, samples) of one signal."""
    if layout.sample_bytes == 2:
        frames = np.frombuffer(content, "<i2").reshape(-1, layout.record_bytes // 2)
        return frames[:, signal.start : signal.start + signal.samples]
    triples = np.frombuffer(content, np.uint8).reshape(-1, layout.record_bytes // 3, 3)
    triples = triples[:, signal.start : signal.start + signal.samples]
    widened = np.zeros((*triples.shape[:2], 4), np.uint8)
    widened[..., 1:] = triples
    return widened.view("<i4")[..., 0] >> 8


def read_samples(
    location: str, layout: Layout, piece: Piece, groups: Sequence[Sequence[int]], chunk_bytes: int
) -> Iterator[list[np.ndarray]]:
    """A piece in chunks: for each group of signals that share a rate, float32 (signals, n) in µV."""
    records = round(piece.duration_s / layout.record_s)
    step = max(1, chunk_bytes // layout.record_bytes)
    with storage.open_binary(location) as file:
        file.seek(layout.data_start + piece.first * layout.record_bytes)
        for done in range(0, records, step):
            count = min(step, records - done)
            content = file.read(count * layout.record_bytes)
            if len(content) < count * layout.record_bytes:
                raise DataError(f"{location}: changed while it was being read; run the command again")
            chunks = []
            for rows in groups:
                chunk = np.empty((len(rows), count, layout.signals[rows[0]].samples), np.float32)
                for target, row in zip(chunk, rows, strict=True):
                    signal = layout.signals[row]
                    # Whole steps are taken off first: float32 does that exactly, however large the offset.
                    steps = float(np.float32(round(signal.zero)))
                    np.subtract(_digital(content, layout, signal), steps, out=target, dtype=np.float32)
                    target *= signal.gain_uv
                    target += (steps - signal.zero) * signal.gain_uv
                chunks.append(chunk.reshape(len(rows), -1))
            yield chunks
