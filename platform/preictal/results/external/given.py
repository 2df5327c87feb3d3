"""A table of predictions that were made elsewhere, laid on each patient's timeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from preictal.errors import InputError
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.events import event_figures
from preictal.evaluation.labels import Table, label_windows
from preictal.evaluation.scoring import Trace
from preictal.evaluation.spans import TICK_S, merged, shared_s
from preictal_datasets.tables.rows import read_predictions
from preictal_models.windows import Array

ROUNDING_S = 0.01  # start times in a table are rounded; a sliver this thin is not uncovered time


@dataclass(frozen=True, eq=False)
class Given:
    """One patient's predicted windows, labelled."""

    table: Table
    rows: Array  # those that the protocol scores
    probabilities: Array
    scorable_hours: float
    uncovered_hours: float
    events: dict[str, float | None]  # SzCORE's, which also count the windows across an onset or an end
    tested: tuple[int, ...]  # the seizures that a sweep could test


def read_given(path: Path, cohort: Cohort, patients: Sequence[str] | None) -> dict[str, Given]:
    table, protocol, given = read_predictions(path, cohort.dataset), cohort.protocol, {}
    for index, patient in enumerate(cohort.dataset.patients):
        own = np.flatnonzero(table.patient == index)
        if not len(own) or (patients and patient.id not in patients):
            continue
        own = own[np.lexsort((table.start_s[own], table.recording[own]))]
        durations_s = np.array([r.duration_s for r in patient.recordings])[table.recording[own]]
        over = table.start_s[own] + protocol.window_s > durations_s + ROUNDING_S
        windows = label_windows(patient, protocol, table.recording[own], table.start_s[own])
        rows = np.flatnonzero(
            windows.scored & ~over
        )  # a window past its file's end is none of the protocol's
        grid = cohort.table(patient.id)
        # Each of the protocol's windows stands for a step of time, and each given window covers at most that.
        start_s = grid.start_s[grid.scored]
        reach_s = min(protocol.step_s, protocol.window_s)
        covered = merged(windows.start_s[~over], windows.start_s[~over] + reach_s)
        missing_s = reach_s - shared_s(start_s, start_s + reach_s, covered)
        uncovered_s = missing_s[missing_s > ROUNDING_S + TICK_S].sum() * protocol.step_s / reach_s
        probabilities, events = np.c_[1 - table.probability[own], table.probability[own]], {}
        if protocol.task == "detect":
            every = Trace.of(windows, np.flatnonzero(~over), probabilities[~over], grid.testable)
            events = event_figures(grid, [(every, AlarmRule.of(protocol))])
        hours = (len(start_s) * protocol.step_s / 3600, float(uncovered_s) / 3600)
        given[patient.id] = Given(windows, rows, probabilities[rows], *hours, events, grid.testable)
    if not given:
        raise InputError(
            f"{path} holds no prediction for {', '.join(patients) if patients else 'any patient'}."
        )
    return given
