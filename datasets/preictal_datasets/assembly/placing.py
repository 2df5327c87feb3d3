"""Whether a patient's files can be placed in time by their starts, and why not if they cannot."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from preictal_datasets.assembly.signal_file import SignalFile
from preictal_datasets.eeg.likeness import likeness
from preictal_datasets.io import storage

ROUNDING_S = 2.0  # headers give whole seconds
_BLANK_DATE = date(1985, 1, 1)  # what EDF+ prescribes for an anonymised file
_COMPARED_S = 40.0
_SAME_SIGNAL = 0.8


def _in_time(entries: Sequence[SignalFile]) -> list[tuple[datetime, SignalFile]]:
    return sorted(((e.started_at, e) for e in entries if e.started_at), key=lambda pair: pair[0])


def on_one_clock(entries: Sequence[SignalFile]) -> str | None:
    """Moves starts that have an offset to UTC. Says why, if the others cannot be compared with those."""
    zoned = [entry for entry in entries if entry.started_at and entry.started_at.tzinfo]
    local = [entry for entry in entries if entry.started_at and not entry.started_at.tzinfo]
    shifted = False
    for entry in zoned:
        assert entry.started_at is not None
        entry.utc_offset_s = (entry.started_at.utcoffset() or timedelta()).total_seconds()
        entry.started_at = entry.started_at.astimezone(UTC).replace(tzinfo=None)
        header_start = entry.header and entry.header.started_at
        shifted |= not header_start or abs((header_start - entry.started_at).total_seconds()) > ROUNDING_S
    # Converters add a Z to the header's time; then all are still on the recorder's clock.
    if local and shifted:
        return f"The start of {zoned[0].name} has an offset from UTC, and that of {local[0].name} has none"
    return None


def doubt_about_dates(root: str, usable: list[SignalFile], notes: list[str]) -> str | None:
    """Why the files' dates cannot place them, if so. Clears a lone blank date."""
    dated = [(entry.started_at, entry) for entry in usable if entry.started_at]
    days = {moment.date() for moment, _ in dated}
    if len(usable) < 2:
        return None
    if len(days) > 1 and [day for day in days if day.year == _BLANK_DATE.year] == [_BLANK_DATE]:
        for moment, entry in dated:
            if moment.date() == _BLANK_DATE and not entry.start_given:
                entry.started_at = None
        return doubt_about_dates(root, usable, notes) if any(not e.started_at for _, e in dated) else None
    if any(entry.start_given for entry in usable):
        return None
    if len(dated) * 2 <= len(usable):
        return f"{len(usable) - len(dated)} of {len(usable)} files have no valid start date"
    for earlier, later in pairwise(sorted(days)):
        apart = (later - earlier).days
        if (earlier.year == later.year == _BLANK_DATE.year and apart > 183) or apart > 90 * 365:
            return f"The files' years look clipped or wrapped, as one is of {earlier} and the next of {later}"
    if len(days) != 1:
        return None
    (day,) = days
    in_time = _in_time(usable)
    overlaps = any(
        a.span_s - (t - s).total_seconds() > min(60, a.span_s / 2)
        and not _same_signal(root, a, b, (t - s).total_seconds())
        for (s, a), (t, b) in pairwise(in_time)
    )
    in_order = [entry.name for _, entry in in_time] == [entry.name for _, entry in dated]
    if overlaps or day == _BLANK_DATE or (not in_order and (day.month, day.day) == (1, 1)):
        return (
            f"All files carry one date, {day}{', and overlap' if overlaps else ''}, so they look anonymised"
        )
    if not in_order or (day.month, day.day) == (1, 1):
        notes.append(f"All files carry one date, {day}. If it is anonymised, give true starts in starts.csv.")
    return None


def _shared_s(earlier: SignalFile, later: SignalFile, apart_s: float) -> tuple[float, float, float]:
    """The longest time that both have recorded: its length, and its offset in each."""
    assert earlier.header is not None
    assert later.header is not None
    longest = (0.0, 0.0, 0.0)
    for a in earlier.header.pieces:
        for b in later.header.pieces:
            a_s, b_s = a.offset_s + a.paused_s, b.offset_s + b.paused_s + apart_s
            from_s, to_s = max(a_s, b_s), min(a_s + a.duration_s, b_s + b.duration_s)
            longest = max(longest, (to_s - from_s, from_s - a.paused_s, from_s - apart_s - b.paused_s))
    return longest


def _same_signal(root: str, earlier: SignalFile, later: SignalFile, apart_s: float) -> bool | None:
    """In the time that both claim. None where that cannot be told."""
    length_s, in_earlier_s, in_later_s = _shared_s(earlier, later, apart_s)
    alike = likeness(
        (storage.join(root, earlier.name), in_earlier_s, None),
        (storage.join(root, later.name), in_later_s, None),
        min(length_s, _COMPARED_S),
        min(ROUNDING_S, length_s / 4),
    )
    # A regular wave agrees with itself at any time.
    return None if alike is None or (alike[0] >= _SAME_SIGNAL and not alike[1]) else alike[0] >= _SAME_SIGNAL


def doubt_about_overlaps(root: str, usable: Sequence[SignalFile]) -> str | None:
    """Files that claim the same time must hold the same signal then. If they do not, a clock is wrong."""
    running: list[tuple[datetime, SignalFile]] = []
    for start, later in _in_time(usable):
        running = [(s, e) for s, e in running if e.span_s - (start - s).total_seconds() > ROUNDING_S]
        for began, earlier in running[:3]:
            apart_s = (start - began).total_seconds()
            length_s, in_earlier_s, in_later_s = _shared_s(earlier, later, apart_s)
            marked = any(
                mark.onset_s < at_s + length_s and at_s < mark.end_s
                for entry, at_s in ((earlier, in_earlier_s), (later, in_later_s))
                for mark in entry.marks
            )
            # A few seconds are a recorder's drift.
            if length_s <= (10 if marked else min(60, min(earlier.span_s, later.span_s) / 2)) and (
                length_s < later.span_s - ROUNDING_S
            ):
                continue
            same = _same_signal(root, earlier, later, apart_s)
            if marked if same is None else not same:
                signals = "and may hold" if same is None else "but hold"
                return (
                    f"{earlier.name} and {later.name} claim the same time {signals} different signals, "
                    "as when a clock is put back at the end of summer time"
                )
        running.append((start, later))
    return None


def _changes_of_clock(year: int) -> list[date]:
    """The Sundays on which Europe and North America change their clocks."""
    earliest = (date(year, 3, 8), date(year, 3, 25), date(year, 10, 25), date(year, 11, 1))
    return [day + timedelta(days=6 - day.weekday()) for day in earliest]


def change_of_clock(usable: Sequence[SignalFile]) -> str | None:
    """A note, if local times in the small hours of such a Sunday are all that place one file after another."""
    for (began, earlier), (start, later) in pairwise(_in_time(usable)):
        ended = began + timedelta(seconds=earlier.span_s)
        for day in _changes_of_clock(start.year):
            night = datetime(day.year, day.month, day.day, 1)
            unbroken = abs((start - ended).total_seconds()) < 600
            if (
                began < night + timedelta(hours=2)
                and night <= start < ended + timedelta(days=1)
                and not unbroken
            ):
                return (
                    f"Clocks changed in some countries on {day}, between {earlier.name} and {later.name}. If the "
                    "recorder's did, later files are an hour off; give the starts with offsets in starts.csv."
                )
    return None
