"""From files and their seizure marks to a patient on one time axis. Every format ends here."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Literal

from . import files, storage
from .channels import canonical_names, common_channels, eeg_names, missing_channels, montage
from .errors import DataError
from .header import Header
from .timeline import Patient, Recording, Seizure

# "dated": start times are used unless they look anonymised. "ordered": only the order of files is known.
Timing = Literal["dated", "ordered", "unordered"]

_ROUNDING_S = 2.0  # headers give whole seconds
_LONGEST_OVERRUN_S = 1800.0
_BLANK_DATE = date(1985, 1, 1)  # what EDF+ prescribes for an anonymised file


@dataclass(frozen=True)
class Mark:
    """A seizure, in seconds from its file's start."""

    onset_s: float
    end_s: float
    where: str  # the file and line that give it


@dataclass
class Entry:
    """A file as a format's reader collects it."""

    name: str
    header: Header | None = None
    fault: str | None = None  # why its signal cannot be used
    started_at: datetime | None = None
    start_given: bool = False  # by a table, so it is not doubted
    marks: list[Mark] = field(default_factory=list)

    @property
    def span_s(self) -> float:
        return self.header.pieces[-1].offset_s + self.header.pieces[-1].duration_s if self.header else 0.0


def read_entries(root: str, names: Sequence[str]) -> list[Entry]:
    def read(name: str) -> Entry:
        location = storage.join(root, name)
        try:
            header = files.read_header(location)
        except DataError as error:
            return Entry(name, fault=str(error).removeprefix(f"{location}: "))
        return Entry(name, header, started_at=header.started_at)

    if not storage.is_remote(root):
        return [read(name) for name in names]
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(read, names))


def person_of(case: str) -> str:
    """CHB-MIT's case chb21 is chb01 a year and a half later, in whatever format it comes."""
    match = re.fullmatch(r"(?i)(?:sub-)?chb[-_]?(01|21)", case)
    return "chb01" if match else case


def some(names: Sequence[str], shown: int = 4) -> str:
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")


def _choose_channels(entries: list[Entry], fixed: Sequence[str] | None, notes: list[str]) -> tuple[str, ...]:
    for entry in entries:
        if entry.header and not entry.fault:
            if not eeg_names(entry.header.labels):
                entry.fault = "has no EEG channel in V, mV or µV"
            elif fixed and (missing := missing_channels(entry.header.labels, fixed)):
                entry.fault = f"lacks {some(missing)}"
    if fixed:
        return tuple(fixed)
    layouts = list(dict.fromkeys(e.header.labels for e in entries if e.header and not e.fault))
    channels = common_channels(layouts)
    named = list(dict.fromkeys(name for labels in layouts for name in eeg_names(labels)))
    if channels and (dropped := missing_channels(channels, named)):
        notes.append(f"The channel set changes between files; not in all, so not used: {some(dropped, 8)}.")
    all_names = [name for labels in layouts for name in canonical_names(labels) if name.strip("-")]
    if others := [name for name in dict.fromkeys(all_names) if name not in named]:
        notes.append(f"Not EEG, so not used: {some(others, 8)}.")
    if twice := [n for n in channels if any(canonical_names(labels).count(n) > 1 for labels in layouts)]:
        notes.append(f"Two signals are named {some(twice)}; the first is used.")
    return channels


def _mark_copies(root: str, entries: list[Entry]) -> None:
    """A file saved twice would put the same signal on both sides of a split."""
    alike: dict[tuple[datetime | None, Header], list[Entry]] = {}
    for entry in entries:
        if entry.header and not entry.fault:
            alike.setdefault((entry.started_at, entry.header), []).append(entry)
    for group in (group for group in alike.values() if len(group) > 1):
        seen: dict[bytes, Entry] = {}
        for entry in sorted(group, key=lambda entry: len(entry.name)):
            try:
                location = files.content_files(storage.join(root, entry.name))[-1]
                with storage.open_binary(location) as file:
                    file.seek(storage.stamp(location)[0] * 3 // 4)
                    sample = file.read(2**16)
            except DataError:
                continue  # known from its sidecars only
            if len(set(sample)) > 32 and (original := seen.setdefault(sample, entry)) is not entry:
                original.marks += entry.marks
                entry.fault, entry.marks = f"is a copy of {original.name}", []


def _doubt_about_dates(usable: list[Entry], notes: list[str]) -> str | None:
    """Why the files' start times cannot place them, if so. Clears a lone blank date."""
    dated = [(entry.started_at, entry) for entry in usable if entry.started_at]
    days = {moment.date() for moment, _ in dated}
    if len(usable) < 2:
        return None
    if len(days) > 1 and [day for day in days if day.year == _BLANK_DATE.year] == [_BLANK_DATE]:
        for moment, entry in dated:
            if moment.date() == _BLANK_DATE and not entry.start_given:
                entry.started_at = None
        return _doubt_about_dates(usable, notes) if any(not e.started_at for _, e in dated) else None
    if len(dated) * 2 <= len(usable) and not any(entry.start_given for entry in usable):
        return f"{len(usable) - len(dated)} of {len(usable)} files have no valid start date"
    if len(days) != 1 or any(entry.start_given for entry in usable):
        return None
    (day,) = days
    in_time = sorted(dated, key=lambda pair: pair[0])
    overlaps = sum(
        a.span_s - (t - s).total_seconds() > min(60, a.span_s / 2) for (s, a), (t, _) in pairwise(in_time)
    )
    in_order = [entry.name for _, entry in in_time] == [entry.name for _, entry in dated]
    if overlaps or day == _BLANK_DATE or (not in_order and (day.month, day.day) == (1, 1)):
        return (
            f"All files carry one date, {day}{', and overlap' if overlaps else ''}, so they look anonymised"
        )
    if not in_order or (day.month, day.day) == (1, 1):
        notes.append(f"All files carry one date, {day}. If it is anonymised, give true starts in starts.csv.")
    return None


def _recordings(
    entry: Entry, start_s: float, clock: int, channels: Sequence[str], dated: bool
) -> list[Recording]:
    assert entry.header is not None
    rate_hz = min(entry.header.rates_hz[row] for row in montage(entry.header.labels, channels).rows)
    return [
        Recording(
            entry.name,
            start_s + piece.offset_s,
            piece.duration_s,
            rate_hz,
            piece.offset_s,
            clock,
            entry.started_at + timedelta(seconds=piece.offset_s) if dated and entry.started_at else None,
        )
        for piece in entry.header.pieces
    ]


def _without_overlaps(recordings: list[Recording], notes: list[str]) -> tuple[Recording, ...]:
    kept: list[Recording] = []
    for recording in sorted(recordings, key=lambda r: (r.start_s, -r.duration_s)):
        if kept and (overlap_s := kept[-1].end_s - recording.start_s) > 0:
            earlier = kept[-1]
            if recording.end_s <= earlier.end_s:
                notes.append(f"{recording.name} lies within the time of {earlier.name}, and is left out.")
                continue
            if overlap_s > _ROUNDING_S:
                notes.append(
                    f"{earlier.name} overlaps {recording.name}; its last {overlap_s:g} s are left out."
                )
            kept[-1] = replace(earlier, duration_s=recording.start_s - earlier.start_s)
        kept.append(recording)
    return tuple(kept)


def _checked_marks(entry: Entry, notes: list[str], problems: list[str]) -> list[Mark]:
    marks = []
    for mark in entry.marks:
        seizure = f"{mark.where}: the seizure at {mark.onset_s:g} to {mark.end_s:g} s"
        length_s = entry.header.claimed_s if entry.header else float("inf")
        if mark.end_s <= mark.onset_s:
            problems.append(f"{seizure} in {entry.name} ends before it starts, or has no length")
        elif not 0 <= mark.onset_s < length_s or mark.end_s > length_s + _LONGEST_OVERRUN_S:
            problems.append(f"{seizure} lies outside {entry.name}, which lasts {length_s:g} s")
        else:
            if mark.end_s > length_s + _ROUNDING_S:
                notes.append(f"{seizure} runs past the end of {entry.name}, which lasts {length_s:g} s.")
            marks.append(mark)
    return marks


def _merged(seizures: list[Seizure], notes: list[str]) -> tuple[Seizure, ...]:
    kept: list[Seizure] = []
    joined = []
    for seizure in sorted(seizures, key=lambda s: (s.onset_s, not s.recorded)):
        if kept and kept[-1].clock == seizure.clock and seizure.onset_s <= kept[-1].end_s:
            kept[-1] = replace(kept[-1], end_s=max(kept[-1].end_s, seizure.end_s))
            joined.append(seizure.file)
        else:
            kept.append(seizure)
    if joined:
        notes.append(
            f"Seizure marks that touch or overlap count as one, in {some(list(dict.fromkeys(joined)))}."
        )
    return tuple(kept)


def _starts_s(entries: list[Entry], usable: list[Entry], dated: bool) -> dict[str, tuple[float, int]]:
    """Each file that can be placed -> its start on the patient's axis, and its clock."""
    if dated:
        origin = min((entry.started_at for entry in usable if entry.started_at), default=None)
        if origin is not None:
            return {e.name: ((e.started_at - origin).total_seconds(), 0) for e in entries if e.started_at}
    starts, start_s = {}, 0.0
    for clock, entry in enumerate(usable):
        starts[entry.name] = (start_s, clock)
        start_s += entry.span_s
    return starts


def _file_notes(entries: list[Entry]) -> list[str]:
    """One line for each thing said about files, however many files it concerns."""
    names: dict[str, list[str]] = {}
    for entry in entries:
        said = [f"{entry.fault}. Left out"] if entry.fault else entry.header.notes if entry.header else ()
        for note in said:
            names.setdefault(note, []).append(entry.name)
    return [f"{some(concerned)}: {note}." for note, concerned in names.items()]


def assemble(
    root: str,
    case: str,
    entries: list[Entry],
    *,
    channels: Sequence[str] | None = None,
    timing: Timing = "dated",
    mains_hz: float | None = None,
    partition: str | None = None,
    notes: Sequence[str] = (),
    problems: Sequence[str] = (),
) -> Patient:
    """`entries` come in the order to assume where times are unknown. Any problem makes the case unusable."""
    said, wrong = list(notes), list(problems)
    chosen = _choose_channels(entries, channels, said)
    _mark_copies(root, entries)
    usable = [entry for entry in entries if not entry.fault]
    if usable and all(entry.start_given for entry in usable):
        timing = "dated"
    if timing == "dated" and (doubt := _doubt_about_dates(usable, said)):
        timing = "unordered"
        said.append(f"{doubt}. Their order is a guess; a starts.csv with file,start can place them.")
    dated = timing == "dated"
    if dated and len(usable) > 1:
        # A date that the table of starts corrects for some files is wrong in the others too.
        corrected = {
            e.header.started_at.date()
            for e in usable
            if e.header
            and e.header.started_at
            and e.started_at
            and e.started_at.date() != e.header.started_at.date()
            if e.start_given
        }
        for entry in usable:
            if entry.started_at is None or (not entry.start_given and entry.started_at.date() in corrected):
                entry.fault, entry.started_at = "has no trustworthy start date; give one in starts.csv", None
        usable = [entry for entry in usable if not entry.fault]
    if not dated and len(usable) > 1:
        said.append(
            "The time between files is unknown. Detection is unaffected; for prediction, preictal time "
            "counts only within a seizure's own file, and distances between files are lower bounds."
        )
    if not usable:
        first = next((f": {entry.name}: {entry.fault}" for entry in entries), "")
        wrong.append(f"no file can be read{first}")
    elif not chosen:
        wrong.append("no EEG channel is in all of the files; move the odd files elsewhere")
        usable = []

    said += _file_notes(entries)
    starts = _starts_s(entries, usable, dated)
    recordings = _without_overlaps(
        [r for e in usable for r in _recordings(e, *starts[e.name], chosen, dated)], said
    )
    seizures = []
    for entry in entries if usable else ():
        for mark in _checked_marks(entry, said, wrong):
            lost = f"the seizure at {mark.onset_s:g} s in {entry.name}"
            if entry.name not in starts:
                if dated:
                    wrong.append(
                        f"{mark.where}: {lost} cannot be placed in time, so the hours round it would pass "
                        f"for interictal. The file {entry.fault}. Restore it or give its start in starts.csv"
                    )
                else:
                    said.append(f"{mark.where}: {lost} is lost with its file.")
                continue
            start_s, clock = starts[entry.name]
            onset_s, end_s = start_s + mark.onset_s, start_s + mark.end_s
            if not dated:  # the next clock starts at this file's end, and must not inherit the seizure
                end_s = min(end_s, start_s + entry.span_s)
                onset_s = min(onset_s, end_s - 1e-3)
            holder = next((r for r in recordings if r.start_s <= start_s + mark.onset_s < r.end_s), None)
            recorded = holder is not None and holder.clock == clock
            seizures.append(
                Seizure(onset_s, end_s, holder.name if holder and recorded else entry.name, clock, recorded)
            )
            if not recorded:
                said.append(
                    f"There is no signal at {lost}; it still keeps the time round it from being interictal."
                )
    stated_hz = {entry.header.mains_hz for entry in usable if entry.header} - {None}
    return Patient(
        id=case,
        person=person_of(case),
        recordings=recordings,
        seizures=_merged(seizures, said),
        channels=chosen,
        mains_hz=mains_hz or (stated_hz.pop() if len(stated_hz) == 1 else None),
        order_known=timing != "unordered" or len(usable) < 2,
        partition=partition,
        unusable=wrong[0] if wrong else None,
        notes=(*said, *(f"{problem}." for problem in wrong[1:])),
    )
