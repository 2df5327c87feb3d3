"""Boosted trees on spectral and connectivity features, as in the Kaggle seizure prediction contests."""

import math
from collections import defaultdict
from functools import partial
from typing import Any, ClassVar

import numpy as np

from preictal_models.base import Arrays, Fitted, Model, Params, Problem, Run, SignalSettings, TrainingData
from preictal_models.baselines import contest_features as contest
from preictal_models.baselines import trees
from preictal_models.errors import Diverged
from preictal_models.features import history
from preictal_models.past import NO_LOOKBACK, Lookback
from preictal_models.space import Range, Space
from preictal_models.windows import Array, Feature, Windows

MOST_PER_CLASS = 4000  # neighbouring windows are much alike, so more cost time and add little
MOST_VALUES = 2**24  # of the training table, which scikit-learn copies as float64
REFERENCE_PER_CLASS = 256
BATCH = 1024
# Features are logarithms and correlations. A threshold can equal a training value, so unrounded ones would
# let a last bit choose the branch.
RESOLUTION = 2.0**-10


class BoostedFeatures(Model):
    citation = "Preictal's baseline, after Brinkmann et al., Brain 2016, and Kuhlmann et al., Brain 2018"
    defaults: ClassVar[dict[str, Any]] = {
        "trees": 100,
        "learning_rate": 0.08,
        "depth": 4,
        "feature_share": 0.1,
        "l2_weight": 1.0,
    } | NO_LOOKBACK
    space: ClassVar[Space] = {
        "learning_rate": Range(0.02, 0.3, log=True),
        "depth": Range(1, 6, integer=True),
        "feature_share": Range(0.02, 0.5, log=True),
        "l2_weight": Range(0.1, 100, log=True),
    }
    allowed: ClassVar[Space] = {
        "trees": Range(1, math.inf),
        "learning_rate": Range(1e-9, math.inf),
        "depth": Range(1, math.inf),
        "feature_share": Range(1e-9, 1),
        "l2_weight": Range(0, math.inf),
    }

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        problem.require_samples("boosted-features", round(problem.rate_hz / 2))  # to resolve the delta band
        self.feature = Feature(
            f"contest-1-{problem.rate_hz:g}", partial(contest.measure, rate_hz=problem.rate_hz)
        )
        current = self._columns()
        # Over the past it follows all the channels' means, and each channel's signs of critical slowing.
        measures, count = len(contest.MEASURES), len(problem.channels)
        self.followed = [
            index
            for index in range(measures * (count + 1))
            if index >= measures * count or index % measures in contest.SLOWING
        ]
        self.columns = current + self._past_columns([current[index] for index in self.followed])
        self.most_per_class = min(MOST_PER_CLASS, MOST_VALUES // (len(problem.classes) * len(self.columns)))
        self.fitted: Arrays = {}

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        return SignalSettings(rate_hz=None)

    @classmethod
    def lookback_of(cls, params: Params) -> Lookback:
        return Lookback.of(params)

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        from sklearn.ensemble import HistGradientBoostingClassifier

        classes, channels = len(self.problem.classes), len(self.problem.channels)
        train = data.train.thinned(self.most_per_class)
        train.require_two_classes()
        sample = self._measured(train.thinned(REFERENCE_PER_CLASS))
        self.fitted = {"whitening": contest.reference(contest.covariances(sample, channels))}
        booster = HistGradientBoostingClassifier(
            max_iter=self.params["trees"],
            learning_rate=self.params["learning_rate"],
            max_depth=self.params["depth"],
            max_features=float(self.params["feature_share"]),
            l2_regularization=self.params["l2_weight"],
            min_samples_leaf=int(np.clip(len(train) // 20, 1, 20)),
            max_bins=trees.BINS,
            class_weight="balanced",
            early_stopping=False,  # it would hold out the neighbours of training windows
            random_state=self.seed % 2**32,
        )
        table = np.concatenate([self._table(batch) for batch in train.batches(BATCH)])
        self.fitted |= trees.fit(booster, table, train.labels, classes)
        return Fitted()

    def predict(self, windows: Windows) -> Array:
        result = np.empty((len(windows), len(self.problem.classes)), np.float32)
        for start in range(0, len(windows), BATCH):
            table = self._table(windows[start : start + BATCH])
            result[start : start + BATCH] = trees.probabilities(self.fitted, table)
        return result

    def internals(self, windows: Windows) -> Arrays:
        return {"embedding": self._table(windows)[:, np.argsort(-self._gains(), kind="stable")[:32]]}

    def notes(self) -> list[str]:
        notes, families = [], defaultdict[str, float](float)
        if self.fitted and self._gains().any():
            for family, gain in zip(self.columns, self._gains(), strict=True):
                families[family] += gain
            notes.append(f"A fit's trees gained most from {max(families, key=families.__getitem__)}.")
        if (count := len(self.problem.channels)) > contest.MOST_PAIRED:
            notes.append(
                f"Connectivity is among {contest.MOST_PAIRED} of the {count} channels, evenly spaced."
            )
        return notes

    def state(self) -> Arrays:
        return {name: value.copy() for name, value in self.fitted.items()}

    def load_state(self, state: Arrays) -> None:
        self.fitted = {name: np.array(value) for name, value in state.items()}

    def parameter_count(self) -> int:
        """The trees' thresholds and leaves. Before a fit, the most that there can be."""
        if self.fitted:
            return len(self.fitted["value"])
        classes, leaves = len(self.problem.classes), min(2 ** min(self.params["depth"], 5), 31)
        return self.params["trees"] * (2 * leaves - 1) * (classes if classes > 2 else 1)

    def _measured(self, windows: Windows) -> Array:
        measured = windows.features_in_batches(self.feature)
        if not np.isfinite(measured).all():
            raise Diverged("a window's features are not finite (NaN or infinity in the signal)")
        return measured

    def _table(self, windows: Windows) -> Array:
        measured, channels = self._measured(windows), len(self.problem.channels)
        matrices = contest.covariances(measured, channels)
        parts = [
            contest.by_channel(measured, channels).reshape(len(windows), -1),
            contest.tangent(matrices, self.fitted["whitening"]),
            contest.correlation(matrices),
            history.context(windows, self.feature, self.lookback, self._followed),
        ]
        return (np.round(np.hstack(parts) / RESOLUTION) * RESOLUTION).astype(np.float32)

    def _followed(self, measured: Array) -> Array:
        return history.flat(contest.by_channel(measured, len(self.problem.channels)))[:, self.followed]

    def _past_columns(self, followed: list[str]) -> list[str]:
        spans = len(history.SPANS) * bool(self.lookback.history_min)
        each = [
            f"the past {statistic} of {family}" for statistic in history.STATISTICS for family in followed
        ]
        return (
            spans * each + spans * ["the gaps in the history"] + 2 * self.lookback.clock * ["the time of day"]
        )

    def _columns(self) -> list[str]:
        """The family of each column that `_table` holds of the window itself."""
        count = len(self.problem.channels)
        paired = len(contest.paired_channels(count))
        pairs = paired * (paired + 1) // 2
        families = (count + 1) * list(contest.MEASURES)
        return families + pairs * ["covariance in the tangent space"] + pairs * ["correlation"]

    def _gains(self) -> Array:
        return np.bincount(self.fitted["column"], self.fitted["gain"], len(self.columns))
