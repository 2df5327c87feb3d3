"""Sweeps and their finished folds, from the ledgers or from an MLflow server."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from preictal.errors import InputError, unknown
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.scoring import SCORER_VERSION, Tally, tally
from preictal.evaluation.stream import Predictions
from preictal.storage.details import Details
from preictal.storage.ledger import PLAN, TIMELINES
from preictal.storage.records import Entry, Plan, timelines_from_json
from preictal.tracking.runs import KIND, SWEEP, read_result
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
    details: Details


@dataclass(frozen=True)
class StoredSweep:
    run: StoredRun
    plan: Plan
    folds: dict[str, list[FoldResult]] = field(default_factory=dict)  # by entry key; by patient, then fold
    failures: dict[str, list[str]] = field(default_factory=dict)  # by entry key: why folds have no result
    failed: list[StoredRun] = field(default_factory=list)  # those folds' refits, and the trials that failed


def read_sweeps(store: Store, name: str | None = None) -> list[StoredSweep]:
    """Oldest first. A fold's result from before the sweep was given more trials does not count."""
    runs = store.runs(["sweep", "refit"])
    sweeps = {
        plan.id: StoredSweep(run, plan)
        for run in runs
        if run.tags[KIND] == "sweep" and (plan := _plan(store, run))
    }
    if name is not None:
        names = [sweep.plan.name for sweep in sweeps.values()]
        if name not in names:
            raise unknown("sweep", name, dict.fromkeys(names))
        sweeps = {key: sweep for key, sweep in sweeps.items() if sweep.plan.name == name}
    entries = {(key, entry.key): entry for key, sweep in sweeps.items() for entry in sweep.plan.entries}
    latest = {}
    for run in runs:
        entry = entries.get((run.tags.get(SWEEP, ""), run.tags.get("preictal.entry", "")))
        if entry and run.status != "RUNNING" and run.tags["preictal.number"] == str(entry.trials):
            place = (run.tags["preictal.patient"], int(run.tags["preictal.fold"]))
            latest[run.tags[SWEEP], entry.key, place] = run
    for (key, entry_key, (patient, fold)), run in sorted(latest.items(), key=lambda item: item[0]):
        if run.status == "FINISHED" and patient in entries[key, entry_key].folds:
            try:
                result = _fold(store, run, entries[key, entry_key], patient, fold)
            except InputError:
                raise
            except (KeyError, TypeError, ValueError) as error:
                store.skip(run, f"its result cannot be read ({type(error).__name__}: {error})")
            else:
                sweeps[key].folds.setdefault(entry_key, []).append(result)
        elif cause := run.tags.get("preictal.error"):
            sweeps[key].failures.setdefault(entry_key, []).append(f"{patient} fold {fold}: {cause}")
            sweeps[key].failed.append(run)
    for key, sweep in sweeps.items():
        if any(entry.trials > 1 for entry in sweep.plan.entries):
            trials = (run for run in store.failed_trials(sweep.run) if "preictal.error" in run.tags)
            sweep.failed.extend(run for run in trials if (key, run.tags["preictal.entry"]) in entries)
        _choose_on_test(sweep)
    return list(sweeps.values())


def _choose_on_test(sweep: StoredSweep) -> None:
    """Give each patient the folds of their most accurate candidate, once every candidate has finished them."""

    def accuracy(folds: list[FoldResult]) -> float:
        return sum(np.trace(fold.tally.confusion) for fold in folds) / np.sum(
            [f.tally.confusion for f in folds]
        )

    for entry in (entry for entry in sweep.plan.entries if entry.chosen_on_test):
        place = (entry.model, entry.protocol, entry.seed, entry.control)
        others = [e for e in sweep.plan.entries if (e.candidate_for, e.protocol, e.seed, e.control) == place]
        chosen = []
        for patient, count in sorted(entry.folds.items()):
            each = [[f for f in sweep.folds.get(e.key, []) if f.patient == patient] for e in (entry, *others)]
            if all(len(folds) == count for folds in each):
                chosen += max(each, key=accuracy)
        sweep.folds[entry.key] = chosen
        if causes := [cause for other in others for cause in sweep.failures.get(other.key, [])]:
            sweep.failures.setdefault(entry.key, []).extend(causes)


def stored_predictions(store: Store, run: StoredRun) -> Predictions:
    from preictal.storage.probabilities import read_parquet

    content = store.artifact(run, "probabilities.parquet")
    if content is None:
        raise InputError(f"{run.title} has lost its probabilities.parquet.")
    return read_parquet(content)


def timelines(store: Store, sweep: StoredSweep) -> dict[str, Patient]:
    return timelines_from_json(store.artifact(sweep.run, TIMELINES) or b"[]")


def _plan(store: Store, run: StoredRun) -> Plan | None:
    try:
        return Plan.from_json(store.artifact(run, PLAN) or b"")
    except InputError:  # a newer format, or a server that is down
        raise
    except (KeyError, TypeError, ValueError):
        if run.status != "RUNNING":  # a running sweep may be writing it just now
            store.skip(run, f"its {PLAN} is missing or damaged")
        return None


def _fold(store: Store, run: StoredRun, entry: Entry, patient: str, fold: int) -> FoldResult:
    details = read_result(run.tags)
    rule, stored = AlarmRule(**details.pop("rule")), details.pop("tally")
    current = details.pop("scorer") == SCORER_VERSION
    counted = Tally(**stored) if current else tally(stored_predictions(store, run), rule, entry.protocol)
    params, metrics = details.pop("params"), details.pop("metrics")
    return FoldResult(run, patient, fold, rule, counted, params, metrics, cast(Details, details))
