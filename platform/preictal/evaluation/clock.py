"""What a clock knows of a window, and how much of a model's AUC that alone accounts for."""

from collections.abc import Sequence

import numpy as np

from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import Trace, mean
from preictal.evaluation.spans import TICK_S
from preictal_datasets.timeline import Patient
from preictal_models.windows import UNLABELLED, Array

DAY_S = 86_400


def day_waves(patient: Patient, end_s: Array, harmonic: int = 1) -> Array:
    """The sine and cosine of each window's time of day; zero where that cannot be known."""
    recordings = patient.recordings
    midnights_s = np.array(
        [
            r.start_s - (3600 * at.hour + 60 * at.minute + at.second) if (at := r.started_at) else np.nan
            for r in recordings
        ]
    )
    clocks = np.array([r.clock for r in recordings])
    for clock in np.unique(clocks[np.isnan(midnights_s)]):
        known_s = midnights_s[(clocks == clock) & ~np.isnan(midnights_s)]
        # On a single clock the hours are right, though not which of them is midnight.
        stand_in_s = known_s[0] if len(known_s) else np.nan if np.ptp(clocks) else 0.0
        midnights_s[(clocks == clock) & np.isnan(midnights_s)] = stand_in_s
    holding = np.searchsorted([r.start_s for r in recordings], end_s - 2 * TICK_S) - 1
    angle = 2 * np.pi * harmonic * (end_s - midnights_s[holding]) / DAY_S
    return np.nan_to_num(np.column_stack([np.sin(angle), np.cos(angle)]))


def hours_since_seizure(patient: Patient, end_s: Array) -> Array:
    """Since the last one that had ended by then. Before the first, since the recordings began."""
    marks_s = np.sort([min(patient.recordings[0].start_s, 0), *(s.end_s for s in patient.seizures)])
    return (end_s - marks_s[np.maximum(np.searchsorted(marks_s, end_s, "right") - 1, 0)]) / 3600


def clock_part(patient: Patient, traces: Sequence[Trace], protocol: Protocol) -> float | None:
    """The AUC that is left when a model's ranks are replaced by their least-squares fit on the clock.

    The fitted `clock` baseline has few seizures to learn from, so a signal that merely follows the hour, or
    rises after each cut, can beat it. This fit sees the test side's probabilities, but no label. AUC is linear
    in ranks, so the model's AUC less this one is exactly what the rest of its ranks contribute.
    """
    windows = [_readings(patient, trace) for trace in traces]
    if protocol.pools_folds:
        windows = [tuple(map(np.concatenate, zip(*windows, strict=True)))]
    ranked = [(labels, _ranks(p), _regressors(readings)) for labels, p, readings in windows if len(labels)]
    if not ranked:
        return None
    weights = np.linalg.lstsq(np.vstack([x for *_, x in ranked]), np.vstack([r for _, r, _ in ranked]), 1e-6)[
        0
    ]
    classes = range(len(protocol.classes)) if len(protocol.classes) > 2 else [1]
    return mean([mean([_auc(labels == c, x @ weights[:, c]) for c in classes]) for labels, _, x in ranked])


def _readings(patient: Patient, trace: Trace) -> tuple[Array, ...]:
    labelled = trace.label != UNLABELLED
    end_s = trace.end_s[labelled]
    elapsed = (hours_since_seizure(patient, end_s), end_s - trace.end_s[:1], end_s)
    readings = np.column_stack([*elapsed, day_waves(patient, end_s), day_waves(patient, end_s, 2)])
    return trace.label[labelled], trace.probabilities[labelled], readings


def _regressors(readings: Array) -> Array:
    """Elapsed times go in as ranks, so that anything which only rises or falls with one is fitted exactly."""
    elapsed = _ranks(readings[:, :3])
    columns = np.column_stack([elapsed, elapsed[:, 0] ** 2, readings[:, 3:]])
    return columns - columns.mean(axis=0)


def _ranks(columns: Array) -> Array:
    """Each column's mid-ranks, from -0.5 to 0.5."""
    doubled = [
        np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
        for column, ordered in zip(columns.T, np.sort(columns, axis=0).T, strict=True)
    ]
    return np.column_stack(doubled) / (2 * len(columns)) - 0.5


def _auc(positive: Array, ranks: Array) -> float | None:
    if positive.all() or not positive.any():
        return None
    return float(0.5 + ranks[positive].mean() - ranks[~positive].mean())
