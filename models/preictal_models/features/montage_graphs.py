"""Which channels lie next to each other, front to back and side to side (Zeng et al. 2021, Fig. 4)."""

import re
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from preictal_models.features.contacts import contacts
from preictal_models.windows import Array

FRONT_TO_BACK = (
    "F9 FT9 T9 TP9 P9",
    "FP1 AF7 F7 FT7 T7 TP7 P7 PO7 O1",
    "F5 FC5 C5 CP5 P5",
    "FP1 AF3 F3 FC3 C3 CP3 P3 PO3 O1",
    "F1 FC1 C1 CP1 P1",
    "FPZ AFZ FZ FCZ CZ CPZ PZ POZ OZ",
    "F2 FC2 C2 CP2 P2",
    "FP2 AF4 F4 FC4 C4 CP4 P4 PO4 O2",
    "F6 FC6 C6 CP6 P6",
    "FP2 AF8 F8 FT8 T8 TP8 P8 PO8 O2",
    "F10 FT10 T10 TP10 P10",
)
LEFT_TO_RIGHT = (
    "FP1 FPZ FP2",
    "AF7 AF3 AFZ AF4 AF8",
    "F9 F7 F5 F3 F1 FZ F2 F4 F6 F8 F10",
    "FT9 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8 FT10",
    "T9 T7 C5 C3 C1 CZ C2 C4 C6 T8 T10",
    "TP9 TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 TP10",
    "P9 P7 P5 P3 P1 PZ P2 P4 P6 P8 P10",
    "PO7 PO3 POZ PO4 PO8",
    "O1 OZ O2",
)
ROW = {electrode: row for row, line in enumerate(LEFT_TO_RIGHT) for electrode in line.split()}
SCALP = frozenset(ROW)

Pairs = set[frozenset[str]]


def montage_graphs(channels: Sequence[str], earlier: bool = False) -> tuple[Array, Array, list[str]]:
    """The longitudinal and the transverse graph, boolean and without loops, and notes on any fallback.

    Only a channel that spans the same rows stands between two others. So FP1-F3 and FP2-F4 are neighbours
    although FZ is recorded, as section III-B says. `earlier` gives the graphs of weights stored by 0.2.0,
    which lack those edges and place a contact by its name.
    """
    ends = [tuple(name.upper().split("-")) for name in channels]
    present = {electrode for pair in ends for electrode in pair}
    scalp = SCALP if earlier else SCALP - contacts(channels)
    along = _neighbours(FRONT_TO_BACK, present & scalp) | _neighbouring_contacts(present - scalp)
    beside = _neighbours(LEFT_TO_RIGHT, present & scalp)
    longitudinal, transverse = np.zeros((2, len(channels), len(channels)), bool)
    for (i, a), (j, b) in combinations(enumerate(ends), 2):
        across = beside
        if not earlier and _rows(a) == _rows(b):
            in_rows = {electrode for pair in ends if _rows(pair) == _rows(a) for electrode in pair}
            across = _neighbours(LEFT_TO_RIGHT, in_rows & scalp)
        if len(a) == len(b) and (_abreast(a, b, across) or _abreast(a, b[::-1], across)):
            transverse[i, j] = transverse[j, i] = True
        elif _in_line(a, b, along):
            longitudinal[i, j] = longitudinal[j, i] = True
    notes = []
    if unplaced := [name for name, pair in zip(channels, ends, strict=True) if not scalp.issuperset(pair)]:
        notes.append(
            f"Not on the 10-10 grid: {', '.join(unplaced)}. Channels that share a contact, and consecutive "
            "contacts of one electrode, count as longitudinal neighbours."
        )
    if alone := [
        name for name, row in zip(channels, longitudinal | transverse, strict=True) if not row.any()
    ]:
        notes.append(f"With no neighbour in either graph, joined only to themselves: {', '.join(alone)}.")
    return longitudinal, transverse, notes


def _rows(ends: tuple[str, ...]) -> list[int]:
    return sorted(ROW.get(electrode, -1) for electrode in ends)


def _neighbours(lines: Sequence[str], present: set[str]) -> Pairs:
    """Electrodes with no other recorded one between them."""
    return {frozenset(pair) for line in lines for pair in pairwise(e for e in line.split() if e in present)}


def _neighbouring_contacts(names: set[str]) -> Pairs:
    numbered = {(m[1], int(m[2])): name for name in sorted(names) if (m := re.fullmatch(r"(.*?)(\d+)", name))}
    return {
        frozenset((name, numbered[shaft, number + 1]))
        for (shaft, number), name in numbered.items()
        if (shaft, number + 1) in numbered
    }


def _abreast(a: tuple[str, ...], b: tuple[str, ...], across: Pairs) -> bool:
    """Each end of one channel is, or lies beside, that end of the other."""
    return all(x == y or frozenset((x, y)) in across for x, y in zip(a, b, strict=True))


def _in_line(a: tuple[str, ...], b: tuple[str, ...], along: Pairs) -> bool:
    if len(a) == len(b) == 1:
        return frozenset(a + b) in along
    return a[-1] == b[0] or b[-1] == a[0]  # not a shared reference, which ends both
