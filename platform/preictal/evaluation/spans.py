"""Sets of time, held as sorted, disjoint (start, end) rows."""

import numpy as np

from preictal_models.windows import Array

TICK_S = 1e-6  # times closer than this are equal


def merged(starts: Array, ends: Array) -> Array:
    """The union of spans. Spans that touch become one."""
    if not len(starts):
        return np.empty((0, 2))
    order = np.argsort(starts, kind="stable")
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    first = np.r_[True, starts[1:] > reach[:-1] + TICK_S]
    return np.c_[starts[first], reach[np.r_[first[1:], True]]]


def shared_s(starts: Array, ends: Array, spans: Array) -> Array:
    """How much of each (start, end) lies inside `spans`."""
    if not len(spans):
        return np.zeros(len(starts))
    lengths = spans[:, 1] - spans[:, 0]
    before = np.r_[0, np.cumsum(lengths)]

    def until(times: Array) -> Array:
        index = np.maximum(np.searchsorted(spans[:, 0], times, "right") - 1, 0)
        return before[index] + np.clip(times - spans[index, 0], 0, lengths[index])

    return until(ends) - until(starts)


def touching(starts: Array, ends: Array, spans: Array) -> Array:
    """Whether each (start, end) reaches into `spans`. Meeting at an edge is not touching."""
    if not len(spans):
        return np.zeros(len(starts), bool)
    index = np.searchsorted(spans[:, 0], ends - TICK_S) - 1
    return (index >= 0) & (spans[index, 1] > starts + TICK_S)


def holder(starts: Array, ends: Array, spans: Array) -> Array:
    """The row of `spans` that holds each (start, end) wholly, or -1."""
    if not len(spans):
        return np.full(len(starts), -1)
    index = np.searchsorted(spans[:, 0], starts + TICK_S) - 1
    return np.where((index >= 0) & (spans[index, 1] >= ends - TICK_S), index, -1)
