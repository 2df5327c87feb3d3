"""What is stored of a sweep: its plan, and a record of every finished piece of work.

A field that format 1 lacks has a default that means what format 1 did.
"""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, Self

from preictal.errors import InputError
from preictal.evaluation.protocol import SCORING_FIELDS, Protocol
from preictal.storage.artifacts import digest
from preictal.storage.details import Details
from preictal.wording import values_text
from preictal_datasets.timeline import Dataset, Patient, Recording, Seizure

FORMAT = 3
RULES = 3  # of training and the search, in a record's details. One without it follows rules 1.
EARLIER_RULES = {1: "0.2.0", 2: "0.3.0"}  # and the release that had them
NO_TRIAL = "No trial finished. "  # begins a fold's error, before its first trial's
UNSEARCHED = "unsearched.parquet"  # a searched refit's test probabilities at the paper's settings


@dataclass(frozen=True)
class Entry:
    """One model under one protocol, with one seed."""

    model: str  # as results name it
    name: str  # as the registry does
    protocol: Protocol
    control: bool = False  # the onsets are shams
    given: dict[str, Any] = field(default_factory=dict)  # the model as the sweep file gave it
    params: dict[str, Any] = field(default_factory=dict)  # the first trial's: all of them
    search: dict[str, Any] = field(default_factory=dict)  # name -> {low, high, log, integer} or {choices}
    alarm_search: dict[str, list[float]] = field(default_factory=dict)  # where it is not the usual grid
    plugin_source: str | None = None
    plugin_code: dict[str, Any] | None = None  # the rest of a user's model, as a `Code`; format 2 kept none
    encoders: dict[str, str] = field(default_factory=dict)  # a problem's digest -> its frozen weights' hash
    trials: int = 1
    folds: dict[str, int] = field(default_factory=dict)  # tested patient -> folds expected
    excluded: dict[str, str] = field(default_factory=dict)  # patient -> reason
    untested: dict[str, int] = field(default_factory=dict)  # patient -> seizures whose fold cannot be trained
    looks_ahead: bool = False
    history_min: float = 0.0  # the furthest back that any of its trials may look
    external: bool = False  # someone's own predictions, scored but not trained here
    seed: int | None = None  # where it is not the plan's
    pretrained_on: list[str] = field(default_factory=list)  # corpora, as the model's maker declares them
    on_folds: bool = False  # external predictions that were made on the protocol's folds
    grid: str | None = None  # of a grid's point: the name of the protocol that the sweep gave
    values: dict[str, Any] = field(default_factory=dict)  # its place in that grid
    paper_values: dict[str, Any] = field(default_factory=dict)  # what each of those is by default

    @property
    def unsplit(self) -> bool:
        """Its predictions are one stretch of time, with no training side."""
        return self.external and not self.on_folds

    recipe: dict[str, Any] = field(default_factory=dict)  # where it is trained as published, and not our way
    paper: str | None = None  # whose recipe that is
    chosen_on_test: str | None = (
        None  # a parameter of which each patient gets the value with the best test score
    )
    candidate_for: str | None = None  # the model whose row this is one such value of

    @cached_property
    def key(self) -> str:
        return self._seeded(self.row)

    @cached_property
    def row(self) -> str:
        """Entries that differ only in their seed make one row of the leaderboard."""
        if self.values:
            return digest(self.model, self.grid, sorted(self.values.items()))
        return digest(self.model, self.protocol.name, self.control)

    @cached_property
    def fit(self) -> str:
        """Points of a grid that differ only in how they are scored share their trials and their trained models."""
        if not self.values:
            return self.key
        params = sorted(item for item in self.values.items() if item[0] not in Protocol.model_fields)
        return digest(self.key_without(SCORING_FIELDS), params)

    @property
    def title(self) -> str:
        return f"{self.model} [{values_text(self.values)}]" if self.values else self.model

    def key_without(self, fields: Iterable[str]) -> str:
        """The key that it would have in no grid, with these fields of its protocol left at the preset's."""
        return self._seeded(digest(self.model, self.protocol.at_preset(fields).name, self.control))

    def _seeded(self, row: str) -> str:
        return row if self.seed is None else digest(row, self.seed)


@dataclass(frozen=True)
class Plan:
    id: str  # tells apart sweeps of one name that different workspaces send to one server
    name: str
    dataset: dict[str, Any]  # name, corpus, format, root, simulated, notes
    entries: list[Entry]
    seed: int = 0
    max_epochs: int = 50
    parallel_trials: int = 2
    prune: bool = True
    audit: bool = False
    fingerprints: dict[str, str] = field(default_factory=dict)  # patient -> their files, times and seizures
    learned_from: dict[str, list[str]] = field(default_factory=dict)  # entry key -> other patients used
    versions: dict[str, str] = field(default_factory=dict)
    sampler: str = "tpe"
    begun_in_format: int = FORMAT
    grid: dict[str, list[Any]] = field(default_factory=dict)  # each name's values, in the user's order

    @property
    def train_data(self) -> dict[str, Any]:
        """The same facts of the data set that was trained on, where that is another."""
        return dict(self.dataset.get("train_data", {}))

    training: str = "preictal"

    def seed_of(self, entry: Entry) -> int:
        return self.seed if entry.seed is None else entry.seed

    def seeds_of(self, entry: Entry) -> list[Entry]:
        """The entries of this one's row, one for each seed."""
        return [other for other in self.entries if other.row == entry.row]

    def to_json(self) -> bytes:
        plan = asdict(self) | {"format": FORMAT}
        return json.dumps(plan, default=Protocol.model_dump, indent=1).encode()

    @classmethod
    def from_json(cls, text: bytes | str) -> Self:
        plan = json.loads(text)
        if (version := plan.pop("format")) not in range(1, FORMAT + 1):
            raise InputError(
                f"The sweep {plan.get('name')!r} has format {version}, and this Preictal reads formats "
                f"up to {FORMAT}. Upgrade Preictal."
            )
        entries = [Entry(**e | {"protocol": Protocol(**e["protocol"])}) for e in plan["entries"]]
        return cls(**{"begun_in_format": version} | plan | {"entries": entries})


@dataclass(frozen=True)
class Record:
    """A trial, a pretraining, or a refit with its test."""

    key: str
    kind: Literal["trial", "pretraining", "refit"]
    entry: str
    patient: str
    fold: int
    status: Literal["done", "pruned", "failed"]
    number: int = 0  # of the trial; for a refit, how many trials the sweep asked for
    params: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    curve: list[dict[str, float]] = field(default_factory=list)  # each epoch's metrics
    details: Details = field(default_factory=Details)
    files: dict[str, str] = field(default_factory=dict)  # artifact name -> key in the sweep's depot
    error: str | None = None
    started_s: float = 0.0  # Unix time
    ended_s: float = 0.0

    def to_json(self) -> bytes:
        return json.dumps(asdict(self), sort_keys=True).encode()

    @classmethod
    def from_json(cls, text: bytes | str) -> Self:
        return cls(**json.loads(text))


def refit_key(entry: str, patient: str, fold: int) -> str:
    return f"refit-{digest(entry, patient)}-{fold}"


def dataset_facts(dataset: Dataset) -> dict[str, Any]:
    facts = {f.name: getattr(dataset, f.name) for f in fields(dataset)}
    training = {"train_data": dataset_facts(dataset.train_data)} if dataset.train_data else {}
    return {
        name: facts[name] for name in ("name", "corpus", "format", "root", "simulated", "notes")
    } | training


def dataset_from(facts: dict[str, Any], patients: tuple[Patient, ...] = ()) -> Dataset:
    training = dataset_from(facts["train_data"]) if "train_data" in facts else None
    return Dataset(facts["name"], "own", facts["root"], patients, facts["corpus"], train_data=training)


def timelines_to_json(dataset: Dataset) -> bytes:
    """Enough to label and draw each patient where the data itself is out of reach."""
    return json.dumps([asdict(patient) for patient in dataset.patients], default=datetime.isoformat).encode()


def timelines_from_json(text: bytes) -> dict[str, Patient]:
    def recording(stored: dict[str, Any]) -> Recording:
        started_at = stored["started_at"] and datetime.fromisoformat(stored["started_at"])
        return Recording(**_tuples(stored | {"started_at": started_at}))

    def patient(stored: dict[str, Any]) -> Patient:
        recordings = tuple(map(recording, stored["recordings"]))
        seizures = tuple(Seizure(**seizure) for seizure in stored["seizures"])
        return Patient(**_tuples(stored | {"recordings": recordings, "seizures": seizures}))

    return {stored["id"]: patient(stored) for stored in json.loads(text)}


def _tuples(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}
