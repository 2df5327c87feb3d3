"""CHB-MIT as PhysioNet serves it: seizures from the summaries, time from the EDF headers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from preictal_datasets.assembly.patient import assemble
from preictal_datasets.assembly.signal_file import Mark, SignalFile
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.eeg.header import Header, Piece
from preictal_datasets.errors import DataError
from preictal_datasets.formats.errata import errata
from preictal_datasets.formats.listing import Listing, base, folder
from preictal_datasets.io.text import read_text
from preictal_datasets.read_report import Case, DatasetScan, scan_of
from preictal_datasets.timeline import Dataset

MAINS_HZ = 60.0
_SUMMARY = re.compile(r"(?i)(chb\d\d)-summary\.txt")
_SIGNAL = re.compile(r"(?i)(chb\d\d)[a-z]?_\d+\+?\.edf")
_DAY_S = 86400


@dataclass(frozen=True)
class ListedFile:
    """A file as a summary describes it."""

    clock_s: int | None  # its start, in seconds after midnight
    marks: tuple[Mark, ...]


def roots(names: Sequence[str]) -> set[str]:
    folders = {folder(name) for name in names if _SUMMARY.fullmatch(base(name))}
    return {folder(path) if re.fullmatch(r"(?i)chb\d\d", base(path)) else path for path in folders}


def parse_summary(text: str, location: str) -> dict[str, ListedFile]:
    """Each file's start and seizures, by lower-case name. The stated number of seizures must match."""
    listed: dict[str, ListedFile] = {}
    before, *blocks = re.split(r"(?i)File Name *:", text)
    line = before.count("\n") + 1
    for block in blocks:
        where, name = f"{location}:{line}", block.partition("\n")[0].strip()
        line += block.count("\n")
        clock = re.search(r"(?i)File Start Time *: *(\d\d?):(\d\d):(\d\d)", block)
        stated = re.search(r"(?i)Number of Seizures in File *: *(\d{1,4})\b", block)
        times = re.findall(r"(?i)Seizure +(?:\d+ +)?(Start|End) +Time *:\s*(\d{1,9}(?:\.\d+)?) *sec", block)
        if not stated or [kind.lower() for kind, _ in times] != ["start", "end"] * int(stated[1]):
            raise DataError(f"{where}: the seizure times of {name} do not match its number of seizures")
        if name.lower() in listed:
            raise DataError(f"{where}: {name} is listed twice")
        seconds = [float(value) for _, value in times]
        listed[name.lower()] = ListedFile(
            (int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])) % _DAY_S if clock else None,
            tuple(
                Mark(onset_s, end_s, where)
                for onset_s, end_s in zip(seconds[::2], seconds[1::2], strict=True)
            ),
        )
    if not listed:
        raise DataError(f"{location}: lists no file")
    return listed


def _date_lost_files(entries: Sequence[SignalFile], clocks_s: Sequence[int | None]) -> None:
    """Put a lost file at its listed clock time, on the day nearest to its neighbour in the summary."""
    pairs = list(zip(entries, clocks_s, strict=True))
    for direction in (1, -1):
        known: datetime | None = None
        for entry, clock_s in pairs[::direction]:
            if entry.fault and entry.started_at is None and known and clock_s is not None:
                known_s = known.hour * 3600 + known.minute * 60 + known.second
                entry.started_at = known + direction * timedelta(
                    seconds=direction * (clock_s - known_s) % _DAY_S
                )
            known = entry.started_at or known


def _as_counted(header: Header) -> Header:
    """The corpus's published lengths, and its summaries, go by the headers' record counts."""
    if not header.uncounted_s:
        return header
    length_s = header.claimed_s - header.uncounted_s
    note = f"holds {header.uncounted_s:g} s more than its header counts, left unread"
    return replace(header, pieces=(Piece(0.0, length_s),), claimed_s=length_s, notes=(note,))


def _patient(listing: Listing, case: str, names: list[str], starts: dict[str, datetime]) -> Case:
    present = {base(name).lower(): name for name in names if _SIGNAL.fullmatch(base(name))}
    summary = next((name for name in names if _SUMMARY.fullmatch(base(name))), None)
    listed: dict[str, ListedFile] = {}
    problems = []
    try:
        if summary is None:
            raise DataError(f"{case}-summary.txt is missing, so the seizures are unknown")
        listed = parse_summary(read_text(listing.location(summary)), summary)
    except DataError as error:
        problems.append(str(error))
    home = folder(names[0])
    paths = {key: f"{home}/{base(key)}".lstrip("/") for key in listed} | present
    entries = dict(zip(paths, listing.signal_files(list(paths.values()), starts), strict=True))
    for key, entry in entries.items():
        entry.marks = list(listed[key].marks) if key in listed else []
        entry.header = entry.header and _as_counted(entry.header)
        entry.fault = entry.fault if key in present else "is missing"
        # A summary that was cut short would otherwise turn this file's seizures into interictal time.
        if listed and key not in listed and f"{entry.name}.seizures" in names:
            problems.append(f"{summary} omits {entry.name}, which has a .seizures file; download it again")
    _date_lost_files([entries[key] for key in listed], [file.clock_s for file in listed.values()])
    return assemble(
        listing.root,
        case,
        list(entries.values()),
        channels=DOUBLE_BANANA,
        rules=listing.rules,
        mains_hz=MAINS_HZ,
        notes=[erratum.note for erratum in errata("chbmit", case) if erratum.file in present],
        problems=problems,
    )


def read(listing: Listing) -> DatasetScan:
    def case_of(name: str) -> str | None:
        match = _SUMMARY.fullmatch(base(name)) or _SIGNAL.match(base(name))
        return match[1].lower() if match and name.count("/") <= 1 else None

    notes: list[str] = []
    starts = listing.starts(notes)
    cases = [_patient(listing, case, names, starts) for case, names in listing.grouped(case_of).items()]
    return scan_of(Dataset("chbmit", "chbmit", listing.root, (), corpus="chbmit", notes=tuple(notes)), cases)
