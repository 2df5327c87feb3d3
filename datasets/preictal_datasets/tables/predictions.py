"""A table of predictions. Each of its columns is used, checked against those that are, or named as unread."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.io.limits import MAX_TABLE_ROWS
from preictal_datasets.read_report import some
from preictal_datasets.tables.names import FileNames
from preictal_datasets.tables.rows import FILE, PATIENT, find_file
from preictal_datasets.tables.sheets import Headings, Sheet, read_sheet
from preictal_datasets.timeline import Dataset

if TYPE_CHECKING:
    import pandas as pd

_REQUIRED = {**FILE, "start_s": ("start",), "probability": ("prob",)}
# Other headings for the same thing. Spreadsheets and pandas number a heading that comes twice.
_DOUBLES = {
    "file": ("file.1", *FILE["file"]),
    "start_s": ("start", "start_s.1", "start.1", "onset_s", "window_start_s"),
    "probability": ("prob", "proba", "probabilities", "probability.1", "probability.2", "prob.1", "prob.2"),
}
_ENDS = ("end_s", "end", "stop_s", "stop", "end_time_s", "window_end_s", "window_end")
_LENGTHS = ("duration_s", "duration", "length_s", "window_length_s")
_LABELS = {"label": ("y_true", "target", "truth")}
_OF_FOLDS = ("side", "tested_patient")  # these mean something only beside `fold`
_SIDES = {"": "", "test": "test", "train": "train", "training": "train", "validation": "validation"}
_BLANK = ("", "na", "nan", "<na>", "<missing>")  # as R, MATLAB and pandas write it
OTHER_FOLDS = (
    "A column named fold says that the rows are of the protocol's own folds. If yours means something else, "
    "rename or drop the column fold, and the table is scored without a split"
)
_ROUNDING_S = 0.05  # an end may be the time of the last sample


@dataclass(frozen=True)
class Predictions:
    """One entry per row, in the table's order."""

    patient: np.ndarray  # index into the data set's patients
    recording: np.ndarray  # index into that patient's recordings
    start_s: np.ndarray  # from that recording's start
    probability: np.ndarray
    by_class: np.ndarray | None  # (rows, classes), where the table has a column for each class
    line: np.ndarray
    location: str
    fold: np.ndarray | None
    side: np.ndarray  # "train", "validation" or "test"; empty where the table does not say
    tested: np.ndarray  # the patient whose fold it is: another one's, where patients are pooled
    label: np.ndarray | None = None  # as its maker has it, in lower case
    notes: tuple[str, ...] = ()

    def where(self, row: int) -> str:
        return f"{self.location}:{self.line[row]}"


def _check_doubles(sheet: Sheet, names: FileNames) -> None:
    for column, others in _DOUBLES.items():
        for other in (other for other in others if other in sheet.columns):
            ours, theirs = sheet.columns[column], sheet.columns[other]
            if column == "file":
                pairs = dict(zip(zip(ours, theirs, strict=True), range(len(ours)), strict=True))
                rows = [
                    row
                    for (one, two), row in pairs.items()
                    if len(fits := names.namesakes(two))
                    and find_file(names, one, sheet.where(row)) not in fits
                ]
            else:
                one, two = (sheet.numbers(name, seconds=column == "start_s") for name in (column, other))
                rows = np.flatnonzero(np.abs(one - two) > 1e-6).tolist()
            for row in rows[:1]:
                raise DataError(
                    f"{sheet.where(row)}: the columns {sheet.headings[column]} and {sheet.headings[other]} "
                    f"both give {column}, as {ours[row]} and {theirs[row]}; keep one"
                )


def _check_protocol(
    sheet: Sheet, start_s: np.ndarray, left_s: np.ndarray, protocol: Mapping[str, float]
) -> None:
    """`left_s` is the time from each start to its recording's end, where a window may be cut short."""
    for column in (column for column in (*_ENDS, *_LENGTHS, *protocol) if column in sheet.columns):
        field = column if column in protocol else "window_s"
        if field not in protocol:
            continue
        given = sheet.numbers(column, seconds=field.endswith("_s")) - start_s * (column in _ENDS)
        wrong = np.abs(given - protocol[field]) > (_ROUNDING_S if field == "window_s" else 1e-6)
        if field == "window_s":
            wrong &= (given > protocol[field]) | (np.abs(given - left_s) > _ROUNDING_S)
        for row in np.flatnonzero(wrong)[:1]:
            raise DataError(
                f"{sheet.where(row)}: the column {column} contradicts the protocol's {field}: it gives "
                f"{given[row]:g}, and the protocol has {protocol[field]:g}. "
                f"Score under a protocol with {field}: {given[row]:g}, or correct the table"
            )


def _check_patients(sheet: Sheet, patient: np.ndarray, dataset: Dataset) -> None:
    """A name that the data set does not know may be its maker's own for the same patient."""
    known = {case.id.casefold(): index for index, case in enumerate(dataset.patients)}
    for row, typed in enumerate(sheet.columns.get("patient", ())):
        owner = dataset.patients[patient[row]]
        if known.get(typed.casefold(), patient[row]) != patient[row] and typed != owner.person:
            raise DataError(
                f"{sheet.where(row)}: patient is {typed}, but {sheet.columns['file'][row]} is {owner.id}'s"
            )


def _sheet(source: "str | Path | pd.DataFrame", optional: Headings) -> Sheet:
    numeric = ("start_s", "probability", *_ENDS)
    if isinstance(source, str | Path):
        return read_sheet(storage.absolute(source), _REQUIRED, optional, numeric)
    if not hasattr(source, "to_csv"):
        raise DataError(f"predictions are a file's path or a pandas DataFrame, not a {type(source).__name__}")
    # As text, so that a frame meets every check that a file does. Its rows count from 0, as `iloc` does.
    indexed = any(
        name is not None and name not in getattr(source, "columns", ()) for name in source.index.names
    )
    content = source.to_csv(index=indexed).encode(errors="replace")
    sheet = read_sheet("DataFrame", _REQUIRED, optional, numeric, content=content)
    return replace(sheet, lines=[line - 2 for line in sheet.lines])


def _sided(sheet: Sheet) -> Sheet:
    """With each row's side in one spelling, and without the training rows that were given no probability."""
    if "fold" not in sheet.columns:
        unread = (*sheet.unread, *(name for name in _OF_FOLDS if name in sheet.columns))
        columns = {name: cells for name, cells in sheet.columns.items() if name not in _OF_FOLDS}
        return replace(sheet, columns=columns, unread=unread)
    if "side" not in sheet.columns:
        return sheet
    sides = []
    for row, cell in enumerate(sheet.columns["side"]):
        if (side := "" if cell.casefold() in _BLANK else _SIDES.get(cell.casefold())) is None:
            raise DataError(
                f"{sheet.where(row)}: side is {cell[:40]!r}; it must be test, train or validation. {OTHER_FOLDS}"
            )
        sides.append(side)
    kept = [
        side != "train" or cell.casefold() not in _BLANK
        for side, cell in zip(sides, sheet.columns["probability"], strict=True)
    ]
    columns = {name: list(compress(cells, kept)) for name, cells in (sheet.columns | {"side": sides}).items()}
    return replace(sheet, columns=columns, lines=list(compress(sheet.lines, kept)))


def _folds(sheet: Sheet) -> np.ndarray | None:
    if "fold" not in sheet.columns:
        return None
    try:
        fold = sheet.numbers("fold")
    except DataError as error:
        raise DataError(f"{error}. {OTHER_FOLDS}") from None
    for row in np.flatnonzero((fold < 0) | (fold > MAX_TABLE_ROWS) | (fold % 1 != 0))[:1]:
        raise DataError(
            f"{sheet.where(row)}: fold is {fold[row]:g}; folds are counted 0, 1, 2. {OTHER_FOLDS}"
        )
    return fold.astype(np.int64)


def _by_class(sheet: Sheet, columns: Sequence[str]) -> np.ndarray | None:
    if not columns or any(column not in sheet.columns for column in columns):
        return None
    shares = np.column_stack([sheet.numbers(column) for column in columns])
    for row in np.flatnonzero((shares < 0).any(axis=1) | (np.abs(shares.sum(axis=1) - 1) > 0.03))[:1]:
        raise DataError(f"{sheet.where(row)}: {', '.join(columns)} must be from 0 to 1, and add up to 1")
    return shares


def _tested(sheet: Sheet, patient: np.ndarray, dataset: Dataset) -> np.ndarray:
    exact = {case.id: index for index, case in enumerate(dataset.patients)}
    known, tested = {name.casefold(): index for name, index in exact.items()} | exact, patient.copy()
    for row, typed in enumerate(sheet.columns.get("tested_patient", ())):
        if (index := known.get(typed, known.get(typed.casefold()))) is not None:
            tested[row] = index
        elif typed.casefold() not in _BLANK:
            raise DataError(
                f"{sheet.where(row)}: tested_patient is {typed[:40]!r}, whom {dataset.name} lacks. {OTHER_FOLDS}"
            )
    return tested


def read_predictions(
    source: "str | Path | pd.DataFrame",
    dataset: Dataset,
    protocol: Mapping[str, float] | None = None,
    class_columns: Sequence[str] = (),
) -> Predictions:
    """`file,start_s,probability`, with `start_s` counted from the file's start. `protocol` has its numeric fields."""
    doubles = [other for others in _DOUBLES.values() for other in others]
    checked = dict.fromkeys(
        [*doubles, *_ENDS, *_LENGTHS, *(protocol or ()), "fold", *_OF_FOLDS, *class_columns], ()
    )
    sheet = _sided(_sheet(source, {**PATIENT, **_LABELS, **checked}))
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
    _check_doubles(sheet, names)
    rows_of: dict[str, list[int]] = {}
    for row, typed in enumerate(sheet.columns["file"]):
        rows_of.setdefault(typed, []).append(row)

    patient, recording = np.empty((2, len(start_s)), np.int64)
    in_piece_s, left_s = np.empty((2, len(start_s)))
    for typed, listed in rows_of.items():
        name = find_file(names, typed, sheet.where(listed[0]))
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
        patient[rows], recording[rows], in_piece_s[rows] = (
            owners[which],
            indices[which],
            np.maximum(within_s, 0),
        )
        left_s[rows] = durations_s[which] - within_s
    _check_protocol(sheet, start_s, left_s, protocol or {})
    _check_patients(sheet, patient, dataset)
    start_s = in_piece_s

    fold, tested = _folds(sheet), _tested(sheet, patient, dataset)
    side = np.array(sheet.columns.get("side", [""] * len(start_s)))
    # A validation window is a training window too, with a score from another fit.
    keys = np.array([recording, patient, *(() if fold is None else (side == "validation", fold, tested))])
    order = np.lexsort((start_s, *keys))
    same = ~np.diff(keys[:, order]).any(axis=0) & (np.diff(start_s[order]) < 1e-6)
    for at in np.flatnonzero(same)[:1]:
        earlier, later = sorted(order[at : at + 2])
        raise DataError(
            f"{sheet.where(later)}: duplicate of line {sheet.lines[earlier]}, "
            + (
                "which has the same file and start_s; keep one"
                if fold is None
                else "which has the same fold, file and start_s; keep one, or say in a column tested_patient "
                "whose fold trains on it"
            )
        )
    label = (
        np.array([cell[:20].casefold() for cell in sheet.columns["label"]], object)
        if "label" in sheet.columns
        else None
    )
    unread = f"Columns of the table that were not read, and so not checked: {some(sheet.unread, 12)}."
    by_class = _by_class(sheet, class_columns)
    lines, notes = np.array(sheet.lines), (unread,) * bool(sheet.unread)
    return Predictions(
        patient,
        recording,
        start_s,
        probability,
        by_class,
        lines,
        sheet.location,
        fold,
        side,
        tested,
        label,
        notes,
    )
