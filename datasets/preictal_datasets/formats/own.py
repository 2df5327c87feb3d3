"""A user's own data: a sub-folder of signal files per patient, and `seizures.csv` or annotations."""

from collections.abc import Sequence
from dataclasses import replace

from .. import files, storage
from ..annotations import seizure_marks
from ..assembly import Entry, Mark, assemble, person_of, some
from ..errors import DataError
from ..header import is_signal_file
from ..names import FileNames, path_parts
from ..tables import SeizureRow, read_patient_rows, read_seizure_rows
from ..timeline import Dataset, Patient
from .listing import TABLE_EXTENSIONS, Listing, base, folder

SEIZURE_TABLES = tuple(f"seizures{extension}" for extension in TABLE_EXTENSIONS)


def roots(names: Sequence[str]) -> set[str]:
    return {folder(name) for name in names if base(name).lower() in SEIZURE_TABLES}


def _attribute(
    rows: list[SeizureRow], signal_files: list[str], cases: dict[str, str], notes: list[str]
) -> dict[str, list[Mark]]:
    """Marks by file. A missing file of a known patient gets its name, so that the loss is reported there."""
    names = FileNames(signal_files)
    marks: dict[str, list[Mark]] = {}
    elsewhere = []
    for row in rows:
        try:
            name = names.find(row.file)
        except DataError as error:
            raise DataError(f"{row.where}: {error}") from None
        parts = path_parts(row.file)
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
        marks.setdefault(name, []).append(Mark(row.onset_s, row.end_s, row.where))
    if elsewhere:
        missing = f"{elsewhere[0].where}: there is no file {elsewhere[0].file!r}"
        if not marks:
            raise DataError(f"{missing}; files are named like {some(signal_files, 3)}")
        folders = list(dict.fromkeys(path_parts(row.file)[-2] for row in elsewhere))
        notes.append(
            f"{missing}. {len(elsewhere)} seizures of absent patients are not used: {some(folders)}."
        )
    return marks


def _read_annotations(listing: Listing, entries: list[Entry], notes: list[str], problems: list[str]) -> None:
    for entry in entries:
        if entry.header:
            found = files.read_annotations(listing.location(entry.name))
            entry.marks = seizure_marks(found, entry.name, notes, problems)
    if count := sum(len(entry.marks) for entry in entries):
        notes.append(f"{count} seizure marks were read from the files' annotations.")
    if unread := [entry.name for entry in entries if not entry.header and listing.table("seizures") is None]:
        notes.append(
            f"Any seizure annotated in {some(unread)} is unknown, so time near it passes for interictal."
        )


def _with_patient_table(listing: Listing, patients: list[Patient], notes: list[str]) -> tuple[Patient, ...]:
    table = listing.table("patients") or listing.table("persons")
    by_id = {patient.id.casefold(): patient for patient in patients}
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

    return tuple(replace(patient, person=resolved(person_of(patient.id))) for patient in by_id.values())


def read(listing: Listing) -> Dataset:
    name = storage.split(listing.root)[1]
    signal_files = [file for file in listing.names if is_signal_file(file)]
    flat = not any("/" in file for file in signal_files)
    notes: list[str] = []

    def case_of(file: str) -> str | None:
        return name if flat else file.partition("/")[0] if "/" in file else None

    groups = listing.grouped(lambda file: case_of(file) if is_signal_file(file) else None)
    if len({case.casefold() for case in groups}) < len(groups):
        raise DataError(f"{listing.root}: two patients' folders differ only in letter case; rename one")
    if flat and len(signal_files) > 1:
        notes.append("The files are in no sub-folder, so all are taken to be of one patient.")
    elif not flat and (loose := [file for file in signal_files if "/" not in file]):
        notes.append(f"{some(loose)}: in no patient's folder. Left out.")
    table = listing.table("seizures")
    if len(tables := [file for file in listing.names if file.lower() in SEIZURE_TABLES]) > 1:
        notes.append(f"Of {some(tables)}, only {base(table or '')} is read.")
    if table is None:
        notes.append("There is no seizures.csv (file,onset_s,end_s), so seizures are sought in annotations.")
    cases = (
        {} if flat else {file.partition("/")[0].casefold(): file.partition("/")[0] for file in signal_files}
    )
    marks = _attribute(read_seizure_rows(table) if table else [], signal_files, cases, notes)
    starts = listing.starts(notes, also=marks)

    patients, simulated = [], False
    for case, names in groups.items():
        absent = [file for file in marks if case_of(file) == case and file not in names]
        entries = listing.entries(names + absent, starts)
        said: list[str] = []
        problems: list[str] = []
        for entry in entries:
            entry.marks = marks.get(entry.name, [])
            entry.fault = "is missing" if entry.name in absent else entry.fault
        if not any(entry.marks for entry in entries):
            _read_annotations(listing, entries, said, problems)
        simulated |= any(entry.header and entry.header.simulated for entry in entries)
        patients.append(assemble(listing.root, case, entries, notes=said, problems=problems))
    complete = _with_patient_table(listing, patients, notes)
    return Dataset(name, "own", listing.root, complete, simulated=simulated, notes=tuple(notes))
