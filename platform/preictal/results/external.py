"""Scoring predictions that were made elsewhere. Neither torch nor Ray is imported."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from preictal.errors import InputError, unknown
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.chance import caveats
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.labels import Table, label_windows
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import Trace, patient_figures, tally
from preictal.evaluation.spans import TICK_S, merged, shared_s
from preictal.results.leaderboard import cohort_figures
from preictal.storage.depot import digest
from preictal.storage.records import Entry, Plan, Record, dataset_facts, refit_key, timelines_to_json
from preictal.storage.workspace import Workspace
from preictal.wording import counted
from preictal_datasets.discover import open_dataset
from preictal_datasets.tables import read_predictions
from preictal_datasets.timeline import Dataset
from preictal_models.windows import Array

ROUNDING_S = 0.01  # start times in a table are rounded; a sliver this thin is not uncovered time


@dataclass(frozen=True, eq=False)
class _Given:
    """One patient's predicted windows, labelled."""

    table: Table
    rows: Array  # those that the protocol scores
    probabilities: Array
    scorable_hours: float
    uncovered_hours: float


def score_table(
    path: Path,
    data: str | Path,
    protocol: Protocol,
    patients: Sequence[str] | None,
    add_as: str | None,
    workspace: str | Path | None,
) -> dict[str, Any]:
    if len(protocol.classes) > 2:
        raise InputError(
            f"One probability per window cannot be scored as {protocol.task}. Use the task predict or detect."
        )
    dataset = open_dataset(data)
    cohort = Cohort(dataset, protocol.changed(preictal_overlap=0, ictal_overlap=0))
    for name in patients or ():
        if name not in cohort.patients:
            raise unknown("patient", name, cohort.patients)
    given = _read(path, cohort, patients)
    # No split is made here, so the figures are those of whole stretches of time whatever the split is called.
    unsplit, rule = protocol.changed(split="chronological"), AlarmRule.of(protocol)
    rows = []
    for name, own in given.items():
        trace = Trace.of(own.table, own.rows, own.probabilities, own.table.leads)
        hours = {"scorable_hours": own.scorable_hours, "uncovered_hours": own.uncovered_hours}
        rows.append({"patient": name, **patient_figures([tally(trace, rule, protocol)], unsplit), **hours})
    absent = [p.id for p in cohort.usable if p.id not in given and (not patients or p.id in patients)]
    report = {
        "dataset": dataset.name,
        "simulated": dataset.simulated,
        "protocol": protocol.name,
        "task": protocol.task,
        **cohort_figures(rows),
        "uncovered_hours": sum(row["uncovered_hours"] for row in rows),
        "patients": rows,
        "absent_patients": absent,
        "notes": _notes(rows, absent, protocol),
    }
    if add_as is not None:
        report["sweep"] = _add(add_as, path, dataset, protocol, given, absent, Workspace.at(workspace))
    return report


def _read(path: Path, cohort: Cohort, patients: Sequence[str] | None) -> dict[str, _Given]:
    table, protocol, given = read_predictions(path, cohort.dataset), cohort.protocol, {}
    for index, patient in enumerate(cohort.dataset.patients):
        own = np.flatnonzero(table.patient == index)
        if not len(own) or (patients and patient.id not in patients):
            continue
        own = own[np.lexsort((table.start_s[own], table.recording[own]))]
        durations_s = np.array([r.duration_s for r in patient.recordings])[table.recording[own]]
        over = table.start_s[own] + protocol.window_s > durations_s + ROUNDING_S
        windows = label_windows(patient, protocol, table.recording[own], table.start_s[own])
        rows = np.flatnonzero(
            windows.scored & ~over
        )  # a window past its file's end is none of the protocol's
        grid = cohort.table(patient.id)
        # Each of the protocol's windows stands for a step of time, and each given window covers at most that.
        start_s = grid.start_s[grid.scored]
        reach_s = min(protocol.step_s, protocol.window_s)
        covered = merged(windows.start_s[~over], windows.start_s[~over] + reach_s)
        missing_s = reach_s - shared_s(start_s, start_s + reach_s, covered)
        uncovered_s = missing_s[missing_s > ROUNDING_S + TICK_S].sum() * protocol.step_s / reach_s
        probability = table.probability[own][rows]
        hours = (len(start_s) * protocol.step_s / 3600, float(uncovered_s) / 3600)
        given[patient.id] = _Given(windows, rows, np.c_[1 - probability, probability], *hours)
    if not given:
        raise InputError(
            f"{path} holds no prediction for {', '.join(patients) if patients else 'any patient'}."
        )
    return given


def _notes(rows: list[dict[str, Any]], absent: list[str], protocol: Protocol) -> list[str]:
    notes = [
        f"{row['patient']}: the table leaves {row['uncovered_hours']:.2f} h of {row['scorable_hours']:.2f} h of scored "
        "time uncovered. No false alarm can be counted there, and seizures there count as missed."
        for row in rows
        if row["uncovered_hours"]
    ]
    if absent:
        notes.append(
            f"The table has nothing for {counted(len(absent), 'patient')} that could be scored: {', '.join(absent)}."
        )
    return notes + caveats(rows)


def _add(
    name: str,
    path: Path,
    dataset: Dataset,
    protocol: Protocol,
    given: dict[str, _Given],
    absent: list[str],
    workspace: Workspace,
) -> str:
    """A sweep of its own, named for its content: adding the same table again changes nothing."""
    from preictal.storage.ledger import Ledger
    from preictal.storage.traces import scored, trace_to_parquet
    from preictal.tracking.publisher import publishing

    if not 0 < len(name.strip()) <= 150:
        raise InputError("The name for the leaderboard must have 1 to 150 characters.")
    rule = AlarmRule.of(protocol)
    traces = {p: trace_to_parquet(g.table, g.rows, g.probabilities, g.table.leads) for p, g in given.items()}
    mark = digest(
        dataset.root,
        protocol.name,
        absent,
        {
            p: (
                g.probabilities.tobytes().hex(),
                g.table.start_s[g.rows].tobytes().hex(),
                g.table.label[g.rows].tobytes().hex(),
            )
            for p, g in given.items()
        },
    )
    source = {"predictions": str(path.resolve())}
    entry = Entry(
        name, name, protocol, given=source, folds=dict.fromkeys([*given, *absent], 1), external=True
    )
    plan = Plan(uuid.uuid4().hex, f"external-{name}-{mark[:6]}", dataset_facts(dataset), [entry])
    workspace.create()
    ledger = Ledger(workspace.sweep(plan.name))
    with ledger.held(plan.name), publishing(workspace, ledger, lambda text: None) as publisher:
        if ledger.plan() is None:
            for patient, content in traces.items():
                key, now_s = refit_key(entry.key, patient, 0), time.time()
                files = {"probabilities.parquet": f"files/{key}/probabilities.parquet"}
                ledger.depot.put(files["probabilities.parquet"], content)
                metrics, details = scored(content, rule, protocol)
                details |= {"uncovered_hours": given[patient].uncovered_hours, "notes": []}
                ledger.add(
                    Record(
                        key,
                        "refit",
                        entry.key,
                        patient,
                        0,
                        "done",
                        1,
                        {},
                        metrics,
                        [],
                        details,
                        files,
                        None,
                        now_s,
                        now_s,
                    )
                )
            ledger.write_plan(plan, timelines_to_json(dataset))
        publisher.begin(ledger.plan() or plan, ledger.records().values())
    return plan.name
