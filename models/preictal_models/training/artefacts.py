"""Keeps signal that is off scale from deciding a network's statistics and gradients. No window is dropped."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from preictal_models.base import Arrays
from preictal_models.windows import Array, Feature, Source, Windows

WINDOWS_PER_CLASS = 128
HEADROOM = 3  # times the usual size of the loudest class
LOUDEST_CLASS = 8  # times the quietest; a class of a few windows may be mostly artefact
FAR_OFF = (
    2,
    4,
)  # times the limit on amplitude: between these a channel goes from the limits to the quiet size
FLAT = 1e-3  # of the usual size
LEAST_ORDINARY_SHARE = 0.25
BATCH = 32
PREFIX = "limiter."


@dataclass(frozen=True)
class Limiter:
    """Turns a window's channel down to a limit, keeping its shape. What is within the limits passes unchanged.

    The slope has its own limit because EEG's power lies in slow waves: fast noise of a harmless amplitude
    would still be many times the size of the fast rhythms. Every field has a value for each channel.

    A channel far beyond the limit is no EEG, and goes down further, to the quiet class's size. At the limit it
    would be louder than any seizure in every rhythm, and would teach a network that power means nothing.
    """

    centre: Array
    offset: Array  # the furthest that a window's mean may lie from the centre
    amplitude: Array  # the most for a window's standard deviation
    slope: Array  # the most for the root mean square of its steps
    quiet: Array | None = None  # the usual size of those three in the quietest class; 0.3.0 stored none

    @classmethod
    def fit(cls, train: Windows) -> Self:
        sample = train.thinned(WINDOWS_PER_CLASS)
        mean, amplitude, slope = _measured(sample)
        live = amplitude > FLAT * _median(amplitude, amplitude > 0)
        centre = _median(mean, live)
        offset = _median(np.abs(mean - centre), live)
        quiet, loud = np.stack([_usual(size, live, sample.labels) for size in (amplitude, slope)], axis=1)
        amplitude, slope = HEADROOM * loud
        return cls(
            centre, np.maximum(HEADROOM * offset, amplitude), amplitude, slope, np.vstack([offset, quiet])
        )

    @classmethod
    def from_state(cls, state: Arrays) -> Self | None:
        """None for weights that were trained without one."""
        stored = {key.removeprefix(PREFIX): np.array(state[key]) for key in state if key.startswith(PREFIX)}
        return cls(**stored) if stored else None

    def state(self) -> Arrays:
        return {PREFIX + name: value.copy() for name, value in vars(self).items() if value is not None}

    def __call__(self, signal: Array) -> Array:
        """(windows, channels, samples), changed in place."""
        mean, amplitude, slope = _sizes(signal)
        over = self._exceeds(mean, amplitude, slope)
        if over.any():
            with np.errstate(all="ignore"):
                offset, most_amplitude, most_slope = self._limits(amplitude)
                gain = np.fmin(1, np.fmin(most_amplitude / amplitude, most_slope / slope))
                level = mean.clip(self.centre - offset, self.centre + offset)
                signal[over] = (signal[over] - mean[over, None]) * gain[over, None] + level[over, None]
        return signal

    def limited(self, windows: Windows) -> Windows:
        return changed(windows, lambda signal, _: self(signal))

    def features(self, windows: Windows, feature: Feature) -> Array:
        """Those of the limited signal. Only a window that is off scale misses the cache."""
        values = windows.features(feature)
        if self.quiet is not None:  # weights without it were trained on the features as they are
            over = np.flatnonzero(self._exceeds(*windows.features(SIZES).swapaxes(0, 1)).any(axis=1))
            if len(over):
                values[over] = self.limited(windows[over]).features(feature)
        return values

    def ordinary(self, windows: Windows) -> Windows:
        """Those with no channel off scale or flat, to take statistics from. All, if that leaves too few."""
        mean, amplitude, slope = _measured(windows)
        odd = self._exceeds(mean, amplitude, slope) | (amplitude < FLAT / HEADROOM * self.amplitude)
        kept = ~odd.any(axis=1)
        return windows[kept] if kept.mean() >= LEAST_ORDINARY_SHARE else windows

    def _limits(self, amplitude: Array) -> Array:
        """On the offset, the amplitude and the slope of each window's channels."""
        limits = np.stack([self.offset, self.amplitude, self.slope])[:, None]
        if self.quiet is None:
            return limits
        far = np.interp(np.nan_to_num(amplitude / self.amplitude), FAR_OFF, (0, 1))
        return limits + far * (self.quiet[:, None] - limits)

    def _exceeds(self, mean: Array, amplitude: Array, slope: Array) -> Array:
        return (
            (np.abs(mean - self.centre) > self.offset) | (amplitude > self.amplitude) | (slope > self.slope)
        )


@dataclass(frozen=True)
class _Changed:
    source: Source
    change: Callable[[Array, Array], Array]

    def read(self, rows: Array) -> Array:
        return self.change(self.source.read(rows), rows)

    def features(self, feature: Feature, rows: Array) -> Array:
        return feature.compute(self.read(rows))


def changed(windows: Windows, change: Callable[[Array, Array], Array]) -> Windows:
    """The same windows, whose signal passes through `change(signal, rows)` as it is read."""
    return replace(windows, source=_Changed(windows.source, change))


def _sizes(signal: Array) -> Array:
    """Means, standard deviations and the root mean squares of the steps: (3, windows, channels)."""
    with np.errstate(all="ignore"):  # a value that is not finite is reported by the network's output
        mean = signal.mean(axis=2)
        parts = signal - mean[..., None], np.diff(signal)
        return np.stack([mean, *(np.sqrt(np.einsum("nct,nct->nc", x, x) / signal.shape[2]) for x in parts)])


SIZES = Feature("sizes-1", lambda signal: _sizes(signal).swapaxes(0, 1))


def _measured(windows: Windows) -> Array:
    return np.concatenate([_sizes(batch.read()) for batch in windows.batches(BATCH)], axis=1)


def _median(values: Array, counted: Array) -> Array:
    """Each column's lower median over the counted rows, or 0 where there are none."""
    ordered, count = np.sort(np.where(counted, values, np.inf), axis=0), counted.sum(axis=0)
    return np.where(count > 0, ordered[(count - 1) // 2, np.arange(values.shape[1])], 0)


def _usual(size: Array, live: Array, labels: Array) -> Array:
    """The medians of the quietest class and of the loudest, as seizures are loud. An always flat channel gets 0."""
    by_class = np.stack([_median(size, live & (labels == label)[:, None]) for label in np.unique(labels)])
    quietest = np.where(by_class > 0, by_class, np.inf).min(axis=0)
    return np.minimum(by_class.max(axis=0), [quietest, LOUDEST_CLASS * quietest])
