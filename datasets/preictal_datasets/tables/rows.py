"""The tables that users write: seizures, start times and patients."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from preictal_datasets.errors import DataError
from preictal_datasets.io.moments import parse_moment, parse_time_of_day
from preictal_datasets.tables.names import FileNames, path_parts
from preictal_datasets.tables.sheets import Sheet, read_sheet

FILE = {"file": ("file_name", "path", "file_path", "recording", "edf")}
PATIENT = {"patient": ("patient_id", "subject", "case")}
TABLE_EXTENSIONS = (".csv", ".tsv", ".xlsx", ".txt", ".csv.txt", ".csv.csv")


@dataclass(frozen=True)
class SeizureRow:
    file: str  # as typed
    onset_s: float | None  # None where the cells cannot be offsets
    end_s: float | None
    where: str
    clock: tuple[float | datetime, float | datetime] | None = (
        None  # where they can be times of day, or moments
    )
    in_seconds: bool = False  # the heading says so

    def later_by(self, offset_s: float) -> "SeizureRow":
        """The row for a whole recording, where it was written for a later part of it."""
        if not offset_s or self.onset_s is None or self.end_s is None:
            return self
        return replace(self, onset_s=self.onset_s + offset_s, end_s=self.end_s + offset_s)


def _typed_files(sheet: Sheet) -> list[str]:
    """The file column; a bare name is put in the folder that a patient column gives."""
    files = sheet.columns["file"]
    if "patient" not in sheet.columns:
        return files
    pairs = list(zip(sheet.columns["patient"], files, strict=True))
    joined = {(p, file): f"{p}/{file}" if len(path_parts(file)) == 1 else file for p, file in set(pairs)}
    return [joined[pair] for pair in pairs]


def _clock(cell: str) -> float | datetime | None:
    return parse_moment(cell) or parse_time_of_day(cell)


def _seizure_row(sheet: Sheet, row: int, file: str) -> SeizureRow:
    onset, end = (_clock(sheet.columns[column][row]) for column in ("onset_s", "end_s"))
    clock = None if onset is None or end is None else (onset, end)
    try:
        onset_s, end_s = (sheet.number(column, row, seconds=True) for column in ("onset_s", "end_s"))
    except DataError:
        if clock is None:
            raise
        return SeizureRow(file, None, None, sheet.where(row), clock)
    return SeizureRow(file, onset_s, end_s, sheet.where(row), clock, sheet.headings["onset_s"].endswith("s"))


def read_seizure_rows(location: str) -> list[SeizureRow]:
    onsets = ("onset", "start", "seizure_onset", "seizure_start")
    ends = ("end", "stop", "offset", "seizure_end")
    required = {
        **FILE,
        "onset_s": ("onset", "start_s", *onsets, *(f"{name}_time" for name in onsets)),
        "end_s": ("end", "stop_s", "stop", "offset_s", *ends, *(f"{name}_time" for name in ends)),
    }
    sheet = read_sheet(location, required, PATIENT, numeric=("onset_s", "end_s"))
    return [
        _seizure_row(sheet, row, file)
        for row, file in enumerate(_typed_files(sheet))
        if sheet.columns["onset_s"][row] or sheet.columns["end_s"][row]  # else a file without a seizure
    ]


def find_file(names: FileNames, typed: str, where: str) -> str | None:
    try:
        return names.find(typed)
    except DataError as error:
        raise DataError(f"{where}: {error}") from None


def table_among(names: Iterable[str], stem: str) -> str | None:
    spellings = [stem + extension for extension in TABLE_EXTENSIONS]
    found = [name for name in names if name.lower() in spellings]
    return min(found, key=lambda name: spellings.index(name.lower()), default=None)


def read_starts(location: str, names: FileNames, notes: list[str]) -> dict[str, datetime]:
    """`file,start`: when each file began, overriding its header."""
    headings = ("start_time", "started_at", "start_datetime", "datetime", "acq_time")
    sheet = read_sheet(location, {**FILE, "start": headings}, PATIENT)
    starts: dict[str, datetime] = {}
    for row, (typed, cell) in enumerate(zip(_typed_files(sheet), sheet.columns["start"], strict=True)):
        name, moment = find_file(names, typed, sheet.where(row)), parse_moment(cell)
        if moment is None:
            raise DataError(
                f"{sheet.where(row)}: start is {cell!r}; write the date year first, as 2024-02-01 13:05:00"
            )
        if name is None:
            notes.append(f"{sheet.where(row)}: there is no file {typed!r}, so its start is not used.")
        elif starts.setdefault(name, moment) != moment:
            raise DataError(f"{sheet.where(row)}: {name} already has another start; keep one")
    return starts


def read_patient_rows(location: str) -> Iterator[tuple[str, str, float | None, str]]:
    """`patient` with `person` or `mains_hz`: each row's three values and its place."""
    sheet = read_sheet(location, PATIENT, {"person": ("person_id",), "mains_hz": ("mains",)})
    blank = [""] * len(sheet.lines)
    for row, patient in enumerate(sheet.columns["patient"]):
        mains_hz = sheet.number("mains_hz", row) if sheet.columns.get("mains_hz", blank)[row] else None
        if mains_hz not in (None, 50, 60):
            raise DataError(f"{sheet.where(row)}: mains_hz is {mains_hz:g}; it must be 50 or 60")
        yield patient, sheet.columns.get("person", blank)[row], mains_hz, sheet.where(row)
