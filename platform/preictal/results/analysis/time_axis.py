"""Where a patient's times are drawn. Clips that lie days apart would be too thin to see on a true axis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from preictal_models.windows import Array

SPARSE = 0.25  # with less of the axis filled, its gaps are shortened
GAPS = 0.2  # what they may then take together, as a share of the filled time


@dataclass(frozen=True, eq=False)
class TimeAxis:
    edges_s: Array
    removed_s: Array  # up to each edge

    @classmethod
    def over(cls, spans: Array) -> Self:
        """`spans` are sorted, disjoint (start, end) rows."""
        filled_s, gaps_s = np.sum(spans[:, 1] - spans[:, 0]), spans[1:, 0] - spans[:-1, 1]
        if filled_s >= SPARSE * (filled_s + gaps_s.sum()):
            return cls(np.zeros(1), np.zeros(1))
        excess_s = np.maximum(gaps_s - GAPS * filled_s / len(gaps_s), 0)
        return cls(spans.ravel(), np.repeat(np.r_[0, np.cumsum(excess_s)], 2))

    @property
    def title(self) -> str:
        return "Hours, with long gaps shortened" if self.removed_s[-1] else "Hours from the first recording"

    def hours(self, times_s: ArrayLike) -> Array:
        times = np.asarray(times_s, float)
        return (times - np.interp(times, self.edges_s, self.removed_s)) / 3600
