"""Which windows a history may hold: all that were recorded, whatever their label, less what a fold holds out."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from preictal.evaluation.alarms import CLOCK_S
from preictal.evaluation.clock import DAY_S, header_time_of_day_s
from preictal.evaluation.cohort import Cohort, Fold
from preictal.evaluation.labels import WindowTable, lay_windows
from preictal.evaluation.spans import merged, touching
from preictal.evaluation.splits import FILTER_MEMORY_S
from preictal_models.past import Past
from preictal_models.windows import Array

Side = Literal["train", "inner", "validation", "test"]


def hidden_spans(cohort: Cohort, fold: Fold, side: Side) -> dict[str, Array]:
    """The time that is kept out of this side's histories. A test window's is whole, as in the monitor."""
    held = [] if side == "test" else [(fold.patient, fold.test, fold.seizures)]
    if side == "inner":
        # Not its whole seizure: that may be the only one, whose missing history would then mark the class.
        held += [(patient, cut.held, ()) for patient, cut in fold.validation.items()]
    protocol = cohort.protocol
    spans: dict[str, Array] = {}
    memory_s = 0 if protocol.leaks else FILTER_MEMORY_S  # between shuffled windows, nothing would be left
    lead_s = 0 if protocol.task == "detect" else 60 * (protocol.preictal_min + protocol.horizon_min)
    for patient, rows, seizures in held:
        table = cohort.table(patient)
        marks = [(s.onset_s - lead_s, s.end_s) for s in (table.patient.seizures[i] for i in seizures)]
        found = np.vstack([table.spans(rows), np.reshape(marks, (-1, 2))])
        found = np.vstack([found + np.array([0, memory_s]), *([spans[patient]] if patient in spans else [])])
        spans[patient] = merged(*found.T)
    return spans


def past_of(tables: Sequence[WindowTable], hidden: Mapping[str, Array]) -> Past:
    """For the rows of these tables, end to end."""
    times_s, days_s, visible, first_row, origin_s = [], [], [], 0, 0.0
    for table in tables:
        patient, protocol = table.patient, table.protocol
        # The extra windows of an overlap lie only where a label does. So no history holds them, and each has
        # the history of the ordinary window in which it begins.
        recording, offset_s = lay_windows(patient, protocol.window_s, protocol.step_s)
        laid_s = np.array([r.start_s for r in patient.recordings])[recording] + offset_s
        ordinary_s = laid_s[np.searchsorted(laid_s, table.start_s, "right") - 1]
        times_s.append(origin_s + ordinary_s - patient.recordings[0].start_s + CLOCK_S * table.clock)
        starts_s = np.array([header_time_of_day_s(r) for r in patient.recordings])
        days_s.append((starts_s[table.recording] + table.offset_s + protocol.window_s) % DAY_S)
        held = touching(laid_s, laid_s + protocol.window_s, hidden.get(patient.id, np.empty((0, 2))))
        visible.append(first_row + np.searchsorted(table.start_s, laid_s[~held]))
        first_row, origin_s = first_row + len(table.label), times_s[-1].max(initial=origin_s) + CLOCK_S
    return Past(tables[0].protocol.step_s, *map(np.concatenate, (times_s, days_s, visible)))


def history_rows(table: WindowTable, rows: Array, hidden: Mapping[str, Array], minutes: float) -> Array:
    """Every row that is in the history of one of `rows`."""
    past = past_of([table], hidden)
    first, stop = (np.bincount(ends, minlength=len(past.rows) + 1) for ends in past.bounds(rows, minutes))
    return past.rows[np.cumsum(first - stop)[:-1] > 0]
