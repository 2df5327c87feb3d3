"""What a clock knows of a window, and how much of a model's AUC that alone accounts for."""

from collections.abc import Sequence

import numpy as np

from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import mean
from preictal.evaluation.spans import TICK_S
from preictal.evaluation.stream import Trace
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


class ClockFit:
    """A least-squares fit of a model's ranks on the clock, for the test windows of these traces.

    The fitted `clock` baseline has few seizures to learn from, so a signal that merely follows the hour, or
    rises after each cut, can beat it. This fit sees the test side's probabilities, but no class.

    Unlabelled windows are fitted too. A clock runs on through them, where a preictal change does not. Without
    them two tested seizures leave four islands of time, and the fit explains even a perfect predictor away.
    """

    def __init__(self, patient: Patient, traces: Sequence[Trace], protocol: Protocol) -> None:
        self.protocol = protocol
        self.scored = [protocol.pools_folds or bool(np.any(t.label != UNLABELLED)) for t in traces]
        readings = self._parts([_readings(patient, trace) for trace in traces])
        self.labels = self._parts([trace.label for trace in traces])
        self.regressors = [_regressors(*part) for part in zip(readings, self.labels, strict=True)]
        labelled = any(np.any(labels != UNLABELLED) for labels in self.labels)
        self.solver = np.linalg.pinv(np.vstack(self.regressors), 1e-6) if labelled else None

    def auc(self, traces: Sequence[Trace]) -> float | None:
        """The clock part. AUC is linear in ranks, so the model's AUC less this is what the rest of them add."""
        if self.solver is None:
            return None
        parts = zip(self._parts([trace.probabilities for trace in traces]), self.labels, strict=True)
        weights = self.solver @ np.vstack([_ranks(p, p[labels != UNLABELLED]) for p, labels in parts])
        classes = range(len(self.protocol.classes)) if len(self.protocol.classes) > 2 else [1]
        areas = []
        for labels, regressors in zip(self.labels, self.regressors, strict=True):
            fitted, known = (regressors @ weights)[labels != UNLABELLED], labels[labels != UNLABELLED]
            areas.append(mean([_auc(known == c, fitted[:, c]) for c in classes]))
        return mean(areas)

    def _parts(self, by_fold: Sequence[Array]) -> list[Array]:
        """The rows of each stretch that has an AUC of its own."""
        parts = [rows for rows, scored in zip(by_fold, self.scored, strict=True) if scored]
        return [np.concatenate(parts)] if parts and self.protocol.pools_folds else parts


def clock_part(patient: Patient, traces: Sequence[Trace], protocol: Protocol) -> float | None:
    return ClockFit(patient, traces, protocol).auc(traces)


def _readings(patient: Patient, trace: Trace) -> Array:
    end_s = trace.end_s
    elapsed = (hours_since_seizure(patient, end_s), end_s - end_s[:1], end_s)
    return np.column_stack([*elapsed, day_waves(patient, end_s), day_waves(patient, end_s, 2)])


def _regressors(readings: Array, labels: Array) -> Array:
    """Elapsed times go in as ranks, so that anything which only rises or falls with one is fitted exactly."""
    elapsed = _ranks(readings[:, :3], readings[labels != UNLABELLED, :3])
    columns = np.column_stack([elapsed, elapsed[:, 0] ** 2, readings[:, 3:]])
    return columns - columns.mean(axis=0)


def _ranks(columns: Array, among: Array) -> Array:
    """Each value's mid-rank in the same column of `among`, from -0.5 to 0.5."""
    doubled = [
        np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
        for column, ordered in zip(columns.T, np.sort(among, axis=0).T, strict=True)
    ]
    return np.column_stack(doubled) / (2 * max(len(among), 1)) - 0.5


def _auc(positive: Array, ranks: Array) -> float | None:
    if positive.all() or not positive.any():
        return None
    return float(0.5 + ranks[positive].mean() - ranks[~positive].mean())
