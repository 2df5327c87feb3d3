"""Figures that do not depend on the alarm threshold."""

from collections.abc import Sequence

import numpy as np

from preictal.evaluation.alarms import AlarmRule, apart, smooth
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import Trace
from preictal.evaluation.spans import TICK_S
from preictal_models.windows import UNLABELLED, Array

Folds = Sequence[tuple[Trace, AlarmRule]]


def warning_curve(folds: Folds, protocol: Protocol) -> Array:
    """(time in warning, seizure sensitivity) rows, as one threshold for all folds falls from 1 to below 0."""
    if protocol.task == "detect" or protocol.leaks or not folds:
        return np.empty((0, 2))
    windows, seizures = (
        np.sort(np.concatenate(own)) for own in zip(*(_levels(*f) for f in folds), strict=True)
    )
    if not len(windows) or not len(seizures):
        return np.empty((0, 2))
    # Sensitivity changes only at a seizure's level, so the points just above and below each are the corners.
    corners = np.unique(seizures[np.isfinite(seizures)])[::-1]
    shares = [
        np.column_stack(
            [1 - np.searchsorted(own, corners, side) / len(own) for side in ("right", "left")]
        ).ravel()
        for own in (windows, seizures)
    ]
    return np.vstack([(0, 0), np.column_stack(shares), (1, np.isfinite(seizures).mean())])


def warning_auc(folds: Folds, protocol: Protocol) -> float | None:
    curve = warning_curve(folds, protocol)
    return float(np.trapezoid(curve[:, 1], curve[:, 0])) if len(curve) else None


def brier_skill(traces: Sequence[Trace], base_rates: Sequence[Array]) -> float | None:
    """1 for a perfect forecast, 0 for one no better than each training side's base rate, below 0 for worse.

    Models learn from balanced classes, so Bayes' rule first puts the base rate back into their probabilities.
    """
    error = reference = 0.0
    for trace, base_rate in zip(traces, base_rates, strict=True):
        labelled = trace.label != UNLABELLED
        truth = np.eye(len(base_rate))[trace.label[labelled]]
        weighted = trace.probabilities[labelled] * base_rate
        forecast = weighted / np.maximum(weighted.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        error += float(np.square(forecast - truth).sum())
        reference += float(np.square(base_rate - truth).sum())
    return 1 - error / reference if reference else None


def _levels(trace: Trace, rule: AlarmRule) -> tuple[Array, Array]:
    """The threshold below which each window is lit, and that below which each tested seizure is predicted."""
    rows, probability = trace.alarm_input()
    end_s = apart(trace.end_s[rows], trace.clock[rows])
    smoothed = smooth(end_s, probability, rule.filter_length_s)

    def level(times_s: Array) -> Array:
        first = np.searchsorted(end_s, times_s - rule.warning_s - TICK_S)
        stop = np.searchsorted(end_s, times_s + TICK_S)
        return _highest(smoothed, first, stop)

    def lowest_before(onset_s: float) -> float:
        expiries_s = end_s + rule.warning_s + 3 * TICK_S  # the level falls only when a warning runs out
        within = (onset_s - rule.min_lead_s < expiries_s) & (expiries_s < onset_s)
        return float(level(np.r_[onset_s - rule.min_lead_s, expiries_s[within], onset_s]).min())

    onsets_s = apart(trace.seizures[:, 0], trace.seizures[:, 2])[list(trace.tested)]
    return level(end_s), np.array([lowest_before(onset_s) for onset_s in onsets_s])


def _highest(values: Array, first: Array, stop: Array) -> Array:
    """The maximum of each `values[first:stop]`, from maxima over runs that double in length."""
    result, lengths, run = np.full(len(first), -np.inf), stop - first, 1
    values, first = (
        values[first.min(initial=len(values)) : stop.max(initial=0)],
        first - first.min(initial=len(values)),
    )
    while run <= lengths.max(initial=0):
        fits = (run <= lengths) & (lengths < 2 * run)
        result[fits] = np.maximum(values[first[fits]], values[(first + lengths - run)[fits]])
        values, run = np.maximum(values[:-run], values[run:]), 2 * run
    return result
