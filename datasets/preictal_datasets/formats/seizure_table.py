"""`seizures.csv` and `patients.csv`, which may lie beside a user's own data or a BIDS data set."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from preictal_datasets.assembly.clocktimes import mark_rows
from preictal_datasets.assembly.patient import person_of
from preictal_datasets.assembly.signal_file import SignalFile
from preictal_datasets.errors import DataError
from preictal_datasets.formats.listing import Listing, base
from preictal_datasets.read_report import Case, some
from preictal_datasets.tables.names import FileNames, path_parts
from preictal_datasets.tables.rows import TABLE_EXTENSIONS, SeizureRow, read_patient_rows, read_seizure_rows

SEIZURE_TABLES = tuple(f"seizures{extension}" for extension in TABLE_EXTENSIONS)
Rows = dict[str, list[SeizureRow]]  # by file


def rows_by_file(listing: Listing, signal_files: Sequence[str], notes: list[str]) -> Rows:
    """A missing file of a known patient gets its name, so that the loss is reported there."""
    if (table := listing.table("seizures")) is None:
        return {}
    if len(tables := [file for file in listing.names if file.lower() in SEIZURE_TABLES]) > 1:
        notes.append(f"Of {some(tables)}, only {base(table)} is read.")
    cases = {
        file.partition("/")[0].casefold(): file.partition("/")[0] for file in signal_files if "/" in file
    }
    names = FileNames(signal_files)
    found: Rows = {}
    elsewhere = []
    for row in read_seizure_rows(table):
        try:
            name = names.find(row.file)
        except DataError as error:
            raise DataError(f"{row.where}: {error}") from None
        parts = path_parts(row.file)
        if name is None and len(parts) == 2:  # a patient and a file, without the folders between
            below = [
                n for n in names.namesakes(row.file) if n.casefold().startswith(f"{parts[0].casefold()}/")
            ]
            name = FileNames(below).find(parts[1]) if len(below) == 1 else None
        if name is None:
            at = next((at for at, part in enumerate(parts[:-1]) if part.casefold() in cases), None)
            if at is not None:
                name = "/".join([cases[parts[at].casefold()], *parts[at + 1 :]])
            elif len(parts) > 1 and not names.namesakes(row.file):
                elsewhere.append(row)
                continue
            else:
                examples = some(names.namesakes(row.file) or signal_files, 3)
                raise DataError(
                    f"{row.where}: there is no file {row.file!r}; files are named like {examples}"
                )
        found.setdefault(name, []).append(row)
    if elsewhere:
        missing = f"{elsewhere[0].where}: there is no file {elsewhere[0].file!r}"
        if not found:
            raise DataError(f"{missing}; files are named like {some(signal_files, 3)}")
        folders = list(dict.fromkeys(path_parts(row.file)[-2] for row in elsewhere))
        notes.append(
            f"{missing}. {len(elsewhere)} seizures of absent patients are not used: {some(folders)}."
        )
    return found


def apply_rows(
    rows: Rows,
    entries: dict[str, list[SignalFile]],
    case_of: Callable[[str], str | None],
    absent: Callable[[str], SignalFile],
    notes: list[str],
) -> dict[str, list[str]]:
    """Marks the entries, and adds one for each absent file. Returns the problems of each patient who has a row."""
    holders = {entry.name: (entry, 0.0) for members in entries.values() for entry in members}
    holders |= {part: (e, offset_s) for e, _ in holders.values() for part, offset_s in e.parts.items()}
    placed, problems = [], {}
    for name, members in rows.items():
        if (case := case_of(name)) not in entries:
            if case is None:
                notes.append(
                    f"{members[0].where}: {name} is in no patient's folder, so its seizures are not used."
                )
            continue
        assert case is not None
        if name not in holders:
            entries[case].append(absent(name))
        entry, offset_s = holders.get(name) or (entries[case][-1], 0.0)
        placed += [(row.later_by(offset_s), entry) for row in members]
        problems[case] = list[str]()
    for name, doubts in mark_rows(placed, notes).items():
        problems[case_of(name) or ""] += doubts
    return problems


def with_patient_table(listing: Listing, cases: Sequence[Case], notes: list[str]) -> list[Case]:
    table = listing.table("patients") or listing.table("persons")
    by_id = {case.patient.id.casefold(): case.patient for case in cases}
    persons: dict[str, str] = {}
    spellings = {key: patient.person for key, patient in by_id.items()}
    for case, person, mains_hz, where in read_patient_rows(table) if table else ():
        patient = by_id.get(case.casefold())
        if patient is None:
            notes += [] if listing.only else [f"{where}: there is no patient {case!r}."]
            continue
        by_id[case.casefold()] = replace(patient, mains_hz=mains_hz or patient.mains_hz)
        if person:
            person = spellings.setdefault(person.casefold(), person)
            if persons.setdefault(patient.person, person) != person:
                raise DataError(f"{where}: {case} is already the person {persons[patient.person]}; keep one")

    def resolved(person: str) -> str:
        """Follows "b is a" and "a is X" to X. A circle of such rows ends at its first name."""
        chain = [person]
        while (person := persons.get(person, person)) not in chain:
            chain.append(person)
        return min(chain[chain.index(person) :])

    return [
        Case(replace(patient, person=resolved(person_of(patient.id))), case.read_report)
        for patient, case in zip(by_id.values(), cases, strict=True)
    ]
