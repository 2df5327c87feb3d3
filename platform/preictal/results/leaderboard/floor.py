"""The floor under a result: the blind baselines' metrics for a cohort."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from preictal.evaluation.blind import blind_metrics
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.metrics import BLIND_METRICS
from preictal.results.leaderboard.cohort import cohort_metrics
from preictal.typed import Blind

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


def cohort_blind(cohort: Cohort, patients: Sequence[str]) -> list[Blind]:
    """From the timeline alone, before any training."""
    people = {name: cohort.patients[name].person for name in patients}
    return blind_rows({name: blind_metrics(cohort, name) for name in patients}, people)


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
