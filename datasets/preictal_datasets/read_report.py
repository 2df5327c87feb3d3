"""What became of each mark, file and channel of a data set.

An account quotes annotations and headers, which can hold a patient's name. So it is kept apart from the
timeline, which gets stored, and only `inspect` shows it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from preictal_datasets.timeline import Dataset, Patient

PATIENTS_TOLD = 4


@dataclass(frozen=True)
class SourcedSeizure:
    file: str
    onset_s: float  # from the file's start
    end_s: float
    source: str


@dataclass(frozen=True)
class UnusedMark:
    text: str
    count: int
    reason: str
    seizure_like: bool
    first: str  # where the first of them is


@dataclass(frozen=True)
class DroppedChannel:
    channel: str
    reason: str


@dataclass(frozen=True)
class LeftOutFile:
    file: str
    reason: str


@dataclass(frozen=True)
class ReadReport:
    seizures: tuple[SourcedSeizure, ...] = ()  # one for each of the patient's
    unused_marks: tuple[UnusedMark, ...] = ()
    dropped_channels: tuple[DroppedChannel, ...] = ()
    left_out: tuple[LeftOutFile, ...] = ()
    claimed: frozenset[str] = frozenset()  # every file that was read or named for this patient
    marks_lost: bool = False  # a file's marks could not be read

    @property
    def seizure_like(self) -> int:
        return sum(mark.count for mark in self.unused_marks if mark.seizure_like)


class Case(NamedTuple):
    patient: Patient
    read_report: ReadReport


@dataclass(frozen=True)
class DatasetScan:
    dataset: Dataset
    read_reports: dict[str, ReadReport]  # by patient


def scan_of(dataset: Dataset, cases: Iterable[Case]) -> DatasetScan:
    """`dataset` with these cases as its patients."""
    cases = list(cases)
    patients = tuple(case.patient for case in cases)
    return DatasetScan(
        replace(dataset, patients=patients), {case.patient.id: case.read_report for case in cases}
    )


def file_runs(names: Iterable[str], order: Sequence[str]) -> str:
    """Some of the files in `order`. More than four in a row are given by the first and the last."""
    chosen, parts = set(names), list[str]()
    for run in (list(run) for inside, run in groupby(order, chosen.__contains__) if inside):
        parts += run if len(run) <= 4 else [f"{run[0]} to {run[-1]}"]
    return some(parts, 12)


def some(names: Sequence[str], shown: int = 4) -> str:
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")


def by_patient(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """What happened to each patient's signal. Of a large cohort, the later patients are only named."""
    names = [name for name, told in sentences.items() if told]
    lines = [
        f"Signal of {name}: {sentence}" for name in names[:PATIENTS_TOLD] for sentence in sentences[name]
    ]
    if others := names[PATIENTS_TOLD:]:
        lines.append(
            f"Signal is also changed or lost for {some(others, 24)}: see `preictal inspect --signal`."
        )
    return lines
