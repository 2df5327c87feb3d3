"""A table of predictions that were made elsewhere, laid on each patient's timeline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.events import event_metrics
from preictal.evaluation.labels import WindowTable, label_windows
from preictal.evaluation.spans import TICK_S, merged, shared_s
from preictal.evaluation.stream import Predictions
from preictal.wording import counted
from preictal_datasets.tables.predictions import Predictions as Table
from preictal_models.windows import UNLABELLED, Array

ROUNDING_S = 0.01  # start times in a table are rounded; a sliver this thin is not uncovered time
# A table may have a step or a threshold of its own, as windows may lie off the grid and alarms are ours.
LABELLING = (
    "window_s",
    "preictal_min",
    "horizon_min",
    "postictal_min",
    "lead_gap_min",
    "interictal_gap_min",
)


@dataclass(frozen=True, eq=False)
class Given:
    """One patient's predicted windows, labelled: all of them, or one fold's."""

    table: WindowTable
    rows: Array  # those that the protocol scores
    probabilities: Array
    scorable_hours: float
    uncovered_hours: float
    events: dict[str, float | None]  # SzCORE's, which also count the windows across an onset or an end
    tested: tuple[int, ...]  # the seizures that a sweep could test
    notes: tuple[str, ...]  # on the table's other columns
    rule: AlarmRule
    fold: int = 0
    spans: Mapping[str, Mapping[str, Array]] | None = None  # of a fold's sides

    @property
    def predictions(self) -> Predictions:
        return Predictions.of(self.table, self.rows, self.probabilities, self.tested)


def label_notes(typed: Array, windows: WindowTable, rows: Array) -> list[str]:
    """Labels are the protocol's to give, so those of the table are only compared with them."""
    meanings = {
        text: label
        for label, name in enumerate(windows.protocol.classes)
        for text in (name, f"{label}", f"{label}.0", str(bool(label)).lower())
    }
    theirs = np.array([meanings.get(text, UNLABELLED) for text in typed])
    if len(rows) and (theirs == UNLABELLED).all():
        return ["The table's labels are not 0 and 1 or the classes' names, so they were not checked."]
    ours = windows.label[rows]
    # Time that the protocol leaves unlabelled is commonly given the label 0.
    differing = int(np.sum((theirs != UNLABELLED) & ((theirs > 0) != (ours > 0))))
    return [
        f"{windows.patient.id}: the table's labels contradict the protocol's in {counted(differing, 'window')} of "
        f"{len(rows):,}, so the predictions may be for another task. The protocol's labels are used."
    ] * bool(differing)


def given_unsplit(table: Table, cohort: Cohort, patients: Sequence[str] | None) -> dict[str, list[Given]]:
    protocol, rule, given = cohort.protocol, AlarmRule.of(cohort.protocol), {}
    for index, patient in enumerate(cohort.dataset.patients):
        lines = np.flatnonzero(table.patient == index)
        if not len(lines) or (patients and patient.id not in patients):
            continue
        lines = lines[np.lexsort((table.start_s[lines], table.recording[lines]))]
        durations_s = np.array([r.duration_s for r in patient.recordings])[table.recording[lines]]
        over = table.start_s[lines] + protocol.window_s > durations_s + ROUNDING_S
        windows = label_windows(patient, protocol, table.recording[lines], table.start_s[lines])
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
        probabilities, events = np.c_[1 - table.probability[lines], table.probability[lines]], {}
        if protocol.task == "detect":
            every = Predictions.of(windows, np.flatnonzero(~over), probabilities[~over], grid.testable)
            events = event_metrics(grid, [(every, rule)])
        hours = (len(start_s) * protocol.step_s / 3600, float(uncovered_s) / 3600)
        notes = (
            *table.notes,
            *(() if table.label is None else label_notes(table.label[lines][rows], windows, rows)),
        )
        given[patient.id] = [
            Given(windows, rows, probabilities[rows], *hours, events, grid.testable, notes, rule)
        ]
    return given
