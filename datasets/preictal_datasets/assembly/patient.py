"""From files and their seizure marks to a patient on one time axis. Every format ends here."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Literal

from preictal_datasets.assembly.changes import changed_settings
from preictal_datasets.assembly.placing import (
    ROUNDING_S,
    change_of_clock,
    doubt_about_dates,
    doubt_about_overlaps,
    on_one_clock,
)
from preictal_datasets.assembly.selection import choose_channels, lost_channels, spare_channels
from preictal_datasets.assembly.signal_file import Mark, SignalFile
from preictal_datasets.eeg import files
from preictal_datasets.eeg.channels import montage
from preictal_datasets.eeg.header import Header, Piece
from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.read_report import Case, LeftOutFile, ReadReport, SourcedSeizure, UnusedMark, some
from preictal_datasets.tables.overrules import Overrules
from preictal_datasets.timeline import Patient, Recording, Seizure

# "dated": start times are used unless they look anonymised. "ordered": only the order of files is known.
Timing = Literal["dated", "ordered", "unordered"]
Sourced = tuple[Seizure, SourcedSeizure]

_LONGEST_OVERRUN_S = 1800.0
# A file that is left out as a copy takes no signal away.
_SIGNAL_LOST = re.compile(
    r"^(?!.*: (is a copy of|has the name and the time of) ).*(Left out\.$|: is cut short|of unknown length)"
)
_RECORDERS_OWN = (".lay", ".eeg", ".data", ".rec", ".ahdr", ".fif.gz")


def person_of(case: str) -> str:
    """CHB-MIT's case chb21 is chb01 a year and a half later, in whatever format it comes."""
    match = re.fullmatch(r"(?i)(?:sub-)?chb[-_]?(01|21)", case)
    return "chb01" if match else case


def _is_original(entry: SignalFile) -> bool:
    return entry.name.lower().endswith(_RECORDERS_OWN)


def _mark_originals(entries: list[SignalFile]) -> None:
    """Of a recorder's own file and its export, which has its name and start, the export is used."""
    exports = {e.name.rpartition(".")[0]: e for e in entries if e.header and not _is_original(e)}
    for entry in entries:
        export = exports.get(entry.name.removesuffix(".gz").rpartition(".")[0], entry)
        if export is entry or not (entry.header and entry.header.started_at and export.header):
            continue
        apart_s = ((export.header.started_at or datetime.min) - entry.header.started_at).total_seconds()
        if max(abs(apart_s), entry.span_s - export.span_s) <= ROUNDING_S:
            export.marks += entry.marks
            entry.fault, entry.marks = f"has the name and the time of {export.name}", []


def _mark_copies(root: str, entries: list[SignalFile]) -> None:
    """A file saved twice would put the same signal on both sides of a split."""
    alike: dict[tuple[datetime | None, Header], list[SignalFile]] = {}
    for entry in entries:
        if entry.header and not entry.fault:
            alike.setdefault((entry.started_at, entry.header), []).append(entry)
    for group in (group for group in alike.values() if len(group) > 1):
        seen: dict[bytes, SignalFile] = {}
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


def _recorded(
    piece: Piece, gaps_s: Sequence[tuple[float, float]], rate_hz: float
) -> Iterator[tuple[float, float]]:
    """The offsets and lengths of what remains of a piece without the stretches marked as not recorded."""
    from_s, end_s = piece.offset_s, piece.offset_s + piece.duration_s
    cuts = sorted(gap for gap in gaps_s if min(gap[1], end_s) - max(gap[0], from_s) > 1.5 / rate_hz)
    if not cuts:
        yield piece.offset_s, piece.duration_s
        return
    for stop_s, resume_s in [*cuts, (end_s, end_s)]:
        if stop_s - from_s > 1.5 / rate_hz:
            yield from_s, round(stop_s - from_s, 7)
        from_s = max(
            from_s, piece.offset_s + math.ceil((resume_s - piece.offset_s) * rate_hz - 1e-3) / rate_hz
        )


def _recordings(
    entry: SignalFile, start_s: float, clock: int, channels: Sequence[str], dated: bool
) -> list[Recording]:
    header = entry.header
    assert header is not None
    rows = montage(header.labels, channels).rows if header.labels else (0,)
    rate_hz = min(header.rates_hz[row] for row in rows)
    began = entry.started_at if dated else None
    return [
        Recording(
            entry.name,
            start_s + (offset_s + piece.paused_s),
            duration_s,
            rate_hz,
            offset_s,
            clock,
            began and began + timedelta(seconds=offset_s + piece.paused_s),
            entry.utc_offset_s,
        )
        for piece in header.pieces
        for offset_s, duration_s in _recorded(piece, entry.gaps_s, rate_hz)
    ]


def _without_overlaps(recordings: list[Recording], notes: list[str]) -> tuple[Recording, ...]:
    kept: list[Recording] = []
    for recording in sorted(recordings, key=lambda r: (r.start_s, -r.duration_s)):
        if kept and (overlap_s := kept[-1].end_s - recording.start_s) > 0:
            earlier = kept[-1]
            if recording.end_s <= earlier.end_s:
                notes.append(f"{recording.name} lies within the time of {earlier.name}, and is left out.")
                continue
            if overlap_s > ROUNDING_S:
                notes.append(
                    f"{earlier.name} overlaps {recording.name}; its last {overlap_s:g} s are left out."
                )
            kept[-1] = replace(earlier, duration_s=recording.start_s - earlier.start_s)
        kept.append(recording)
    return tuple(kept)


def _checked_marks(entry: SignalFile, notes: list[str], problems: list[str]) -> list[Mark]:
    marks = []
    for mark in entry.marks:
        seizure = f"{mark.where}: the seizure at {mark.onset_s:g} to {mark.end_s:g} s"
        length_s = entry.header.claimed_s if entry.header else float("inf")
        if mark.end_s <= mark.onset_s:
            problems.append(f"{seizure} in {entry.name} ends before it starts, or has no length")
        elif not 0 <= mark.onset_s < length_s or mark.end_s > length_s + _LONGEST_OVERRUN_S:
            problems.append(f"{seizure} lies outside {entry.name}, which lasts {length_s:g} s")
        else:
            if mark.end_s > length_s + ROUNDING_S:
                notes.append(f"{seizure} runs past the end of {entry.name}, which lasts {length_s:g} s.")
            marks.append(mark)
    return marks


def _merged(seizures: list[Sourced], notes: list[str]) -> list[Sourced]:
    kept: list[Sourced] = []
    joined = []
    for seizure, told in sorted(seizures, key=lambda pair: (pair[0].onset_s, not pair[0].recorded)):
        if kept and kept[-1][0].clock == seizure.clock and seizure.onset_s <= kept[-1][0].end_s:
            earlier, first = kept[-1]
            end_s = max(earlier.end_s, seizure.end_s)
            source = (
                first.source if told.source in first.source.split("; ") else f"{first.source}; {told.source}"
            )
            longer = replace(first, end_s=round(first.end_s + end_s - earlier.end_s, 7), source=source)
            kept[-1] = replace(earlier, end_s=end_s), longer
            joined.append(seizure.file)
        else:
            kept.append((seizure, told))
    if joined:
        notes.append(
            f"Seizure marks that touch or overlap count as one, in {some(list(dict.fromkeys(joined)))}."
        )
    return kept


def _starts_s(
    entries: list[SignalFile], usable: list[SignalFile], dated: bool
) -> dict[str, tuple[float, int]]:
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


def _file_notes(entries: list[SignalFile]) -> list[str]:
    """One line for each thing said about files, however many files it concerns."""
    names: dict[str, list[str]] = {}
    for entry in entries:
        said = [f"{entry.fault}. Left out"] if entry.fault else entry.header.notes if entry.header else ()
        for note in said:
            names.setdefault(note, []).append(entry.name)
    return [f"{some(concerned)}: {note}." for note, concerned in names.items()]


def _timing(
    root: str, entries: list[SignalFile], timing: Timing, true_dates: bool, notes: list[str]
) -> Timing:
    """What is known of the time between the files. A file whose date alone is in doubt gets a fault."""
    usable = [entry for entry in entries if not entry.fault]
    local = [entry for entry in usable if true_dates and entry.started_at and not entry.started_at.tzinfo]
    doubt = on_one_clock(entries)
    if usable and all(entry.start_given for entry in usable):
        timing = "dated"
    if timing != "dated":
        return timing
    doubt = doubt or doubt_about_dates(root, usable, notes)
    # A date that the table of starts corrects for some files is wrong in the others too.
    corrected = {
        e.header.started_at.date()
        for e in usable
        if e.start_given and e.header and e.header.started_at and e.started_at
        if e.started_at.date() != e.header.started_at.date()
    }
    undated = [
        e for e in usable if e.started_at is None or (not e.start_given and e.started_at.date() in corrected)
    ]
    doubt = doubt or doubt_about_overlaps(root, [entry for entry in usable if entry not in undated])
    if doubt:
        notes.append(f"{doubt}. The files' order is a guess; a starts.csv with file,start can place them.")
        return "unordered"
    for entry in undated if len(usable) > 1 else ():
        entry.fault, entry.started_at = "has no trustworthy start date; give one in starts.csv", None
    notes += filter(None, [change_of_clock(local)])
    return timing


def _placed(
    entry: SignalFile, mark: Mark, start: tuple[float, int], recordings: Sequence[Recording], dated: bool
) -> Sourced:
    start_s, clock = start
    elapsed_s = entry.header.elapsed_s if entry.header else float
    at_s = start_s + elapsed_s(mark.onset_s)
    # An end that falls on a pause lies before it.
    onset_s, end_s = (
        at_s,
        start_s + (mark.end_s + round(elapsed_s(mark.end_s - 1e-6) - (mark.end_s - 1e-6), 6)),
    )
    if not dated:  # the next clock starts at this file's end, and must not inherit the seizure
        end_s = min(end_s, start_s + entry.span_s)
        onset_s = min(onset_s, end_s - 1e-3)
    holder = next((r for r in recordings if r.start_s <= at_s < r.end_s and r.clock == clock), None)
    told = SourcedSeizure(
        entry.name, mark.onset_s, mark.end_s, " ".join(filter(None, (mark.where, mark.wording)))
    )
    if holder and holder.name != entry.name:
        within_s = round(at_s - holder.start_s + holder.offset_s, 7)
        told = replace(told, file=holder.name, onset_s=within_s, end_s=round(within_s + end_s - onset_s, 7))
    return Seizure(onset_s, end_s, told.file, clock, holder is not None), told


def _unused_marks(entries: Sequence[SignalFile]) -> tuple[UnusedMark, ...]:
    """Counted by text, with those that look like seizures first."""
    counted: dict[tuple[str, str, bool], UnusedMark] = {}
    for mark in (mark for entry in entries for mark in entry.unused):
        key = (mark.text, mark.reason, mark.seizure_like)
        counted[key] = (
            replace(counted[key], count=counted[key].count + mark.count) if key in counted else mark
        )
    return tuple(sorted(counted.values(), key=lambda mark: (not mark.seizure_like, -mark.count)))


def _left_out(entries: Sequence[SignalFile], recordings: Sequence[Recording]) -> tuple[LeftOutFile, ...]:
    used = {recording.name for recording in recordings}
    return tuple(
        LeftOutFile(entry.name, ": ".join(filter(None, (entry.fault or "adds no usable time", entry.quoted))))
        for entry in entries
        if entry.name not in used
    )


def assemble(
    root: str,
    case: str,
    entries: list[SignalFile],
    *,
    rules: Overrules | None = None,
    channels: Sequence[str] | None = None,
    timing: Timing = "dated",
    mains_hz: float | None = None,
    partition: str | None = None,
    notes: Sequence[str] = (),
    problems: Sequence[str] = (),
) -> Case:
    """`entries` come in the order to assume where times are unknown. Any problem makes the case unusable."""
    said, wrong = list(notes), list(problems)
    _mark_originals(entries)
    chosen, dropped = choose_channels(case, entries, channels, rules or Overrules())
    _mark_copies(root, entries)
    true_dates = not channels and not any(entry.header and entry.header.simulated for entry in entries)
    timing = _timing(root, entries, timing, true_dates, said)
    usable, dated = [entry for entry in entries if not entry.fault], timing == "dated"
    if not dated and len(usable) > 1:
        said.append(
            "The time between files is unknown. Detection is unaffected; for prediction, preictal time "
            "counts only within a seizure's own file, and distances between files are lower bounds."
        )
    if not usable:
        first = next((f": {entry.name}: {entry.fault}" for entry in entries), "")
        wrong.append(f"no file can be read{first}")
    elif not chosen and any(entry.header and entry.header.labels for entry in usable):
        wrong.append("no EEG channel is in all of the files; move the odd files elsewhere")
        usable = []

    said += (about_files := _file_notes(entries))
    changes = [note for note in about_files if _SIGNAL_LOST.search(note)]
    if gapped := [entry.name for entry in usable if any(stop > start for start, stop in entry.gaps_s)]:
        said.append(f"{some(gapped)}: stretches marked as not recorded are gaps.")
    starts = _starts_s(entries, usable, dated)
    recordings = _without_overlaps(
        [r for e in sorted(usable, key=_is_original) for r in _recordings(e, *starts[e.name], chosen, dated)],
        said,
    )
    order = {name: place for place, name in enumerate(dict.fromkeys(r.name for r in recordings))}
    in_time = sorted((entry for entry in usable if entry.name in order), key=lambda entry: order[entry.name])
    differences = changed_settings(in_time, chosen)
    differences += [] if channels else lost_channels(case, in_time, chosen, rules or Overrules())
    said += differences
    if usable and not recordings:
        wrong.append("all of its time is marked as not recorded")
    placed = []
    for entry in entries if usable else ():
        for mark in _checked_marks(entry, said, wrong):
            lost = f"the seizure at {mark.onset_s:g} s in {entry.name}"
            if entry.name in starts:
                placed.append(_placed(entry, mark, starts[entry.name], recordings, dated))
                if not placed[-1][0].recorded:
                    said.append(
                        f"There is no signal at {lost}; it still keeps the time round it from being interictal."
                    )
            elif dated:
                wrong.append(
                    f"{mark.where}: {lost} cannot be placed in time, so the hours round it would pass "
                    f"for interictal. The file {entry.fault}. Restore it or give its start in starts.csv"
                )
            else:
                said.append(f"{mark.where}: {lost} is lost with its file.")
    seizures = _merged(placed, said)
    read_report = ReadReport(
        seizures=tuple(told for _, told in seizures),
        unused_marks=_unused_marks(entries),
        dropped_channels=dropped,
        left_out=_left_out(entries, recordings),
        claimed=frozenset(name for entry in entries for name in (entry.name, *entry.parts, *entry.sidecars)),
        marks_lost=any(entry.marks_lost for entry in entries),
    )
    stated_hz = {entry.header.mains_hz for entry in usable if entry.header} - {None}
    patient = Patient(
        id=case,
        person=person_of(case),
        recordings=recordings,
        seizures=tuple(seizure for seizure, _ in seizures),
        channels=chosen,
        mains_hz=mains_hz or (stated_hz.pop() if len(stated_hz) == 1 else None),
        order_known=timing != "unordered" or len(usable) < 2,
        partition=partition,
        unusable=wrong[0] if wrong else None,
        notes=(*said, *(f"{problem}." for problem in wrong[1:])),
        changes=(*differences, *changes),
        spare_channels=spare_channels(case, in_time, chosen, rules or Overrules()) if channels else (),
    )
    return Case(patient, read_report)
