"""The alarm rule, one window at a time, in constant memory."""

import math
from collections import deque

import numpy as np

from preictal.evaluation.alarms import AlarmRule, smooth
from preictal.evaluation.spans import TICK_S


class LiveAlarms:
    def __init__(self, rule: AlarmRule) -> None:
        self.rule = rule
        self._recent: deque[tuple[float, float]] = deque()
        self._trigger_s = self._alarm_s = -math.inf

    def step(self, end_s: float, probability: float) -> tuple[float, bool, bool]:
        """The smoothed probability, whether the warning is lit, and whether this window raises an alarm."""
        rule = self.rule
        while self._recent and self._recent[0][0] < end_s - rule.filter_length_s:
            self._recent.popleft()
        self._recent.append((end_s, probability))
        times_s, probabilities = np.array(self._recent).T
        smoothed = float(smooth(times_s, probabilities, rule.filter_length_s)[-1])
        alarm = False
        if smoothed > rule.threshold:
            self._trigger_s, alarm = end_s, end_s >= self._alarm_s + rule.warning_s - TICK_S
            if alarm:
                self._alarm_s = end_s
        return smoothed, end_s <= self._trigger_s + rule.warning_s + TICK_S, alarm
