"""What a clock knows of a window."""

import numpy as np

from preictal.evaluation.spans import TICK_S
from preictal_datasets.timeline import Patient, Recording
from preictal_models.windows import Array

DAY_S = 86_400


def header_time_of_day_s(recording: Recording) -> float:
    """At its start, or NaN where that is not known."""
    at = recording.started_at
    return 3600 * at.hour + 60 * at.minute + at.second if at else np.nan


def time_of_day_s(patient: Patient, end_s: Array) -> Array:
    """Each window's, or NaN where that cannot be known."""
    recordings = patient.recordings
    midnights_s = np.array([r.start_s - header_time_of_day_s(r) for r in recordings])
    clocks = np.array([r.clock for r in recordings])
    for clock in np.unique(clocks[np.isnan(midnights_s)]):
        known_s = midnights_s[(clocks == clock) & ~np.isnan(midnights_s)]
        # On a single clock the hours are right, though not which of them is midnight.
        stand_in_s = known_s[0] if len(known_s) else np.nan if np.ptp(clocks) else 0.0
        midnights_s[(clocks == clock) & np.isnan(midnights_s)] = stand_in_s
    holding = np.searchsorted([r.start_s for r in recordings], end_s - 2 * TICK_S) - 1
    return (end_s - midnights_s[holding]) % DAY_S


def day_waves(patient: Patient, end_s: Array) -> Array:
    """The sine and cosine of each window's time of day; zero where that cannot be known."""
    angle = 2 * np.pi * time_of_day_s(patient, end_s) / DAY_S
    return np.nan_to_num(np.column_stack([np.sin(angle), np.cos(angle)]))


def hours_since_seizure(patient: Patient, end_s: Array, back: int = 1) -> Array:
    """Since the last one that had ended by then, or so many `back`. Before that, since the recordings began."""
    marks_s = np.sort([min(patient.recordings[0].start_s, 0), *(s.end_s for s in patient.seizures)])
    return (end_s - marks_s[np.maximum(np.searchsorted(marks_s, end_s, "right") - back, 0)]) / 3600
