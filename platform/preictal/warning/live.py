"""The alarm rule, one window at a time, in constant memory."""

import math
from collections import deque

import numpy as np

from preictal.evaluation.alarms import AlarmRule, smooth
from preictal.evaluation.budget import Budget, block_of
from preictal.evaluation.spans import TICK_S


class LiveAlarms:
    def __init__(self, rule: AlarmRule, step_s: float) -> None:
        self.rule, self.step_s = rule, step_s
        self._recent: deque[tuple[float, float]] = deque()
        self._trigger_s = self._alarm_s = self._end_s = self._peak = -math.inf
        self._budget = Budget(rule) if rule.budget_per_hour else None
        self._scored_s, self._block = 0.0, 0

    def step(self, end_s: float, probability: float) -> tuple[float, bool, bool, float]:
        """The smoothed probability, whether the warning is lit, whether this raises an alarm, and the threshold."""
        rule = self.rule
        while self._recent and self._recent[0][0] < end_s - rule.filter_length_s:
            self._recent.popleft()
        self._recent.append((end_s, probability))
        times_s, probabilities = np.array(self._recent).T
        smoothed = float(smooth(times_s, probabilities, rule.filter_length_s)[-1])
        alarm, threshold = False, self._threshold(end_s, smoothed)
        if smoothed > threshold:
            self._trigger_s, alarm = end_s, end_s >= self._alarm_s + rule.warning_s - TICK_S
            if alarm:
                self._alarm_s = end_s
        return smoothed, end_s <= self._trigger_s + rule.warning_s + TICK_S, alarm, threshold

    def _threshold(self, end_s: float, smoothed: float) -> float:
        if self._budget is None:
            return self.rule.threshold
        if (block := int(block_of(self._scored_s, self.rule))) > self._block:
            self._budget.renew(self._peak)
            self._block, self._peak = block, -math.inf
        self._scored_s += min(end_s - self._end_s, self.step_s)
        self._end_s, self._peak = end_s, max(self._peak, smoothed)
        return self._budget.threshold
