"""A patient's warnings over time, under the stored alarm settings or under others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import Trace, Verdict, judge, patient_figures, tally
from preictal.evaluation.spans import merged
from preictal.results.analysis.time_axis import TimeAxis
from preictal.results.stored.sweeps import FoldResult, fold_trace
from preictal.tracking.store import Store
from preictal_models.windows import Array

Points = list[dict[str, Any]]

DRAWN_POINTS = 700


@dataclass(frozen=True, eq=False)
class FoldTrace:
    index: int
    trace: Trace
    rule: AlarmRule


def fold_traces(store: Store, folds: Sequence[FoldResult]) -> list[FoldTrace]:
    return [FoldTrace(fold.fold, fold_trace(store, fold.run), fold.rule) for fold in folds]


def with_settings(folds: Sequence[FoldTrace], settings: Mapping[str, float]) -> list[FoldTrace]:
    return [replace(fold, rule=replace(fold.rule, **settings)) for fold in folds]


def rescore(folds: Sequence[FoldTrace], protocol: Protocol) -> dict[str, Any]:
    """By the scorer that made the leaderboard, so the stored settings give its figures."""
    tallies = [tally(fold.trace, fold.rule, protocol) for fold in folds]
    return patient_figures(tallies, protocol, [fold.trace for fold in folds])


def alarm_history(
    folds: Sequence[FoldTrace], protocol: Protocol, span_s: tuple[float, float] | None = None
) -> dict[str, Any]:
    """What to draw of all test time, or of the time between two points of the patient's axis."""
    ends_s = np.concatenate([fold.trace.end_s for fold in folds])
    seizures = np.concatenate([fold.trace.seizures[list(fold.trace.tested), :2] for fold in folds])
    filled = merged(np.r_[ends_s - protocol.step_s, seizures[:, 0]], np.r_[ends_s, seizures[:, 1]])
    axis = TimeAxis.over(np.array([span_s]) if span_s else filled)
    first, last = axis.hours(span_s or (filled[0, 0], filled[-1, 1])).tolist()
    bin_h, step_h = (last - first) / DRAWN_POINTS, protocol.step_s / 3600
    drawn: dict[str, Points] = {"probability": [], "warnings": [], "alarms": []}
    leads_min: dict[int, float] = {}
    for fold in folds:
        rows, verdict = fold.trace.alarm_input()[0], judge(fold.trace, fold.rule, protocol.task)
        end_s, lit = fold.trace.end_s[rows], verdict.warnings.lit
        hours = axis.hours(end_s)
        shown = (first <= hours) & (hours <= last)
        drawn["probability"] += _binned(fold, hours[shown], verdict.warnings.smoothed[shown], bin_h, step_h)
        starts_s = on_axis(lit[:, 0], verdict, end_s)
        drawn["warnings"] += [
            {"start_h": max(start, first), "end_h": min(end, last)}
            for start, end in axis.hours(np.c_[starts_s, starts_s + lit[:, 1] - lit[:, 0]]).tolist()
            if start <= last and end >= first
        ]
        alarms_s = on_axis(verdict.warnings.alarms_s, verdict, end_s)
        drawn["alarms"] += [
            {"hour": hour, "at_s": at_s, "kind": "false alarm" if false else "true alarm"}
            for at_s, hour, false in zip(
                alarms_s.tolist(), axis.hours(alarms_s).tolist(), verdict.false, strict=True
            )
            if first <= hour <= last
        ]
        leads_min |= zip(fold.trace.tested, (verdict.prediction_times_s / 60).tolist(), strict=True)
    times = {index + 1: None if np.isnan(lead) else lead for index, lead in sorted(leads_min.items())}
    outcomes = {
        number: "seizure missed" if time is None else "seizure caught" for number, time in times.items()
    }
    onsets_s = folds[0].trace.seizures[:, 0]
    drawn["onsets"] = [
        {"hour": hour, "at_s": at_s, "seizure": number, "kind": outcomes.get(number, "seizure not tested")}
        for number, (at_s, hour) in enumerate(
            zip(onsets_s.tolist(), axis.hours(onsets_s).tolist(), strict=True), 1
        )
        if first <= hour <= last
    ]
    return drawn | {"span_h": [first, last], "axis": axis.title, "prediction_times_min": times}


def seizure_spans(folds: Sequence[FoldTrace], protocol: Protocol) -> dict[int, tuple[float, float]]:
    """The time around each tested seizure, by its number from 1."""
    before_s = 180 if protocol.task == "detect" else 3 * 60 * (protocol.preictal_min + protocol.horizon_min)
    seizures = {index: fold.trace.seizures[index].tolist() for fold in folds for index in fold.trace.tested}
    return {
        index + 1: (onset_s - before_s, end_s + before_s / 5)
        for index, (onset_s, end_s, _) in sorted(seizures.items())
    }


def on_axis(trigger_s: Array, verdict: Verdict, end_s: Array) -> Array:
    """A verdict keeps clocks apart. Every trigger is some window's end, whose place on the axis is known."""
    return end_s[np.searchsorted(verdict.end_s, trigger_s)]


def _binned(fold: FoldTrace, hours: Array, smoothed: Array, bin_h: float, step_h: float) -> Points:
    """Each bin's range, so that no peak that raised an alarm is lost. A gap starts a new stretch."""
    if not len(hours):
        return []
    firsts = np.flatnonzero(np.diff(hours // bin_h, prepend=-np.inf))
    stretches = np.cumsum(np.diff(hours[firsts], prepend=hours[0]) > 2.5 * max(bin_h, step_h))
    columns: Array = np.c_[
        hours[firsts], np.minimum.reduceat(smoothed, firsts), np.maximum.reduceat(smoothed, firsts)
    ]
    return [
        {
            "stretch": f"{fold.index}/{n}",
            "hour": hour,
            "low": low,
            "high": high,
            "threshold": fold.rule.threshold,
        }
        for n, (hour, low, high) in zip(stretches, columns.round(5).tolist(), strict=True)
    ]
