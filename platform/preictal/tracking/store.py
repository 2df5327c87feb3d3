"""Reading the MLflow store. No query holds a user's text, and nothing here writes to the store."""

import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from preictal.errors import InputError
from preictal.storage.workspace import Workspace
from preictal.tracking.runs import KIND

BUSY_S = 30


@dataclass(frozen=True)
class StoredRun:
    id: str
    experiment: str  # its id
    status: str
    started_s: float
    ended_s: float | None
    artifact_uri: str
    tags: dict[str, str] = field(default_factory=dict)
    params: dict[str, str] = field(default_factory=dict)  # these two only where `detailed` is asked for
    metrics: dict[str, float] = field(default_factory=dict)


class Store(Protocol):
    def runs(
        self, kinds: Sequence[str], experiment: str | None = None, detailed: bool = False
    ) -> list[StoredRun]:
        """Preictal's runs of these kinds that are not deleted."""

    def artifact(self, run: StoredRun, name: str) -> bytes | None: ...


def open_store(workspace: Workspace) -> Store:
    return ClientStore(workspace) if workspace.server else FileStore(workspace)


class FileStore:
    """The workspace's own SQLite file, read directly: importing MLflow alone takes longer than a leaderboard may."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    def runs(
        self, kinds: Sequence[str], experiment: str | None = None, detailed: bool = False
    ) -> list[StoredRun]:
        if not self.workspace.database.exists():
            return []
        chosen = f"""
            FROM tags kind CROSS JOIN runs r ON r.run_uuid = kind.run_uuid
            CROSS JOIN experiments e ON e.experiment_id = r.experiment_id {{}}
            WHERE kind.key = ? AND kind.value IN ({", ".join("?" * len(kinds))})
            AND r.lifecycle_stage = 'active' AND e.lifecycle_stage = 'active' AND (? IS NULL OR r.experiment_id = ?)"""
        values = (KIND, *kinds, experiment, experiment)
        tables = {"tags": "tags"} | ({"params": "params", "metrics": "latest_metrics"} if detailed else {})
        join = "CROSS JOIN {} x ON x.run_uuid = r.run_uuid"
        columns = "r.run_uuid, r.experiment_id, r.status, r.start_time, r.end_time, r.artifact_uri"
        try:
            # Opened for writing only so that SQLite can roll back what a killed driver left half done.
            with closing(sqlite3.connect(self.workspace.database, timeout=BUSY_S)) as db:
                db.execute("BEGIN")
                heads = db.execute(
                    f"SELECT {columns} {chosen.format('')} ORDER BY r.start_time", values
                ).fetchall()
                parts = {
                    name: db.execute(
                        f"SELECT x.run_uuid, x.key, x.value {chosen.format(join.format(table))}",
                        values,
                    ).fetchall()
                    for name, table in tables.items()
                }
        except sqlite3.Error as error:
            raise InputError(
                f"The MLflow store {self.workspace.database} cannot be read: {error}. If it is damaged, "
                "move it away and run `preictal publish` to build it again from the sweeps' ledgers."
            ) from error
        runs = {
            i: StoredRun(i, str(e), s, t0 / 1000, t1 and t1 / 1000, uri) for i, e, s, t0, t1, uri in heads
        }
        for name, rows in parts.items():
            for run, key, value in rows:
                getattr(runs[run], name)[key] = value
        return list(runs.values())

    def artifact(self, run: StoredRun, name: str) -> bytes | None:
        # By its place in the workspace, not by its stored path, which goes stale when the workspace moves.
        below = run.artifact_uri.rpartition(f"/{self.workspace.artifacts.name}/")[2]
        path = self.workspace.artifacts / below / name
        return path.read_bytes() if path.is_file() else None


class ClientStore:
    """Any store that `MLFLOW_TRACKING_URI` names."""

    def __init__(self, workspace: Workspace) -> None:
        from preictal.tracking.client import open_client

        self.server = workspace.server
        try:
            self.client = open_client(workspace)
        except Exception as error:  # MLflow passes on the errors of whichever backend the URI names
            raise self._unreachable(error) from error

    def runs(
        self, kinds: Sequence[str], experiment: str | None = None, detailed: bool = False
    ) -> list[StoredRun]:
        from mlflow.exceptions import MlflowException

        try:
            ids = (
                [experiment]
                if experiment
                else [e.experiment_id for e in _pages(self.client.search_experiments)]
            )
            found = [
                run
                for kind in kinds
                for run in _pages(self.client.search_runs, ids, f"tags.`{KIND}` = '{kind}'", max_results=1000)
            ]
        except MlflowException as error:
            raise self._unreachable(error) from error
        return [
            StoredRun(
                run.info.run_id,
                run.info.experiment_id,
                run.info.status,
                run.info.start_time / 1000,
                run.info.end_time / 1000 if run.info.end_time else None,
                run.info.artifact_uri,
                run.data.tags,
                run.data.params,
                run.data.metrics,
            )
            for run in sorted(found, key=lambda run: run.info.start_time)
        ]

    def artifact(self, run: StoredRun, name: str) -> bytes | None:
        from mlflow.exceptions import MlflowException

        with tempfile.TemporaryDirectory() as folder:
            try:
                if name not in {file.path for file in self.client.list_artifacts(run.id)}:
                    return None
                return Path(self.client.download_artifacts(run.id, name, folder)).read_bytes()
            except MlflowException as error:
                raise self._unreachable(error) from error

    def _unreachable(self, error: Exception) -> InputError:
        return InputError(f"The MLflow server at MLFLOW_TRACKING_URI cannot be read: {str(error)[:300]}")


def _pages(search: Any, *arguments: Any, **options: Any) -> Iterator[Any]:
    token = None
    while True:
        page = search(*arguments, page_token=token, **options)
        yield from page
        if not (token := page.token):
            return
