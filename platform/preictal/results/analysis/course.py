"""What happened when in one patient's time: labels, seizures and, with a result, its probabilities and alarms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from preictal.evaluation.labels import label_patient
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.stream import judge
from preictal.results.analysis.rescoring import FoldPredictions, paired
from preictal_datasets.timeline import Patient
from preictal_models.windows import Array


@dataclass(frozen=True)
class Moment:
    at_s: float
    kind: str  # seizure, true alarm or false alarm
    name: str


@dataclass(frozen=True, eq=False)
class Course:
    """Times are on the patient's axis."""

    patient: Patient
    protocol: Protocol
    labels: dict[str, Array]  # each class's (start, end) rows
    windows: Array  # (end, probability, smoothed, threshold) rows of tested windows, in time order
    warnings: Array  # (start, end) rows
    events: list[Moment]  # the seizures, then the alarms


def course_of(patient: Patient, protocol: Protocol, folds: Sequence[FoldPredictions] = ()) -> Course:
    table = label_patient(patient, protocol)
    labels = {name: table.spans(np.flatnonzero(table.label == c)) for c, name in enumerate(protocol.classes)}
    windows, warnings = np.empty((0, 4)), np.empty((0, 2))
    alarms: list[tuple[float, bool]] = []  # when, and whether false
    outcomes: dict[int, str] = {}
    if folds:
        outcome = judge(paired(folds), protocol)
        stream, missed = outcome.stream, np.isnan(outcome.prediction_times_s)
        windows = np.c_[stream.axis_end_s, stream.probability, stream.smoothed, outcome.threshold]
        warnings = outcome.lit_on_axis
        alarms = list(zip(stream.axis_end_s[outcome.alarms].tolist(), outcome.false.tolist(), strict=True))
        outcomes = {
            i: ", missed" if m else ", caught" for i, m in zip(stream.tested.tolist(), missed, strict=True)
        }
    events = [
        Moment(seizure.onset_s, "seizure", f"Seizure {i + 1}{outcomes.get(i, ', not tested' * bool(folds))}")
        for i, seizure in enumerate(patient.seizures)
    ]
    for kind in ("false alarm", "true alarm"):
        times_s = sorted(at_s for at_s, false in alarms if false == (kind == "false alarm"))
        events += [Moment(at_s, kind, f"{kind.capitalize()} {n}") for n, at_s in enumerate(times_s, 1)]
    return Course(patient, protocol, labels, windows, warnings, events)
