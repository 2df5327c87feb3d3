"""A user's own data: a sub-folder of signal files per patient, and `seizures.csv` or annotations."""

import re
from collections.abc import Sequence

from preictal_datasets.assembly.annotations import read_seizures
from preictal_datasets.assembly.marking import annotated_events, note_annotations
from preictal_datasets.assembly.patient import assemble
from preictal_datasets.assembly.signal_file import SignalFile
from preictal_datasets.errors import DataError
from preictal_datasets.formats.listing import Listing, base, folder
from preictal_datasets.formats.seizure_table import (
    SEIZURE_TABLES,
    apply_rows,
    rows_by_file,
    with_patient_table,
)
from preictal_datasets.formats.unread import unread_lists
from preictal_datasets.io import storage
from preictal_datasets.read_report import DatasetScan, scan_of, some
from preictal_datasets.timeline import Dataset

# A corpus's files hold no marks, so without its lists they would pass for free of seizures.
_CORPUS_LISTS = {
    r"(chb\d\d)[a-z]?_\d+\+?\.edf": "{}-summary.txt",
    r"(PN\d\d)-[\d.]+\.edf": "Seizures-list-{}.txt",
    r"((?:[a-z]{8}|\d{8})_s\d+_t\d+)\.edf": "{}.csv_bi",
}


def roots(names: Sequence[str]) -> set[str]:
    return {folder(name) for name in names if base(name).lower() in SEIZURE_TABLES}


def _missing_list(entries: Sequence[SignalFile]) -> str | None:
    for pattern, listed in _CORPUS_LISTS.items():
        for entry in entries:
            if match := re.fullmatch(pattern, base(entry.name), re.IGNORECASE):
                return listed.format(match[1])
    return None


def _read_annotations(
    listing: Listing, entries: list[SignalFile], notes: list[str], problems: list[str]
) -> None:
    read_seizures(annotated_events(listing.root, entries, listing.rules), notes, problems)
    if count := sum(len(entry.marks) for entry in entries):
        notes.append(f"Seizure marks read from the files' annotations: {count}.")
    if listing.table("seizures") is not None:
        return
    if unread := [entry for entry in entries if not entry.header]:
        names = some([entry.name for entry in unread])
        notes.append(f"Any seizure annotated in {names} is unknown, so time near it passes for interictal.")
        unread[0].marks_lost = True
    if not count and (missing := _missing_list(entries)):
        problems.append(
            f"{missing} is missing, so the seizures are unknown; restore it, or write a seizures.csv"
        )


def read(listing: Listing) -> DatasetScan:
    name = storage.split(listing.root)[1]
    flat, signals = not any("/" in file for file in listing.signals), set(listing.signals)
    notes: list[str] = []

    def case_of(file: str) -> str | None:
        return name if flat else file.partition("/")[0] if "/" in file else None

    def absent(file: str) -> SignalFile:
        fault = "is in a format that cannot be read" if file in listing.names else "is missing"
        return SignalFile(file, fault=fault, started_at=starts.get(file), start_given=file in starts)

    groups = listing.grouped(lambda file: case_of(file) if file in signals else None)
    if len({case.casefold() for case in groups}) < len(groups):
        raise DataError(f"{listing.root}: two patients' folders differ only in letter case; rename one")
    if flat and len(signals) > 1:
        notes.append("The files are in no sub-folder, so all are taken to be of one patient.")
    table = listing.table("seizures")
    if table is None:
        notes.append("There is no seizures.csv (file,onset_s,end_s), so seizures are sought in annotations.")
    read_tables = [listing.location(file) for file in listing.names if file.lower() in SEIZURE_TABLES]
    if lists := unread_lists(listing, read_tables):
        notes.append(
            f"Not read, though seizures may be listed there; put any in seizures.csv: {some(lists)}."
        )
    rows = rows_by_file(listing, listing.signals, notes)
    starts = listing.starts(notes, also=rows)
    entries = {case: listing.signal_files(names, starts) for case, names in groups.items()}
    listed = apply_rows(rows, entries, case_of, absent, notes)

    cases = []
    for case, of_case in entries.items():
        said: list[str] = []
        problems = listed.get(case, [])
        if case in listed:
            note_annotations(listing.root, of_case, listing.rules, base(table or ""))
        else:
            _read_annotations(listing, of_case, said, problems)
        cases.append(
            assemble(listing.root, case, of_case, rules=listing.rules, notes=said, problems=problems)
        )
    cases = with_patient_table(listing, cases, notes)
    simulated = any(
        entry.header and entry.header.simulated for of_case in entries.values() for entry in of_case
    )
    return scan_of(Dataset(name, "own", listing.root, (), simulated=simulated, notes=tuple(notes)), cases)
