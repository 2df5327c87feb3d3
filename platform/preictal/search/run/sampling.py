"""Optuna's part: proposing each study's next configuration, and pruning hopeless trials."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.trial import TrialState

from preictal.storage.artifacts import digest
from preictal.storage.records import Entry, Record

RANDOM_TRIALS = 4  # before the sampler starts to model the scores
COMPLETED_NEEDED = 4
STATES = {"done": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}

optuna.logging.set_verbosity(optuna.logging.ERROR)


def make_sampler(name: str, seed: int) -> BaseSampler:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        if name == "qmc":
            return optuna.samplers.QMCSampler(scramble=True, seed=seed, warn_independent_sampling=False)
        if name == "random":
            return optuna.samplers.RandomSampler(seed)
        learning = optuna.samplers.GPSampler if name == "gp" else optuna.samplers.TPESampler
        return learning(seed=seed, n_startup_trials=RANDOM_TRIALS)


def seed_from(*parts: object) -> int:
    return int(digest(*parts)[:7], 16)


class Proposer:
    """An Optuna study whose trial n depends only on the seed and on trials up to n - `parallel`.

    So the order in which workers finish changes nothing, and a study is rebuilt by replaying its records.
    """

    def __init__(self, entry: Entry, seed: object, parallel: int, sampler: str = "tpe") -> None:
        self.entry, self.seed, self.parallel, self.sampler = entry, seed, parallel, sampler
        self.space = {name: _distribution(axis) for name, axis in entry.search.items()}
        self.study = optuna.create_study(direction="maximize")
        # A quasi-random sequence must keep one seed, and go on through the trials that are replayed.
        self.sequence = (
            optuna.create_study(sampler=make_sampler("qmc", seed_from(seed))) if sampler == "qmc" else None
        )
        self.asked: list[optuna.Trial | None] = []

    def propose(self, records: Mapping[int, Record]) -> dict[str, Any]:
        """The next trial's parameters: those on record if it has been run, and the paper's for the first."""
        number = len(self.asked)
        if number >= self.parallel:
            self._tell(self.asked[number - self.parallel], records[number - self.parallel])
        point = self._next_point()
        known = records[number].params if number in records else self.entry.params if number == 0 else None
        if known is not None:
            values = {name: self._encoded(name, known[name]) for name in self.space}
            if any(value is None for value in values.values()):  # the paper's, outside a user's own range
                self.asked.append(None)
                return known
            self.study.enqueue_trial(values)
        elif point:
            self.study.enqueue_trial(point)
        self.study.sampler = make_sampler(self.sampler, seed_from(self.seed, number))
        trial = self.study.ask(self.space)
        self.asked.append(trial)
        drawn = {
            k: json.loads(v) if "choices" in self.entry.search[k] else v for k, v in trial.params.items()
        }
        return known or self.entry.params | drawn

    def _next_point(self) -> dict[str, Any]:
        if self.sequence is None:
            return {}
        trial = self.sequence.ask(self.space)
        self.sequence.tell(trial, 0.0)
        return trial.params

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


def pruner(completed_curves: Sequence[Sequence[float]], noise: float) -> Callable[[Sequence[float]], bool]:
    """Whether a trial with these scores so far is below the median of its rivals by more than the noise.

    On a faint signal a good configuration can learn late, so none is judged before half of its rivals have
    converged. Their curves travel with the job, so no worker ever waits for the driver between epochs.
    """
    if len(completed_curves) < COMPLETED_NEEDED:
        return lambda scores: False
    lengths = sorted(map(len, completed_curves))
    rule = optuna.pruners.MedianPruner(COMPLETED_NEEDED, n_warmup_steps=lengths[len(lengths) // 2])
    study, epochs = optuna.create_study(direction="maximize"), lengths[-1]
    for scores in completed_curves:
        best = list(accumulate(scores, max))
        curve = dict(enumerate(best + best[-1:] * (epochs - len(best)), 1))
        study.add_trial(optuna.trial.create_trial(value=best[-1], intermediate_values=curve))

    def hopeless(scores: Sequence[float]) -> bool:
        so_far = {min(len(scores), epochs): max(scores) + noise} if scores else {}
        return rule.prune(
            study, optuna.trial.create_trial(state=TrialState.RUNNING, intermediate_values=so_far)
        )

    return hopeless
