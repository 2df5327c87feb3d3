"""Choosing the filter length and the threshold on validation probabilities."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.scoring import Trace, judge

FILTER_LENGTHS_S = (5.0, 15.0, 30.0, 60.0, 120.0, 300.0)
DETECTION_FILTER_LENGTHS_S = (5.0, 10.0, 15.0, 30.0)
THRESHOLDS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def alarm_score(traces: Sequence[Trace], rule: AlarmRule, task: str) -> float:
    """The share of seizures predicted, less the share of quiet time spent under a warning."""
    verdicts = [judge(trace, rule, task) for trace in traces]
    predicted = np.concatenate([~np.isnan(v.prediction_times_s) for v in verdicts])
    lit = np.concatenate([v.lit[v.quiet] for v in verdicts])
    return round(float(predicted.sum() / max(len(predicted), 1) - lit.sum() / max(len(lit), 1)), 9)


def choose_rule(
    traces: Sequence[Trace],
    default: AlarmRule,
    task: str,
    filter_lengths_s: Sequence[float] | None = None,
    thresholds: Sequence[float] | None = None,
) -> tuple[AlarmRule, list[dict[str, float]]]:
    """The best rule, and every rule's score. Ties go to the default, or to what lies nearest it."""
    usual = DETECTION_FILTER_LENGTHS_S if task == "detect" else FILTER_LENGTHS_S
    rules = [
        replace(default, filter_length_s=length_s, threshold=threshold)
        for length_s in filter_lengths_s or sorted({*usual, default.filter_length_s})
        for threshold in thresholds or sorted({*THRESHOLDS, default.threshold})
    ]
    scores = {rule: alarm_score(traces, rule, task) for rule in rules}

    def distance(rule: AlarmRule) -> float:
        lengths = math.log((rule.filter_length_s + 1) / (default.filter_length_s + 1))
        return abs(lengths) + 5 * abs(rule.threshold - default.threshold)

    best = max(rules, key=lambda rule: (scores[rule], -distance(rule)))
    grid = [
        {"filter_length_s": r.filter_length_s, "threshold": r.threshold, "score": s}
        for r, s in scores.items()
    ]
    return best, grid
