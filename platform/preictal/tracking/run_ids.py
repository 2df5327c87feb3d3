"""Which MLflow run each part of a sweep became. Unlike names and tags, a run's id cannot be edited."""

import json
from contextlib import suppress
from dataclasses import astuple, dataclass
from urllib.parse import urlsplit

from preictal.storage.artifacts import FolderStore, digest
from preictal.storage.workspace import Workspace


@dataclass(frozen=True)
class RunId:
    key: str
    experiment: str
    run: str
    stamp: str = ""


LIVE = "live"  # the stamp of a job's run while the job is running
WITHDRAWN = RunId("sweep", "", "")


class RunIds:
    """A file for each store, beside this machine's copy of the ledger. Where it is lost, tags must do."""

    def __init__(self, workspace: Workspace, sweep: FolderStore) -> None:
        server = urlsplit(workspace.server or "")
        store = (
            digest(server.netloc.rpartition("@")[2], server.path.rstrip("/")) if workspace.server else "own"
        )
        self.path = sweep.folder / f"mlflow-{store}.jsonl"

    def read(self, prefix: str = "") -> list[RunId]:
        """Oldest first, of those whose keys start with `prefix`."""
        start, found = f'["{prefix}', []
        with suppress(FileNotFoundError), self.path.open(errors="replace") as lines:
            for line in lines:
                if line.startswith(start):
                    with suppress(ValueError, TypeError):  # one that a crash cut short
                        found.append(RunId(*json.loads(line)))
        return found

    def top(self) -> RunId | None:
        return next(reversed(self.read("sweep")), None)

    def refits(self) -> set[str]:
        """The keys of those that were finished, and so must have a record."""
        return {r.key for r in self.read("refit-") if r.stamp not in ("", LIVE)}

    def withdrawn(self) -> bool:
        """Whether the sweep was last seen deleted from the store."""
        return self.top() == WITHDRAWN

    def add(self, written_run: RunId) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a") as file:
            file.write("\n" + json.dumps(astuple(written_run)))
