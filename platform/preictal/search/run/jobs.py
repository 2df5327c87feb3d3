"""The pieces of work that a sweep is made of, and what every one of them may rely on."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from preictal.evaluation.cohort import Cohort
from preictal.storage.artifacts import ArtifactStore
from preictal.storage.records import Entry, Plan, Record, refit_key
from preictal.storage.workspace import node_cache
from preictal.windows.model_input import ModelInput
from preictal.windows.source import CachedSource
from preictal_datasets.timeline import Dataset
from preictal_models.plugins.objects import Parcel


@dataclass(frozen=True)
class Member:
    """One configuration that a refit trains."""

    params: dict[str, Any]
    seed: int
    trial: Record | None = None  # none where there was no search
    selected: bool = True  # the paper's settings are trained even when they are not, for the report
    pretraining_cases: tuple[str, ...] = ()
    pretrained: str | None = None


@dataclass(frozen=True)
class Job:
    key: str
    kind: Literal["trial", "pretraining", "refit"]
    study: str
    entry: str
    tests: tuple[tuple[str, int], ...]  # (patient, fold); all have one training side
    params: dict[str, Any]
    number: int = 0
    pretraining_cases: tuple[str, ...] = ()
    pretrained: str | None = None  # where the depot has the result of that
    completed_curves: tuple[
        tuple[float, ...], ...
    ] = ()  # validation scores by epoch, of trials that ran to their end
    noise: float = 0.0  # of a validation score
    members: tuple[Member, ...] = ()  # of a refit; the first has the paper's settings
    draws: str = ""  # its study's
    fitted: tuple[Record, ...] = ()  # another point's records of this refit, one for each test

    def __repr__(self) -> str:
        return self.key

    def record(self, test: tuple[str, int], **fields: Any) -> Record:
        key = refit_key(self.entry, *test) if self.kind == "refit" else self.key
        return Record(key, self.kind, self.entry, *test, "done", self.number, self.params, **fields)


@dataclass(frozen=True)
class Context:
    plan: Plan
    dataset: Dataset
    contents: dict[str, str]  # file -> fingerprint
    artifacts: ArtifactStore
    cache_folder: Path | None  # None where workers may be on other machines
    threads: int = 1
    checkpoint_every_s: float = 60.0
    gpu: bool | None = None  # whether jobs have a GPU of their own; None takes one if there is any
    parcel: Parcel = field(default_factory=Parcel)  # takes the files of users' models to the workers
    _cohorts: dict[tuple[str, int, bool], Cohort] = field(default_factory=dict)
    _latest: list[CachedSource] = field(default_factory=list)

    @property
    def cache(self) -> Path:
        return self.cache_folder or node_cache()

    @cached_property
    def entries(self) -> dict[str, Entry]:
        return {entry.key: entry for entry in self.plan.entries}

    def cohort(self, entry: Entry) -> Cohort:
        seed = self.plan.seed_of(entry)
        arm = (entry.protocol.name, seed, entry.control)
        if arm not in self._cohorts:
            cohort = Cohort(self.dataset, entry.protocol, seed, entry.control)
            self._cohorts[arm] = cohort.sharing(self._cohorts.values())
        return self._cohorts[arm]

    def source(self, cohort: Cohort, model_input: ModelInput) -> CachedSource:
        """The last job's, with its files open, if this one reads the same. Jobs come patient by patient."""
        if not any(source.serves(cohort, model_input) for source in self._latest):
            self.forget_source()
            self._latest.append(CachedSource(cohort, model_input, self.cache, self.contents))
        return self._latest[0]

    def forget_source(self) -> None:
        if self._latest:
            self._latest.pop().close()
