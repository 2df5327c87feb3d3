"""A patient's windows and their labels under a protocol."""

import math
from dataclasses import dataclass, replace

import numpy as np

from preictal.errors import InputError
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.spans import TICK_S, holder, merged, shared_s, touching
from preictal_datasets.timeline import Patient
from preictal_models.windows import UNLABELLED, Array

INTERICTAL = 0
TREE_PREICTAL, TREE_ICTAL = 1, 2  # the labels of `3-class`
MOST_WINDOWS = 20_000_000  # of one patient: three years at 5 s. Labelling them takes some GB.
NO_SPANS = np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class WindowTable:
    """One row per window, in time order."""

    patient: Patient
    protocol: Protocol
    recording: Array
    offset_s: Array  # from the recording's start
    start_s: Array  # on the patient's axis
    clock: Array
    label: Array
    owner: Array  # the lead seizure that a window belongs with; -1 for interictal windows
    to_onset_s: Array  # from the window's start to its owner's onset, where that is known
    scored: Array  # may be tested and validated on
    trainable: Array  # labelled, or part of the unlabelled pool before a preictal span
    leads: tuple[int, ...]  # indices into patient.seizures
    testable: tuple[int, ...]

    @property
    def end_s(self) -> Array:
        return self.start_s + self.protocol.window_s

    @property
    def interictal_hours(self) -> float:
        return float(np.sum(self.scored & (self.label == INTERICTAL))) * self.protocol.step_s / 3600

    def spans(self, rows: Array) -> Array:
        return merged(self.start_s[rows], self.start_s[rows] + self.protocol.window_s)


def lead_seizures(patient: Patient, protocol: Protocol) -> tuple[int, ...]:
    all_lead = protocol.task == "detect" and not (protocol.only_lead_seizures or protocol.tree_labels)
    gap_s = -np.inf if all_lead else protocol.lead_gap_min * 60 - TICK_S
    seizures = patient.seizures
    return tuple(i for i, s in enumerate(seizures) if i == 0 or s.onset_s - seizures[i - 1].end_s >= gap_s)


def preictal_span(onset_s: float, protocol: Protocol) -> tuple[float, float]:
    end_s = onset_s - protocol.horizon_min * 60
    return end_s - protocol.preictal_min * 60, end_s


def lay_windows(patient: Patient, window_s: float, step_s: float) -> tuple[Array, Array]:
    """Each window's recording and offset, laid from each recording's start."""
    counts = [max(0, int((r.duration_s - window_s + TICK_S) // step_s) + 1) for r in patient.recordings]
    if sum(counts) > MOST_WINDOWS:
        raise InputError(
            f"{patient.id}'s {patient.hours:,.0f} h make {sum(counts):,} windows at one every {step_s:g} s, and the "
            f"limit for one patient is {MOST_WINDOWS:,}. Raise the protocol's step_s, or lower its overlap: "
            f"windows {math.ceil(10 * step_s * sum(counts) / MOST_WINDOWS) / 10:g} s apart would fit."
        )
    offsets = [np.arange(count) * step_s for count in counts]
    return np.repeat(np.arange(len(counts)), counts), np.concatenate([np.empty(0), *offsets])


def label_patient(patient: Patient, protocol: Protocol, masked: Array = NO_SPANS) -> WindowTable:
    """The protocol's own windows. Those that touch `masked` are neither trained on nor scored."""
    if whole := _whole_tree(protocol):
        return _branch(label_patient(patient, whole, masked), protocol)
    table = label_windows(
        patient, protocol, *lay_windows(patient, protocol.window_s, protocol.step_s), masked
    )
    last = len(protocol.classes) - 1
    overlaps = {
        "predict": [(protocol.preictal_overlap, [last])],
        "detect": [(protocol.ictal_overlap, [last])],
    }.get(
        protocol.task, [(protocol.preictal_overlap, list(range(1, last))), (protocol.ictal_overlap, [last])]
    )
    for overlap, labels in overlaps:
        if overlap:
            grid = lay_windows(patient, protocol.window_s, protocol.window_s * (1 - overlap))
            table = _train_on(label_windows(patient, protocol, *grid, masked), labels, table)
    return table


def label_windows(
    patient: Patient, protocol: Protocol, recording: Array, offset_s: Array, masked: Array = NO_SPANS
) -> WindowTable:
    """Label any windows, given in time order."""
    if whole := _whole_tree(protocol):
        return _branch(label_windows(patient, whole, recording, offset_s, masked), protocol)
    start = np.array([r.start_s for r in patient.recordings])[recording] + offset_s
    clock = np.array([r.clock for r in patient.recordings], int)[recording]
    end = start + protocol.window_s
    seizures = np.array([(s.onset_s, s.end_s) for s in patient.seizures]).reshape(-1, 2)
    leads = lead_seizures(patient, protocol)
    inside = holder(start, end, seizures)
    short = protocol.short_seizures
    keeps_short = short if isinstance(short, bool) else patient.id in short
    for index in set(range(len(seizures))) - set(inside.tolist()) if keeps_short else ():
        held_s = np.minimum(end, seizures[index, 1]) - np.maximum(start, seizures[index, 0])
        if np.any(held_s > TICK_S):
            inside[held_s.argmax()] = index

    def near(before_min: float, after_min: float) -> Array:
        return touching(start, end, merged(seizures[:, 0] - before_min * 60, seizures[:, 1] + after_min * 60))

    label = np.full(len(start), UNLABELLED)
    owner, to_onset = _owners(patient, protocol, leads, start, clock)
    if protocol.task == "detect":
        between = np.zeros(len(start), bool)
        label[~near(0, 0)] = INTERICTAL
    else:
        between = ~near(0, protocol.postictal_min)
        gap_min = protocol.interictal_gap_min
        label[between & ~near(gap_min, max(gap_min, protocol.interictal_after_min))] = INTERICTAL
        allowed = ~near(0, 0) if protocol.preictal_over_postictal else between
        allowed = allowed & ~np.isin(owner, [i for i in leads if _interrupted(patient, protocol, i)])
        preictal = np.where(allowed, _preictal_labels(to_onset, protocol), UNLABELLED)
        first_s, last_s = preictal_span(0, protocol)
        in_span = (to_onset <= TICK_S - first_s) & (to_onset - protocol.window_s >= -last_s - TICK_S)
        label = np.where(in_span, preictal, label)  # a window across two thirds has no class
    if protocol.task != "predict":
        ictal = np.isin(inside, leads) if protocol.only_lead_seizures else inside >= 0
        label[ictal], to_onset[ictal] = len(protocol.classes) - 1, 0
        owner[ictal] = np.array(leads, int)[np.searchsorted(leads, inside[ictal], "right") - 1]
    hidden = touching(start, end, masked)
    label[hidden] = UNLABELLED
    between &= (label == UNLABELLED) & ~hidden
    owner[label == INTERICTAL], to_onset[label == INTERICTAL] = -1, np.inf
    span_s = (protocol.preictal_min + protocol.horizon_min) * 60
    pool = between & (to_onset > span_s) & np.isfinite(to_onset)
    scored = (label != UNLABELLED) | (between & (protocol.test_on == "all"))
    trainable = (label != UNLABELLED) | pool
    testable = tuple(i for i in leads if _testable(patient, protocol, i, label[owner == i]))
    columns = (recording, offset_s, start, clock, label, owner, to_onset, scored, trainable)
    return WindowTable(patient, protocol, *columns, leads, testable)


def _whole_tree(protocol: Protocol) -> Protocol | None:
    two_classes = len(protocol.classes) == 2
    return protocol.model_copy(update={"task": "3-class"}) if protocol.tree_labels and two_classes else None


def _branch(table: WindowTable, protocol: Protocol) -> WindowTable:
    """Two classes out of three. `to_onset_s` still tells all three apart: infinite, ahead, or 0.

    To `detect`, preictal windows are no seizure. To `predict`, ictal ones are in the unlabelled pool.
    """
    preictal, ictal = table.label == TREE_PREICTAL, table.label == TREE_ICTAL
    if protocol.task == "predict":
        label = np.where(ictal, UNLABELLED, table.label)
        return replace(table, protocol=protocol, label=label, scored=table.scored & ~ictal)
    return replace(
        table,
        protocol=protocol,
        label=np.select([preictal, ictal], [INTERICTAL, 1], table.label),
        owner=np.where(preictal, -1, table.owner),
        testable=tuple(i for i in table.leads if table.patient.seizures[i].recorded),
    )


def _owners(
    patient: Patient, protocol: Protocol, leads: tuple[int, ...], start: Array, clock: Array
) -> tuple[Array, Array]:
    """Time that leads up to a lead seizure belongs with it; other time with the lead seizure before."""
    if not leads:
        return np.full(len(start), -1), np.full(len(start), np.inf)
    onsets = np.array([patient.seizures[i].onset_s for i in leads] + [np.inf])
    clocks = np.array([patient.seizures[i].clock for i in leads] + [-1])
    following = np.searchsorted(onsets, start + TICK_S)
    to_onset = onsets[following] - start
    reach_s = max(protocol.interictal_gap_min, protocol.preictal_min + protocol.horizon_min) * 60
    leading = to_onset <= reach_s + protocol.window_s
    owner = np.array(leads)[np.where(leading, following, np.maximum(following - 1, 0))]
    return owner, np.where(leading & (clocks[following] == clock), to_onset, np.inf)


def _interrupted(patient: Patient, protocol: Protocol, index: int) -> bool:
    if protocol.longest_gap_s is None:
        return False
    seizure = patient.seizures[index]
    reached_s = preictal_span(seizure.onset_s, protocol)[0]
    for recording in patient.recordings:
        if (
            recording.clock == seizure.clock
            and recording.start_s <= reached_s + protocol.longest_gap_s + TICK_S
        ):
            reached_s = max(reached_s, recording.end_s)
    return reached_s < seizure.onset_s


def _preictal_labels(to_onset_s: Array, protocol: Protocol) -> Array:
    parts = 3 if protocol.task == "5-class" else 1
    first, last = preictal_span(0, protocol)
    edges = np.linspace(first, last, parts + 1)
    part = holder(-to_onset_s, protocol.window_s - to_onset_s, np.c_[edges[:-1], edges[1:]])
    return np.where(part >= 0, part + 1, UNLABELLED)


def _testable(patient: Patient, protocol: Protocol, index: int, labels: Array) -> bool:
    seizure = patient.seizures[index]
    if protocol.task == "detect":
        return seizure.recorded
    recorded = np.array([(r.start_s, r.end_s) for r in patient.recordings if r.clock == seizure.clock])
    first, last = preictal_span(seizure.onset_s, protocol)
    covered_s = shared_s(np.array([first]), np.array([last]), recorded.reshape(-1, 2))[0]
    ictal = len(protocol.classes) - 1 if protocol.task != "predict" else UNLABELLED
    return bool(covered_s >= (last - first) / 2 - TICK_S and np.any((labels > 0) & (labels != ictal)))


def _train_on(dense: WindowTable, labels: list[int], table: WindowTable) -> WindowTable:
    """Train on `dense`'s windows of these labels in place of `table`'s, which are still the ones scored
    unless the protocol tests on `overlapped` windows.
    """
    extra = np.isin(dense.label, labels)
    order = np.argsort(np.r_[table.start_s, dense.start_s[extra]], kind="stable")
    names = ("recording", "offset_s", "start_s", "clock", "label", "owner", "to_onset_s")
    columns = {name: np.r_[getattr(table, name), getattr(dense, name)[extra]][order] for name in names}
    tested = table.protocol.test_on == "overlapped"
    scored = np.r_[table.scored & ~(np.isin(table.label, labels) & tested), np.full(extra.sum(), tested)][
        order
    ]
    trainable = np.r_[table.trainable & ~np.isin(table.label, labels), np.ones(extra.sum(), bool)][order]
    return WindowTable(
        table.patient,
        table.protocol,
        **columns,
        scored=scored,
        trainable=trainable,
        leads=table.leads,
        testable=table.testable,
    )
