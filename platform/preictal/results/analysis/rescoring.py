"""A patient's warnings over time, under the stored alarm settings or under others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.spans import merged
from preictal.evaluation.stream import Folds, Predictions, judge
from preictal.results.analysis.time_axis import TimeAxis
from preictal.results.stored.sweeps import FoldResult, stored_predictions
from preictal.tracking.store import Store
from preictal_models.windows import Array

Points = list[dict[str, Any]]

DRAWN_POINTS = 700


@dataclass(frozen=True, eq=False)
class FoldPredictions:
    index: int
    predictions: Predictions
    rule: AlarmRule


def fold_predictions(store: Store, folds: Sequence[FoldResult]) -> list[FoldPredictions]:
    return [FoldPredictions(fold.fold, stored_predictions(store, fold.run), fold.rule) for fold in folds]


def with_settings(folds: Sequence[FoldPredictions], settings: Mapping[str, float]) -> list[FoldPredictions]:
    """A threshold that is given replaces a budget."""
    changes: dict[str, Any] = {**settings, **({"budget_per_hour": None} if "threshold" in settings else {})}
    return [replace(fold, rule=replace(fold.rule, **changes)) for fold in folds]


def paired(folds: Sequence[FoldPredictions]) -> Folds:
    return [(fold.predictions, fold.rule) for fold in folds]


def rescore(folds: Sequence[FoldPredictions], protocol: Protocol) -> dict[str, Any]:
    """By the scorer that made the leaderboard, so the stored settings give its metrics."""
    return score_folds(paired(folds), protocol)


def alarm_history(
    folds: Sequence[FoldPredictions],
    protocol: Protocol,
    span_s: tuple[float, float] | None = None,
    at_s: float | None = None,
) -> dict[str, Any]:
    """What to draw of all test time, or of the time between two points of the patient's axis."""
    ends_s = np.concatenate([fold.predictions.end_s for fold in folds])
    seizures = np.concatenate(
        [fold.predictions.seizures[list(fold.predictions.tested), :2] for fold in folds]
    )
    filled = merged(np.r_[ends_s - protocol.step_s, seizures[:, 0]], np.r_[ends_s, seizures[:, 1]])
    axis = TimeAxis.over(np.array([span_s]) if span_s else filled)
    first, last = axis.hours(span_s or (filled[0, 0], filled[-1, 1])).tolist()
    bin_h, step_h = (last - first) / DRAWN_POINTS, protocol.step_s / 3600
    drawn: dict[str, Points] = {"probability": []}
    outcome = judge(paired(folds), protocol)
    stream = outcome.stream
    hours = axis.hours(stream.axis_end_s)
    for place, fold in enumerate(folds):
        shown = (stream.fold == place) & (first <= hours) & (hours <= last)
        columns = (hours[shown], stream.smoothed[shown], outcome.threshold[shown])
        drawn["probability"] += _binned(fold.index, *columns, bin_h, step_h)
    drawn["warnings"] = [
        {"start_h": max(start, first), "end_h": min(end, last)}
        for start, end in axis.hours(outcome.lit_on_axis).tolist()
        if start <= last and end >= first
    ]
    alarms = (stream.axis_end_s[outcome.alarms].tolist(), hours[outcome.alarms].tolist(), outcome.false)
    drawn["alarms"] = [
        {"hour": hour, "at_s": at_s, "kind": "false alarm" if false else "true alarm"}
        for at_s, hour, false in zip(*alarms, strict=True)
        if first <= hour <= last
    ]
    leads_min = dict(zip(stream.tested.tolist(), (outcome.prediction_times_s / 60).tolist(), strict=True))
    times = {index + 1: None if np.isnan(lead) else lead for index, lead in sorted(leads_min.items())}
    outcomes = {
        number: "seizure missed" if time is None else "seizure caught" for number, time in times.items()
    }
    onsets_s = folds[0].predictions.seizures[:, 0]
    drawn["onsets"] = [
        {"hour": hour, "at_s": at_s, "seizure": number, "kind": outcomes.get(number, "seizure not tested")}
        for number, (at_s, hour) in enumerate(
            zip(onsets_s.tolist(), axis.hours(onsets_s).tolist(), strict=True), 1
        )
        if first <= hour <= last
    ]
    moments = axis.hours([] if at_s is None else [at_s]).tolist()
    drawn["moment"] = [{"hour": hour} for hour in moments if first <= hour <= last]
    return drawn | {"span_h": [first, last], "axis": axis.title, "prediction_times_min": times}


def seizure_spans(folds: Sequence[FoldPredictions], protocol: Protocol) -> dict[int, tuple[float, float]]:
    """The time around each tested seizure, by its number from 1."""
    before_s = 180 if protocol.task == "detect" else 3 * 60 * (protocol.preictal_min + protocol.horizon_min)
    seizures = {
        index: fold.predictions.seizures[index].tolist()
        for fold in folds
        for index in fold.predictions.tested
    }
    return {
        index + 1: (onset_s - before_s, end_s + before_s / 5)
        for index, (onset_s, end_s, _) in sorted(seizures.items())
    }


def _binned(
    fold: int, hours: Array, smoothed: Array, threshold: Array, bin_h: float, step_h: float
) -> Points:
    """Each bin's range, so that no peak that raised an alarm is lost. A gap starts a new stretch."""
    if not len(hours):
        return []
    firsts = np.flatnonzero(np.diff(hours // bin_h, prepend=-np.inf))
    stretches = np.cumsum(np.diff(hours[firsts], prepend=hours[0]) > 2.5 * max(bin_h, step_h))
    low, high = np.minimum.reduceat(smoothed, firsts), np.maximum.reduceat(smoothed, firsts)
    columns: Array = np.c_[hours[firsts], low, high, threshold[firsts]]
    return [
        {"stretch": f"{fold}/{n}", **dict(zip(("hour", "low", "high", "threshold"), point, strict=True))}
        for n, point in zip(stretches, columns.round(5).tolist(), strict=True)
    ]
