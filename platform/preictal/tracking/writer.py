"""Making MLflow hold a run. Every step can be repeated after a crash without doubling anything."""

import json
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from preictal.storage.artifacts import FolderStore, digest
from preictal.storage.lease import Lease
from preictal.storage.records import Plan
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client
from preictal.tracking.listing import all_experiments, all_runs
from preictal.tracking.run_ids import LIVE, WITHDRAWN, RunId, RunIds
from preictal.tracking.runs import KEY, KIND, LEASE_TAG, PARENT, STAMP, SWEEP, RunSpec, param_texts

METRICS_PER_CALL, OTHERS_PER_CALL = 800, 100  # MLflow's limits


class Deleted(Exception):
    """Someone deleted the sweep's experiment or its top run."""


@dataclass
class _Known:
    id: str
    status: str
    stamp: str
    started_s: float
    deleted: bool = False  # then it is left as it is, and not made again
    tags: dict[str, str] | None = field(default=None, repr=False)  # as they were found, until they are mended
    shown: RunSpec | None = None  # what this writer has logged to a live run


class Writer:
    """Knows what the store held when it was made, and what it wrote since. After an error, make a new one.

    People rename and delete things in MLflow, so a run is known by its receipt first, and then by its tags.
    """

    def __init__(self, workspace: Workspace, plan: Plan, artifacts: FolderStore) -> None:
        self.client, self.plan, self.artifacts = open_client(workspace), plan, artifacts
        self.run_ids = RunIds(workspace, artifacts)
        self.known: dict[str, _Known] = {}
        self._lease: Lease | None = None
        run_ids = self.run_ids.read()
        if experiment := self._find_experiment(run_ids):
            self.experiment = experiment
            self._survey({written_run.run: written_run for written_run in run_ids})
        else:
            self.experiment = self._named_experiment(workspace)

    def _find_experiment(self, run_ids: list[RunId]) -> str | None:
        """The one that holds the sweep already, whatever it is called by now."""
        experiments = all_experiments(self.client)
        tops = [written_run.run for written_run in run_ids if written_run.key == "sweep" and written_run.run]
        # Both ids are Preictal's or MLflow's own, so no user's text is in the query.
        conditions = [
            *(f"attributes.run_id = '{run}'" for run in tops[-1:]),
            f"tags.`{SWEEP}` = '{self.plan.id}'",
        ]
        for stage, condition in product(("active", "deleted"), conditions):
            names = {e.experiment_id: e.name for e in experiments if e.lifecycle_stage == stage}
            if run := next(all_runs(self.client, list(names), condition, deleted_too=True), None):
                if stage == "deleted":
                    raise self._deleted(f"experiment {names[run.info.experiment_id]!r}")
                return str(run.info.experiment_id)
        return None

    def _named_experiment(self, workspace: Workspace) -> str:
        name = self.plan.name
        experiment = self.client.get_experiment_by_name(name)
        if experiment and experiment.lifecycle_stage != "active":  # a deleted one keeps its name
            name = f"{name} ({self.plan.id[:8]})"
            experiment = self.client.get_experiment_by_name(name)
        if experiment:
            return str(experiment.experiment_id)
        location = None if workspace.server else (workspace.mlflow_artifacts / digest(name)).as_uri()
        tags = {"mlflow.experimentKind": "custom_model_development"}
        return self.client.create_experiment(name, location, tags)

    def _survey(self, run_ids: dict[str, RunId]) -> None:
        copies: dict[str, list[_Known]] = {}
        for run in all_runs(self.client, [self.experiment], deleted_too=True):
            info, tags = run.info, run.data.tags
            if written_run := run_ids.get(info.run_id):
                key, stamp = written_run.key, written_run.stamp or tags.get(STAMP, "")
            elif tags.get(SWEEP) == self.plan.id and (key := tags.get(KEY, "")):
                stamp = tags.get(STAMP, "")
            else:
                continue
            deleted = info.lifecycle_stage != "active"
            if not (deleted and stamp == LIVE):
                known = _Known(info.run_id, info.status, stamp, info.start_time / 1000, deleted, tags)
                copies.setdefault(key, []).append(known)
        for key, runs_of_key in copies.items():
            # A request that timed out may have been carried out after all, and restoring an experiment
            # brings back the attempts that were replaced. Of equals, the newest is kept.
            *others, kept = sorted(
                runs_of_key, key=lambda k: (not k.deleted, bool(k.stamp), k.status != "RUNNING")
            )
            for other in others:
                self._remove(other)
            self.known[key] = kept
            if kept.id not in run_ids or (key == "sweep" and self.run_ids.withdrawn()):
                self.run_ids.add(RunId(key, self.experiment, kept.id))
        if "sweep" in self.known and self.known["sweep"].deleted:
            raise self._deleted("top run")

    def _deleted(self, what: str) -> Deleted:
        if not self.run_ids.withdrawn():
            self.run_ids.add(WITHDRAWN)
        return Deleted(
            f"The sweep {self.plan.name!r} is not sent to MLflow, where its {what} was deleted. Its results "
            "are in the workspace. To have them there again, restore that and run `preictal publish`."
        )

    def open(self, spec: RunSpec) -> str:
        """A run that others nest in. Its stamp is written last, so it is filled again if that was cut short."""
        known = self.known.get(spec.key) or self._create(spec, time.time(), "")
        if known.stamp != (stamp := spec.stamp or "filled") and not known.deleted:
            self._fill(known, spec, time.time())
            self.client.set_tag(known.id, STAMP, stamp)
            known.stamp = stamp
        self.mend(spec)
        return known.id

    def has(self, spec: RunSpec) -> bool:
        known = self.known.get(spec.key)
        return (
            known is not None and known.stamp == spec.stamp and (known.deleted or known.status != "RUNNING")
        )

    def mend(self, spec: RunSpec) -> None:
        """Put back Preictal's own tags where they were deleted or changed."""
        from mlflow.entities import RunTag

        known = self.known[spec.key]
        if known.tags is not None and not known.deleted:
            wanted = self._tags(spec, known.stamp).items()
            self._log(known.id, [], [], [RunTag(k, v) for k, v in wanted if known.tags.get(k) != v])
            known.tags = None

    def write(self, spec: RunSpec, status: str, started_s: float, ended_s: float) -> None:
        """A finished piece of work. It replaces an earlier attempt at the same."""
        known = self.known.get(spec.key)
        if known and _continues(spec, known.shown):  # whoever is watching that run keeps their page
            self.run_ids.add(RunId(spec.key, self.experiment, known.id, spec.stamp))
            known.stamp, known.tags, known.shown = spec.stamp, {}, None
        elif known and known.stamp != spec.stamp:
            self._remove(known)
            known = None
        known = known or self._create(spec, started_s, spec.stamp)
        self.mend(spec)
        self._fill(known, spec, ended_s)
        self.set_status(spec.key, status, ended_s)

    def show(self, spec: RunSpec, started_s: float) -> None:
        """A running job's learning curve so far."""
        known = self.known.get(spec.key)
        if known is None or not _continues(spec, known.shown):
            if known:
                self._remove(known)
            known = self._create(spec, started_s, LIVE)
        if known.shown is None:
            self._fill(known, spec, started_s)
        else:
            self._fill(known, replace(spec, params={}, curve=spec.curve[len(known.shown.curve) :]), started_s)
        known.shown = spec

    def withdraw_live(self) -> None:
        """Of jobs that never finished. They will run again, and no record stands behind these."""
        for key in [key for key, known in self.known.items() if known.stamp == LIVE]:
            self._remove(self.known[key])
            del self.known[key]

    def set_status(
        self, key: str, status: str, at_s: float | None = None, metrics: dict[str, float] | None = None
    ) -> None:
        known = self.known[key]
        if known.deleted:
            return
        if metrics:
            self._log(known.id, _metrics(metrics, at_s or time.time()), [], [])
        if status == "RUNNING" and known.status != status:
            self.client.update_run(known.id, status)
        elif known.status != status:
            self.client.set_terminated(known.id, status, round(1000 * (at_s or time.time())))
        known.status = status

    def show_lease(self, lease: Lease | None) -> None:
        """None takes it off the sweep's run. It is only for watching, so a refusal is no fault."""
        from mlflow.exceptions import MlflowException

        run = self.known["sweep"].id
        with suppress(MlflowException):
            if lease is None and self._lease:
                self.client.delete_tag(run, LEASE_TAG)
            elif lease and lease != self._lease:
                self.client.set_tag(run, LEASE_TAG, replace(lease, holder="").to_json().decode())
            self._lease = lease

    def _tags(self, spec: RunSpec, stamp: str) -> dict[str, str]:
        tags = spec.tags | {KIND: spec.kind, KEY: spec.key, SWEEP: self.plan.id, STAMP: stamp}
        return tags | ({PARENT: self.open(spec.parent)} if spec.parent else {})

    def _create(self, spec: RunSpec, started_s: float, stamp: str) -> _Known:
        tags = self._tags(spec, stamp)
        run = self.client.create_run(self.experiment, round(1000 * started_s), tags, spec.name[:250])
        self.run_ids.add(RunId(spec.key, self.experiment, run.info.run_id, stamp))
        self.known[spec.key] = _Known(run.info.run_id, "RUNNING", stamp, started_s)
        return self.known[spec.key]

    def _remove(self, known: _Known) -> None:
        if known.deleted:
            return
        if known.status == "RUNNING":
            self.client.set_terminated(known.id, "KILLED")
        self.client.delete_run(known.id)

    def _fill(self, known: _Known, spec: RunSpec, at_s: float) -> None:
        from mlflow.entities import Param, RunTag

        metrics = _metrics(spec.metrics, at_s)
        # Under names of their own, so that a run's last value is not its last epoch's.
        for point in spec.curve:
            scores = {f"epoch/{name}": value for name, value in point.items() if name != "epoch"}
            metrics += _metrics(scores, known.started_s, int(point["epoch"]))
        params = [Param(*param) for param in param_texts(spec.params).items()]
        tags = [RunTag(*tag) for tag in spec.tags.items()] if spec.kind == "sweep" else []
        self._log(known.id, metrics, params, tags)
        if spec.files:
            with tempfile.TemporaryDirectory() as folder:
                for name, key in spec.files.items():
                    if (content := self.artifacts.get(key)) is not None:
                        Path(folder, name).write_bytes(content)
                self.client.log_artifacts(known.id, folder)

    def _log(self, run: str, metrics: list[Any], params: list[Any], tags: list[Any]) -> None:
        while metrics or params or tags:
            self.client.log_batch(
                run, metrics[:METRICS_PER_CALL], params[:OTHERS_PER_CALL], tags[:OTHERS_PER_CALL]
            )
            metrics, params, tags = (
                metrics[METRICS_PER_CALL:],
                params[OTHERS_PER_CALL:],
                tags[OTHERS_PER_CALL:],
            )


def _continues(spec: RunSpec, shown: RunSpec | None) -> bool:
    """Whether all that was logged still holds. MLflow can take back neither a parameter nor a metric."""
    if shown is None:
        return False
    same_start = json.dumps(spec.curve[: len(shown.curve)], sort_keys=True) == json.dumps(
        shown.curve, sort_keys=True
    )
    return same_start and param_texts(shown.params).items() <= param_texts(spec.params).items()


def _metrics(metrics: dict[str, float], at_s: float, step: int = 0) -> list[Any]:
    from mlflow.entities import Metric

    # The time is the record's own, so logging a metric again makes no second row. NaN is left out.
    return [Metric(k, float(v), round(1000 * at_s), step) for k, v in metrics.items() if v == v]
