"""The tables that users write: seizures, start times, patients and predictions."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.io.moments import parse_moment, parse_time_of_day
from preictal_datasets.tables.names import FileNames, path_parts
from preictal_datasets.tables.sheets import Sheet, read_sheet
from preictal_datasets.timeline import Dataset

_FILE = {"file": ("file_name", "path", "file_path", "recording", "edf")}
_PATIENT = {"patient": ("patient_id", "subject", "case")}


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


@dataclass(frozen=True)
class Predictions:
    """One entry per row, in the table's order."""

    patient: np.ndarray  # index into the data set's patients
    recording: np.ndarray  # index into that patient's recordings
    start_s: np.ndarray  # from that recording's start
    probability: np.ndarray
    line: np.ndarray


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
        **_FILE,
        "onset_s": ("onset", "start_s", *onsets, *(f"{name}_time" for name in onsets)),
        "end_s": ("end", "stop_s", "stop", "offset_s", *ends, *(f"{name}_time" for name in ends)),
    }
    sheet = read_sheet(location, required, _PATIENT, numeric=("onset_s", "end_s"))
    return [
        _seizure_row(sheet, row, file)
        for row, file in enumerate(_typed_files(sheet))
        if sheet.columns["onset_s"][row] or sheet.columns["end_s"][row]  # else a file without a seizure
    ]


def _find(names: FileNames, typed: str, where: str) -> str | None:
    try:
        return names.find(typed)
    except DataError as error:
        raise DataError(f"{where}: {error}") from None


def read_starts(location: str, names: FileNames, notes: list[str]) -> dict[str, datetime]:
    """`file,start`: when each file began, overriding its header."""
    headings = ("start_time", "started_at", "start_datetime", "datetime", "acq_time")
    sheet = read_sheet(location, {**_FILE, "start": headings}, _PATIENT)
    starts: dict[str, datetime] = {}
    for row, (typed, cell) in enumerate(zip(_typed_files(sheet), sheet.columns["start"], strict=True)):
        name, moment = _find(names, typed, sheet.where(row)), parse_moment(cell)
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
    sheet = read_sheet(location, _PATIENT, {"person": ("person_id",), "mains_hz": ("mains",)})
    blank = [""] * len(sheet.lines)
    for row, patient in enumerate(sheet.columns["patient"]):
        mains_hz = sheet.number("mains_hz", row) if sheet.columns.get("mains_hz", blank)[row] else None
        if mains_hz not in (None, 50, 60):
            raise DataError(f"{sheet.where(row)}: mains_hz is {mains_hz:g}; it must be 50 or 60")
        yield patient, sheet.columns.get("person", blank)[row], mains_hz, sheet.where(row)


def read_predictions(path: str | Path, dataset: Dataset) -> Predictions:
    """`file,start_s,probability`, with `start_s` counted from the file's start."""
    required = {**_FILE, "start_s": ("start",), "probability": ("prob",)}
    sheet = read_sheet(storage.absolute(path), required, numeric=("start_s", "probability"))
    if not sheet.lines:
        raise DataError(f"{sheet.location}: has headings but no predictions")
    start_s, probability = sheet.numbers("start_s", seconds=True), sheet.numbers("probability")
    for row in np.flatnonzero((probability < 0) | (probability > 1))[:1]:
        raise DataError(f"{sheet.where(row)}: probability is {probability[row]}; it must be from 0 to 1")

    pieces: dict[str, list[tuple[int, int, float, float]]] = {}
    for p, case in enumerate(dataset.patients):
        for r, piece in enumerate(case.recordings):
            pieces.setdefault(piece.name, []).append((p, r, piece.offset_s, piece.duration_s))
    names = FileNames(pieces)
    rows_of: dict[str, list[int]] = {}
    for row, typed in enumerate(sheet.columns["file"]):
        rows_of.setdefault(typed, []).append(row)

    patient, recording = np.empty((2, len(start_s)), np.int64)
    for typed, listed in rows_of.items():
        name = _find(names, typed, sheet.where(listed[0]))
        if name is None:
            nearest = difflib.get_close_matches(typed[:200], pieces, n=3, cutoff=0)
            raise DataError(
                f"{sheet.where(listed[0])}: {dataset.name} has no file {typed!r}; "
                f"the nearest are {', '.join(nearest)}"
            )
        rows = np.array(listed)
        owners, indices, offsets_s, durations_s = map(np.array, zip(*pieces[name], strict=True))
        which = np.maximum(np.searchsorted(offsets_s, start_s[rows] + 1e-6, side="right") - 1, 0)
        within_s = start_s[rows] - offsets_s[which]
        for row in rows[(within_s < -1e-6) | (within_s >= durations_s[which])][:1]:
            spans = ", ".join(
                f"{a:g} to {a + b:g} s" for a, b in zip(offsets_s[:5], durations_s, strict=False)
            )
            raise DataError(
                f"{sheet.where(row)}: start_s {start_s[row]:g} lies outside {name}, which covers {spans}"
            )
        patient[rows], recording[rows], start_s[rows] = owners[which], indices[which], np.maximum(within_s, 0)

    order = np.lexsort((start_s, recording, patient))
    same = (
        (np.diff(patient[order]) == 0) & (np.diff(recording[order]) == 0) & (np.diff(start_s[order]) < 1e-6)
    )
    for at in np.flatnonzero(same)[:1]:
        earlier, later = sorted(order[at : at + 2])
        raise DataError(
            f"{sheet.where(later)}: duplicate of line {sheet.lines[earlier]}, "
            "which has the same file and start_s; keep one"
        )
    return Predictions(patient, recording, start_s, probability, np.array(sheet.lines))
