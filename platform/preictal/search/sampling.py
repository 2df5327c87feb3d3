"""Optuna's part: proposing each study's next configuration, and pruning hopeless trials."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from preictal.storage.depot import digest
from preictal.storage.records import Entry, Record

RANDOM_TRIALS = 4  # before the sampler starts to model the scores
# On a weak signal early scores are mostly luck. A few whole trials then find more than a long warm-up does.
WARMUP_EPOCHS = 2
RIVALS_NEEDED = 4
KEPT_PERCENT = 25
STATES = {"done": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}

optuna.logging.set_verbosity(optuna.logging.ERROR)


class Proposer:
    """An Optuna study whose trial n depends only on the seed and on trials up to n - `parallel`.

    So the order in which workers finish changes nothing, and a study is rebuilt by replaying its records.
    """

    def __init__(self, entry: Entry, seed: object, parallel: int) -> None:
        self.entry, self.seed, self.parallel = entry, seed, parallel
        self.space = {name: _distribution(axis) for name, axis in entry.search.items()}
        self.study = optuna.create_study(direction="maximize")
        self.asked: list[optuna.Trial | None] = []

    def propose(self, records: Mapping[int, Record]) -> dict[str, Any]:
        """The next trial's parameters: those on record if it has been run, and the paper's for the first."""
        number = len(self.asked)
        if number >= self.parallel:
            self._tell(self.asked[number - self.parallel], records[number - self.parallel])
        known = records[number].params if number in records else self.entry.params if number == 0 else None
        if known is not None:
            values = {name: self._encoded(name, known[name]) for name in self.space}
            if any(value is None for value in values.values()):  # the paper's, outside a user's own range
                self.asked.append(None)
                return known
            self.study.enqueue_trial(values)
        seed = int(digest(self.seed, number)[:8], 16)
        self.study.sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=RANDOM_TRIALS)
        trial = self.study.ask(self.space)
        self.asked.append(trial)
        drawn = {
            k: json.loads(v) if "choices" in self.entry.search[k] else v for k, v in trial.params.items()
        }
        return known or self.entry.params | drawn

    def _tell(self, trial: optuna.Trial | None, record: Record) -> None:
        if trial is not None:
            score = record.metrics.get("validation_score")
            if record.status == "pruned" and score is not None:
                trial.report(score, len(record.curve))
            self.study.tell(trial, score if record.status == "done" else None, STATES[record.status])

    def _encoded(self, name: str, value: Any) -> Any:
        axis = self.entry.search[name]
        if "choices" in axis:
            return next((json.dumps(choice) for choice in axis["choices"] if choice == value), None)
        return value if isinstance(value, int | float) and axis["low"] <= value <= axis["high"] else None


def _distribution(axis: dict[str, Any]) -> BaseDistribution:
    if "choices" in axis:  # as text, because Optuna takes no list for a choice
        return CategoricalDistribution([json.dumps(choice) for choice in axis["choices"]])
    if axis["integer"]:
        return IntDistribution(int(axis["low"]), int(axis["high"]), log=axis["log"])
    return FloatDistribution(axis["low"], axis["high"], log=axis["log"])


def pruner(rivals: Sequence[Sequence[float]]) -> Callable[[Sequence[float]], bool]:
    """Whether a trial with these scores so far is below the top quarter of its rivals, each at its best so far.

    The rivals' curves travel with the job, so no worker ever waits for the driver between epochs.
    """
    if len(rivals) < RIVALS_NEEDED:
        return lambda scores: False
    rule = optuna.pruners.PercentilePruner(
        KEPT_PERCENT, n_startup_trials=RIVALS_NEEDED, n_warmup_steps=WARMUP_EPOCHS
    )
    study = optuna.create_study(direction="maximize")
    epochs = max(map(len, rivals))
    for scores in rivals:
        best = list(accumulate(scores, max))
        curve = dict(enumerate(best + best[-1:] * (epochs - len(best)), 1))
        study.add_trial(optuna.trial.create_trial(value=best[-1], intermediate_values=curve))

    def hopeless(scores: Sequence[float]) -> bool:
        so_far = {min(len(scores), epochs): max(scores)} if scores else {}
        return rule.prune(
            study, optuna.trial.create_trial(state=TrialState.RUNNING, intermediate_values=so_far)
        )

    return hopeless
