"""What a data set holds."""

from typing import Any, NotRequired, TypedDict

from preictal.typed.scores import (
    Blind,
    Identity,
)


class FileRow(TypedDict):
    file: str
    start_s: float  # from the patient's first recording
    duration_s: float  # recorded, so without the gaps
    gaps_s: list[list[float]]  # each gap's start and end, from the patient's first recording
    started_at: str | None
    start_known: bool  # else the file is laid directly after the one before it


class ListedSeizure(TypedDict):
    file: str
    onset_s: float  # from the file's start
    end_s: float
    source: str  # where it was read from
    patient_onset_s: float  # from the patient's first recording
    recorded: bool


class Sizes(TypedDict):
    recordings: int
    hours: float
    seizures: int
    lead_seizures: int
    testable_seizures: int
    interictal_hours: float
    folds: int


class Totals(Sizes):
    patients: int
    people: int


class ReadFacts(TypedDict):
    """What was read, and what was not."""

    files: list[FileRow]
    seizure_list: list[ListedSeizure]
    unused_marks: list[dict[str, Any]]  # `text`, `count`, `reason`, `seizure_like`, `first`
    dropped_channels: list[dict[str, str]]  # `channel`, `reason`
    left_out_files: list[dict[str, str]]  # `file`, `reason`


class InspectedPatient(Identity, Sizes, ReadFacts):
    excluded: str | None
    channels: list[str]
    rates_hz: list[float]
    notes: list[str]
    signal: NotRequired[list[dict[str, Any]]]  # `file`, `channel`, `problem`, `value`, `same_as`


class Inspection(TypedDict):
    """What a data set holds, and what a protocol makes of it.

    Examples
    --------
    >>> found: preictal.Inspection = preictal.inspect("eeg")
    >>> found["patients"][0]["rates_hz"]
    [64.0]
    """

    dataset: str
    corpus: str | None
    format: str
    root: str
    simulated: bool
    notes: list[str]
    advice: list[str]
    protocol: str
    protocol_fields: dict[str, Any]
    totals: Totals
    patients: list[InspectedPatient]
    blind: NotRequired[list[Blind]]
