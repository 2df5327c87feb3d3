"""Making MLflow hold a run. Every step can be repeated after a crash without doubling anything."""

import json
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from preictal.storage.depot import Depot, digest
from preictal.storage.records import Plan
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client
from preictal.tracking.runs import KEY, KIND, PARENT, STAMP, SWEEP, RunSpec
from preictal.tracking.store import open_store

KINDS = ("sweep", "patient", "fold", "pretraining", "trial", "refit")
METRICS_PER_CALL, OTHERS_PER_CALL = 800, 100  # MLflow's limits
LONGEST_PARAM = 6000


@dataclass
class _Known:
    id: str
    status: str
    stamp: str


class Writer:
    """Knows what the store held when it was made, and what it wrote since. After an error, make a new one."""

    def __init__(self, workspace: Workspace, plan: Plan, depot: Depot) -> None:
        self.client, self.plan, self.depot = open_client(workspace), plan, depot
        experiment = self.client.get_experiment_by_name(plan.name)
        if experiment and experiment.lifecycle_stage != "active":
            self.client.restore_experiment(experiment.experiment_id)
        location = None if workspace.server else (workspace.artifacts / digest(plan.name)).as_uri()
        tags = {"mlflow.experimentKind": "custom_model_development"}
        self.experiment = (
            experiment.experiment_id
            if experiment
            else self.client.create_experiment(plan.name, location, tags)
        )
        self.known: dict[str, _Known] = {}
        for run in open_store(workspace).runs(KINDS, self.experiment):
            if run.tags.get(SWEEP) == plan.id:
                if run.tags[KEY] in self.known:  # a request that timed out was carried out after all
                    self._remove(self.known[run.tags[KEY]])
                self.known[run.tags[KEY]] = _Known(run.id, run.status, run.tags.get(STAMP, ""))

    def open(self, spec: RunSpec) -> str:
        """A run that others nest in. Its stamp is written last, so it is filled again if that was cut short."""
        known = self.known.get(spec.key) or self._create(spec, time.time(), "")
        if known.stamp != (stamp := spec.stamp or "filled"):
            self._fill(known.id, spec, time.time())
            self.client.set_tag(known.id, STAMP, stamp)
            known.stamp = stamp
        return known.id

    def has(self, spec: RunSpec) -> bool:
        known = self.known.get(spec.key)
        return known is not None and known.stamp == spec.stamp and known.status != "RUNNING"

    def write(self, spec: RunSpec, status: str, started_s: float, ended_s: float) -> None:
        """A finished piece of work. It replaces an earlier attempt at the same."""
        known = self.known.get(spec.key)
        if known and known.stamp != spec.stamp:
            self._remove(known)
            known = None
        known = known or self._create(spec, started_s, spec.stamp)
        self._fill(known.id, spec, ended_s)
        self.set_status(spec.key, status, ended_s)

    def set_status(
        self, key: str, status: str, at_s: float | None = None, metrics: dict[str, float] | None = None
    ) -> None:
        known = self.known[key]
        if metrics:
            self._log(known.id, _metrics(metrics, at_s or time.time()), [], [])
        if status == "RUNNING" and known.status != status:
            self.client.update_run(known.id, status)
        elif known.status != status:
            self.client.set_terminated(known.id, status, round(1000 * (at_s or time.time())))
        known.status = status

    def _create(self, spec: RunSpec, started_s: float, stamp: str) -> _Known:
        tags = spec.tags | {KIND: spec.kind, KEY: spec.key, SWEEP: self.plan.id, STAMP: stamp}
        if spec.parent:
            tags[PARENT] = self.open(spec.parent)
        run = self.client.create_run(self.experiment, round(1000 * started_s), tags, spec.name[:250])
        self.known[spec.key] = _Known(run.info.run_id, "RUNNING", stamp)
        return self.known[spec.key]

    def _remove(self, known: _Known) -> None:
        if known.status == "RUNNING":
            self.client.set_terminated(known.id, "KILLED")
        self.client.delete_run(known.id)

    def _fill(self, run: str, spec: RunSpec, at_s: float) -> None:
        from mlflow.entities import Param, RunTag

        metrics = _metrics(spec.metrics, at_s)
        for (
            point
        ) in spec.curve:  # under names of their own, so that a run's last value is not its last epoch's
            figures = {f"epoch/{name}": value for name, value in point.items() if name != "epoch"}
            metrics += _metrics(figures, at_s, int(point["epoch"]))
        params = [
            Param(k, (v if isinstance(v, str) else json.dumps(v))[:LONGEST_PARAM])
            for k, v in spec.params.items()
        ]
        tags = [RunTag(*tag) for tag in spec.tags.items()] if spec.kind == "sweep" else []
        self._log(run, metrics, params, tags)
        if spec.files:
            with tempfile.TemporaryDirectory() as folder:
                for name, key in spec.files.items():
                    if (content := self.depot.get(key)) is not None:
                        Path(folder, name).write_bytes(content)
                self.client.log_artifacts(run, folder)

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


def _metrics(figures: dict[str, float], at_s: float, step: int = 0) -> list[Any]:
    from mlflow.entities import Metric

    # The time is the record's own, so logging a figure again makes no second row. NaN is left out.
    return [Metric(k, float(v), round(1000 * at_s), step) for k, v in figures.items() if v == v]
