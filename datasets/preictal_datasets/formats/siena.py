"""Siena as PhysioNet serves it: seizures as clock times, and files whose dates were erased."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from preictal_datasets.assembly.patient import assemble
from preictal_datasets.assembly.signal_file import Mark, SignalFile
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.errors import DataError
from preictal_datasets.formats.errata import errata
from preictal_datasets.formats.listing import Listing, base, folder
from preictal_datasets.io.text import read_text
from preictal_datasets.read_report import Case, DatasetScan, scan_of, some
from preictal_datasets.timeline import Dataset

MAINS_HZ = 50.0
_LIST = re.compile(r"(?i)Seizures-list-(PN\d\d)\.txt")
_SIGNAL = re.compile(r"(?i)(PN\d\d)-[\d.]+\.edf")
_CLOCK = re.compile(r"([01]?\d|2[0-3])[.:]([0-5]\d)[.:]([0-5]\d)")
_DAY_S = 86400


@dataclass(frozen=True)
class ListedSeizure:
    """A seizure as a list gives it. Times are seconds after midnight."""

    file: str
    registration_s: int | None
    onset_s: int
    end_s: int
    where: str


def roots(names: Sequence[str]) -> set[str]:
    folders = {folder(name) for name in names if _LIST.fullmatch(base(name))}
    return {folder(path) if re.fullmatch(r"(?i)PN\d\d", base(path)) else path for path in folders}


def _clocks_s(value: str, where: str) -> list[int]:
    """Every time in a value, earliest first. A stray digit is refused, as it would shift the hour."""
    times_s = [int(h) * 3600 + int(m) * 60 + int(s) for h, m, s in _CLOCK.findall(value)]
    if not times_s or re.search(r"\d", _CLOCK.sub("", value)):
        raise DataError(f"{where}: {value.strip()!r} is not a clock time such as 19.58.36")
    return sorted(times_s, key=lambda time_s: (time_s - times_s[0] + _DAY_S // 2) % _DAY_S)


def parse_list(text: str, location: str) -> list[ListedSeizure]:
    """The seizures of one list. Of two onsets the earlier counts, and of two ends the later."""
    seizures: list[ListedSeizure] = []
    file, headings = "", 0
    registration_s: int | None = None
    onset: tuple[int, str] | None = None
    for number, line in enumerate(text.split("\n"), 1):
        where = f"{location}:{number}"
        key, _, value = line.partition(":")
        key = " ".join(key.lower().split())
        if re.match(r"seizure n\W*\d", key):
            headings += 1
        elif key == "file name":
            registration_s = registration_s if value.strip() == file else None
            file = value.strip()
        elif key == "registration start time":
            registration_s = _clocks_s(value, where)[0]
        elif key in ("seizure start time", "start time"):
            if onset or not file:
                raise DataError(
                    f"{where}: a seizure starts {'before the last has ended' if onset else 'in no file'}"
                )
            onset = (_clocks_s(value, where)[0], where)
        elif key in ("seizure end time", "end time"):
            if onset is None:
                raise DataError(f"{where}: a seizure ends that has not started")
            seizures.append(
                ListedSeizure(file, registration_s, onset[0], _clocks_s(value, where)[-1], onset[1])
            )
            onset = None
    if onset or not seizures or len(seizures) < headings:
        raise DataError(
            f"{location}: gives whole times for {len(seizures)} of {headings} seizures; download it again"
        )
    return seizures


def _corrected(text: str, case: str, notes: list[str]) -> str:
    for erratum in errata("siena", case):
        if erratum.written in text:
            text = text.replace(erratum.written, erratum.read_as or erratum.written)
            notes.append(erratum.note)
    return text


def _mark(entry: SignalFile, seizure: ListedSeizure) -> Mark:
    start = entry.header.started_at if entry.header else None
    start_s = start.hour * 3600 + start.minute * 60 + start.second if start else seizure.registration_s
    if start_s is None:
        raise DataError(f"{seizure.where}: neither the list nor the header says when {entry.name} starts")
    onset_s = (seizure.onset_s - start_s) % _DAY_S
    return Mark(onset_s, onset_s + (seizure.end_s - seizure.onset_s) % _DAY_S, seizure.where)


def _patient(listing: Listing, case: str, names: list[str], starts: dict[str, datetime]) -> Case:
    entries = listing.signal_files([name for name in names if _SIGNAL.fullmatch(base(name))], starts)
    by_name = {base(entry.name).lower(): entry for entry in entries}
    source = next((name for name in names if _LIST.fullmatch(base(name))), None)
    notes: list[str] = []
    problems = []
    try:
        if source is None:
            raise DataError(f"Seizures-list-{case}.txt is missing, so the seizures are unknown")
        for seizure in parse_list(_corrected(read_text(listing.location(source)), case, notes), source):
            lost = SignalFile(f"{folder(source)}/{seizure.file}".lstrip("/"), fault="is missing")
            entry = by_name.setdefault(seizure.file.lower(), lost)
            if entry.header or seizure.registration_s is not None:
                entry.marks.append(_mark(entry, seizure))
        if unlisted := [entry.name for entry in entries if entry.header and not entry.marks]:
            raise DataError(f"{source} gives no seizure for {some(unlisted)}, but every Siena file holds one")
    except DataError as error:
        problems.append(str(error))
    return assemble(
        listing.root,
        case,
        list(by_name.values()),
        channels=DOUBLE_BANANA,
        timing="ordered",
        rules=listing.rules,
        mains_hz=MAINS_HZ,
        notes=notes,
        problems=problems,
    )


def read(listing: Listing) -> DatasetScan:
    def case_of(name: str) -> str | None:
        match = _LIST.fullmatch(base(name)) or _SIGNAL.fullmatch(base(name))
        return match[1].upper() if match and name.count("/") <= 1 else None

    notes = [
        "Siena's dates are erased. Files are taken in the order of their numbers, with unknown time between."
    ]
    starts = listing.starts(notes)
    cases = [_patient(listing, case, names, starts) for case, names in listing.grouped(case_of).items()]
    return scan_of(Dataset("siena", "siena", listing.root, (), corpus="siena", notes=tuple(notes)), cases)
