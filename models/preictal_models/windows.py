"""Labelled windows of EEG, read only when asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from preictal_models.errors import ModelError
from preictal_models.past import Past

Array = NDArray[Any]
UNLABELLED = -1


@dataclass(frozen=True)
class Feature:
    """A function of each window alone, with nothing fitted, so its values can be cached for all folds."""

    key: str  # names the computation, its version and its settings
    compute: Callable[[Array], Array]  # (n, channels, samples) -> (n, ...)


class Source(Protocol):
    def read(self, rows: Array) -> Array:
        """Float32 microvolts, (len(rows), channels, samples), in a new array."""

    def features(self, feature: Feature, rows: Array) -> Array:
        """`feature.compute(self.read(rows))`, perhaps from a cache, in a new array."""


@dataclass(frozen=True)
class _InMemory:
    signal: Array

    def read(self, rows: Array) -> Array:
        return self.signal[rows]

    def features(self, feature: Feature, rows: Array) -> Array:
        return feature.compute(self.signal[rows])


class MemorySource:
    """Windows in memory whose features are computed once, as in a sweep."""

    def __init__(self, signal: Array) -> None:
        self.signal = signal.astype(np.float32)
        self.cache: dict[str, Array] = {}
        self.asked: dict[str, Feature] = {}

    def read(self, rows: Array) -> Array:
        return self.signal[rows]

    def features(self, feature: Feature, rows: Array) -> Array:
        if feature.key not in self.cache:
            self.cache[feature.key], self.asked[feature.key] = feature.compute(self.signal), feature
        return self.cache[feature.key][rows]


@dataclass(frozen=True)
class Windows:
    """Some rows of a source. There may be far more than fit in memory: read them in batches."""

    source: Source
    rows: Array
    labels: Array  # an index into Problem.classes, or UNLABELLED
    seizure: Array  # a number for the seizure that the window lies in or leads up to; -1 for none
    to_onset_s: Array  # from the window's start to that seizure's onset; inf for none
    past: Past | None = None  # without it, each window's history is missing and its time of day unknown

    @classmethod
    def from_array(
        cls,
        signal: Array,
        labels: Array | None = None,
        seizure: Array | None = None,
        to_onset_s: Array | None = None,
    ) -> Self:
        count = len(signal)
        return cls(
            _InMemory(np.asarray(signal, np.float32)),
            np.arange(count),
            np.full(count, UNLABELLED) if labels is None else np.asarray(labels, np.int64),
            np.full(count, -1) if seizure is None else seizure,
            np.full(count, np.inf) if to_onset_s is None else to_onset_s,
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Array | slice) -> Self:
        columns = (self.rows[index], self.labels[index], self.seizure[index], self.to_onset_s[index])
        return type(self)(self.source, *columns, self.past)

    def read(self) -> Array:
        return self.source.read(self.rows)

    def features(self, feature: Feature) -> Array:
        return self.source.features(feature, self.rows)

    def features_in_batches(self, feature: Feature) -> Array:
        """As `features`, for many windows: little of their signal is in memory at a time."""
        return np.concatenate([batch.features(feature) for batch in self.batches(256)])

    def require_two_classes(self) -> None:
        if len(np.unique(self.labels)) < 2:
            raise ModelError(f"Training needs windows of two classes; these {len(self)} have fewer.")

    def batches(self, size: int) -> Iterator[Self]:
        return (self[start : start + size] for start in range(0, len(self), size))

    def relabelled(self, labels: Array) -> Self:
        return replace(self, labels=np.asarray(labels, np.int64))

    def joined(self, other: Self) -> Self:
        if other.source is not self.source or other.past is not self.past:
            raise ValueError("only windows of one source can be joined")
        fields = ("rows", "labels", "seizure", "to_onset_s")
        return replace(self, **{f: np.r_[getattr(self, f), getattr(other, f)] for f in fields})

    def balanced(self, rng: np.random.Generator) -> Self:
        """A shuffled draw with as many windows of each class as the rarest has."""
        classes = [np.flatnonzero(self.labels == label) for label in np.unique(self.labels)]
        count = min(map(len, classes))
        return self[rng.permutation(np.concatenate([rng.choice(c, count, replace=False) for c in classes]))]

    def thinned(self, per_class: int) -> Self:
        """At most `per_class` evenly spaced windows of each label, in their order."""
        kept = []
        for label in np.unique(self.labels):
            members = np.flatnonzero(self.labels == label)
            kept.append(members[np.linspace(0, len(members) - 1, min(per_class, len(members))).astype(int)])
        return self[np.sort(np.concatenate(kept))] if kept else self
