"""EDF, EDF+ and BDF, read a few records at a time.

The general readers load a whole file, or drop the gaps of EDF+D, or refuse the damage that real files
have; none reads just a header from an object store. The tests hold this one to MNE's samples.
"""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from fractions import Fraction
from functools import lru_cache
from typing import IO

import numpy as np

from preictal_datasets.eeg.edf_fields import acquisition, microvolts, start_of
from preictal_datasets.eeg.header import Acquisition, Annotation, Header, Piece
from preictal_datasets.eeg.wording import respelt
from preictal_datasets.errors import DataError
from preictal_datasets.io import limits, storage
from preictal_datasets.io.text import impostor

SIMULATOR_MARK = "Preictal-simulator"
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_TIMED_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\x00]*)")
_TIME_STAMP = re.compile(rb"([+-]\d{1,12}(\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?")
_OTHER_TRANSDUCER = re.compile(
    rb"(?i)thermi|thermo|strain|piezo|oximet|accelero|pressure|microphone|pleth|induct|button"
)
_UNSTATED = Acquisition()
_WIDEST_RANGE_UV = 2e7  # no amplifier spans more than 20 V


@dataclass(frozen=True)
class EdfSignal:
    label: str
    start: int  # samples into a record
    samples: int  # per record
    gain_uv: float = 1.0
    zero: float = 0.0  # the digital value of 0 µV
    acquisition: Acquisition = _UNSTATED


@dataclass(frozen=True)
class Layout:
    """Where the samples lie."""

    data_start: int
    records: int
    record_s: float
    record_bytes: int
    sample_bytes: int
    signals: tuple[EdfSignal, ...]  # in the order of the header's labels
    annotation_signals: tuple[EdfSignal, ...]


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
        raise DataError(f"its header does not give {name} as a number", repr(_text(field)))
    return value


def _count(field: bytes, name: str, least: int, most: int) -> int:
    value = _number(field, name)
    if value != int(value) or not least <= value <= most:
        raise DataError(f"its header gives {name} as {_text(field)}; the limits are {least} and {most:,}")
    return int(value)


@dataclass(frozen=True)
class _Signals:
    readable: tuple[EdfSignal, ...]  # the doubted ones last
    doubts: tuple[str, ...]
    unreadable: tuple[tuple[str, str], ...]
    annotations: tuple[EdfSignal, ...]
    record_samples: int
    mains_hz: float | None
    notes: tuple[str, ...]


@lru_cache(maxsize=64)
def _signals(block: bytes) -> _Signals:
    count, fields, at = len(block) // 256, [], 0
    for width in _FIELD_BYTES:
        fields.append([block[at + row * width : at + (row + 1) * width] for row in range(count)])
        at += count * width
    voltages, annotations, unreadable, guessed, notes, start = [], [], [], [], [], 0
    doubted: dict[EdfSignal, str] = {}
    for row, (raw_label, transducer, raw_unit, *ranges, prefilter, raw_samples, _) in enumerate(
        zip(*fields, strict=True), 1
    ):
        label, unit = _text(raw_label), microvolts(raw_unit)
        samples = _count(raw_samples, f"the samples per record of signal {row}", 0, limits.MAX_RECORD_BYTES)
        signal, start = EdfSignal(label, start, samples), start + samples
        if label.lower() in ("edf annotations", "bdf annotations"):
            annotations.append(signal)
        elif not samples or not label.strip("-."):
            unreadable.append((label, "has no name" if samples else "has no samples"))
        elif (scaled := _calibrated(signal, ranges, unit[0] if unit else 1.0)) is None:
            unreadable.append((label, "has no usable range, so it cannot be read"))
        elif unit is None:
            doubted[scaled] = f"its unit is {respelt(_text(raw_unit))!r}, not V, mV or µV"
        elif _OTHER_TRANSDUCER.search(transducer):
            doubted[scaled] = f"its transducer is {_text(transducer)!r}"
        else:
            voltages.append(replace(scaled, acquisition=acquisition(prefilter, unit[0], scaled.gain_uv)))
            guessed += [_text(raw_unit)] if unit[1] else []
    if any(guessed):
        notes.append(f"garbles the unit of {sum(map(bool, guessed))} signals; it is taken as µV")
    elif voltages and len(guessed) == len(voltages):
        notes.append("gives no unit for its signals; they are taken as µV")
    if voltages and min(abs(signal.gain_uv) for signal in voltages) * 2**16 > _WIDEST_RANGE_UV:
        notes.append("gives ranges of many volts, so its unit may be wrong; `inspect --signal` measures it")
    notch = re.search(rb"(?i)\bN(?:otch)?: ?(50|60)\b", b" ".join(fields[7]))
    return _Signals(
        (*voltages, *doubted),
        tuple(doubted.values()),
        tuple(unreadable),
        tuple(annotations),
        start,
        float(notch[1]) if notch else None,
        tuple(notes),
    )


def _calibrated(signal: EdfSignal, ranges: Sequence[bytes], unit_uv: float) -> EdfSignal | None:
    try:
        low, high, digital_low, digital_high = (_number(field, "a range") for field in ranges)
    except DataError:
        return None
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
    if 1e-20 < abs(gain) < 1e20 and abs(zero := digital_low - low / gain) < 1e12:
        return replace(signal, gain_uv=gain * unit_uv, zero=zero)
    return None


def _uncounted_records(file: IO[bytes], layout: Layout, claimed: int, exact: bool) -> int:
    """How many records past the header's count hold signal, and not padding or a maker's trailer."""

    def roughness(record: int) -> float:
        file.seek(layout.data_start + record * layout.record_bytes)
        content = file.read(layout.record_bytes)
        steps = (np.diff(_digital(content, layout, signal)[0].astype(float)) for signal in layout.signals)
        return float(sum(np.abs(step).sum() for step in steps))

    def is_padding(record: int) -> bool:
        if stamped_s is None:
            return not roughness(record)
        onset_s = _record_onset_s(file, layout, record)
        return onset_s is None or onset_s <= stamped_s

    stamped_s = _record_onset_s(file, layout, claimed - 1)
    # EdfSignal goes on much as it was, and text or a table read as samples jumps wildly.
    if stamped_s is None and roughness(claimed) > (10 if exact else 3) * roughness(claimed - 1):
        return 0
    extra = range(claimed, layout.records)
    return len(extra) if not is_padding(extra[-1]) else bisect_left(extra, True, key=is_padding)


def _records_held(file: IO[bytes], layout: Layout, claimed: int, data_bytes: int, notes: list[str]) -> int:
    """`layout` has as many records as fit the file."""
    held = layout.records
    if held < 1:
        raise DataError("has a header but not one whole data record")
    if claimed < 1:
        notes.append(f"gives its record count as {claimed}; the length is taken from its size")
        return held
    if held < claimed:
        notes.append(f"is cut short: {held:,} of {claimed:,} records are whole, and only those are used")
        return held
    exact = data_bytes % layout.record_bytes == 0
    if uncounted := held > claimed and _uncounted_records(file, layout, claimed, exact):
        notes.append(f"holds {claimed + uncounted:,} records, though its header counts only {claimed:,}")
    if spare := data_bytes - (claimed + uncounted) * layout.record_bytes:
        notes.append(f"has {spare:,} bytes after its last record, left unread")
    return claimed + uncounted


def _annotation_bytes(file: IO[bytes], layout: Layout, record: int, signal: EdfSignal) -> bytes:
    file.seek(layout.data_start + record * layout.record_bytes + signal.start * layout.sample_bytes)
    return file.read(signal.samples * layout.sample_bytes)


def _record_onset_s(file: IO[bytes], layout: Layout, record: int) -> float | None:
    if not layout.annotation_signals:
        return None
    match = _TIMED_LIST.match(_annotation_bytes(file, layout, record, layout.annotation_signals[0]))
    return float(match[1]) if match else None


def _pieces(file: IO[bytes], layout: Layout, first_s: float, least_gap_s: float = 1e-3) -> tuple[Piece, ...]:
    """The gapless runs of an EDF+D file, from the time stamp of every record."""
    tolerance_s = max(least_gap_s, layout.record_s / max((s.samples for s in layout.signals), default=1e9))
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
        raise DataError("is not an EDF or BDF file", f"it begins {fixed[:8]!r}")
    count = _count(fixed[252:256], "the number of signals", 1, limits.MAX_SIGNALS)
    data_start = 256 * (count + 1)
    if _number(fixed[184:192], "its own size") != data_start:
        raise DataError(
            f"its header claims {_text(fixed[184:192])} bytes, but {count} signals take {data_start}"
        )
    block = file.read(256 * count)
    if len(block) < 256 * count:
        raise DataError("ends inside its header")
    found = _signals(block)
    signals = found.readable
    if len(found.annotations) == count:
        raise DataError("holds annotations only, and no signal")
    sample_bytes = 3 if bdf else 2
    record_bytes = found.record_samples * sample_bytes
    if not 0 < record_bytes <= limits.MAX_RECORD_BYTES:
        raise DataError(f"claims {record_bytes:,} bytes a record; the limit is {limits.MAX_RECORD_BYTES:,}")
    record_s = _number(fixed[244:252], "a record's duration")
    if record_s <= 0 or any(signal.samples > limits.MAX_RATE_HZ * record_s for signal in signals):
        raise DataError(
            f"claims records of {record_s:g} s; the limit on the rate is {limits.MAX_RATE_HZ:,} Hz"
        )
    notes = list(found.notes)
    claimed = _count(fixed[236:244], "the number of records", -1, 99_999_999)
    held = (size - data_start) // record_bytes
    layout = Layout(data_start, held, record_s, record_bytes, sample_bytes, signals, found.annotations)
    records = _records_held(file, layout, claimed, size - data_start, notes)
    layout = replace(layout, records=records)

    first_s = _record_onset_s(file, layout, 0) or 0.0
    pieces: tuple[Piece, ...] = (Piece(0.0, round(records * record_s, 7)),)
    if fixed[192:197] in (b"EDF+D", b"BDF+D"):
        pieces = _pieces(file, layout, first_s)
    elif (_record_onset_s(file, layout, records - 1) or 0) - first_s >= (records - 1) * record_s + 1:
        try:
            pieces = _pieces(file, layout, first_s, 0.5)
            notes.append("is marked as continuous, but its records' time stamps show gaps, which are kept")
        except DataError:
            notes.append("has time stamps that contradict each other, and is read as continuous")
    claimed_s = pieces[-1].offset_s + pieces[-1].duration_s + max(claimed - records, 0) * record_s
    if max(claimed_s, abs(first_s)) > limits.MAX_FILE_S:
        raise DataError(f"claims to span more than the limit of {limits.MAX_FILE_S // 86400} days")
    started_at = start_of(_text(fixed[168:176]), _text(fixed[176:184]), _text(fixed[88:168]), notes)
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
        mains_hz=found.mains_hz,
        simulated=SIMULATOR_MARK.encode() in fixed[88:168],
        notes=tuple(notes),
        doubts=found.doubts,
        unreadable=found.unreadable,
        acquisition=tuple(signal.acquisition for signal in signals),
        uncounted_s=(records - claimed) * record_s if 0 < claimed < records else 0.0,
        marks_lost=bool(found.annotations) and records < claimed,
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
            raise DataError(f"{location}: {error}", getattr(error, "quoted", "")) from None


_remembered_header = lru_cache(maxsize=16)(_read_header)


def _listed(content: bytes, first_s: float) -> Iterator[Annotation]:
    for onset, duration, listed in _TIMED_LIST.findall(content):
        texts = listed.split(b"\x14")
        for at, text in enumerate(texts):
            # Nihon Kohden's exporter does not close a list, so the next one's time looks like a text.
            stamp = _TIME_STAMP.fullmatch(text)
            if stamp and any(texts[at + 1 : at + 2]) and (stamp[2] or (at and not texts[at - 1])):
                onset, duration = stamp[1], stamp[3]
            elif text:
                yield Annotation(round(float(onset) - first_s, 7), float(duration or 0), _mark_text(text))


def _mark_text(content: bytes) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", respelt(content.decode("latin-1"))).strip()


def read_annotations(location: str) -> list[Annotation]:
    """Every EDF+ annotation, timed from the first sample."""
    layout = read_header(location)[1]
    found: list[Annotation] = []
    with storage.open_binary(location) as file:
        first_s = _record_onset_s(file, layout, 0) or 0.0
        source = getattr(file, "raw", file)  # a buffer would read far more than each record's few bytes
        for record in range(layout.records if layout.annotation_signals else 0):
            for signal in layout.annotation_signals:
                content = _annotation_bytes(source, layout, record, signal)
                if content.rstrip(b"\0").lstrip(b"+-.0123456789") not in (b"\x14\x14", b""):
                    found += _listed(content, first_s)
    return found


def _digital(content: bytes, layout: Layout, signal: EdfSignal) -> np.ndarray:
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
    location: str,
    layout: Layout,
    piece: Piece,
    groups: Sequence[Sequence[int]],
    chunk_bytes: int,
    skip_s: float = 0.0,
) -> Iterator[list[np.ndarray]]:
    """A piece in chunks: for each group of signals that share a rate, float32 (signals, n) in µV."""
    records = round(piece.duration_s / layout.record_s)
    step = max(1, chunk_bytes // layout.record_bytes)
    with storage.open_binary(location) as file:
        skipped, within = divmod(skip_s / layout.record_s + 1e-9, 1)
        file.seek(layout.data_start + (piece.first + int(skipped)) * layout.record_bytes)
        for done in range(int(skipped), records, step):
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
                chunks.append(chunk.reshape(len(rows), -1)[:, round(within * chunk.shape[2]) :])
            within = 0
            yield chunks
