"""From patients' metrics to a cohort's: their means, and how sure those are."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from preictal.evaluation.metrics import METRICS
from preictal.evaluation.scoring import mean
from preictal.evaluation.thresholdless import mean_curve
from preictal.results.statistics import UNBOUNDED, by_person, interval, wilson
from preictal.typed import Means

Patients = Sequence[Mapping[str, Any]]

OF_SEIZURES = ("seizure_sensitivity", "event_sensitivity", "event_precision", "event_f1")
PER_HOURS = {"false_alarms_per_hour": 1, "event_false_alarms_per_day": 24}
AREAS = ("auc", "fold_auc", "warning_auc")
UNSEEN_PEOPLE = 2  # at chance: a handful of people who all score well may hold none of those who do not
NONE_SEEN = 3.69  # the upper end of Poisson's 95 % interval for a count of 0


def cohort_metrics(patients: Patients, names: Sequence[str] = tuple(METRICS)) -> Means:
    """Each metric's mean over patients, and under `intervals` its 95 % interval over people."""
    means = {name: mean([patient[name] for patient in patients]) for name in names}
    intervals = {name: cohort_interval(patients, name) for name in names}
    curve = mean_curve([patient["sensitivity_curve"] for patient in patients])
    return cast(Means, means | {"intervals": intervals, "sensitivity_curve": curve})


def cohort_interval(patients: Patients, name: str) -> list[float] | None:
    """Patients who happen to agree, all at 100 % or all without a false alarm, still have few events."""
    patients = [patient for patient in patients if patient[name] is not None]
    values = [patient[name] for patient in patients]
    people = by_person(patients, values)
    least, most = bounds = METRICS[name].bounds
    if not (ends := interval(people, UNBOUNDED if name in AREAS else bounds)):
        return None
    ends.append(centre := sum(values) / len(values))
    if name in AREAS:
        ends.append((sum(people) + UNSEEN_PEOPLE / 2) / (len(people) + UNSEEN_PEOPLE))
    if name in OF_SEIZURES:
        ends += wilson(centre, max(1, sum(patient["seizures"] for patient in patients)))
    if name in PER_HOURS and (hours := sum(patient["scored_hours"] for patient in patients)):
        ends.append(max(centre, NONE_SEEN * PER_HOURS[name] / hours))
    return [max(least, min(ends)), min(most, max(ends))]
