"""What results are read through, whether they come from the ledgers or from an MLflow server."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from preictal.storage.workspace import Workspace


@dataclass(frozen=True)
class StoredRun:
    id: str  # MLflow's. From a ledger, only a sweep has that ("" until it is published); a job has Preictal's own
    experiment: str  # its id, likewise
    status: str
    started_s: float
    ended_s: float | None
    artifact_uri: str
    tags: dict[str, str] = field(default_factory=dict)
    params: dict[str, str] = field(default_factory=dict)  # these two only where `detailed` is asked for
    metrics: dict[str, float] = field(default_factory=dict)
    title: str = "A run"  # what a message calls it
    expected_end_s: float | None = None  # of a running sweep, once its driver can tell


class Store(ABC):
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.skipped: list[str] = []  # a sentence for each damaged thing that was left out

    @abstractmethod
    def runs(
        self, kinds: Sequence[str], experiment: str | None = None, detailed: bool = False
    ) -> list[StoredRun]:
        """Preictal's runs of these kinds, oldest first: sweep, pretraining, trial or refit."""

    @abstractmethod
    def failed_trials(self, sweep: StoredRun) -> list[StoredRun]:
        """Those of one sweep that no later attempt has replaced."""

    @abstractmethod
    def artifact(self, run: StoredRun, name: str) -> bytes | None:
        """None for a file that the run never had, and for one that is not whole, which is named."""

    @abstractmethod
    def remedy(self) -> str:
        """How what was left out is brought back."""

    def changed_ns(self) -> int | None:
        """A number that stays the same for as long as the results do, where that is cheap to tell."""
        return None

    def skip(self, what: StoredRun | str, why: str) -> None:
        self.note(f"{what if isinstance(what, str) else what.title} is left out: {why}. {self.remedy()}")

    def note(self, note: str) -> None:
        if note not in self.skipped:
            self.skipped.append(note)
            logging.getLogger("preictal").warning(note)
