"""From probabilities to warnings and alarms.

probability  ..:|||:.....:|||||:..      known at each window's end
smoothed     ...:||:......:||||:..      causal mean over `filter_length_s`
trigger         ^^         ^^^^         smoothed above the threshold
warning         =======    =========    lit for `warning_min` after every trigger
alarm           !          !            a trigger `warning_min` or more after the last alarm
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from preictal.evaluation.protocol import Protocol
from preictal.evaluation.spans import TICK_S, merged
from preictal_models.windows import Array

DECIMALS = 9  # a mean is rounded, so that summing error cannot lift it over a threshold that it equals
CLOCK_S = 2e6  # see `apart`; longer than any filter, warning and lead together


@dataclass(frozen=True)
class AlarmRule:
    filter_length_s: float
    threshold: float  # under a budget, only the first
    warning_min: float
    min_lead_s: float
    budget_per_hour: float | None = None
    # What a budget knows before the first window; see `budget.py`.
    quiet_peaks: tuple[float, ...] = ()
    true_alarms_per_hour: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "quiet_peaks", tuple(self.quiet_peaks))  # JSON gives a list

    @classmethod
    def of(cls, protocol: Protocol, learned_preictal_min: float | None = None) -> Self:
        rule = cls(
            protocol.filter_length_s,
            protocol.threshold,
            protocol.warning_min,
            protocol.min_lead_s,
            protocol.alarm_budget_per_hour,
        )
        if protocol.learned_warning and learned_preictal_min:
            lead_s = protocol.min_lead_s * learned_preictal_min / protocol.preictal_min
            return replace(rule, warning_min=learned_preictal_min, min_lead_s=lead_s)
        return rule

    @property
    def warning_s(self) -> float:
        return self.warning_min * 60

    @property
    def params(self) -> dict[str, float]:
        """As MLflow and the Search page show it."""
        names = ("filter_length_s", "threshold", "warning_min", "min_lead_s")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False)
class Warnings:
    triggers_s: Array
    lit: Array  # (start, end) rows
    alarms_s: Array


def apart(times_s: Array, clock: Array) -> Array:
    """Times with clocks pushed far apart, so that nothing carries over a gap of unknown length."""
    return times_s + clock * CLOCK_S


def smooth(end_s: Array, probability: Array, filter_length_s: float | Array) -> Array:
    last = np.arange(1, len(end_s) + 1)
    first = np.minimum(np.searchsorted(end_s, end_s - filter_length_s + TICK_S, "right"), last - 1)
    sums = np.r_[0, np.cumsum(probability, dtype=np.longdouble)]
    return np.round(((sums[last] - sums[first]) / (last - first)).astype(float), DECIMALS)


def warn(triggers_s: Array, warning_s: float | Array) -> Warnings:
    expiries_s, alarms, index = triggers_s + warning_s, [], 0
    while index < len(triggers_s):
        alarms.append(triggers_s[index])
        index = max(index + 1, int(triggers_s.searchsorted(expiries_s[index] - TICK_S)))
    return Warnings(triggers_s, merged(triggers_s, expiries_s), np.array(alarms))


def scored_s(end_s: Array, step_s: float) -> Array:
    """A window stands for the time since the one before it, at most a step, so dense windows add no time."""
    return np.minimum(np.diff(end_s, prepend=-np.inf), step_s)
