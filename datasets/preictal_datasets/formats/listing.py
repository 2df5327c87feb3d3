"""A data set's files, and the optional tables beside them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from preictal_datasets.assembly.signal_file import SignalFile, read_signal_files
from preictal_datasets.eeg.header import is_signal_file
from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.tables.names import FileNames
from preictal_datasets.tables.overrules import Overrules
from preictal_datasets.tables.rows import read_starts, table_among


@dataclass(frozen=True)
class Listing:
    root: str
    names: tuple[str, ...]  # below the root, in natural order
    only: str | None = None  # the one sub-folder that was asked for

    @cached_property
    def signals(self) -> list[str]:
        return signal_files(self.names)

    @cached_property
    def rules(self) -> Overrules:
        rules = Overrules()
        if table := self.table("marks"):
            rules.read_marks(table)
        if table := self.table("channels"):
            rules.read_channels(table)
        return rules

    def location(self, name: str) -> str:
        return storage.join(self.root, name)

    def wanted(self, name: str) -> bool:
        return self.only is None or name.startswith(f"{self.only}/")

    def table(self, stem: str) -> str | None:
        name = table_among(self.names, stem)
        return self.location(name) if name else None

    def starts(self, notes: list[str], also: Iterable[str] = ()) -> dict[str, datetime]:
        table = self.table("starts")
        names = {*self.signals, *also}
        return read_starts(table, FileNames(names), notes) if table else {}

    def signal_files(self, names: list[str], starts: dict[str, datetime]) -> list[SignalFile]:
        entries = read_signal_files(self.root, names)
        for entry in entries:
            if entry.name in starts:
                entry.started_at, entry.start_given = starts[entry.name], True
        return entries

    def grouped(self, case_of: Callable[[str], str | None]) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for name in filter(self.wanted, self.names):
            if case := case_of(name):
                groups.setdefault(case, []).append(name)
        if not groups:
            raise DataError(f"{self.location(self.only or '')}: holds no EDF, BDF or other EEG file")
        return groups


def signal_files(names: Sequence[str]) -> list[str]:
    """`.eeg` is Nihon Kohden's unless BrainVision's header lies beside it; `.data` is Nicolet's only with its own."""
    lower = {name.lower() for name in names}

    def is_recording(name: str) -> bool:
        stem, _, extension = name.lower().rpartition(".")
        if extension == "eeg":
            return not {f"{stem}.vhdr", f"{stem}.ahdr"} & lower
        return f"{stem}.head" in lower if extension == "data" else is_signal_file(name)

    return list(filter(is_recording, names))


def base(name: str) -> str:
    return name.rpartition("/")[2]


def folder(name: str) -> str:
    return name.rpartition("/")[0]
