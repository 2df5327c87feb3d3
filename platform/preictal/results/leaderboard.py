"""The leaderboard: one row per sweep, model and protocol."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from preictal.evaluation.chance import LEVEL, caveats
from preictal.evaluation.scoring import mean, patient_figures
from preictal.results.comparability import (
    own_settings,
    published_beside,
    published_for_patient,
    published_name,
)
from preictal.results.metrics import METRICS
from preictal.results.ranking import group_id, rank, unranked
from preictal.results.reproduce import reproduce_command
from preictal.results.statistics import holm, interval
from preictal.results.sweeps import FoldResult, StoredSweep, read_sweeps
from preictal.storage.records import Entry
from preictal.tracking.store import Store
from preictal.wording import counted

COHORT_FIGURES = tuple(METRICS)
COSTS = ("parameters", "infer_ms_per_window", "training_s")


def leaderboard(store: Store, sweep: str | None = None) -> dict[str, Any]:
    return board_of(read_sweeps(store, sweep))


def board_of(sweeps: list[StoredSweep]) -> dict[str, Any]:
    """Rows stay in the order of the sweeps and their entries; each group lists its own, best first."""
    rows = [entry_row(sweep, entry) for sweep in sweeps for entry in sweep.plan.entries]
    return {"rows": rows, "groups": rank(rows)}


def cohort_figures(patients: list[dict[str, Any]]) -> dict[str, Any]:
    """Each figure's mean over patients, and under `intervals` its 95 % interval."""
    columns = {name: [patient[name] for patient in patients] for name in COHORT_FIGURES}
    means = {name: mean(values) for name, values in columns.items()}
    return means | {"intervals": {name: interval(values) for name, values in columns.items()}}


def entry_row(sweep: StoredSweep, entry: Entry) -> dict[str, Any]:
    folds, plan = sweep.folds.get(entry.key, []), sweep.plan
    patients = [_patient(sweep, entry, list(own)) for _, own in groupby(folds, key=lambda fold: fold.patient)]
    row = {
        "sweep": plan.name,
        "model": entry.model,
        "name": published_name(entry),
        "label": entry.model,
        "dataset": plan.dataset["name"],
        "protocol": entry.protocol.name,
        "task": entry.protocol.task,
        "split": entry.protocol.split,
        "simulated": plan.dataset["simulated"],
        "leaks": entry.protocol.leaks,
        "null_control": entry.control,
        "external": entry.external,
        "own_settings": own_settings(entry),
        "trials": entry.trials,
        "folds_done": len(folds),
        "folds_expected": sum(entry.folds.values()),
        "patients_expected": len(entry.folds),
        "uncovered_hours": sum(patient["uncovered_hours"] for patient in patients),
        "seizures": None if entry.protocol.leaks else sum(patient["seizures"] for patient in patients),
        **cohort_figures(patients),
        **_mark_above_chance(patients),
        **{name: mean([fold.metrics.get(name) for fold in folds]) for name in COSTS},
        "group": group_id(plan, entry),
        "rank": None,
        "failures": sweep.failures.get(entry.key, []),
        "patients": patients,
    }
    return row | {
        "unranked": unranked(row),
        "notes": [*_notes(row, entry), *_fold_notes(entry, folds), *caveats(patients)],
        "published": published_beside(plan, entry, row),
        "excluded": entry.excluded,
        "command": reproduce_command(plan, entry),
        "mlflow": {"experiment_id": sweep.run.experiment, "run_id": sweep.run.id},
    }


def _patient(sweep: StoredSweep, entry: Entry, folds: list[FoldResult]) -> dict[str, Any]:
    name = folds[0].patient
    patient = {
        "patient": name,
        "folds_done": len(folds),
        "folds_expected": entry.folds[name],
        **patient_figures([fold.tally for fold in folds], entry.protocol),
        "uncovered_hours": sum(fold.details.get("uncovered_hours", 0.0) for fold in folds),
        "above_chance": None,
    }
    return patient | {"published": published_for_patient(sweep.plan, entry, patient)}


def _mark_above_chance(patients: list[dict[str, Any]]) -> dict[str, int | None]:
    """A patient is above chance where both tests say so after Holm's correction over the row's patients."""
    tested = [patient for patient in patients if patient["p_value"] is not None]
    corrected = [holm([patient[name] for patient in tested]) for name in ("p_value", "surrogate_p_value")]
    for patient, *p_values in zip(tested, *corrected, strict=True):
        patient["above_chance"] = max(p_values) < LEVEL
    above = sum(patient["above_chance"] for patient in tested) if tested else None
    return {"patients_above_chance": above, "patients_chance_tested": len(tested)}


def _notes(row: dict[str, Any], entry: Entry) -> Iterator[str]:
    if row["folds_done"] < row["folds_expected"]:
        failed = f" {counted(len(row['failures']), 'fold')} failed." if row["failures"] else ""
        yield f"Partial: {row['folds_done']} of {row['folds_expected']} folds are done.{failed}"
    if row["external"]:
        yield "External: Preictal scored these predictions, and cannot check what they were trained on."
    if row["uncovered_hours"]:
        yield f"{row['uncovered_hours']:.2f} h of scored time have no prediction, so no false alarm counts there."
    if row["own_settings"]:
        yield f"Not the default settings: {row['own_settings']}."
    if entry.looks_ahead:
        yield "Its preprocessing looks ahead over each recording, so it could not run live."


def _fold_notes(entry: Entry, folds: list[FoldResult]) -> Iterator[str]:
    if entry.untested:
        seizures = counted(sum(entry.untested.values()), "seizure")
        yield f"{seizures} of {', '.join(entry.untested)} could not be tested, for lack of a class to train on."
    if undefined := sum(fold.tally.auc is None for fold in folds):
        yield f"In {counted(undefined, 'fold')} the test side lacks a class, so there is no AUC to count."
    yield from dict.fromkeys(note for fold in folds for note in fold.details.get("notes", ()))
