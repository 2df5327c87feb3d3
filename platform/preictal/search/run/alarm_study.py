"""A fold's Optuna study of filter length and threshold. It trains nothing: it reads probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from preictal.evaluation.alarm_search import AlarmSearch
from preictal.evaluation.alarms import DECIMALS, AlarmRule
from preictal.search.run.sampling import make_sampler

SAMPLED_TRIALS = 10


def study_alarms(
    search: AlarmSearch, grids: Mapping[str, Sequence[float]], sampler: str, seed: int
) -> tuple[AlarmRule, list[dict[str, float]]]:
    """The chosen rule, and the study's trials in order. Values that the user listed are all tried, and no others."""
    starts = search.candidates(grids.get("filter_length_s"), grids.get("threshold"))
    scores = {rule: search.score(rule) for rule in starts}
    if "threshold" not in grids and not search.default.budget_per_hour:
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
            length_s, threshold = trial.params["filter_length_s"], round(trial.params["threshold"], DECIMALS)
            rule = replace(search.default, filter_length_s=length_s, threshold=threshold)
            study.tell(trial, scores.setdefault(rule, search.score(rule)))
    tried = [
        {"filter_length_s": rule.filter_length_s, "threshold": rule.threshold, "score": score}
        for rule, score in scores.items()
    ]
    return search.best(scores), tried
