"""A threshold that keeps to a budget of false alarms, from scores alone.

Scored time is cut into blocks of one warning's length. A block raises an alarm if its peak, the highest
smoothed score, is above the threshold. So the budget is a share of blocks, and the threshold a quantile of
their peaks. The first peaks come from the training side's quiet time. Each block of test time then adds its
own, whatever its label, and the oldest are forgotten. Some of those blocks preceded a seizure, so the true
alarms that are to be expected among them are allowed on top. Scores that keep rising beat any quantile of
their past, so once the budget is overspent the threshold is 1 until it has been earned back.
"""

import math
from bisect import bisect_left, insort
from collections import deque

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.spans import TICK_S
from preictal_models.windows import Array

MEMORY_HOURS = 24  # a whole day, since scores follow sleep
MEMORY_ALARMS = 3  # a small budget remembers longer: the time in which it allows so many
LONGEST_MEMORY_HOURS = 168
SPARE_ALARMS = 3  # that may be raised ahead of the budget; twice as many can be saved up
TRAINING_ALLOWANCE = 0.7  # of the budget: a model fits its training side, and later time drifts away from it


class Budget:
    """The sweep's scorer and the monitor both feed this, a block at a time."""

    def __init__(self, rule: AlarmRule) -> None:
        assert rule.budget_per_hour is not None
        self._share = rule.budget_per_hour * rule.warning_min / 60
        self._true_share, self._tested = rule.true_alarms_per_hour * rule.warning_min / 60, 0
        self._credit: float = SPARE_ALARMS
        self._most = max(1, round(memory_hours(rule.budget_per_hour) * 60 / rule.warning_min))
        self._recent = deque(rule.quiet_peaks[-self._most :])
        self._sorted = sorted(self._recent)
        self.threshold = self._quantile() if self._recent else rule.threshold

    def renew(self, peak: float) -> None:
        spent = (peak > self.threshold) - self._share - self._true_share
        self._credit = min(self._credit - spent, 2 * SPARE_ALARMS)
        self._tested = min(self._tested + 1, self._most)
        self._recent.append(peak)
        insort(self._sorted, peak)
        if len(self._recent) > self._most:
            del self._sorted[bisect_left(self._sorted, self._recent.popleft())]
        self.threshold = self._quantile() if self._credit >= 1 else 1.0

    def _quantile(self) -> float:
        """The next peak beats the k-th highest of n with a chance of k in n + 1."""
        peaks = self._sorted
        blocks = TRAINING_ALLOWANCE * (len(peaks) - self._tested) + self._tested
        k = min(max(self._share * (blocks + 1) + self._true_share * self._tested, 1), len(peaks))
        higher, lower = peaks[-math.floor(k)], peaks[-math.ceil(k)]
        return higher - k % 1 * (higher - lower)


def memory_hours(budget_per_hour: float) -> float:
    return min(max(MEMORY_HOURS, MEMORY_ALARMS / budget_per_hour), LONGEST_MEMORY_HOURS)


def block_of(elapsed_s: Array | float, rule: AlarmRule) -> Array:
    """The block of a window, given the scored time before it."""
    return np.asarray((elapsed_s + 1000 * TICK_S) // rule.warning_s)


def block_peaks(seconds: Array, smoothed: Array, rule: AlarmRule) -> tuple[Array, Array]:
    """Each block's peak and number of windows. `seconds` is the scored time of each window."""
    firsts = np.flatnonzero(np.diff(block_of(np.cumsum(seconds) - seconds, rule), prepend=-1))
    return np.maximum.reduceat(smoothed, firsts), np.diff(firsts, append=len(seconds))


def thresholds(seconds: Array, smoothed: Array, rule: AlarmRule) -> Array:
    """The threshold that each window of one fold meets."""
    if rule.budget_per_hour is None:
        return np.full(len(smoothed), rule.threshold)
    budget, (peaks, counts), each = Budget(rule), block_peaks(seconds, smoothed, rule), []
    for peak in peaks.tolist():
        each.append(budget.threshold)
        budget.renew(peak)
    return np.repeat(each, counts)
