"""The folder that holds the cache, the MLflow store and every sweep's ledger."""

import json
import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from preictal.errors import InputError
from preictal.storage.artifacts import FolderStore, digest
from preictal.storage.damage import damage_of
from preictal_datasets.io.access import access_hint

FORMAT = 1
DEFAULT = "preictal-runs"
MARKER = "workspace.json"


def node_cache() -> Path:
    """Where a machine keeps what it can make again, when the workspace is not on its disk."""
    fallback = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "preictal"
    return Path(os.environ.get("PREICTAL_CACHE") or fallback)


def is_uri(location: str | Path) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+://", str(location)))


@dataclass(frozen=True)
class Workspace:
    location: str  # as a user would give it again
    artifacts: FolderStore

    @classmethod
    def at(cls, location: "str | Path | Workspace | None" = None) -> Self:
        """Find a workspace without creating it. One in an object store gets a local working copy."""
        if isinstance(location, Workspace):
            return cls(location.location, location.artifacts)
        given = str(location or os.environ.get("PREICTAL_WORKSPACE") or DEFAULT)
        if is_uri(given):
            uri = given.rstrip("/")
            workspace = cls(uri, FolderStore(node_cache() / "workspaces" / digest(uri), uri))
        else:
            folder = Path(given).expanduser().resolve()
            workspace = cls(str(folder), FolderStore(folder))
        workspace._check_format()
        return workspace

    @property
    def folder(self) -> Path:
        return self.artifacts.folder

    @property
    def cache(self) -> Path:
        return Path(os.environ.get("PREICTAL_CACHE") or self.folder / "cache")

    @property
    def cache_at_hand(self) -> Path:
        """For work that makes no workspace: this one's cache if it exists, else the machine's."""
        return self.cache if self.folder.exists() else node_cache()

    @property
    def database(self) -> Path:
        return self.folder / "mlflow.db"

    @property
    def mlflow_artifacts(self) -> Path:
        return self.folder / "mlflow-artifacts"

    @property
    def server(self) -> str | None:
        return os.environ.get("MLFLOW_TRACKING_URI") or None

    def create(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if damage_of(MARKER, self.artifacts.get(MARKER)):
                self.artifacts.put(MARKER, json.dumps({"format": FORMAT}).encode())
        except (PermissionError, FileExistsError, NotADirectoryError, FileNotFoundError) as error:
            cause = error.strerror or error
            raise InputError(f"The workspace {self.location} cannot be written: {cause}.") from None

    def sweep(self, name: str) -> FolderStore:
        # The digest keeps apart names that differ only in case or in what a file name cannot hold.
        return self.artifacts.below(f"sweeps/{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:60]}-{digest(name)[:8]}")

    def sweeps(self) -> list[FolderStore]:
        return [self.artifacts.below(f"sweeps/{name}") for name in self.artifacts.names("sweeps")]

    def _check_format(self) -> None:
        try:
            marker = self.artifacts.get(MARKER)
            damage = damage_of(MARKER, marker)
            version = FORMAT if damage else json.loads(marker or b"")["format"]
        except NotADirectoryError:
            raise InputError(f"The workspace {self.location} is a file. Name a folder.") from None
        except Exception as error:  # each object store has errors of its own
            raise InputError(
                f"The workspace {self.location} cannot be read: {error}{access_hint(self.location, error)}"
            ) from error
        if damage and marker is not None:  # each plan states its own format too
            logging.getLogger("preictal").warning(
                "%s is %s. Running any sweep again makes it anew.", self.artifacts.place(MARKER), damage
            )
        if version != FORMAT:
            raise InputError(
                f"The workspace {self.location} has format {version}, and this Preictal reads format "
                f"{FORMAT}. Upgrade Preictal."
            )
