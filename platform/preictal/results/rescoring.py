"""A patient's warnings over time, under the stored alarm settings or under others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import Trace, Verdict, judge, patient_figures, tally
from preictal.results.sweeps import FoldResult, fold_trace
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
    return patient_figures([tally(fold.trace, fold.rule, protocol) for fold in folds], protocol)


def alarm_history(
    folds: Sequence[FoldTrace], protocol: Protocol, span_s: tuple[float, float] | None = None
) -> dict[str, Any]:
    """What to draw between two times of the patient's axis, in hours from its start."""
    first_s, last_s = span_s or (
        min(fold.trace.end_s[0] for fold in folds),
        max(max([fold.trace.end_s[-1], *fold.trace.seizures[list(fold.trace.tested), 1]]) for fold in folds),
    )
    bin_s = max((last_s - first_s) / DRAWN_POINTS, protocol.step_s)
    drawn: dict[str, Points] = {"probability": [], "warnings": [], "alarms": []}
    outcomes = {}
    for fold in folds:
        rows, verdict = fold.trace.alarm_input()[0], judge(fold.trace, fold.rule, protocol.task)
        end_s = fold.trace.end_s[rows]
        shown = (first_s <= end_s) & (end_s <= last_s)
        drawn["probability"] += _binned(fold, end_s[shown], verdict.warnings.smoothed[shown], bin_s)
        lit = verdict.warnings.lit
        starts_s = _on_axis(lit[:, 0], verdict, end_s)
        drawn["warnings"] += [
            {"start_h": max(start, first_s) / 3600, "end_h": min(end, last_s) / 3600}
            for start, end in np.c_[starts_s, starts_s + lit[:, 1] - lit[:, 0]].tolist()
            if start <= last_s and end >= first_s
        ]
        alarms_s = _on_axis(verdict.warnings.alarms_s, verdict, end_s)
        drawn["alarms"] += [
            {"hour": at_s / 3600, "kind": "false alarm" if false else "true alarm"}
            for at_s, false in zip(alarms_s.tolist(), verdict.false.tolist(), strict=True)
            if first_s <= at_s <= last_s
        ]
        for seizure, time_s in zip(fold.trace.tested, verdict.prediction_times_s, strict=True):
            outcomes[seizure] = "seizure missed" if np.isnan(time_s) else "seizure caught"
    drawn["onsets"] = [
        {"hour": onset_s / 3600, "seizure": index + 1, "kind": outcomes.get(index, "seizure not tested")}
        for index, onset_s in enumerate(folds[0].trace.seizures[:, 0].tolist())
        if first_s <= onset_s <= last_s
    ]
    return drawn | {"span_h": [float(first_s) / 3600, float(last_s) / 3600]}


def seizure_spans(folds: Sequence[FoldTrace], protocol: Protocol) -> dict[int, tuple[float, float]]:
    """The time around each tested seizure, by its number from 1."""
    before_s = 300 if protocol.task == "detect" else 3 * 60 * (protocol.preictal_min + protocol.horizon_min)
    seizures = {index: fold.trace.seizures[index].tolist() for fold in folds for index in fold.trace.tested}
    return {
        index + 1: (onset_s - before_s, end_s + before_s / 10)
        for index, (onset_s, end_s, _) in sorted(seizures.items())
    }


def _on_axis(trigger_s: Array, verdict: Verdict, end_s: Array) -> Array:
    """A verdict keeps clocks apart. Every trigger is some window's end, whose place on the axis is known."""
    return end_s[np.searchsorted(verdict.end_s, trigger_s)]


def _binned(fold: FoldTrace, end_s: Array, smoothed: Array, bin_s: float) -> Points:
    """Each bin's range, so that no peak that raised an alarm is lost. A gap starts a new stretch."""
    if not len(end_s):
        return []
    firsts = np.flatnonzero(np.diff(end_s // bin_s, prepend=-np.inf))
    stretches = np.cumsum(np.diff(end_s[firsts], prepend=end_s[0]) > 2.5 * bin_s)
    columns = (
        end_s[firsts] / 3600,
        np.minimum.reduceat(smoothed, firsts),
        np.maximum.reduceat(smoothed, firsts),
    )
    about = {"fold": fold.index, "threshold": fold.rule.threshold}
    return [
        about | {"stretch": f"{fold.index}/{stretch}", "hour": hour, "low": low, "high": high}
        for stretch, (hour, low, high) in zip(
            stretches, np.round(np.column_stack(columns), 5).tolist(), strict=True
        )
    ]
