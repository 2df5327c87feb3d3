"""Tables as people save them: any common encoding, delimiter and decimal mark, or a workbook."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import time, timedelta
from functools import cached_property
from itertools import islice

import numpy as np

from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.io.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS, MAX_TABLE_ROWS
from preictal_datasets.io.text import decode

Rows = Iterator[tuple[int, list[str]]]  # each with its line
Headings = Mapping[str, Sequence[str]]  # a column's name -> other headings that mean it

_HEADING_ROWS = 50
_PADDING = " \t\xa0\u202f\u200b"
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．：−", "0123456789.:-")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_CLOCK = re.compile(r"(?:([0-9]{1,5}):)?([0-5]?[0-9]):([0-5][0-9])(?:[.,]([0-9]+))?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '’\xa0\u202f])[0-9]{3}(\1[0-9]{3})*(?:(?!\1)[.,]([0-9]+))?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # a thousand and more, or one and a bit


class NoHeadings(DataError):
    """A table lacks the columns that were asked for."""


@dataclass(frozen=True)
class Sheet:
    location: str
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str = ","
    numeric: tuple[str, ...] = ()  # the columns that show which decimal mark the table uses
    headings: dict[str, str] = field(default_factory=dict)  # each column's own, without spaces and signs
    unread: tuple[str, ...] = ()  # the other columns' headings, as typed

    def where(self, row: int) -> str:
        return f"{self.location}:{self.lines[row]}"

    def numbers(self, column: str, *, seconds: bool = False) -> np.ndarray:
        """A column as finite numbers. Seconds may be written 00:05:30, and other numbers as 85%."""
        cells = self.columns[column]
        joined = "\0".join(cells)
        commas = "," in joined and "." not in joined and self._decimal_marks == {","}
        plain = joined.replace(",", ".") if commas else joined
        if not re.search(r"[^-+.0-9eE\0]", plain) and (
            commas or not (any(map(_EITHER.fullmatch, cells)) and self._point_is_unclear)
        ):
            try:
                values = np.array(plain.split("\0"), np.float64)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass  # the slow path finds the line
        known: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = self.number(column, row, seconds=seconds)
        return np.array([known[cell] for cell in cells], np.float64)

    def number(self, column: str, row: int, *, seconds: bool = False) -> float:
        cell = self.columns[column][row]
        try:
            return self._parse(cell, seconds)
        except DataError as error:
            shown = repr(cell[:40]) if cell else "empty"
            raise DataError(f"{self.where(row)}: {column} is {shown}: {error}") from None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        marks = set()
        for column in self.numeric:
            for cell in self.columns.get(column, ()):
                last = max(cell.rfind("."), cell.rfind(","))
                if last >= 0 and cell[last] not in marks and cell.count(cell[last]) == 1:
                    marks |= set() if _EITHER.match(cell) and len(cell) - last == 4 else {cell[last]}
        return marks

    @property
    def _point_is_unclear(self) -> bool:
        return "," in self._decimal_marks or (self.delimiter == ";" and not self._decimal_marks)

    def _parse(self, cell: str, seconds: bool) -> float:
        text, divisor = cell.translate(_PLAIN_DIGITS).removeprefix("'"), 1
        if seconds and (clock := _CLOCK.fullmatch(text)):
            hours, minutes, whole, fraction = clock.groups()
            if hours is None and fraction is None:
                raise DataError("that is minutes:seconds or hours:minutes; write it as 00:05:30")
            return float(f"{int(hours or 0) * 3600 + int(minutes) * 60 + int(whole)}.{fraction or 0}")
        if seconds and text[-1:].isalpha():
            text = re.sub(r"(?i)\s?(s|secs?|seconds?)$", "", text)
        elif not seconds and text.endswith("%"):
            text, divisor = text[:-1].rstrip(_PADDING), 100
        if _EITHER.fullmatch(text):
            if self._point_is_unclear if "." in text else self._decimal_marks != {","}:
                raise DataError(
                    f"that could mean {re.sub('[.,]', '', text)} or about {text[:-4]}; "
                    "drop the mark if it separates thousands, or add a 0 if it is a decimal mark"
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not np.isfinite(value := float(text)):
            raise DataError("expected seconds, as 330 or 00:05:30" if seconds else "expected a finite number")
        return value / divisor


def _heading(text: str) -> str:
    return re.sub(r"(seconds|secs?)$", "s", re.sub(r"[\W_]+", "", text.casefold()))


def _text_rows(text: str, delimiter: str, location: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An open quote in a comment would otherwise swallow the rows below it without a trace.
            if reader.line_num > line and any(f"\n{c}".count(delimiter) > 1 for c in cells if "\n" in c):
                raise DataError(f"{location}:{line}: a quoted cell runs over what look like rows; close it")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{location}:{line}: {error}") from None


def _cell_text(value: object, number_format: str) -> str:
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, minutes=value.minute, hours=value.hour)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        if "s" not in number_format.lower():  # typed as 05:30, which the spreadsheet took for hours
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}"
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def _workbook_sheets(content: bytes, location: str) -> list[list[tuple[int, list[str]]]]:
    import zipfile

    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_TABLE_BYTES:
                raise DataError(f"unpacks to more than the limit of {MAX_TABLE_BYTES:,} bytes")
        with warnings.catch_warnings(action="ignore"):
            sheets = []
            for sheet in openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            ).worksheets:
                sheet.reset_dimensions()  # the stated size is often wrong
                rows = enumerate(islice(sheet.iter_rows(), 2**20), 1)
                sheets.append(
                    [(n, [_cell_text(c.value, c.number_format or "") for c in row]) for n, row in rows if row]
                )
            return sheets
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise DataError(f"{location}: cannot be read as an .xlsx workbook: {error}") from None


def _find_headings(
    rows: Rows, wanted: Headings, required: Iterable[str], location: str
) -> tuple[dict[str, int], list[str]] | None:
    """Advance past the heading row; give each column's place, and the row's cells."""
    for line, cells in islice(rows, _HEADING_ROWS):
        headings = [_heading(cell) for cell in cells[: MAX_TABLE_COLUMNS + 1]]
        found = {
            name: spelling
            for name, others in wanted.items()
            if (spelling := next((s for s in map(_heading, (name, *others)) if s in headings), None))
        }
        if all(name in found for name in required):
            width = max(place for place, cell in enumerate(cells) if cell.strip()) + 1
            if width > MAX_TABLE_COLUMNS:
                raise DataError(f"{location}:{line}: has more than the limit of {MAX_TABLE_COLUMNS} columns")
            for name, spelling in found.items():
                if headings.count(spelling) > 1:
                    raise DataError(f"{location}:{line}: two columns are headed {name}; keep one")
            places: dict[int, str] = {}
            for name, spelling in found.items():  # a column goes to the first name that it answers to
                places.setdefault(headings.index(spelling), name)
            return {name: place for place, name in places.items()}, cells[:width]
    return None


def _collect(
    rows: Rows, places: dict[str, int], width: int, location: str
) -> tuple[dict[str, list[str]], list[int]]:
    columns: dict[str, list[str]] = {name: [] for name in places}
    targets = [(columns[name].append, place) for name, place in places.items()]
    first, first_place = next(iter(places.items()))
    lines: list[int] = []
    for line, cells in rows:
        if len(cells) != width:
            if "".join(cells[width:]).strip(_PADDING) and not cells[0].startswith("#"):
                raise DataError(
                    f"{location}:{line}: has {len(cells)} cells under {width} headings; "
                    "put quotes round a cell that holds the delimiter, or use decimal points"
                )
            cells = cells + [""] * (width - len(cells))
        key = cells[first_place].strip(_PADDING)
        if not key and not "".join(cells).strip(_PADDING):
            continue
        if cells[0].startswith("# ") or key.casefold() == first:  # a comment, or the heading again
            continue
        for append, place in targets:
            append(cells[place].strip(_PADDING))
        lines.append(line)
        if len(lines) > MAX_TABLE_ROWS:
            raise DataError(f"{location}:{line}: has more than the limit of {MAX_TABLE_ROWS:,} rows")
    return columns, lines


def read_sheet(
    location: str,
    required: Headings,
    optional: Headings | None = None,
    numeric: tuple[str, ...] = (),
    *,
    whole: bool = False,
    content: bytes | None = None,
) -> Sheet:
    """The named columns of a table, or with `whole` all of them. Title rows and empty rows are passed over.

    With `content`, nothing is read, and `location` only names the table.
    """
    if content is None:
        content = storage.read_bytes(location, MAX_TABLE_BYTES)
    if not content:
        raise NoHeadings(f"{location}: is empty; expected the headings {','.join(required)}")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{location}: is an old or encrypted Excel file; save it as .xlsx or CSV")
    wanted = {**required, **(optional or {})}
    top = ""
    if content.startswith(b"PK\x03\x04"):
        sheets = _workbook_sheets(content, location)
        fitting = [rows for rows in sheets if _find_headings(iter(rows), wanted, required, location)]
        if len(fitting) > 1:
            raise DataError(f"{location}: {len(fitting)} sheets have these headings; keep one")
        readings: Iterable[tuple[str, Rows]] = [(",", iter(rows)) for rows in fitting]
    else:
        text = decode(content, location)
        top = text[:2000].strip().partition("\n")[0][:80]
        head = "\n".join(text[: 2**20].split("\n", _HEADING_ROWS)[:_HEADING_ROWS])
        readings = (
            (mark, _text_rows(text, mark, location)) for mark in ",;\t|" if mark in head or mark == ","
        )
    for delimiter, rows in readings:
        if found := _find_headings(rows, wanted, required, location):
            places, typed = found
            headings = [_heading(cell) for cell in typed]
            for place, heading in enumerate(headings if whole else ()):
                if place not in places.values():
                    places[f"{heading}#{place}" if heading in places else heading] = place
            as_typed = {name: headings[place] for name, place in places.items()}
            unread = tuple(
                cell.strip()[:40]
                for at, cell in enumerate(typed)
                if headings[at] and at not in places.values()
            )
            return Sheet(
                location,
                *_collect(rows, places, len(headings), location),
                delimiter,
                numeric,
                as_typed,
                unread,
            )
    shown = f"; it begins {top!r}" if top and not whole else ""  # a table of events may begin with a name
    raise NoHeadings(f"{location}:1: no row has the headings {','.join(required)}{shown}")
