"""Active preictal interval learning: STS-HGCN-AL, Algorithm 1."""

from collections.abc import Callable

import numpy as np
from scipy.special import entr

from preictal_models.base import Arrays, TrainingData
from preictal_models.windows import UNLABELLED, Array, Windows

INTERICTAL, PREICTAL = 0, 1
LONGEST_MIN = 90
OFFERED_MIN = 5  # from each end of a seizure's pool, in each round
WINDOWS_PER_MINUTE = 12
ROUND_WINDOWS_PER_CLASS = 192
READY_ACCURACY = 0.75
READY_WINDOWS_PER_CLASS = 64
LONE_SEIZURE_SHARE = 0.25  # of it is held back, where there is no second seizure
MOST_WARM_UP_ROUNDS = 12
MOST_ROUNDS = 24
MOST_IDLE_ROUNDS = 2


def entropy(probability: Array) -> Array:
    """Of two classes, in bits."""
    return (entr(probability) + entr(1 - probability)) / np.log(2)


def annotation_confidence(probability: Array) -> Array:
    """ACE (Eq. 6), from the probability of each window's pseudo-label. It rises from 0 to 2."""
    return np.where(probability < 0.5, entropy(probability), 2 - entropy(probability))


def minute_confidence(minutes: list[Array]) -> Array:
    """ACM (Eq. 7), from those probabilities in each minute."""
    return np.array([annotation_confidence(minute).mean() for minute in minutes])


def accepted_minutes(confidence: Array, threshold: float) -> int:
    """μ: the last minute above the threshold brings all those before it, so that labels stay continuous."""
    return int(np.flatnonzero(confidence > threshold).max(initial=-1)) + 1


def held_back(train: Windows) -> Array:
    """The last seizure's preictal windows, and as large a share from the end of the interictal ones.

    Scattered windows would not do: their neighbours in time would give their labels away.
    """
    preictal, interictal = (np.flatnonzero(train.labels == label) for label in (PREICTAL, INTERICTAL))
    seizures = train.seizure[preictal]
    share = np.mean(seizures == seizures[-1]) if len(np.unique(seizures)) > 1 else LONE_SEIZURE_SHARE
    held = np.zeros(len(train), bool)
    for members, part in ((preictal, share), (interictal, min(share, 0.5))):
        held[members[len(members) - min(round(part * len(members)), len(members) - 1) :]] = True
    return held


class ActiveInterval:
    """A Curriculum that labels the pool from both ends, minute by minute, as the model grows sure of it."""

    def __init__(
        self,
        data: TrainingData,
        predict: Callable[[Windows], Array],
        confidence_threshold: float = 1.0,
        uncertainty_threshold: float = 0.9,
        seed: int = 0,
        cautious: bool = True,
    ) -> None:
        """Without `cautious`, every round trains on the whole set and labels at once, as printed."""
        self.cautious = cautious
        self.train, self.start_min, self.predict, self.seed = data.train, data.preictal_min, predict, seed
        self.confidence_threshold, self.uncertainty_threshold = confidence_threshold, uncertainty_threshold
        pool = data.train[:0] if data.pool is None else data.pool
        pool = pool[(pool.to_onset_s > 60 * self.start_min) & (pool.to_onset_s <= 60 * LONGEST_MIN)]
        pool = pool[np.lexsort((pool.to_onset_s, pool.seizure))]
        minute = np.ceil(pool.to_onset_s / 60 - self.start_min).astype(np.int64)
        # One number for each seizure and minute; `thinned` then bounds the cost of overlapping windows.
        group = np.cumsum((np.diff(minute, prepend=0) != 0) | (np.diff(pool.seizure, prepend=-2) != 0))
        self.pool = pool.relabelled(group).thinned(WINDOWS_PER_MINUTE)
        self.labels = np.full(len(self.pool), UNLABELLED)
        self.informative = np.zeros(len(self.pool), bool)
        self.warm_up = self.rounds = self.idle = 0
        self.held = held_back(data.train)

    @property
    def never_ready(self) -> bool:
        return self.warm_up >= MOST_WARM_UP_ROUNDS

    @property
    def settled(self) -> bool:
        """The paper stops at an empty pool, which never comes if the model rejects both pseudo-labels."""
        spent = self.idle >= MOST_IDLE_ROUNDS or (self.cautious and self.rounds >= MOST_ROUNDS)
        return UNLABELLED not in self.labels or spent or self.never_ready

    @property
    def interval_min(self) -> float:
        """τ*: the mean over training seizures of how far back their preictal labels reach."""
        seizures = np.union1d(self.train.seizure[self.train.labels == PREICTAL], self.pool.seizure)
        reach_min = np.where(self.labels == PREICTAL, self.pool.to_onset_s / 60, 0)
        return float(
            np.mean([reach_min[self.pool.seizure == s].max(initial=self.start_min) for s in seizures])
        )

    def windows(self) -> Windows:
        grown = self.train if self.rounds or self.settled or not self.cautious else self.train[~self.held]
        if self.informative.any():
            grown = grown.joined(self.pool.relabelled(self.labels)[self.informative])
        if self.settled or not self.cautious:
            return grown
        rng = np.random.default_rng([self.seed, self.warm_up, self.rounds])
        return grown.balanced(rng)[: 2 * ROUND_WINDOWS_PER_CLASS]

    def advance(self) -> None:
        if self.cautious and not self.rounds and not self._ready():
            self.warm_up += 1
            return
        annotated = sum(self._annotate(seizure) for seizure in np.unique(self.pool.seizure))
        self.rounds += 1
        self.idle = 0 if annotated else self.idle + 1

    def _ready(self) -> bool:
        """A label is never taken back, so the model must first be right about windows that it has not seen."""
        unseen = self.train[self.held].thinned(READY_WINDOWS_PER_CLASS)
        right = self.predict(unseen).argmax(axis=1) == unseen.labels
        by_class = [right[unseen.labels == label] for label in (INTERICTAL, PREICTAL)]
        return all(len(correct) and correct.mean() >= READY_ACCURACY for correct in by_class)

    def _annotate(self, seizure: int) -> int:
        left = (self.pool.seizure == seizure) & (self.labels == UNLABELLED)
        minutes = [np.flatnonzero(self.pool.labels == group) for group in np.unique(self.pool.labels[left])]
        if not minutes:
            return 0
        near, far = minutes[:OFFERED_MIN], minutes[::-1][:OFFERED_MIN]
        offered = np.unique(np.concatenate(near + far))
        preictal = np.zeros(len(self.pool))
        preictal[offered] = self.predict(self.pool[offered])[:, PREICTAL]
        taken_near = accepted_minutes(
            minute_confidence([preictal[m] for m in near]), self.confidence_threshold
        )
        taken_far = accepted_minutes(
            minute_confidence([1 - preictal[m] for m in far]), self.confidence_threshold
        )
        taken_near = min(taken_near, len(minutes) - taken_far)  # a minute that both ends claim is interictal
        for label, taken in ((PREICTAL, near[:taken_near]), (INTERICTAL, far[:taken_far])):
            for minute in taken:
                self.labels[minute] = label
                self.informative[minute] = entropy(preictal[minute]) > self.uncertainty_threshold
        return taken_near + taken_far

    def state(self) -> Arrays:
        counters = np.array([self.warm_up, self.rounds, self.idle])
        return {"labels": self.labels.copy(), "informative": self.informative.copy(), "counters": counters}

    def load_state(self, state: Arrays) -> None:
        self.labels, self.informative = state["labels"].copy(), state["informative"].copy()
        self.warm_up, self.rounds, self.idle = state["counters"].tolist()
