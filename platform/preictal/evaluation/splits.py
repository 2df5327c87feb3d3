"""Cutting one patient's windows into training, validation and test rows."""

from itertools import pairwise

import numpy as np

from preictal.evaluation.labels import INTERICTAL, WindowTable
from preictal.evaluation.rationing import seizures_in
from preictal.evaluation.spans import TICK_S, holder, merged, touching
from preictal_models.windows import UNLABELLED, Array

FILTER_MEMORY_S = 30.0  # a causal filter carries signal this far into what follows it in a recording
SHUFFLED_FOLDS = 5
VALIDATION_HOURS = 6.0  # of interictal time at most: every trial has to score it


class Split:
    """Rows to learn from, rows held out, and the seizures that the held rows are to predict."""

    def __init__(self, train: Array, held: Array, seizures: tuple[int, ...]) -> None:
        """`train` is in order. It is kept as one bit a row, since each of a hundred folds can list a million."""
        chosen = np.zeros(train[-1] + 1 if len(train) else 0, bool)
        chosen[train] = True
        self._train, self.held, self.seizures = np.packbits(chosen), held, seizures

    @property
    def train(self) -> Array:
        return np.flatnonzero(np.unpackbits(self._train).view(bool))


def chronological(table: WindowTable) -> list[Split]:
    cuts = [table.patient.seizures[i].end_s for i in table.testable[1:-1]] + [np.inf]
    return [
        _cut(
            table,
            table.end_s <= first + TICK_S,
            # By their end, so that a window across a cut is still tested, once.
            (table.end_s > first + TICK_S) & (table.end_s <= last + TICK_S),
            (seizure,),
        )
        for seizure, (first, last) in zip(table.testable[2:], pairwise(cuts), strict=True)
    ]


def leave_one_seizure_out(table: WindowTable) -> list[Split]:
    onsets = np.array([seizure.onset_s for seizure in table.patient.seizures])
    nearest = np.abs(onsets[:, None] - onsets[list(table.testable)]).argmin(axis=1)
    fold = nearest[table.owner]
    interictal = np.flatnonzero(table.label == INTERICTAL)
    edges = _block_edges(table, interictal, np.linspace(0, len(interictal), len(table.testable) + 1))
    fold[interictal] = np.searchsorted(edges, np.arange(len(interictal)), "right") - 1
    # Tested in another fold, the moments before a seizure would bar its start from that fold's training.
    following = np.minimum(np.searchsorted(onsets, table.end_s - TICK_S), len(onsets) - 1)
    to_onset_s = onsets[following] - table.end_s
    files = np.array([recording.name for recording in table.patient.recordings])[table.recording]
    same_file = files == np.array([seizure.file for seizure in table.patient.seizures])[following]
    just_before = (
        (table.label == INTERICTAL) & same_file & (to_onset_s > -TICK_S) & (to_onset_s < FILTER_MEMORY_S)
    )
    fold[just_before] = nearest[following[just_before]]
    return [_cut(table, fold != k, fold == k, (seizure,)) for k, seizure in enumerate(table.testable)]


def shuffled_windows(table: WindowTable, seed: int) -> list[Split]:
    """Leaks on purpose: a test window's neighbours in time are trained on."""
    rng = np.random.default_rng(seed)
    dealt = (table.label != UNLABELLED) | (table.to_onset_s == 0) & table.trainable  # see `tree_labels`
    fold = np.full(len(dealt), -1)
    for label in np.unique(table.label[dealt]):
        members = dealt & (table.label == label)
        fold[members] = rng.permutation(members.sum()) % SHUFFLED_FOLDS
    return [
        Split(
            np.flatnonzero(dealt & table.trainable & (fold != k)),
            _tested(table, np.flatnonzero(table.scored & (fold == k))),
            (),
        )
        for k in range(SHUFFLED_FOLDS)
    ]


def whole(table: WindowTable) -> Split:
    """A patient who is wholly trained on, or wholly tested."""
    return Split(
        np.flatnonzero(table.trainable), _tested(table, np.flatnonzero(table.scored)), table.testable
    )


def validation_cut(table: WindowTable, train: Array, test: Array) -> Split:
    """Hold out the latest whole seizure with a block of interictal time, else each class's last quarter."""
    side = np.zeros(len(table.label), bool)
    side[train] = True
    owners, counts = np.unique(table.owner[side & (table.label > INTERICTAL)], return_counts=True)
    interictal = np.flatnonzero(side & (table.label == INTERICTAL))
    if table.protocol.leaks:
        held = side & (np.cumsum(side) % 4 == 0)
        return Split(np.flatnonzero(side & ~held), np.flatnonzero(held), ())
    if len(owners) > 1:
        seizure = owners[counts >= np.median(counts) / 2][-1]
        held = table.owner == seizure
        held[_last_block(table, interictal, 1 / len(owners))] = True
    else:
        seizure = owners[0]
        held = np.zeros_like(side)
        held[_last_block(table, interictal, 1 / 4)] = True
        for label in np.unique(table.label[side & (table.label > INTERICTAL)]):
            members = np.flatnonzero(side & (table.label == label))
            first_s = table.start_s[members[len(members) * 3 // 4]]
            held |= (table.owner == seizure) & (table.label == label) & (table.start_s >= first_s)
    # Scored windows that are never trained on are not on the training side's list, so time decides.
    held &= table.scored & ~_tainted(table, test)
    if table.protocol.train_windows_per_class:
        held &= within(table, train)
    if table.protocol.split == "chronological" and len(test):
        held &= table.end_s <= table.start_s[test[0]] + TICK_S
    rows = np.flatnonzero(held)
    overlapping = touching(table.start_s, table.end_s, table.spans(rows))
    of_seizure = (table.owner == seizure) & (len(owners) > 1)
    return Split(np.flatnonzero(side & ~overlapping & ~of_seizure), rows, (int(seizure),))


def validation_sample(table: WindowTable, train: Array) -> Split:
    """What is scored of a person held out for validation: their seizures, and some interictal time."""
    allowed, seizures = np.ones(len(table.label), bool), table.testable
    if table.protocol.limits_training:
        kept = seizures_in(table, train)
        allowed = (table.label == INTERICTAL) | np.isin(table.owner, kept)
        seizures = tuple(index for index in seizures if index in kept)
    if table.protocol.train_windows_per_class:
        allowed &= within(table, train)
    held = allowed & table.scored & (table.label != INTERICTAL)
    held[_last_block(table, np.flatnonzero(allowed & (table.label == INTERICTAL)), 1)] = True
    return Split(np.empty(0, int), np.flatnonzero(held), seizures)


def within(table: WindowTable, rows: Array) -> Array:
    """Whether each window lies wholly in the time of these rows."""
    return holder(table.start_s, table.end_s, table.spans(rows)) >= 0


def _cut(table: WindowTable, train: Array, test: Array, seizures: tuple[int, ...]) -> Split:
    rows = np.flatnonzero(test & table.scored)
    return Split(
        np.flatnonzero(train & table.trainable & ~_tainted(table, rows)), _tested(table, rows), seizures
    )


def _tested(table: WindowTable, rows: Array) -> Array:
    """Under `balanced`, only as many interictal windows as others: one stretch, so that alarms keep their sense."""
    interictal = np.flatnonzero(table.label[rows] == INTERICTAL)
    spare = 2 * len(interictal) - len(rows)
    if table.protocol.test_on != "balanced" or not 0 < spare < len(interictal):
        return rows
    return np.delete(rows, np.r_[interictal[: spare // 2], interictal[len(interictal) - (spare + 1) // 2 :]])


def _tainted(table: WindowTable, test: Array) -> Array:
    """Windows that hold test signal, directly or through a filter's memory."""
    recording_end_s = np.array([r.end_s for r in table.patient.recordings])[table.recording[test]]
    reach_s = np.minimum(table.end_s[test] + FILTER_MEMORY_S, recording_end_s)
    return touching(table.start_s, table.end_s, merged(table.start_s[test], reach_s))


def _last_block(table: WindowTable, rows: Array, share: float) -> Array:
    count = min(len(rows) * share, VALIDATION_HOURS * 3600 / table.protocol.step_s)
    first = _block_edges(table, rows, np.array([len(rows) - 2 * count, len(rows) - count, len(rows)]))[1]
    return rows[max(0, min(first, len(rows) - 1)) :]


def _block_edges(table: WindowTable, rows: Array, ideal: Array) -> Array:
    """Block edges as positions in `rows`, moved to a nearby start of a recording so fewer files are split."""
    starts = np.flatnonzero(np.diff(table.recording[rows])) + 1
    edges = np.round(ideal).astype(int)
    for k in range(1, len(ideal) - 1):
        distance = np.abs(starts - ideal[k])
        if len(starts) and distance.min() <= (ideal[1] - ideal[0]) / 3:
            edges[k] = starts[distance.argmin()]
    return edges
