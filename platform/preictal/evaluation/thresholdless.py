"""Figures that do not depend on the alarm threshold."""

from collections.abc import Sequence

import numpy as np

from preictal.evaluation.protocol import Protocol
from preictal.evaluation.spans import TICK_S
from preictal.evaluation.stream import Folds, Predictions, Stream
from preictal_models.windows import UNLABELLED, Array

CURVE_RATES_PER_HOUR = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.75, 1.0)
READ_OFF = "It is read off the test side, like a ROC curve: no predictor could have known these thresholds."


def warning_curve(folds: Folds, protocol: Protocol) -> Array:
    """(time in warning, seizure sensitivity) rows, as one threshold for all folds falls from 1 to below 0."""
    if (stream := _predicting(folds, protocol)) is None:
        return np.empty((0, 2))
    windows, seizures = np.sort(_level(stream, stream.end_s)), np.sort(seizure_levels(stream, protocol))
    # Sensitivity changes only at a seizure's level, so the points just above and below each are the corners.
    corners = np.unique(seizures[np.isfinite(seizures)])[::-1]
    shares = [
        np.column_stack(
            [1 - np.searchsorted(levels, corners, side) / len(levels) for side in ("right", "left")]
        ).ravel()
        for levels in (windows, seizures)
    ]
    return np.vstack([(0, 0), np.column_stack(shares), (1, np.isfinite(seizures).mean())])


def warning_auc(folds: Folds, protocol: Protocol) -> float | None:
    curve = warning_curve(folds, protocol)
    return float(np.trapezoid(curve[:, 1], curve[:, 0])) if len(curve) else None


def sensitivity_curve(folds: Folds, protocol: Protocol) -> list[dict[str, float]]:
    """The most seizures that one threshold for all folds predicts within each rate of false alarms.

    The threshold is picked on the test side, as for a ROC curve, so no predictor could have set it.
    """
    if (stream := _predicting(folds, protocol)) is None or not stream.quiet.any():
        return []
    hours, levels = stream.seconds[stream.quiet].sum() / 3600, seizure_levels(stream, protocol)
    reached = [(0.0, 0.0)]
    for level in np.unique(levels[np.isfinite(levels)]):
        false = stream.false(*stream.warned(stream.smoothed >= level)).sum()
        reached.append((false / hours, float(np.mean(levels >= level))))
    return [
        {
            "false_alarms_per_hour": rate,
            "seizure_sensitivity": max(share for spent, share in reached if spent <= rate + 1e-9),
        }
        for rate in CURVE_RATES_PER_HOUR
    ]


def mean_curve(curves: Sequence[list[dict[str, float]]]) -> list[dict[str, float]]:
    """Of the sensitivity curves of patients, or of seeds."""
    return [
        points[0]
        | {"seizure_sensitivity": sum(point["seizure_sensitivity"] for point in points) / len(points)}
        for points in zip(*filter(None, curves), strict=True)
    ]


def brier_skill(prediction_sets: Sequence[Predictions], base_rates: Sequence[Array]) -> float | None:
    """1 for a perfect forecast, 0 for one no better than each training side's base rate, below 0 for worse.

    Models learn from balanced classes, so Bayes' rule first puts the base rate back into their probabilities.
    """
    error = reference = 0.0
    for predictions, base_rate in zip(prediction_sets, base_rates, strict=True):
        labelled = predictions.label != UNLABELLED
        truth = np.eye(len(base_rate))[predictions.label[labelled]]
        weighted = predictions.probabilities[labelled] * base_rate
        forecast = weighted / np.maximum(weighted.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        error += float(np.square(forecast - truth).sum())
        reference += float(np.square(base_rate - truth).sum())
    return 1 - error / reference if reference else None


def _predicting(folds: Folds, protocol: Protocol) -> Stream | None:
    if protocol.task == "detect" or protocol.leaks or not folds:
        return None
    stream = Stream.of(folds, protocol)
    return stream if len(stream.end_s) and len(stream.tested) else None


def seizure_levels(stream: Stream, protocol: Protocol) -> Array:
    """The threshold below which each tested seizure is predicted, or detected."""
    onsets_s, ends_s = stream.seizures[stream.tested].T
    if protocol.task == "detect":
        return _highest(stream.smoothed, *np.searchsorted(stream.end_s, [onsets_s + TICK_S, ends_s + TICK_S]))
    expiries_s = np.sort(stream.end_s + stream.warning_s) + 3 * TICK_S  # a level falls only when one runs out

    def lowest(first_s: float, onset_s: float, fold: int) -> float:
        within = expiries_s[slice(*np.searchsorted(expiries_s, [first_s, onset_s]))]
        return float(_level(stream, np.r_[first_s, within, onset_s], stream.heard_by(fold)).min())

    return np.array(list(map(lowest, onsets_s - stream.min_lead_s, onsets_s, stream.tested_in)))


def _level(stream: Stream, times_s: Array, heard: Array | None = None) -> Array:
    """The threshold below which the warning is lit at each of these rising times."""
    reach_s = stream.warning_s.max(initial=0) + TICK_S
    near = slice(*np.searchsorted(stream.end_s, [times_s[0] - reach_s, times_s[-1] + TICK_S]))
    levels = np.full(len(times_s), -np.inf)
    for warning_s in np.unique(stream.warning_s[near]):  # a learned warning differs by fold
        alike = (stream.warning_s[near] == warning_s) & (True if heard is None else heard[near])
        ranges = np.searchsorted(stream.end_s[near][alike], [times_s - warning_s - TICK_S, times_s + TICK_S])
        levels = np.maximum(levels, _highest(stream.smoothed[near][alike], *ranges))
    return levels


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
