"""The leaderboard: one row per sweep, model and protocol."""

from itertools import groupby
from typing import Any

from preictal.evaluation.scoring import mean, patient_figures
from preictal.results.statistics import interval
from preictal.results.sweeps import StoredSweep, read_sweeps
from preictal.storage.records import Entry
from preictal.tracking.store import Store

COHORT_FIGURES = (
    "auc",
    "seizure_sensitivity",
    "false_alarms_per_hour",
    "time_in_warning",
    "prediction_time_min",
    "window_accuracy",
    "window_sensitivity",
    "window_specificity",
    "f1",
    "kappa",
)


def leaderboard(store: Store, sweep: str | None = None) -> dict[str, Any]:
    sweeps = read_sweeps(store, sweep)
    return {"rows": [entry_row(stored, entry) for stored in sweeps for entry in stored.plan.entries]}


def cohort_figures(patients: list[dict[str, Any]]) -> dict[str, Any]:
    """Each figure's mean over patients, and under `intervals` its 95 % interval."""
    columns = {name: [patient[name] for patient in patients] for name in COHORT_FIGURES}
    means = {name: mean(values) for name, values in columns.items()}
    return means | {"intervals": {name: interval(values) for name, values in columns.items()}}


def entry_row(sweep: StoredSweep, entry: Entry) -> dict[str, Any]:
    folds, plan = sweep.folds.get(entry.key, []), sweep.plan
    patients = []
    for patient, own in groupby(folds, key=lambda fold: fold.patient):
        tallies = [fold.tally for fold in own]
        counts = {"folds_done": len(tallies), "folds_expected": entry.folds[patient]}
        patients.append({"patient": patient, **counts, **patient_figures(tallies, entry.protocol)})
    return {
        "sweep": plan.name,
        "model": entry.model,
        "dataset": plan.dataset["name"],
        "protocol": entry.protocol.name,
        "task": entry.protocol.task,
        "split": entry.protocol.split,
        "simulated": plan.dataset["simulated"],
        "leaks": entry.protocol.leaks,
        "null_control": entry.control,
        "external": entry.external,
        "folds_done": len(folds),
        "folds_expected": sum(entry.folds.values()),
        **cohort_figures(patients),
        "published": [],
        "patients": patients,
        "excluded": entry.excluded,
    }
