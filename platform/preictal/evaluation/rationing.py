"""Less to learn from: `train_seizures` and `train_windows_per_class`.

Each limit takes the start of one fixed order, so a larger value keeps all that a smaller one does.
"""

from collections.abc import Mapping
from itertools import zip_longest

import numpy as np

from preictal.evaluation.labels import INTERICTAL, WindowTable
from preictal.evaluation.protocol import Protocol
from preictal_models.windows import Array

GOLDEN = (5**0.5 - 1) / 2  # any number of its first multiples lie evenly round the circle


def rationed(
    tables: Mapping[str, WindowTable], side: dict[str, Array], protocol: Protocol
) -> dict[str, Array]:
    """What is left of a training side. The first patient, whose rate the model may take, always stays."""
    if protocol.train_seizures:
        side = _latest_seizures(tables, side, protocol.train_seizures)
    if protocol.train_windows_per_class:
        side = _spread_windows(tables, side, protocol.train_windows_per_class)
    return side


def seizures_in(table: WindowTable, rows: Array) -> list[int]:
    return list(np.unique(table.owner[rows[table.label[rows] > INTERICTAL]]).tolist())


def _latest_seizures(
    tables: Mapping[str, WindowTable], side: dict[str, Array], count: int
) -> dict[str, Array]:
    """Patients give one each in turn. Seizures that are too little recorded to be tested come last."""
    latest_first = [[(name, i) for i in seizures_in(tables[name], rows)[::-1]] for name, rows in side.items()]
    in_turn = [seizure for turn in zip_longest(*latest_first) for seizure in turn if seizure]
    kept = sorted(in_turn, key=lambda seizure: seizure[1] not in tables[seizure[0]].testable)[:count]
    if len(kept) == len(in_turn):
        return side
    return {
        name: rows[np.isin(tables[name].owner[rows], [-1, *(i for whose, i in kept if whose == name)])]
        for name, rows in side.items()
    }


def _spread_windows(
    tables: Mapping[str, WindowTable], side: dict[str, Array], count: int
) -> dict[str, Array]:
    """The unlabelled pool counts as a class."""
    labels = np.concatenate([tables[name].label[rows] for name, rows in side.items()])
    kept = np.zeros(len(labels), bool)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        kept[members[np.argsort(np.arange(len(members)) * GOLDEN % 1, kind="stable")[:count]]] = True
    parts = np.split(kept, np.cumsum([len(rows) for rows in side.values()])[:-1])
    return {name: rows[part] for (name, rows), part in zip(side.items(), parts, strict=True) if part.any()}
