"""A workspace's searches as an Optuna store, for optuna-dashboard and Optuna's plots. It is made from the ledgers."""

import json
import logging
import math
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial

from preictal.errors import InputError, unknown
from preictal.storage.damage import damage_of
from preictal.storage.ledger import Ledger, planned
from preictal.storage.records import Entry, Plan, Record
from preictal.storage.workspace import Workspace
from preictal.tracking.client import sqlite_uri

STATES = {"done": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}
OWN_FILE = 0x50524549  # SQLite's application id, by which an earlier export is known


@dataclass(frozen=True)
class _Study:
    name: str
    about: dict[str, Any]
    trials: list[FrozenTrial]


def export_studies(workspace: Workspace, file: Path, sweep: str | None = None) -> dict[str, int]:
    """Returns each study's number of trials. An earlier export is replaced, and no other file."""
    _check_target(file)
    plans = list(planned(workspace.sweeps(), logging.getLogger("preictal").warning))
    if sweep is not None and sweep not in (names := [plan.name for _, plan in plans]):
        raise unknown("sweep", sweep, names)
    studies = [
        study for ledger, plan in plans if sweep in (None, plan.name) for study in _studies(ledger, plan)
    ]
    if not studies:
        raise InputError(
            f"The workspace {workspace.location} has no search. A sweep needs --trials above 1 for one."
        )
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    partial = file.absolute().with_name(f".{os.urandom(4).hex()}.partial")
    try:
        _write(partial, studies)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
    return {study.name: len(study.trials) for study in studies}


def _check_target(file: Path) -> None:
    if not file.absolute().parent.is_dir():
        raise InputError(f"{file} cannot be written, as its folder does not exist.")
    if file.exists():
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as db,
        ):
            if db.execute("PRAGMA application_id").fetchone()[0] == OWN_FILE:
                return
        raise InputError(f"{file} exists, and `preictal optuna` did not write it. Name another file.")


def _write(file: Path, studies: list[_Study]) -> None:
    from sqlalchemy import event

    storage = optuna.storages.RDBStorage(sqlite_uri(file))
    # Every trial is a transaction, and a file that is not in its place yet need not wait for the disk.
    event.listen(storage.engine, "checkout", lambda db, *_: db.execute("PRAGMA synchronous = OFF"))
    try:
        for study in studies:
            stored = optuna.create_study(storage=storage, study_name=study.name, direction="maximize")
            for name, value in study.about.items():
                stored.set_user_attr(name, value)
            stored.add_trials(study.trials)
    finally:
        storage.remove_session()
        storage.engine.dispose()
    with closing(sqlite3.connect(file)) as db:
        db.execute(f"PRAGMA application_id = {OWN_FILE}")


def _studies(ledger: Ledger, plan: Plan) -> Iterator[_Study]:
    entries = {entry.key: entry for entry in plan.entries}
    folds: dict[tuple[str, str, int], list[Record]] = defaultdict(list)
    for record in ledger.records().values():
        if record.entry in entries:
            folds[record.entry, record.patient, record.fold].append(record)
    seeds = len({plan.seed_of(entry) for entry in plan.entries}) > 1
    for (key, patient, fold), records in sorted(folds.items(), key=lambda item: item[0]):
        entry = entries[key]
        arm = entry.protocol.name + " with sham onsets" * entry.control
        about = {"sweep": plan.name, "model": entry.model, "protocol": arm, "patient": patient, "fold": fold}
        about["seed"] = plan.seed_of(entry)
        parts = [plan.name, entry.title, arm, patient, f"fold {fold}", *([f"seed {about['seed']}"] * seeds)]
        if trials := {record.number: record for record in records if record.kind == "trial"}:
            yield _Study(" · ".join(parts), about, _model_trials(entry, trials))
        for refit in (r for r in records if r.kind == "refit" and r.number == entry.trials):
            name = refit.files.get("alarm-search.json")
            content = ledger.artifacts.fresh(name) if name else b"[]"
            if name and (damage := damage_of(name, content)):
                ledger.leave_out(name, damage)
            elif points := json.loads(content or b""):
                yield _Study(" · ".join([*parts, "alarms"]), about, _alarm_trials(points, refit))


def _model_trials(entry: Entry, records: dict[int, Record]) -> list[FrozenTrial]:
    """Optuna numbers trials itself, so one that has not finished yet keeps its place as WAITING."""
    space = {
        name: _distribution(axis, [record.params.get(name) for record in records.values()])
        for name, axis in entry.search.items()
    }
    return [
        _model_trial(records[n], space) if n in records else create_trial(state=TrialState.WAITING)
        for n in range(max(records) + 1)
    ]


def _model_trial(record: Record, space: dict[str, BaseDistribution]) -> FrozenTrial:
    params = {name: _plain(record.params[name]) for name in space if name in record.params}
    score = record.metrics.get("validation_score")
    details = {name: record.details.get(name) for name in ("device", "node", "repeats", "peak_memory_mb")}
    about = record.metrics | details | {"error": record.error}
    trial = create_trial(
        state=STATES[record.status],
        value=None if record.status == "failed" else score,
        params=params,
        distributions={name: space[name] for name in params},
        intermediate_values={
            int(p["epoch"]): p["validation_score"] for p in record.curve if "validation_score" in p
        },
        user_attrs={
            name: value
            for name, value in about.items()
            if value is not None and (not isinstance(value, float) or math.isfinite(value))
        },
    )
    return _timed(trial, record)


def _alarm_trials(points: list[dict[str, float]], refit: Record) -> list[FrozenTrial]:
    space: dict[str, BaseDistribution] = {
        "filter_length_s": CategoricalDistribution(sorted({point["filter_length_s"] for point in points})),
        "threshold": FloatDistribution(0, 1),
    }
    made = (
        create_trial(value=point["score"], params={name: point[name] for name in space}, distributions=space)
        for point in points
    )
    return [_timed(trial, refit) for trial in made]


def _timed(trial: FrozenTrial, record: Record) -> FrozenTrial:
    trial.datetime_start = datetime.fromtimestamp(record.started_s)
    trial.datetime_complete = datetime.fromtimestamp(record.ended_s)
    return trial


def _distribution(axis: dict[str, Any], tried: list[Any]) -> BaseDistribution:
    """Widened to hold the first trial, whose value is the paper's and may lie outside a user's own range."""
    numbers = all(type(value) in (int, float) for value in tried)
    if "choices" in axis or not numbers:
        return CategoricalDistribution(list(dict.fromkeys(map(_plain, [*axis.get("choices", ()), *tried]))))
    low, high = min(axis["low"], *tried), max(axis["high"], *tried)
    log = bool(axis.get("log")) and low > 0
    if axis.get("integer") and all(value == int(value) for value in tried):
        return IntDistribution(int(low), int(high), log=log)
    return FloatDistribution(low, high, log=log)


def _plain(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value
