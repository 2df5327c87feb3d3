"""What a model may know besides its window: how far back it looks, and which windows lie there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from preictal_models.errors import ModelError

NO_LOOKBACK: dict[str, Any] = {"history_min": 0.0, "clock": False}  # a model that has these may set them
MOST_HISTORY_MIN = 1440
SAME_S = 1e-3  # times closer than this are equal, so that a sweep's axis and a monitor's agree


@dataclass(frozen=True)
class Lookback:
    """What a model declares. The default is its own window alone."""

    history_min: float = 0.0
    clock: bool = False

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> Self:
        minutes, clock = (params.get(name, default) for name, default in NO_LOOKBACK.items())
        if isinstance(minutes, bool) or not (
            isinstance(minutes, int | float) and 0 <= minutes <= MOST_HISTORY_MIN
        ):
            raise ModelError(f"history_min must be from 0 to {MOST_HISTORY_MIN} minutes, not {minutes!r}.")
        if not isinstance(clock, bool):
            raise ModelError(f"clock must be true or false, not {clock!r}.")
        return cls(float(minutes), clock)

    @classmethod
    def widest(cls, lookbacks: Iterable[Self]) -> Self:
        minutes, clocks = zip(*((one.history_min, one.clock) for one in lookbacks), strict=True)
        return cls(max(minutes), any(clocks))

    def __bool__(self) -> bool:
        return bool(self.history_min or self.clock)


@dataclass(frozen=True, eq=False)
class Past:
    """Where a source's rows lie in time, and which of them a history may hold."""

    step_s: float
    time_s: NDArray[Any]  # of each row; other patients and other clocks lie further off than any history
    day_s: NDArray[Any]  # the time of day at each row's end, or NaN
    rows: NDArray[Any]  # in time order

    @cached_property
    def times_s(self) -> NDArray[Any]:
        return self.time_s[self.rows]

    def bounds(self, rows: NDArray[Any], minutes: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each row's history is `self.rows[first:stop]`: what began before it, and at most so long before."""
        now_s = self.time_s[rows] - SAME_S
        return np.searchsorted(self.times_s, now_s - 60 * minutes), np.searchsorted(self.times_s, now_s)

    def count(self, minutes: float) -> int:
        """The windows in a history that has no gap."""
        return int((60 * minutes + SAME_S) // self.step_s)
