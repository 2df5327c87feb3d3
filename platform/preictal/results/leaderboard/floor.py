"""The floor under a result: the blind baselines' metrics for a cohort."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from preictal.evaluation.blind import blind_metrics
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.metrics import BLIND_METRICS
from preictal.results.leaderboard.cohort import cohort_metrics
from preictal.typed import Blind, Group, Row
from preictal_models.windows import Array

CHANCE = 0.5
OF_A_PATIENT = (
    *BLIND_METRICS,
    "seizures",
    "predicted",
    "false_alarms",
    "scored_hours",
    "seizures_within_4h",
    "sensitivity_curve",
    "preictal_auc",
)
READS = {
    "clock": "the time of day and the time since the last seizure",
    "neighbours": "the training labels nearest in time",
    "gaps": "where the recording has gaps",
}


def blind_rows(
    by_patient: Mapping[str, Mapping[str, Mapping[str, Any]]], people: Mapping[str, str]
) -> list[Blind]:
    """From each patient's metrics under each baseline's name."""
    rows = []
    for model in READS:
        patients = [
            {"patient": name, "person": people[name]} | {key: by_model[model][key] for key in OF_A_PATIENT}
            for name, by_model in by_patient.items()
            if model in by_model
        ]
        if patients:
            counts = {key: total(patients, key) for key in ("seizures", "seizures_within_4h")}
            rows.append(
                {
                    "model": model,
                    **cohort_metrics(patients, list(BLIND_METRICS)),
                    **counts,
                    "patients": patients,
                }
            )
    return cast(list[Blind], rows)


def cohort_blind(
    cohort: Cohort,
    patients: Sequence[str],
    folds: Mapping[str, Sequence[int]] | None = None,
    covered_end_s: Mapping[str, Array] | None = None,
) -> list[Blind]:
    """From the timeline alone, before any training. The last two keep it to a part of a patient's test time."""
    people = {name: cohort.patients[name].person for name in patients}
    by_patient = {
        name: blind_metrics(
            cohort, name, folds=(folds or {}).get(name), covered_end_s=(covered_end_s or {}).get(name)
        )
        for name in patients
    }
    return blind_rows(by_patient, people)


def shared_floor(rows: Sequence[Row], floors: Sequence[list[Blind]]) -> list[Blind]:
    """A group's, from its rows'. Partial rows that finished different folds have none in common."""
    scored = [(row, floor) for row, floor in zip(rows, floors, strict=True) if row["folds_done"]]
    whole = [floor for row, floor in scored if row["own_floor"] is None] if scored else floors
    if whole:
        return max(whole, key=len)  # a row with history has one more
    return scored[0][1] if all(floor == scored[0][1] for _, floor in scored) else []


def floor_for(row: Row, group: Group) -> list[Blind]:
    """The blind baselines on the very folds that a row's metrics come from."""
    return group["blind"] if row["own_floor"] is None else row["own_floor"]


def floor_apart(row: Row, group: Group) -> Blind | None:
    """The best blind baseline of a partial row, where its group's floor is not its own."""
    return best_blind(row["own_floor"]) if row["own_floor"] and row["own_floor"] != group["blind"] else None


def own_scope(row: Row) -> str:
    """What a partial row's floor was scored on."""
    return (
        f"on the folds of {row['label']}"
        if row["on_folds"]
        else f"on the test time that {row['label']} covers"
    )


def shared_scope(group: Group, rows: Sequence[Row]) -> str:
    """What a group's floor was scored on, where partial rows leave a doubt."""
    if not any(row["own_floor"] and row["own_floor"] == group["blind"] for row in rows):
        return "on all test time" * any(row["own_floor"] is not None for row in rows)
    return "on the covered test time" if group["external"] else "on the finished folds"


def best_blind(blind: Sequence[Blind]) -> Blind | None:
    return max(
        (one for one in blind if one["auc"] is not None), key=lambda one: one["auc"] or 0, default=None
    )


def floor_of(blind: Sequence[Blind]) -> tuple[str, float]:
    """The AUC that reading no EEG reaches, and what reaches it."""
    best = best_blind(blind)
    return (best["model"], auc) if best and (auc := best["auc"] or 0) > CHANCE else ("chance", CHANCE)


def total(patients: Sequence[Mapping[str, Any]], key: str) -> int | None:
    counts = [patient[key] for patient in patients]
    return None if None in counts else round(sum(counts))
