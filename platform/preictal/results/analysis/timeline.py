"""A patient's recordings, labels and folds as bars on one time axis, made without the data itself."""

import json
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from preictal.evaluation.control import sham_table
from preictal.evaluation.labels import label_patient
from preictal.evaluation.spans import merged
from preictal.results.analysis.time_axis import TimeAxis
from preictal.results.stored.sweeps import FoldResult
from preictal.storage.records import Entry
from preictal.tracking.store import Store
from preictal_datasets.timeline import Patient
from preictal_models.windows import Array

FINEST = 1 / 2000  # of the whole axis: a narrower gap cannot be seen, and shuffled windows have thousands
SLICES = 300  # of recorded time, about, each of which leads to its signal
SIDES = {"train": "training", "validation": "validation", "test": "test"}


def patient_timeline(
    store: Store,
    patient: Patient,
    entry: Entry,
    seed: int,
    folds: Sequence[FoldResult],
    at_s: float | None = None,
) -> dict[str, Any]:
    """Folds are drawn from the spans that were stored when they ran."""
    table = label_patient(patient, entry.protocol)
    if entry.control:
        table = sham_table(table, seed)
    recorded = np.array([(r.start_s, r.end_s) for r in patient.recordings]).reshape(-1, 2)
    axis = TimeAxis.over(recorded)
    between_windows_h = (entry.protocol.step_s - entry.protocol.window_s) / 3600
    last_h = axis.hours(recorded).max(initial=0)
    gap_h = max(FINEST * last_h, between_windows_h)

    def bars_of(lane: str, kind: str, spans: Array) -> list[dict[str, Any]]:
        starts, ends = axis.hours(spans).T
        joined = merged(starts, ends + gap_h).tolist()
        return [{"lane": lane, "kind": kind, "start_h": start, "end_h": end - gap_h} for start, end in joined]

    bars = bars_of("recorded", "recorded", recorded)
    for label, name in enumerate(entry.protocol.classes):
        bars += bars_of("labels", name, table.spans(np.flatnonzero(table.label == label)))
    others: set[str] = set()
    for fold in folds:
        spans = json.loads(store.artifact(fold.run, "spans.json") or b"{}")
        others |= set(spans.get("train", ())) - {patient.id}
        for side, kind in SIDES.items():
            side_spans = np.array(spans.get(side, {}).get(patient.id, [])).reshape(-1, 2)
            bars += bars_of(f"fold {fold.fold}", kind, side_spans)
    seizures = [
        {
            "seizure": index + 1,
            "hour": float(axis.hours(seizure.onset_s)),
            "at_s": seizure.onset_s,
            "file": seizure.file,
            "lead": index in table.leads,
        }
        for index, seizure in enumerate(table.patient.seizures)
    ]
    longest_s, slices = np.diff(recorded).sum() / SLICES, []
    for start_s, end_s in recorded:
        edges_s = np.linspace(start_s, end_s, math.ceil((end_s - start_s) / longest_s) + 1)
        slices += [
            {"lane": "recorded", "start_h": start_h, "end_h": end_h, "at_s": float(sum(own_s) / 2)}
            for own_s, (start_h, end_h) in zip(
                pairwise(edges_s), pairwise(axis.hours(edges_s).tolist()), strict=True
            )
        ]
    clocks = len({recording.clock for recording in patient.recordings})
    return {
        "bars": bars,
        "slices": slices,
        "seizures": seizures,
        "moment": [{"hour": float(axis.hours(at_s))}]
        if at_s is not None and 0 <= axis.hours(at_s) <= last_h
        else [],
        "trained_on": sorted(others),
        "clocks": clocks,
        "axis": axis.title,
    }
