"""A signal file as a format's reader collects it, before it has a place on its patient's axis."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from preictal_datasets.eeg import files
from preictal_datasets.eeg.header import Header
from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.read_report import UnusedMark

T = TypeVar("T")
Item = TypeVar("Item")


@dataclass(frozen=True)
class Mark:
    """A seizure, in seconds from its file's start."""

    onset_s: float
    end_s: float
    where: str  # the file and line that give it
    wording: str = field(default="", compare=False)  # its marks' own texts, for the account alone


@dataclass(eq=False)
class SignalFile:
    name: str
    header: Header | None = None
    fault: str | None = None  # why its signal cannot be used
    started_at: datetime | None = None  # with an offset where a table gives one
    start_given: bool = False  # by a table, so it is not doubted
    marks: list[Mark] = field(default_factory=list)
    quoted: str = ""  # the file's own text that `fault` is about
    unused: list[UnusedMark] = field(default_factory=list)
    gaps_s: list[tuple[float, float]] = field(default_factory=list)  # marked as not recorded
    ruled_out: dict[str, str] = field(default_factory=dict)  # label -> what a sidecar has against it
    contacts: frozenset[str] = frozenset()  # labels that a sidecar calls intracranial
    marks_lost: bool = False
    sidecars: list[str] = field(default_factory=list)  # the files that its marks were sought in
    utc_offset_s: float | None = None  # that `started_at` had before it was moved to UTC

    @property
    def span_s(self) -> float:
        if self.header is None:
            return 0.0
        last = self.header.pieces[-1]
        return last.offset_s + last.duration_s + last.paused_s

    @property
    def parts(self) -> dict[str, float]:
        """The names of the other files that hold its samples, and the offset at which each starts."""
        folder = self.name[: self.name.rfind("/") + 1]
        return {folder + name: offset_s for name, offset_s in (self.header.parts if self.header else ())}


def read_each(root: str, read: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
    if not storage.is_remote(root):
        return [read(item) for item in items]
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(read, items))


def read_signal_files(root: str, names: Sequence[str]) -> list[SignalFile]:
    """An entry for each name, but for the later parts of a recording that is split over several files."""

    def read(name: str) -> SignalFile:
        location = storage.join(root, name)
        try:
            header = files.read_header(location)
        except DataError as error:
            return SignalFile(name, fault=str(error).removeprefix(f"{location}: "), quoted=error.quoted)
        return SignalFile(name, header, started_at=header.started_at, marks_lost=header.marks_lost)

    entries = read_each(root, read, names)
    parts = {part for entry in entries for part in entry.parts}
    return [entry for entry in entries if entry.name not in parts]
