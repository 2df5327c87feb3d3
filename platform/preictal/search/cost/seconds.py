"""How many seconds of one worker a sweep's parts take, from speeds that are measured on the spot."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache
from statistics import fmean

import numpy as np

from preictal.search.plan.entries import model_class
from preictal.search.plan.planning import Study
from preictal.search.plan.selection import MOST_MEMBERS
from preictal.search.plan.sweepfile import Sweep
from preictal.search.run.batching import trial_epoch_windows, used_batch
from preictal.search.run.fitting import RECALLED_PER_CLASS
from preictal.storage.records import Entry
from preictal_datasets.signal.preprocessing import Preprocessing, Stream
from preictal_datasets.timeline import Patient
from preictal_models.attribution import Effort
from preictal_models.base import Model
from preictal_models.schemes.contrastive import WINDOWS_PER_EPOCH
from preictal_models.training.convergence import Epoch
from preictal_models.training.loop import WATCHED_CALIBRATION, WATCHED_PER_CLASS
from preictal_models.training.neural import CALIBRATION_WINDOWS, NeuralModel
from preictal_models.training.timing import seconds, time_features

USUAL_STEPS = 320  # until a training loss has converged; 200 on a plain signal, 800 on a faint one
PRETRAINING_STEPS = 640  # many people take longer to learn than one
PATIENCES = 3  # that a fit is assumed to last where a paper's rule stops it
FEWEST_EPOCHS = 5  # as on a long recording: convergence shows only when a whole epoch brings nothing
OVERHEAD_S = 0.3  # per job, for Ray, Optuna and MLflow
FILE_S_PER_SAMPLE = 1e-8  # to hash, decode and store it; a slow disk takes longer
SHUFFLE_S_PER_SAMPLE = 5e-9  # to copy it, or to swap a rhythm
TIMED_S = 60
RANGE_POINTS = 5  # that stand for a searched range of batch sizes


def preprocessing_s(patient: Patient, settings: Preprocessing) -> float:
    """To fill the signal cache."""
    return sum(r.duration_s * _preprocessing_share(settings, r.rate_hz) for r in patient.recordings)


@cache
def _preprocessing_share(settings: Preprocessing, rate_hz: float) -> float:
    samples = np.random.default_rng(0).standard_normal(
        (len(settings.channels), round(TIMED_S * rate_hz)), np.float32
    )
    stream = Stream(settings, rate_hz)
    return (seconds(lambda: stream.push(samples)) + FILE_S_PER_SAMPLE * samples.size) / TIMED_S


def batches(entry: Entry, balanced: int, pretraining: bool = False) -> list[int]:
    """The first trial's batch, then a fair sample of the others'. Only for a network."""
    first, axis = entry.params["batch_size"], entry.search.get("batch_size") if entry.trials > 1 else None
    if axis is None:
        others = [first]
    elif "choices" in axis:
        others = axis["choices"]
    else:
        spaced = np.geomspace if axis["log"] else np.linspace
        others = spaced(axis["low"], axis["high"], RANGE_POINTS).round().tolist()
    return [used_batch(entry, size, balanced, pretraining) for size in (first, *others)]


def batch_range(entry: Entry, studies: list[Study]) -> tuple[int, int]:
    """The smallest and the largest batch that any of a network's jobs trains at."""
    sizes = [size for study in studies for size in batches(entry, study.epoch_windows)]
    each = max(study.epoch_windows for study in studies)
    if people := max(len(study.pretraining_cases) for study in studies):
        sizes += batches(entry, min(WINDOWS_PER_EPOCH, people * each), pretraining=True)
    return min(sizes), max(sizes)


@dataclass(frozen=True)
class Cost:
    """Of one model. Pruning saves too little to count."""

    model: Model
    entry: Entry
    sweep: Sweep
    train_s: dict[int, float]  # at each batch that was timed; this and the next two are per window
    feature_s: float
    score_s: float  # once its features are cached
    whole: bool = False  # every fit runs all its epochs
    pretrains: bool = True  # not where another point of its grid does that for it

    @classmethod
    def of(
        cls, model: Model, entry: Entry, sweep: Sweep, train_ms: dict[int, float], infer_ms: float
    ) -> "Cost":
        train_s, feature_s = {batch: ms / 1000 for batch, ms in train_ms.items()}, time_features(model) / 1000
        return cls(model, entry, sweep, train_s, feature_s, max(0.0, infer_ms / 1000 - feature_s))

    def total_s(self, studies: list[Study]) -> float:
        fits_s = sum(study.trials * self._trial_s(study) + self._refit_s(study) for study in studies)
        return fits_s + self.pretrains * self._pretrainings_s(self.entry, studies)

    def span_s(self, study: Study) -> float:
        """From a study's start to its end, however many workers there are."""
        rounds = math.ceil(study.trials / self.sweep.parallel_trials)
        pretraining_s = self._pretraining_s(study.pretraining_cases, study.epoch_windows)
        return pretraining_s + rounds * self._trial_s(study) + self._refit_s(study)

    def _trial_s(self, study: Study) -> float:
        watched = min(study.validation_windows, WATCHED_PER_CLASS * len(study.problem.classes))
        fit_s = self._fit_s("trial", study.epoch_windows, study.trials, watched + WATCHED_CALIBRATION)
        return fit_s + study.validation_windows * self.score_s + OVERHEAD_S

    def _refit_s(self, study: Study) -> float:
        members = min(max(study.trials, 1), MOST_MEMBERS)
        scorings = members + (members > 1)  # the paper's settings once more, for the report
        return (
            members * self._fit_s("refit", study.epoch_windows, members)
            + (scorings * study.test_windows + members * study.calibration_windows) * self.score_s
            + self._explaining_s(study, members)
            + OVERHEAD_S
        )

    def _explaining_s(self, study: Study, members: int) -> float:
        """Shuffled windows miss the feature cache, but the members share what is computed of them."""
        problem, classes = study.problem, len(study.problem.classes)
        history = int(60 * self.model.lookback.history_min // self.entry.protocol.step_s)
        effort = Effort.of(
            len(problem.channels), problem.samples, classes, history, self.model.costly_features
        )
        scored = effort.passes * min(study.test_windows, len(study.tests) * classes * effort.per_class)
        fresh_s = self.feature_s + SHUFFLE_S_PER_SAMPLE * len(problem.channels) * problem.samples
        return scored * (members * self.score_s + (1 + effort.history) * fresh_s)

    def _fit_s(self, kind: str, balanced: int, fits: int, watched: int = 0) -> float:
        """The mean of so many fits, of which the first is at the paper's settings."""
        recalled = min(balanced, RECALLED_PER_CLASS * len(self.model.problem.classes))
        if not isinstance(self.model, NeuralModel):
            return self._estimator_s(balanced) + recalled * self.score_s
        allowed, steps = self.sweep.max_epochs, PRETRAINING_STEPS if kind == "pretraining" else USUAL_STEPS

        def at_s(batch: int) -> float:
            epoch = Epoch.of(
                balanced, batch, allowed, trial_epoch_windows(batch) if kind == "trial" else None
            )
            epochs = (
                allowed if self.whole else min(allowed, max(FEWEST_EPOCHS, math.ceil(steps / epoch.steps)))
            )
            if self.entry.recipe and not self.whole:
                stops = self.entry.recipe["early_stopping"]
                epochs = min(allowed, PATIENCES * self.entry.params["patience"]) if stops else allowed
            rescored = balanced * (self.entry.recipe.get("watched") == "training-accuracy")
            scored = epochs * (watched + rescored) + recalled + min(balanced, CALIBRATION_WINDOWS)
            redrawn = (
                self.entry.recipe.get("sampling", "balanced") == "balanced"
            )  # or a small set stays small
            per_epoch = epoch.steps if redrawn else min(epoch.steps, balanced / batch)
            return epochs * per_epoch * self._step_s(batch) + scored * self.score_s

        first_s, *others_s = map(at_s, batches(self.entry, balanced, kind == "pretraining"))
        return (first_s + max(fits - 1, 0) * fmean(others_s)) / max(fits, 1)

    def _estimator_s(self, balanced: int) -> float:
        """Where it was timed at two sizes, the fixed cost, which is most of a small fit of trees, counts once."""
        windows = min(balanced, self.model.most_per_class * len(self.model.problem.classes))
        few, many = min(self.train_s), max(self.train_s)
        few_s, many_s = few * self.train_s[few], many * self.train_s[many]
        each_s = max(0.0, many_s - few_s) / (many - few) if few < many else self.train_s[many]
        return max(0.0, many_s + (windows - many) * each_s)

    def _step_s(self, batch: int) -> float:
        """A step has a fixed cost, which on a GPU is most of it, and one for each window."""
        timed = sorted(self.train_s)
        between_s = float(np.interp(batch, timed, [size * self.train_s[size] for size in timed]))
        return between_s * max(1, batch / timed[-1])

    def _pretraining_s(self, cases: tuple[str, ...], windows_each: int) -> float:
        windows = len(cases) * windows_each
        windows = windows if self.entry.recipe else min(WINDOWS_PER_EPOCH, windows)
        return self._fit_s("pretraining", windows, self.entry.trials) if cases else 0.0

    def _pretrainings_s(self, entry: Entry, studies: list[Study]) -> float:
        """The paper's for each person, and for each group every rival's that its studies can ask for."""
        relevant = model_class(entry).pretraining_params(entry.params) or {}
        axes = [axis for name, axis in entry.search.items() if name in relevant]
        possible = math.prod(len(axis["choices"]) if "choices" in axis else math.inf for axis in axes)
        candidates: Counter[tuple[str, ...]] = Counter()
        for study in studies:
            candidates[study.shared_cases] += max(0, study.trials - 1)
        counts = [
            (pretraining_cases, 1.0) for pretraining_cases in {study.pretraining_cases for study in studies}
        ]
        counts += [
            (pretraining_cases, min(possible - 1, asked)) for pretraining_cases, asked in candidates.items()
        ]
        each = max(study.epoch_windows for study in studies)
        return sum(count * self._pretraining_s(cases, each) for cases, count in counts)
