"""From probabilities to warnings and alarms.

probability  ..:|||:.....:|||||:..      known at each window's end
smoothed     ...:||:......:||||:..      causal mean over `filter_length_s`
trigger         ^^         ^^^^         smoothed above `threshold`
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
    threshold: float
    warning_min: float
    min_lead_s: float

    @classmethod
    def of(cls, protocol: Protocol, learned_preictal_min: float | None = None) -> Self:
        rule = cls(protocol.filter_length_s, protocol.threshold, protocol.warning_min, protocol.min_lead_s)
        if protocol.learned_warning and learned_preictal_min:
            lead_s = protocol.min_lead_s * learned_preictal_min / protocol.preictal_min
            return replace(rule, warning_min=learned_preictal_min, min_lead_s=lead_s)
        return rule

    @property
    def warning_s(self) -> float:
        return self.warning_min * 60


@dataclass(frozen=True, eq=False)
class Warnings:
    smoothed: Array
    triggers_s: Array
    lit: Array  # (start, end) rows
    alarms_s: Array


def apart(times_s: Array, clock: Array) -> Array:
    """Times with clocks pushed far apart, so that nothing carries over a gap of unknown length."""
    return times_s + clock * CLOCK_S


def smooth(end_s: Array, probability: Array, filter_length_s: float) -> Array:
    last = np.arange(1, len(end_s) + 1)
    first = np.minimum(np.searchsorted(end_s, end_s - filter_length_s + TICK_S, "right"), last - 1)
    sums = np.r_[0, np.cumsum(probability, dtype=np.longdouble)]
    return np.round(((sums[last] - sums[first]) / (last - first)).astype(float), DECIMALS)


def warn(end_s: Array, smoothed: Array, rule: AlarmRule) -> Warnings:
    triggers_s = end_s[smoothed > rule.threshold]
    alarms, index = [], 0
    while index < len(triggers_s):
        alarms.append(triggers_s[index])
        index = max(index + 1, int(np.searchsorted(triggers_s, triggers_s[index] + rule.warning_s - TICK_S)))
    return Warnings(smoothed, triggers_s, merged(triggers_s, triggers_s + rule.warning_s), np.array(alarms))
