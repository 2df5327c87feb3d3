"""The user's word on what marks mean and which channels to use: `marks.csv` and `channels.csv`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from preictal_datasets.eeg.channels import canonical
from preictal_datasets.eeg.wording import (
    CODE_PAGES,
    Role,
    Sense,
    folded,
    is_doubt,
    respelt,
    sense_of,
    without_wrapping,
)
from preictal_datasets.errors import DataError
from preictal_datasets.tables.sheets import NoHeadings, Sheet, read_sheet

T = TypeVar("T")

_MEANINGS: dict[Role, str] = {
    "seizure": "sz",
    "onset": "start begin",
    "end": "offset stop",
    "gap": "",
    "ignore": "ignored none no other",
}
_USES = {"yes": "y true 1 use keep eeg good", "no": "n false 0 drop ignore exclude bad"}


def _choice(sheet: Sheet, column: str, row: int, choices: Mapping[T, str]) -> T:
    cell = sheet.columns[column][row]
    typed = re.sub(r"^seizure[ _](?=\w)|\.0$", "", folded(cell))
    for choice, others in choices.items():
        if typed == choice or typed in others.split():
            return choice
    raise DataError(
        f"{sheet.where(row)}: {column} is {cell[:40]!r}; write one of {', '.join(map(str, choices))}"
    )


def _key(text: str) -> str:
    return folded(without_wrapping(respelt(text)))


def _spellings(text: str) -> Iterator[str]:
    """A text, and what becomes of it in a recorder that writes a code page and does not say which."""
    yield _key(text)
    for code_page in CODE_PAGES if not text.isascii() else ():
        with suppress(UnicodeError):
            yield _key(text.encode(code_page).decode("latin-1"))


def _left_over(pattern: str, text: str) -> str | None:
    """What a pattern's stars stand for in a text, or None if it does not fit."""
    first, *others = pattern.split("*")
    if not others or not text.startswith(first):
        return None
    text, skipped = text[len(first) :], []
    for part in filter(None, others[:-1]):
        before, found, text = text.partition(part)
        if not found:
            return None
        skipped.append(before)
    return " ".join([*skipped, text.removesuffix(others[-1])]) if text.endswith(others[-1]) else None


@dataclass
class Overrules:
    marks: dict[str, tuple[Role, str]] = field(default_factory=dict)  # text -> meaning, and its line
    channels: dict[tuple[str, str], tuple[bool, str]] = field(default_factory=dict)  # by patient and name
    notes: list[str] = field(default_factory=list)
    _applied: set[str] = field(default_factory=set)
    _meanings: dict[str, tuple[Role, str] | None] = field(default_factory=dict)

    def meaning(self, text: str) -> Sense | None:
        """A `*` stands for any text, but for no doubt and no other script unless the mark is to be ignored."""
        if self.marks and text not in self._meanings:
            key = _key(text)
            fitting = (
                rule
                for pattern, rule in self.marks.items()
                if (rest := _left_over(pattern, key)) is not None
                and (rule[0] == "ignore" or (rest.isascii() and not is_doubt(rest)))
            )
            self._meanings[text] = self.marks.get(key) or next(fitting, None)
        if (rule := self._meanings.get(text)) is None:
            return None
        self._applied.add(rule[1])
        return Sense(rule[0], like=rule[0] not in ("gap", "ignore"), words=(rule[1],))

    def sense(self, text: str, contacts: frozenset[str]) -> Sense:
        return self.meaning(text) or sense_of(text, contacts)

    def use(self, patient: str, spellings: Sequence[str]) -> bool | None:
        """What the table says of a channel that goes by these names. A row for the patient comes first."""
        for owner in (folded(patient), ""):
            for name in spellings:
                if rule := self.channels.get((owner, folded(name))):
                    self._applied.add(rule[1])
                    return rule[0]
        return None

    def idle(self) -> list[str]:
        """The lines that have fitted nothing."""
        lines = dict.fromkeys(where for _, where in (*self.marks.values(), *self.channels.values()))
        return [where for where in lines if where not in self._applied]

    def _read(self, location: str, required: dict[str, tuple[str, ...]]) -> Sheet | None:
        try:
            return read_sheet(location, required, {"patient": ("patient_id", "subject", "case")})
        except NoHeadings:  # both names are common, so it may be a table of something else
            self.notes.append(f"{location} lacks the headings {','.join(required)}, so it is not read.")
            return None

    def read_marks(self, location: str) -> None:
        sheet = self._read(location, {"text": ("mark", "annotation", "label"), "meaning": ("means",)})
        for row, text in enumerate(sheet.columns["text"] if sheet else ()):
            assert sheet is not None
            if sheet.columns.get("patient", [""] * (row + 1))[row]:
                raise DataError(f"{sheet.where(row)}: a meaning holds for all patients; leave patient empty")
            if not text.strip("* "):
                raise DataError(f"{sheet.where(row)}: text is empty or fits everything; give a mark's text")
            rule = (_choice(sheet, "meaning", row, _MEANINGS), sheet.where(row))
            for key in _spellings(text):
                if self.marks.setdefault(key, rule)[0] != rule[0]:
                    raise DataError(
                        f"{rule[1]}: {self.marks[key][1]} gives this text another meaning; keep one"
                    )

    def read_channels(self, location: str) -> None:
        sheet = self._read(location, {"channel": ("name", "label"), "use": ("used", "keep")})
        for row, label in enumerate(sheet.columns["channel"] if sheet else ()):
            assert sheet is not None
            patient = folded(sheet.columns["patient"][row]) if "patient" in sheet.columns else ""
            rule = (_choice(sheet, "use", row, _USES) == "yes", sheet.where(row))
            key = (patient, folded(canonical(label, rename=False)))
            if self.channels.setdefault(key, rule)[0] != rule[0]:
                raise DataError(f"{rule[1]}: {self.channels[key][1]} says the opposite; keep one")
