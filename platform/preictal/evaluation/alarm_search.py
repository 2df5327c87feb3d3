"""Choosing the filter length and the threshold on validation probabilities."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.scoring import Trace, judge

FILTER_LENGTHS_S = (5.0, 15.0, 30.0, 60.0, 120.0, 300.0)
DETECTION_FILTER_LENGTHS_S = (5.0, 10.0, 15.0, 30.0)
QUIET_QUANTILES = (0.5, 0.75, 0.9, 0.97, 0.99, 1.0)
AS_GOOD = 0.01  # scores this close to the best count as tied with it
DIGITS = 6


def alarm_score(traces: Sequence[Trace], rule: AlarmRule, task: str) -> float:
    """The share of seizures predicted, less the share of quiet time spent under a warning."""
    verdicts = [judge(trace, rule, task) for trace in traces]
    predicted = np.concatenate([~np.isnan(v.prediction_times_s) for v in verdicts])
    lit = np.concatenate([v.lit[v.quiet] for v in verdicts])
    return round(float(predicted.sum() / max(len(predicted), 1) - lit.sum() / max(len(lit), 1)), 9)


def own_thresholds(traces: Sequence[Trace], rule: AlarmRule, task: str) -> list[float]:
    """Thresholds in the model's own range, wherever between 0 and 1 that lies, for this rule's filter.

    They are quantiles of its smoothed scores in quiet time, and the point halfway from the highest of those to
    the highest score of all. A threshold beyond that could silence nothing more.
    """
    verdicts = [judge(trace, rule, task) for trace in traces]
    smoothed = np.concatenate([v.warnings.smoothed for v in verdicts])
    quiet = smoothed[np.concatenate([v.quiet for v in verdicts])]
    found = [*np.quantile(quiet, QUIET_QUANTILES), (quiet.max() + smoothed.max()) / 2] if len(quiet) else []
    # Rounded up, so that the window that set a threshold does not pass it.
    return sorted({rule.threshold, *(min(1.0, math.ceil(t * 10**DIGITS) / 10**DIGITS) for t in found)})


def candidate_rules(
    traces: Sequence[Trace],
    default: AlarmRule,
    task: str,
    filter_lengths_s: Sequence[float] | None = None,
    thresholds: Sequence[float] | None = None,
) -> list[AlarmRule]:
    usual = DETECTION_FILTER_LENGTHS_S if task == "detect" else FILTER_LENGTHS_S
    lengths_s = filter_lengths_s or sorted({*usual, default.filter_length_s})
    return [
        replace(rule, threshold=threshold)
        for rule in (replace(default, filter_length_s=length_s) for length_s in lengths_s)
        for threshold in thresholds or own_thresholds(traces, rule, task)
    ]


def best_rule(
    scores: Mapping[AlarmRule, float], default: AlarmRule
) -> tuple[AlarmRule, list[dict[str, float]]]:
    """The best rule, and every rule's score. Ties go to the default, or to what lies nearest it."""

    def distance(rule: AlarmRule) -> float:
        lengths = math.log((rule.filter_length_s + 1) / (default.filter_length_s + 1))
        return abs(lengths) + 5 * abs(rule.threshold - default.threshold)

    enough = max(scores.values()) - AS_GOOD
    grid = [
        {"filter_length_s": r.filter_length_s, "threshold": r.threshold, "score": s}
        for r, s in scores.items()
    ]
    return min((rule for rule, score in scores.items() if score >= enough), key=distance), grid
