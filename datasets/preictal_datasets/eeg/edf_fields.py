"""The fields of an EDF header that recorders fill in loosely: the start and the units."""

import math
import re
from datetime import date, datetime, time

from preictal_datasets.eeg.header import Acquisition, filters_in_words
from preictal_datasets.io.moments import month_number

_BLANK = (1, 1, 85)
_UNITS = {
    1.0: "uv microv microvol uvolt uvolts mcv mkv мкв 微伏",
    1e3: "mv milliv millivol mvolt mvolts мв 毫伏",
    1e6: "v volt volts в",
    1e-3: "nv nanov nanovolt",
}
_MICROVOLTS = {name: scale for scale, names in _UNITS.items() for name in names.split()}
_UNIT_CODE_PAGES = ("utf-8", "latin-1", "cp437", "cp932", "gbk", "cp949", "big5", "cp1251", "cp1253", "cp866")


def microvolts(field: bytes) -> tuple[float, bool] | None:
    """How many µV a unit is, and whether that is a guess. None where it is no voltage."""
    field = field.strip(b" \0")
    for code_page in _UNIT_CODE_PAGES:
        unit = re.sub("[µμ]", "u", field.decode(code_page, errors="replace").lower()).strip("[]() ")
        if scale := _MICROVOLTS.get(unit.removesuffix(".")):
            return scale, False
    # Of the prefixes, only micro lies outside ASCII, so only it gets garbled.
    if not field or re.fullmatch(rb"(?i)(?:[?._*#\x01-\x1f\x7f]{1,3}|[\x80-\xff]{1,7})v", field):
        return 1.0, True
    return None


def _date(year: int, month: int | None, day: int) -> date | None:
    try:
        return date(year, month or 0, day)
    except ValueError:
        return None


def start_of(short: str, clock: str, recording: str, notes: list[str]) -> datetime | None:
    """From the date field, where years 00 to 84 are 20yy, and the whole date after `Startdate`."""
    field = re.fullmatch(r"(\d\d?)(?:\D+(\d\d?)\D+|\W?([^\W\d]{3})\W?)(\d\d?|yy)", short)
    whole = re.match(r"(?i)Startdate +(\d\d?)-([^\W_]{2,9})\.?-(\d{4})\b", recording)
    hours = re.fullmatch(r"(\d\d?)\D+(\d\d?)\D+(\d\d?)", clock)
    try:
        at = hours and time(int(hours[1]), int(hours[2]), int(hours[3]))
    except ValueError:
        return None
    if at is None:
        return None
    full = whole and _date(
        int(whole[3]), int(whole[2]) if whole[2].isdecimal() else month_number(whole[2]), int(whole[1])
    )
    day = None
    if field:
        number, month = int(field[1]), int(field[2]) if field[2] else month_number(field[3])
        year = None if field[4] == "yy" else int(field[4])
        day = None if year is None else _date(year + (2000 if year < 85 else 1900), month, number)
        if full and day:
            # The field cannot hold a year before 1985, so writers clip the year or the whole date.
            clipped = (number, month, year) == _BLANK and at != time(0)
            if clipped or {number, month} == {full.day, full.month}:
                day = None
            else:
                notes.append(
                    "gives one date in its date field and another after Startdate; the field is used"
                )
    day = day or full
    return datetime.combine(day, at) if day else None


def acquisition(prefilter: bytes, unit_uv: float, step_uv: float) -> Acquisition:
    """Only numbers are taken from the prefilter field, which is free text."""
    text = prefilter.decode("latin-1").replace(",", ".")
    edges_hz: list[float | None] = []
    for name in ("HPF?|LFF|high.?pass", "LPF?|HFF|low.?pass", "N|NF|notch"):
        match = re.search(rf"(?i)(?<![a-z])(?:{name}) ?[:=]? *(\d*\.?\d+) *(k?)(s\b)?", text)
        value = float(match[1]) * (1000 if match[2] else 1) if match else None
        edges_hz.append(1 / (math.tau * value) if match and match[3] and value else value)  # a time constant
    stated = any(hz is not None for hz in edges_hz) or re.search(r"(?i)\b(DC|none|no filter)", text)
    unit = {1e-3: "nV", 1: "µV", 1e3: "mV", 1e6: "V"}.get(unit_uv, "")
    return Acquisition(filters_in_words(*edges_hz) if stated else "", unit, f"steps of {abs(step_uv):.2g} µV")
