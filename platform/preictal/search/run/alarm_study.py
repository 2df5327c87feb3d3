"""A fold's Optuna study of filter length and threshold. It trains nothing: it reads stored probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from preictal.evaluation.alarm_search import DIGITS, alarm_score, best_rule, candidate_rules
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.scoring import Trace
from preictal.search.run.sampling import make_sampler

SAMPLED_TRIALS = 10


def study_alarms(
    traces: Sequence[Trace],
    default: AlarmRule,
    task: str,
    grids: Mapping[str, Sequence[float]],
    sampler: str,
    seed: int,
) -> tuple[AlarmRule, list[dict[str, float]]]:
    """The chosen rule, and the study's trials in order. Values that the user listed are all tried, and no others."""
    starts = candidate_rules(traces, default, task, grids.get("filter_length_s"), grids.get("threshold"))
    scores = {rule: alarm_score(traces, rule, task) for rule in starts}
    if "threshold" in grids:
        return best_rule(scores, default)
    thresholds = [rule.threshold for rule in starts]
    space: dict[str, BaseDistribution] = {
        "filter_length_s": CategoricalDistribution(sorted({rule.filter_length_s for rule in starts})),
        "threshold": FloatDistribution(min(thresholds), max(thresholds)),
    }
    study = optuna.create_study(direction="maximize", sampler=make_sampler(sampler, seed))
    for rule, score in scores.items():
        params = {name: getattr(rule, name) for name in space}
        study.add_trial(optuna.trial.create_trial(params=params, distributions=space, value=score))
    for _ in range(SAMPLED_TRIALS):
        trial = study.ask(space)
        length_s, threshold = trial.params["filter_length_s"], round(trial.params["threshold"], DIGITS)
        rule = replace(default, filter_length_s=length_s, threshold=threshold)
        study.tell(trial, scores.setdefault(rule, alarm_score(traces, rule, task)))
    return best_rule(scores, default)
