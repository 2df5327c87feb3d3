"""A seizure table's `10:05:30` may count from its file's start, or be a time of day. The files decide."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from preictal_datasets.assembly.signal_file import Mark, SignalFile
from preictal_datasets.tables.rows import SeizureRow

_DAY_S = 86400
_READ_BY_CLOCK = "the table's times are read as times of day, since only so do all lie in their files"
_READ_AS_OFFSETS = (
    "times such as this could be times of day; as the heading says, they count from a file's start"
)


@dataclass(frozen=True)
class _Readings:
    as_offset: Mark | None  # each only if the onset then lies in the file
    by_clock: Mark | None
    days: int = 1  # on how many of the file's days the time of day occurs


def _since_start_s(start: datetime, value: float | datetime) -> float | None:
    if isinstance(value, datetime):
        if value.tzinfo and not start.tzinfo:
            return None
        return (value - (start if value.tzinfo else start.replace(tzinfo=None))).total_seconds()
    # A header's start can have a fraction of a second that the table lacks.
    start_s = start.hour * 3600 + start.minute * 60 + start.second
    return max(0.0, (value - start_s) % _DAY_S - start.microsecond / 1e6)


def _readings(row: SeizureRow, entry: SignalFile) -> _Readings:
    length_s = entry.header.claimed_s if entry.header else float("inf")
    inside = row.onset_s is not None and row.end_s is not None and row.onset_s < length_s
    as_offset = Mark(row.onset_s or 0.0, row.end_s or 0.0, row.where) if inside else None
    if not (row.clock and entry.header and entry.started_at):
        return _Readings(as_offset, None)
    onset_s, end_s = (_since_start_s(entry.started_at, value) for value in row.clock)
    lasts_s = entry.header.elapsed_s(length_s)
    if onset_s is None or end_s is None or not 0 <= onset_s < lasts_s:
        return _Readings(as_offset, None)
    if not isinstance(row.clock[1], datetime):
        end_s = onset_s + (end_s - onset_s) % _DAY_S
    by_clock = Mark(entry.header.offset_s(onset_s), entry.header.offset_s(end_s), row.where)
    days = 1 if isinstance(row.clock[0], datetime) else 1 + int((lasts_s - onset_s - 1e-6) // _DAY_S)
    return _Readings(as_offset, by_clock, days)


def mark_rows(rows: Sequence[tuple[SeizureRow, SignalFile]], notes: list[str]) -> dict[str, list[str]]:
    """Gives each row's seizure to its file. Returns, by file, the rows whose time stays in doubt."""
    readings = [_readings(row, entry) for row, entry in rows]
    timed = [
        reading
        for (row, entry), reading in zip(rows, readings, strict=True)
        if row.clock and row.onset_s is not None and entry.header and entry.started_at
    ]
    offsets = any(r.as_offset and not r.by_clock for r in timed)
    clocks = any(r.by_clock and not r.as_offset for r in timed)
    problems: dict[str, list[str]] = {}
    said: dict[str, str] = {}
    for (row, entry), reading in zip(rows, readings, strict=True):
        as_offset, by_clock, doubt = reading.as_offset, reading.by_clock, None
        both = as_offset and by_clock and abs(as_offset.onset_s - by_clock.onset_s) >= 1
        if by_clock and (row.onset_s is None or (clocks and not offsets)):
            mark = by_clock
            if row.onset_s is not None:
                said.setdefault(_READ_BY_CLOCK, row.where)
            if reading.days > 1:
                doubt = f"{entry.name} lasts over a day, so this time of day occurs twice in it; add the date"
        elif row.onset_s is None or row.end_s is None:
            doubt = (
                f"this time of day cannot be placed in {entry.name}; check the file's start, or give seconds"
            )
        else:
            mark = Mark(row.onset_s, row.end_s, row.where)
            if both and not (offsets and not clocks):
                assert as_offset is not None
                assert by_clock is not None
                either = (
                    f"the onset is {as_offset.onset_s:g} s into {entry.name} if it counts from the file's start, "
                    f"and {by_clock.onset_s:g} s if it is a time of day"
                )
                if row.in_seconds and not clocks:
                    said.setdefault(_READ_AS_OFFSETS, row.where)
                else:
                    doubt = f"{either}; write seconds, or the date with the time"
            elif by_clock and not as_offset:
                doubt = f"this fits {entry.name} only as a time of day, and other rows fit only as offsets"
        if doubt:
            problems.setdefault(entry.name, []).append(f"{row.where}: {doubt}")
        else:
            entry.marks.append(mark)
    notes += [f"{where}: {note}." for note, where in said.items()]
    return problems
