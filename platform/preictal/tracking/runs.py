"""How a sweep's ledger is laid out as MLflow runs: sweep -> model and patient -> fold -> trial or refit."""

import hashlib
import json
import math
from dataclasses import dataclass, field, replace
from typing import Any, Final

from preictal.storage.ledger import PLAN, TIMELINES
from preictal.storage.records import Entry, Plan, Record, refit_key

KIND, KEY, STAMP, SWEEP = "preictal.kind", "preictal.key", "preictal.stamp", "preictal.sweep"
RESULT, PARENT = "preictal.result", "mlflow.parentRunId"
ENTRY, PATIENT, FOLD, NUMBER = "preictal.entry", "preictal.patient", "preictal.fold", "preictal.number"
LEASE_TAG = "preictal.lease"  # on a running sweep, for those who read the server and not the ledger
STATUS = {"done": "FINISHED", "pruned": "FINISHED", "failed": "FAILED"}
USAGE: Final = ("peak_memory_mb", "peak_gpu_memory_mb")
LONGEST_PARAM = 6000
LONGEST_TAG = 7500  # MLflow cuts a tag at 8,000 characters


@dataclass(frozen=True)
class RunSpec:
    key: str
    kind: str
    name: str
    parent: "RunSpec | None" = None
    tags: dict[str, str] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    curve: list[dict[str, float]] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    stamp: str = ""  # changes when the content does


def sweep_run(plan: Plan) -> RunSpec:
    params = {"seed": plan.seed, "max_epochs": plan.max_epochs}
    tags = {f"version.{name}": value for name, value in plan.versions.items()}
    tags |= {
        "preictal.dataset": plan.dataset["name"],  # not a parameter, which could never follow a rename
        "preictal.data": plan.dataset["root"],
        "preictal.simulated": str(plan.dataset["simulated"]).lower(),
    }
    files = {PLAN: PLAN, TIMELINES: TIMELINES}
    return RunSpec("sweep", "sweep", plan.name, None, tags, params, files=files, stamp=_stamp(plan.to_json()))


def patient_run(sweep: RunSpec, plan: Plan, entry: Entry, patient: str) -> RunSpec:
    arms = {(e.grid or e.protocol.name, e.control) for e in plan.entries}
    arm = "null control" if entry.control else entry.grid or entry.protocol.name
    name = f"{entry.title} · {patient}" + (f" · {arm}" if len(arms) > 1 or entry.protocol.leaks else "")
    if len({plan.seed_of(e) for e in plan.entries}) > 1:
        name += f" · seed {plan.seed_of(entry)}"
    protocol = {f"protocol.{k}": v for k, v in entry.protocol if v is not None}
    tags = where(entry, patient) | {"preictal.fingerprint": plan.fingerprints.get(patient, "")}
    params = {"model": entry.model, "patient": patient, "seed": plan.seed_of(entry)} | protocol
    return RunSpec(f"patient/{entry.key}/{patient}", "patient", name, sweep, tags, params)


def fold_run(patient: RunSpec, entry: Entry, name: str, fold: int) -> RunSpec:
    tags = where(entry, name) | {"preictal.fold": str(fold)}
    return RunSpec(f"fold/{entry.key}/{name}/{fold}", "fold", f"fold {fold}", patient, tags)


def record_run(sweep: RunSpec, plan: Plan, entry: Entry, record: Record) -> RunSpec:
    parent = patient_run(sweep, plan, entry, record.patient)
    if record.kind != "pretraining":
        parent = fold_run(parent, entry, record.patient, record.fold)
    names = {"trial": f"trial {record.number}", "refit": "scored" if entry.external else "refit and test"}
    metrics = {name: value for name, value in record.metrics.items() if math.isfinite(value)}
    metrics |= {name: record.details[name] for name in USAGE if name in record.details}
    return RunSpec(
        record.key,
        record.kind,
        names.get(record.kind, record.kind),
        parent,
        record_tags(plan, entry, record),
        record.params,
        metrics,
        record.curve,
        record.files,
        _stamp(record.to_json()),
    )


def live_run(sweep: RunSpec, plan: Plan, entry: Entry, record: Record) -> RunSpec:
    """A refit's parameters are known only at its end."""
    spec = record_run(sweep, plan, entry, record)
    tags = {name: value for name, value in spec.tags.items() if not name.startswith(RESULT)}
    params = {} if record.kind == "refit" else spec.params
    return replace(spec, tags=tags | {"preictal.status": "running"}, params=params)


def record_tags(plan: Plan, entry: Entry, record: Record) -> dict[str, str]:
    tags = where(entry, record.patient) | {
        "preictal.fold": str(record.fold),
        "preictal.status": record.status,
    }
    tags["preictal.number"] = str(record.number)
    if record.error:
        tags["preictal.error"] = record.error
    tags |= {
        f"preictal.{k}": str(v)
        for k in ("device", "gpu", "node", "traceback", "resumed_at_epoch", "repeats")
        if (v := record.details.get(k)) is not None
    }
    if record.kind == "refit" and record.status == "done":
        tags |= _result_tags(record) | {"preictal.fingerprint": plan.fingerprints.get(record.patient, "")}
    return tags


def param_texts(params: dict[str, Any]) -> dict[str, str]:
    return {k: (v if isinstance(v, str) else json.dumps(v))[:LONGEST_PARAM] for k, v in params.items()}


def sweep_status(plan: Plan, records: dict[str, Record]) -> str:
    """MLflow's word for a sweep that is not running. Users are told `results.stored.states.sweep_state`."""
    statuses = {
        patient_status(entry, patient, records)[0] for entry in plan.entries for patient in entry.folds
    }
    statuses |= {"FAILED" for record in records.values() if record.kind == "trial" and record.error}
    return min(statuses, key=["KILLED", "FAILED", "FINISHED"].index, default="FINISHED")


def patient_status(entry: Entry, patient: str, refits: dict[str, Record]) -> tuple[str, list[Record]]:
    """With the refits that count: not those from before the sweep was given more trials."""
    found = [refits.get(refit_key(entry.key, patient, fold)) for fold in range(entry.folds[patient])]
    counted = [record for record in found if record and record.number == entry.trials]
    if any(record.error for record in counted):
        return "FAILED", counted
    return "FINISHED" if len(counted) == len(found) else "KILLED", counted


def read_result(tags: dict[str, str]) -> dict[str, Any]:
    """What `_result_tags` wrote."""
    parts = sorted(name for name in tags if name.startswith(RESULT))
    return dict(json.loads("".join(tags[name] for name in parts)))


def _result_tags(record: Record) -> dict[str, str]:
    """A fold's result rides on its run, so that a leaderboard of a server needs one query and no downloads."""
    details = {name: value for name, value in record.details.items() if name not in ("node", "job")}
    text = json.dumps({"params": record.params, "metrics": record.metrics} | details, sort_keys=True)
    starts = range(0, len(text), LONGEST_TAG)
    return {f"{RESULT}.{i:03}": text[start : start + LONGEST_TAG] for i, start in enumerate(starts)}


def where(entry: Entry, patient: str) -> dict[str, str]:
    protocol = entry.protocol.name + (" with sham onsets" if entry.control else "")
    return {
        "preictal.entry": entry.key,
        "preictal.model": entry.model,
        "preictal.patient": patient,
        "preictal.protocol": protocol,
    }


def _stamp(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
