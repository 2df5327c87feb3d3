"""What happened when in one patient's time: labels, seizures and, with a result, its probabilities and alarms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from preictal.evaluation.control import sham_table
from preictal.evaluation.labels import label_patient
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.spans import TICK_S
from preictal.evaluation.stream import AlarmOutcome, judge
from preictal.results.analysis.rescoring import FoldPredictions, paired
from preictal_datasets.timeline import Patient
from preictal_models.windows import Array


@dataclass(frozen=True)
class Moment:
    at_s: float
    kind: str  # seizure, sham seizure, true alarm or false alarm
    name: str
    end_s: float | None = None  # of a seizure


@dataclass(frozen=True, eq=False)
class Miss:
    """A tested seizure that no warning covered."""

    seizure: Moment
    leads_s: (
        tuple[float, float] | None
    )  # the most and least before its onset that catch it; None in detection
    closest: Array | None  # the row of `windows` that came nearest to catching it, if any was scored

    @property
    def span_s(self) -> tuple[float, float]:
        """From the first moment that could have caught it, to its end."""
        return self.seizure.at_s - max(self.leads_s or [0]), self.seizure.end_s or self.seizure.at_s


@dataclass(frozen=True, eq=False)
class Course:
    """Times are on the patient's axis."""

    patient: Patient
    protocol: Protocol
    labels: dict[str, Array]  # each class's (start, end) rows
    windows: Array  # (end, probability, smoothed, threshold) rows of tested windows, in time order
    warnings: Array  # (start, end) rows
    events: list[Moment]  # the seizures, then the alarms
    misses: list[Miss]

    @property
    def seizures(self) -> list[Moment]:
        return [event for event in self.events if event.end_s is not None]


def course_of(
    patient: Patient, protocol: Protocol, folds: Sequence[FoldPredictions] = (), sham_seed: int | None = None
) -> Course:
    """With a null control's seed, labels and outcomes are those of its sham seizures, and the real ones are kept."""
    table, kind = label_patient(patient, protocol), "seizure"
    if sham_seed is not None:
        table, kind = sham_table(table, sham_seed), "sham seizure"
    labels = {name: table.spans(np.flatnonzero(table.label == c)) for c, name in enumerate(protocol.classes)}
    windows, warnings = np.empty((0, 4)), np.empty((0, 2))
    alarms: list[tuple[float, bool]] = []  # when, and whether false
    events = [
        Moment(s.onset_s, kind, f"{kind.capitalize()} {n}{', not tested' * bool(folds)}", s.end_s)
        for n, s in enumerate(table.patient.seizures, 1)
    ]
    misses = []
    if folds:
        outcome = judge(paired(folds), protocol)
        stream, warnings = outcome.stream, outcome.lit_on_axis
        windows = np.c_[stream.axis_end_s, stream.probability, stream.smoothed, outcome.threshold]
        alarms = list(zip(stream.axis_end_s[outcome.alarms].tolist(), outcome.false.tolist(), strict=True))
        for place, index in enumerate(stream.tested.tolist()):
            missed, rule = np.isnan(outcome.prediction_times_s[place]), folds[stream.tested_in[place]].rule
            name = f"{kind.capitalize()} {index + 1}, {'missed' if missed else 'caught'}"
            events[index] = replace(events[index], name=name)
            if missed:
                leads_s = None if protocol.task == "detect" else (rule.warning_s, rule.min_lead_s)
                row = _closest(outcome, place, leads_s)
                misses.append(Miss(events[index], leads_s, None if row is None else windows[row]))
    if sham_seed is not None:
        events += [
            Moment(s.onset_s, "seizure", f"Real seizure {n}", s.end_s)
            for n, s in enumerate(patient.seizures, 1)
        ]
    for kind in ("false alarm", "true alarm"):
        times_s = sorted(at_s for at_s, false in alarms if false == (kind == "false alarm"))
        events += [Moment(at_s, kind, f"{kind.capitalize()} {n}") for n, at_s in enumerate(times_s, 1)]
    return Course(patient, protocol, labels, windows, warnings, events, misses)


def _closest(outcome: AlarmOutcome, place: int, leads_s: tuple[float, float] | None) -> int | None:
    """Among the windows that would each have caught a tested seizure, the one least below its threshold."""
    stream = outcome.stream
    onset_s, end_s = stream.seizures[stream.tested[place]]
    if leads_s is None:
        able = (stream.end_s >= onset_s + TICK_S) & (stream.end_s <= end_s + TICK_S)
    else:
        lead_s = onset_s - stream.end_s
        able = (lead_s <= leads_s[0] + TICK_S) & (lead_s >= leads_s[1] - TICK_S)
        able &= stream.heard_by(stream.tested_in[place])
    rows = np.flatnonzero(able)
    return int(rows[np.argmax((stream.smoothed - outcome.threshold)[rows])]) if len(rows) else None
