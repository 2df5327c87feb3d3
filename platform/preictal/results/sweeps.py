"""Sweeps and their finished folds, as the MLflow store has them."""

from dataclasses import dataclass, field
from typing import Any

from preictal.errors import InputError, unknown
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.scoring import SCORER_VERSION, Tally, Trace, tally
from preictal.storage.ledger import PLAN, TIMELINES
from preictal.storage.records import Entry, Plan, timelines_from_json
from preictal.tracking.runs import SWEEP, read_result
from preictal.tracking.store import Store, StoredRun
from preictal_datasets.timeline import Patient


@dataclass(frozen=True)
class FoldResult:
    """A fold's refit and test. Its run's artifacts are listed in docs/storage.md."""

    run: StoredRun
    patient: str
    fold: int
    rule: AlarmRule
    tally: Tally
    params: dict[str, Any]
    metrics: dict[str, float]
    details: dict[str, Any]  # notes, channels, chosen_trial, device; for external results, uncovered_hours


@dataclass(frozen=True)
class StoredSweep:
    run: StoredRun
    plan: Plan
    folds: dict[str, list[FoldResult]] = field(default_factory=dict)  # by entry key; by patient, then fold
    failures: dict[str, list[str]] = field(default_factory=dict)  # by entry key: why folds have no result


def read_sweeps(store: Store, name: str | None = None) -> list[StoredSweep]:
    """Oldest first. A fold's result from before the sweep was given more trials does not count."""
    runs = store.runs(["sweep", "refit"])
    sweeps = {
        run.tags[SWEEP]: StoredSweep(run, Plan.from_json(text))
        for run in runs
        if "preictal.entry" not in run.tags and (text := _plan(store, run))
    }
    if name is not None:
        names = [sweep.plan.name for sweep in sweeps.values()]
        if name not in names:
            raise unknown("sweep", name, dict.fromkeys(names))
        sweeps = {key: sweep for key, sweep in sweeps.items() if sweep.plan.name == name}
    entries = {(key, entry.key): entry for key, sweep in sweeps.items() for entry in sweep.plan.entries}
    latest = {}
    for run in runs:
        entry = entries.get((run.tags[SWEEP], run.tags.get("preictal.entry", "")))
        if entry and run.status != "RUNNING" and run.tags["preictal.number"] == str(entry.trials):
            place = (run.tags["preictal.patient"], int(run.tags["preictal.fold"]))
            latest[run.tags[SWEEP], entry.key, place] = run
    for (key, entry_key, (patient, fold)), run in sorted(latest.items(), key=lambda item: item[0]):
        if run.status == "FINISHED" and patient in entries[key, entry_key].folds:
            result = _fold(store, run, entries[key, entry_key], patient, fold)
            sweeps[key].folds.setdefault(entry_key, []).append(result)
        elif cause := run.tags.get("preictal.error"):
            sweeps[key].failures.setdefault(entry_key, []).append(f"{patient} fold {fold}: {cause}")
    return list(sweeps.values())


def fold_trace(store: Store, run: StoredRun) -> Trace:
    from preictal.storage.traces import read_trace

    content = store.artifact(run, "probabilities.parquet")
    if content is None:
        raise InputError(f"The MLflow run {run.id} has lost its probabilities.parquet.")
    return read_trace(content)


def timelines(store: Store, sweep: StoredSweep) -> dict[str, Patient]:
    return timelines_from_json(store.artifact(sweep.run, TIMELINES) or b"[]")


def _plan(store: Store, run: StoredRun) -> bytes | None:
    text = store.artifact(run, PLAN)
    return text if text and text.endswith(b"}") else None  # a running sweep may be writing it just now


def _fold(store: Store, run: StoredRun, entry: Entry, patient: str, fold: int) -> FoldResult:
    details = read_result(run.tags)
    rule, stored = AlarmRule(**details.pop("rule")), details.pop("tally")
    current = details.pop("scorer") == SCORER_VERSION
    counted = Tally(**stored) if current else tally(fold_trace(store, run), rule, entry.protocol)
    return FoldResult(
        run, patient, fold, rule, counted, details.pop("params"), details.pop("metrics"), details
    )
