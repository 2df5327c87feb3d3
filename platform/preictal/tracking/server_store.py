"""Reading the store that `MLFLOW_TRACKING_URI` names. No query holds a user's text, and nothing is written."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from preictal.errors import InputError
from preictal.storage.damage import damage_of
from preictal.storage.lease import Lease
from preictal.storage.records import refit_key
from preictal.storage.workspace import Workspace
from preictal.tracking.listing import all_experiments, all_runs
from preictal.tracking.runs import ENTRY, FOLD, KEY, KIND, LEASE_TAG, NUMBER, PATIENT, SWEEP
from preictal.tracking.store import Store, StoredRun

JOB_TAGS = (SWEEP, ENTRY, PATIENT, FOLD, NUMBER, "preictal.status")
KEY_STARTS = {"sweep": "sweep", "refit": "refit-"}


class ServerStore(Store):
    def __init__(self, workspace: Workspace) -> None:
        from preictal.tracking.client import open_client

        super().__init__(workspace)
        with _reading():
            self.client = open_client(workspace)

    def runs(
        self, kinds: Sequence[str], experiment: str | None = None, detailed: bool = False
    ) -> list[StoredRun]:
        with _reading():
            listed = [] if experiment else all_experiments(self.client)
            ids = (
                [experiment]
                if experiment
                else [e.experiment_id for e in listed if e.lifecycle_stage == "active"]
            )
            found = {run.info.run_id: _stored(run, kind) for kind in kinds for run in self._of(kind, ids)}
        whole = []
        for run in sorted(found.values(), key=lambda run: run.started_s):
            if fault := _fault(run.tags):
                self.skip(run, fault)
            else:
                whole.append(run)
        return whole

    def failed_trials(self, sweep: StoredRun) -> list[StoredRun]:
        failed = f"tags.`{KIND}` = 'trial' AND attributes.status = 'FAILED'"
        with _reading():
            runs = [_stored(run, "trial") for run in all_runs(self.client, [sweep.experiment], failed)]
        return [run for run in runs if not _fault(run.tags) and run.tags[SWEEP] == sweep.tags[SWEEP]]

    def _of(self, kind: str, experiments: list[str]) -> Iterator[Any]:
        """Those that a leaderboard needs are found by a second tag too, so that none drops out unnoticed."""
        yield from all_runs(self.client, experiments, f"tags.`{KIND}` = '{kind}'")
        if kind in KEY_STARTS:
            from mlflow.exceptions import MlflowException

            by_key = f"tags.`{KEY}` LIKE '{KEY_STARTS[kind]}%'"
            try:
                yield from all_runs(self.client, experiments, f"{by_key} AND tags.`{KIND}` IS NULL")
                yield from all_runs(self.client, experiments, f"{by_key} AND tags.`{KIND}` != '{kind}'")
            except MlflowException:  # an older server knows no IS NULL
                yield from all_runs(self.client, experiments, by_key)

    def artifact(self, run: StoredRun, name: str) -> bytes | None:
        with _reading(), tempfile.TemporaryDirectory() as folder:
            if name not in {file.path for file in self.client.list_artifacts(run.id)}:
                return None
            content = Path(self.client.download_artifacts(run.id, name, folder)).read_bytes()
        if damage := damage_of(name, content):
            self.note(f"{run.title} is read without its {name}, which is {damage} on the server.")
        return None if damage else content

    def remedy(self) -> str:
        return "`preictal publish`, in the workspace that it came from, puts back its tags."


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # MLflow passes on the errors of whichever backend the URI names
        raise InputError(
            f"The MLflow server at MLFLOW_TRACKING_URI cannot be read: {str(error)[:400]}"
        ) from error


def _stored(run: Any, kind: str) -> StoredRun:
    info, data = run.info, run.data
    times_s = (info.start_time / 1000, info.end_time / 1000 if info.end_time else None)
    content = (data.tags | {KIND: kind}, data.params, data.metrics)
    title = f"The MLflow run {info.run_id} ({info.run_name!r})"
    lease, status = Lease.from_json(data.tags.get(LEASE_TAG)), info.status
    if status == "RUNNING" and lease.until and not lease.live:  # a driver that is killed cannot say so
        status = "KILLED"
    return StoredRun(
        info.run_id,
        info.experiment_id,
        status,
        *times_s,
        info.artifact_uri,
        *content,
        title,
        lease.expected_end_s,
    )


def _fault(tags: dict[str, str]) -> str | None:
    if tags[KIND] not in ("pretraining", "trial", "refit"):
        return None
    if missing := [name for name in JOB_TAGS if name not in tags]:
        return f"it has lost the tag {', '.join(missing)}"
    if changed := [name for name in (FOLD, NUMBER) if not tags[name].isdecimal()]:
        return f"its tag {changed[0]} is no number"
    own_key = refit_key(tags[ENTRY], tags[PATIENT], int(tags[FOLD]))
    if tags[KIND] == "refit" and tags.get(KEY, own_key) != own_key:
        return "the tags that say which fold it is were changed"
    return None
