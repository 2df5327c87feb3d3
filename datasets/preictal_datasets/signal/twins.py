"""Finds the stretches of signal that a data set holds twice, in files that need not be alike.

Each peak of a channel's slope is a landmark, known by the signs of the slope round it. Those survive a change
of format, scale, sign, rate and start. Where several landmarks of two recordings agree on one shift in time,
the samples themselves are compared, so a chance agreement is never reported.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from itertools import chain

import numpy as np

from preictal_datasets.eeg import files
from preictal_datasets.eeg.likeness import brain_rows, likeness, slopes, stretch
from preictal_datasets.timeline import Patient, Recording

LANDMARK = np.dtype([("signs", "<u4"), ("at_s", "<f4"), ("row", "<u2")])  # at_s from the recording's start

_CHANNELS = 3
_PROBES_S = (np.arange(32) - 15.5) * 0.08
_BLOCK_SAMPLES = 2**19
_DENSE_S = 600  # a longer recording keeps only its higher peaks, which are among a short copy's too
_COMMONEST = 12  # landmarks that share their signs with more are of some regular wave
_VOTES = 3
_SHIFT_S = 0.05
_COMPARED_S = 12.0
_MOST_TRIES = 3  # shifts tried for a pair of recordings


@dataclass(frozen=True)
class Occurrence:
    patient: str
    file: str
    start_s: float  # on the patient's axis


@dataclass(frozen=True)
class Twin:
    one: Occurrence
    other: Occurrence
    duration_s: float


def _peaks(values: np.ndarray, reach: int) -> np.ndarray:
    """Where a value is the largest within `reach` either side."""
    largest, width = values, 1
    while width <= 2 * reach:
        step = min(width, 2 * reach + 1 - width)
        largest, width = np.maximum(largest[step:], largest[:-step]), width + step
    middle = values[reach : reach + len(largest)]
    return reach + np.flatnonzero(
        (middle == largest) & (middle > values[reach - 1 : reach - 1 + len(largest)])
    )


def _of_block(
    samples: np.ndarray, rate_hz: float, rows: Sequence[int], from_s: float, reach_s: float
) -> Iterator[np.ndarray]:
    times_s, channels = slopes(samples, rate_hz)
    if len(times_s) < 2 or times_s[-1] < 4 * _PROBES_S[-1]:
        return
    step_s = times_s[1] - times_s[0]
    for row, slope in zip(rows, channels, strict=True):
        size = np.abs(slope)
        peaks = _peaks(size, max(1, round(reach_s / step_s)))
        before, top, after = (size[peaks + lag].astype(float) for lag in (-1, 0, 1))
        at_s = times_s[peaks] + step_s * (after - before) / (2 * (2 * top - before - after))
        places = np.clip((at_s[:, None] + _PROBES_S - times_s[0]) / step_s, 0, len(slope) - 1.001)
        below = places.astype(np.intp)
        signs = (slope[below] + (places - below) * (slope[below + 1] - slope[below])) * slope[peaks, None] > 0
        found = np.empty(len(peaks), LANDMARK)
        found["signs"], found["at_s"], found["row"] = (
            np.packbits(signs, axis=1).view("<u4")[:, 0],
            from_s + at_s,
            row,
        )
        yield found


def landmarks(location: str, recording: Recording) -> np.ndarray:
    """Of the first brain signal and a few more, chosen by name so that a copy in another order has the same."""
    header = files.read_header(location)
    named = brain_rows(header)
    by_name = sorted(named, key=lambda name: zlib.crc32(name.encode(errors="replace")))
    rows = sorted({named[name] for name in (*list(named)[:1], *by_name[:_CHANNELS])})
    found = [np.empty(0, LANDMARK)]
    if not rows:
        return found[0]
    rate_hz, done = header.rates_hz[rows[0]], 0
    held: list[np.ndarray] = []
    for chunk in chain(stretch(location, header, rows, recording.offset_s, recording.duration_s), [None]):
        held += [] if chunk is None else [chunk]
        if held and (chunk is None or sum(part.shape[1] for part in held) >= _BLOCK_SAMPLES):
            block, held = np.concatenate(held, axis=1), []
            found += _of_block(
                block, rate_hz, rows, done / rate_hz, 5 if recording.duration_s > _DENSE_S else 1
            )
            done += block.shape[1]
    return np.concatenate(found)


def _agreements(marks: Sequence[np.ndarray]) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """Two recordings, and the landmarks of each that agree on one shift. The best shifts of a pair come first."""
    every = np.concatenate(marks)
    owner = np.repeat(np.arange(len(marks), dtype=np.int32), [len(file_marks) for file_marks in marks])
    order = np.argsort(every["signs"], kind="stable")
    counts = np.unique(every["signs"][order], return_counts=True)[1]
    order = order[np.repeat((counts > 1) & (counts <= _COMMONEST), counts)]
    every, owner = every[order], owner[order]
    pairs = []
    for lag in range(1, _COMMONEST):
        first = np.flatnonzero(
            (every["signs"][lag:] == every["signs"][:-lag]) & (owner[lag:] != owner[:-lag])
        )
        pairs.append(np.c_[first, first + lag])
    one, other = np.concatenate(pairs).T
    shift_s = every["at_s"][other].astype(float) - every["at_s"][one]
    order = np.lexsort((shift_s, owner[other], owner[one]))
    one, other, shift_s = one[order], other[order], shift_s[order]
    apart = (np.diff(owner[one]) != 0) | (np.diff(owner[other]) != 0) | (np.diff(shift_s) > _SHIFT_S)
    edges = np.r_[0, 1 + np.flatnonzero(apart), len(one)]
    votes = np.diff(edges)
    for group in sorted(np.flatnonzero(votes >= _VOTES), key=lambda group: -votes[group]):
        a, b = one[edges[group] : edges[group + 1]], other[edges[group] : edges[group + 1]]
        yield int(owner[a[0]]), int(owner[b[0]]), every[a], every[b]


def _confirmed(
    sides: Sequence[tuple[str, Recording]], ones: np.ndarray, others: np.ndarray
) -> tuple[float, float, float] | None:
    """Where in each recording the same signal starts, and for how long, if the samples bear it out."""
    (location, recording), (other_location, other) = sides
    shift_s = float(np.median(others["at_s"].astype(float) - ones["at_s"]))
    rows = np.unique(np.c_[ones["row"], others["row"]], axis=0, return_counts=True)
    row, other_row = map(int, rows[0][rows[1].argmax()])

    def agrees(from_s: float, to_s: float, least: float) -> bool:
        length_s = min(_COMPARED_S, to_s - from_s)
        found = [
            likeness(
                (location, recording.offset_s + at_s, row),
                (other_location, other.offset_s + at_s + shift_s, other_row),
                length_s,
                min(1.0, length_s / 4),
            )
            for at_s in np.linspace(from_s, to_s - length_s, 5 if to_s - from_s > _COMPARED_S else 1)
        ]
        told = [alike for alike in found if alike]  # a flat stretch tells nothing
        return any(once for value, once in told if value >= least) and (
            sum(value >= least for value, _ in told) >= 0.8 * len(told)
        )

    # A copy agrees wherever both have signal, though it may be filtered. A splice agrees in part, but exactly.
    whole = max(0.0, -shift_s), min(recording.duration_s, other.duration_s - shift_s)
    voted = max(whole[0], float(ones["at_s"].min())), min(whole[1], float(ones["at_s"].max()))
    for (from_s, to_s), least in ((whole, 0.9), (voted, 0.999)):
        if to_s - from_s > 4 and agrees(from_s, to_s, least):
            return from_s, from_s + shift_s, to_s - from_s
    return None


def find_twins(
    patients: Sequence[Patient],
    locate: Callable[[Recording], str],
    landmarks_of: Callable[[str, Recording], np.ndarray] = landmarks,
    at_hand: Callable[[str], AbstractContextManager[str]] = nullcontext,
) -> list[Twin]:
    """`locate` gives a place from which a recording's file can be read, and `at_hand` perhaps a nearer one."""
    owned = [(patient.id, locate(r), r) for patient in patients for r in patient.recordings]
    if len(owned) < 2:
        return []

    def confirmed(
        pair: list[tuple[str, str, Recording]], ones: np.ndarray, others: np.ndarray
    ) -> tuple[float, float, float] | None:
        with ExitStack() as held:
            files = {place: held.enter_context(at_hand(place)) for place in sorted({p[1] for p in pair})}
            return _confirmed([(files[place], recording) for _, place, recording in pair], ones, others)

    twins, tries = [], Counter[tuple[int, int]]()
    for one, other, ones, others in _agreements([landmarks_of(location, r) for _, location, r in owned]):
        tries[one, other] += 1
        if tries[one, other] <= _MOST_TRIES and (
            found := confirmed([owned[one], owned[other]], ones, others)
        ):
            places = (
                Occurrence(patient, recording.name, recording.start_s + at_s)
                for (patient, _, recording), at_s in zip((owned[one], owned[other]), found, strict=False)
            )
            twins.append(Twin(next(places), next(places), found[2]))
    return twins
