"""Choosing the filter length and the threshold on the training side's probabilities."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from preictal.evaluation.alarms import DECIMALS, AlarmRule
from preictal.evaluation.calibration import Evidence, Levels, calibrated
from preictal.evaluation.protocol import Protocol
from preictal_models.windows import Array

FILTER_LENGTHS_S = (5.0, 15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 900.0)
DETECTION_FILTER_LENGTHS_S = (5.0, 10.0, 15.0, 30.0)
QUIET_QUANTILES = (0.5, 0.65, 0.8, 0.9, 0.97, 1.0)
BLUR = 0.5  # of a level, in standard deviations of the quiet peaks
LEAST_SPREAD = 0.05  # in log odds
DOUBT = 0.2  # of one seizure's gain, even where all agree
AS_GOOD = 0.01  # scores this close to the best count as tied with it


class AlarmSearch:
    """Scores rules by the share of seizures predicted, less the share of quiet blocks that raise an alarm.

    A few seizures, counted as hit or missed, would put the threshold just under the weakest of them. So each
    level is blurred by as much as quiet time varies, in log odds, which also serves scores that crowd near 1.
    """

    def __init__(self, evidence: Evidence, default: AlarmRule, protocol: Protocol) -> None:
        self.evidence, self.protocol = evidence, protocol
        self.default = calibrated(default, evidence, protocol)
        self._levels: dict[float, list[Levels]] = {}
        self._gains = cache(self._gains_of)

    def candidates(
        self, filter_lengths_s: Sequence[float] | None = None, thresholds: Sequence[float] | None = None
    ) -> list[AlarmRule]:
        """A budget leaves one threshold for each length. Otherwise they lie in the model's own range."""
        usual = DETECTION_FILTER_LENGTHS_S if self.protocol.task == "detect" else FILTER_LENGTHS_S
        lengths_s = filter_lengths_s or sorted({*usual, self.default.filter_length_s})
        rules = [replace(self.default, filter_length_s=length_s) for length_s in lengths_s]
        if self.default.budget_per_hour:
            return [calibrated(rule, self.evidence, self.protocol) for rule in rules]
        return [replace(rule, threshold=at) for rule in rules for at in thresholds or self._thresholds(rule)]

    def score(self, rule: AlarmRule) -> float:
        gains = np.concatenate([np.empty(0), *self._gains(rule)])
        return round(float(gains.mean()), DECIMALS) if len(gains) else 0.0

    def best(self, rules: Iterable[AlarmRule]) -> AlarmRule:
        """The one nearest the default, unless another beats it by more than the seizures disagree."""

        def distance(rule: AlarmRule) -> float:
            lengths = math.log((rule.filter_length_s + 1) / (self.default.filter_length_s + 1))
            return abs(lengths) + 5 * abs(rule.threshold - self.default.threshold) * (
                not rule.budget_per_hour
            )

        def surely_gained(rule: AlarmRule) -> float:
            sides = [new - old for new, old in zip(self._gains(rule), self._gains(kept), strict=True)]
            if not sides or min(side.mean() for side in sides) < -AS_GOOD:
                return -math.inf
            gains = np.concatenate(sides)
            return float(gains.mean() - math.sqrt((gains.var() + DOUBT**2) / max(len(gains) - 1, 0.5)))

        kept, *others = sorted(rules, key=distance)
        sure = {rule: gain for rule in others if (gain := surely_gained(rule)) > 0}
        return next((rule for rule, gain in sure.items() if gain >= max(sure.values()) - AS_GOOD), kept)

    def _sides(self, rule: AlarmRule) -> list[Levels]:
        if rule.filter_length_s not in self._levels:
            sides = (
                Levels.of(prediction_sets, rule, self.protocol) for prediction_sets in self.evidence.sides
            )
            self._levels[rule.filter_length_s] = [
                levels for levels in sides if len(levels.quiet) and len(levels.seizures)
            ]
        return self._levels[rule.filter_length_s]

    def _thresholds(self, rule: AlarmRule) -> list[float]:
        """Quantiles of the quiet peaks, and one that clears them all, towards the seizures."""
        found = [self.default.threshold]
        for levels in self._sides(rule):
            top = _log_odds(levels.quiet).max()
            clear = max(special.expit(top + 2 * _blur(levels)), self.default.threshold)
            halfway = (levels.quiet.max() + max(np.median(levels.seizures), levels.quiet.max())) / 2
            found += np.round(
                [*np.quantile(levels.quiet, QUIET_QUANTILES), min(clear, halfway)], DECIMALS
            ).tolist()
        return sorted(set(found))

    def _gains_of(self, rule: AlarmRule) -> list[Array]:
        """Per side and seizure: the chance that it is predicted, less that of an alarm in a quiet block."""

        def above(values: Array, levels: Levels) -> Array:
            return special.ndtr((_log_odds(values) - _log_odds(np.array(rule.threshold))) / _blur(levels))

        return [above(side.seizures, side) - above(side.quiet, side).mean() for side in self._sides(rule)]


def _blur(levels: Levels) -> float:
    return BLUR * max(float(_log_odds(levels.quiet).std()), LEAST_SPREAD)


def _log_odds(probability: Array) -> Array:
    return special.logit(np.clip(probability, 10.0**-DECIMALS, 1 - 10.0**-DECIMALS))
