"""A BIDS events table. Any column that holds words may name the event."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from preictal_datasets.assembly.annotations import Event
from preictal_datasets.assembly.marking import retimed
from preictal_datasets.eeg.wording import Sense, doubts_a_seizure, is_doubt, is_generic, respelt, sense_of
from preictal_datasets.errors import DataError
from preictal_datasets.io.moments import parse_moment
from preictal_datasets.tables.overrules import Overrules
from preictal_datasets.tables.sheets import Sheet, read_sheet

ABSENT = ("", "n/a")
# These name the event, in this order. Any other column does so only where all of them are silent.
_NAMING = (
    *("trialtype", "eventtype", "seizureinfo", "type", "event", "eventname", "label", "name", "value"),
    *("annotation", "marker", "text", "description"),
)
_NO_NAMES = re.compile(r"onset|duration|sample.*|datetime|recordingduration|channels?|electrodes?.*|stimfile")
_OF_CERTAINTY = re.compile(r".*(certain|confiden|confirm|status|verdict|valid|review|comment|note|remark).*")
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?")
_YES, _NO = ("1", "1.0", "true", "yes", "y", "x"), ("0", "0.0", "false", "no", "n", "none", "-", "nan", "na")
Levels = Mapping[tuple[str, str], str]  # a column's heading and a value -> what events.json says of it


def _is_flag(heading: str) -> bool:
    return sense_of(heading.removeprefix("is")).role == "seizure"


def _telling(cells: dict[str, str]) -> dict[str, str]:
    """Without the cells that, beside a name, say nothing of what the event is."""
    named = [cell for heading, cell in cells.items() if heading in _NAMING and not is_generic(cell)]
    worded = any(not _NUMBER.fullmatch(cell) for cell in named)
    return {
        heading: cell
        for heading, cell in cells.items()
        if cell != "-"
        and not (named and _NUMBER.fullmatch(cell) and heading not in _NAMING and not _is_flag(heading))
        # It may be the patient's usual type, given on every row.
        and not (worded and heading == "seizuretype" and not is_doubt(cell))
    }


def _cell_sense(heading: str, cell: str, rules: Overrules, contacts: frozenset[str]) -> Sense:
    if given := rules.meaning(cell):
        return given
    sense, lower = sense_of(cell, contacts), cell.lower()
    plain = cell.isascii() and not is_doubt(cell)
    coded = re.fullmatch(r"sz_\w+", lower) and not (sense.exact and lower.endswith(("set", "start", "end")))
    typed = heading in ("seizureinfo", "seizuretype") and lower not in _NO
    typed &= not sense.role or lower.startswith(("focal", "general", "unknown"))  # `focal onset` is a type
    flagged = _is_flag(heading) and lower in _YES
    if plain and ((coded and sense.role in (None, "seizure")) or typed or flagged):
        return Sense("seizure", like=True)
    return replace(sense, like=True) if typed and lower != "bckg" else sense


def _row_sense(
    cells: dict[str, str], rules: Overrules, contacts: frozenset[str], point: bool
) -> tuple[str, Sense]:
    """The text under which a row is listed, and what its cells mean together."""
    senses = {heading: _cell_sense(heading, cell, rules, contacts) for heading, cell in cells.items()}
    given = [heading for heading in cells if rules.meaning(cells[heading])]
    worded = [
        h for h, cell in cells.items() if senses[h].role or not (_NUMBER.fullmatch(cell) or is_generic(cell))
    ]
    naming = [
        heading for heading in worded if heading in _NAMING or senses[heading] == Sense("seizure", like=True)
    ]
    naming = naming or worded
    shown = [heading for heading in worded if heading in naming or senses[heading].like] or list(cells)[:1]
    text = " / ".join(dict.fromkeys(cells[heading] for heading in shown)) or "n/a"
    if whole := rules.meaning(text):
        return text, whole
    like = any(sense.like for sense in senses.values())
    # `onset` in a second column is a seizure's only if the first says so.
    sure = [senses[h] for h in naming if senses[h].role and senses[h].strength == "sure"]
    sense = next(iter([senses[h] for h in given] + sure + [senses[h] for h in naming[:1]]), Sense())
    if sense.role == "seizure" and point:
        others = (senses[h] for h in worded if cells[h].lower() not in ("on", "off"))  # as a stimulator is
        phases = (other for other in others if other.role in ("onset", "end") and other.strength != "loose")
        sense = replace(next(phases, sense), strength="sure", like=True)
    doubts = [
        heading
        for heading in worded
        if heading not in given
        and senses[heading].doubted
        and (
            heading in naming[:1] or doubts_a_seizure(cells[heading]) or _is_verdict(heading, cells[heading])
        )
    ]
    if doubts and sense.role not in ("gap", "ignore"):
        text = " / ".join(dict.fromkeys(cells[heading] for heading in (*shown, *doubts)))
        return text, Sense(like=like, doubted=True)
    return text, replace(sense, like=like and sense.role not in ("gap", "ignore"))


def _is_verdict(heading: str, cell: str) -> bool:
    """`possible` under `certainty` is one; `no clinical signs` under `notes` is not."""
    words = re.findall(r"\w+", cell)
    if not all(map(is_doubt, words)) or cell.lower() in ("button", "alarm", "none"):
        return False
    if cell.lower() in _NO:
        return re.search("certain|confirm|valid", heading) is not None and "un" not in heading
    return (
        heading in (*_NAMING, "subtype", "category", "seizuretype")
        or _OF_CERTAINTY.fullmatch(heading) is not None
    )


def _seconds(sheet: Sheet, column: str, row: int) -> float:
    try:
        return sheet.number(column, row, seconds=True)
    except DataError as error:
        raise DataError(f"{sheet.where(row)}: {column} is not a number of seconds", str(error)) from None


def read_events(
    location: str, name: str, rules: Overrules, contacts: frozenset[str], levels: Levels
) -> tuple[list[Event], datetime | None]:
    """The table's events, and the run's start where SzCORE gives it. An event without a time is put at -1."""
    sheet = read_sheet(location, {"onset": ()}, {"duration": ()}, whole=True)
    headings = sorted(
        (heading for heading in sheet.columns if not _NO_NAMES.fullmatch(heading)),
        key=lambda heading: _NAMING.index(heading) if heading in _NAMING else len(_NAMING),
    )
    events = []
    for row, line in enumerate(sheet.lines):
        cells = {h: respelt(cell) for h in headings if (cell := sheet.columns[h][row]).lower() not in ABSENT}
        for heading, cell in cells.items():
            if _NUMBER.fullmatch(cell) and not rules.meaning(cell):
                cells[heading] = levels.get((heading, cell), cell)
        given = "duration" in sheet.columns and sheet.columns["duration"][row].lower() not in (*ABSENT, "nan")
        duration_s = _seconds(sheet, "duration", row) if given else 0.0
        text, sense = _row_sense(_telling(cells), rules, contacts, duration_s <= 5)
        if sheet.columns["onset"][row].lower() not in ABSENT:
            events.append(Event(_seconds(sheet, "onset", row), duration_s, text, sense, f"{name}:{line}"))
        elif sense.exact:
            raise DataError(f"{name}:{line}: a seizure has no onset")
        else:
            events.append(Event(-1.0, 0.0, text, Sense(like=sense.like), f"{name}:{line}"))
    moments = map(parse_moment, sheet.columns.get("datetime", ()))
    return retimed(events), next(filter(None, moments), None)
