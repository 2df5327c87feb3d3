"""What a model uses: how much its loss rises when a channel or a rhythm is shuffled between windows.

It needs nothing of a model but its probabilities, so it is the same for all of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from preictal_models.past import MOST_HISTORY_MIN, Past
from preictal_models.windows import Array, Feature, MemorySource, Source, Windows

RHYTHM_STARTS_HZ = {"delta": 0.0, "theta": 4.0, "alpha": 8.0, "beta": 13.0, "gamma": 30.0}
FEWEST_PER_CLASS, MOST_PER_CLASS = 8, 48
COSTLY_PER_CLASS = 16  # where each window brings its history, or its features are slow to compute
MOST_SCORED = 1536  # windows, over all the shuffles of one fold
MOST_HISTORY_VALUES = 2**26  # samples of shuffled history, all of whose features must be computed afresh
APART_S = 2 * 60 * MOST_HISTORY_MIN
SMALLEST, LARGEST_FLOOR = 1e-30, 1e-3


@dataclass(frozen=True)
class Effort:
    """How much one fold's attribution takes on."""

    per_class: int  # windows in the sample
    history: int  # windows before each that are shuffled with it; none where they would be too many
    passes: int  # over the sample: as it is, then for each channel and rhythm

    @classmethod
    def of(cls, channels: int, samples: int, classes: int, history: int, costly: bool = False) -> "Effort":
        passes = 1 + channels + len(RHYTHM_STARTS_HZ)
        per_class = min(MOST_PER_CLASS, max(FEWEST_PER_CLASS, MOST_SCORED // (passes * classes)))
        affordable = MOST_HISTORY_VALUES // (passes * classes * (history + 1) * channels * samples)
        if costly:
            return cls(min(per_class, COSTLY_PER_CLASS), 0, passes)
        if history and affordable >= FEWEST_PER_CLASS:
            return cls(min(per_class, affordable, COSTLY_PER_CLASS), history, passes)
        return cls(per_class, 0, passes)


def attribution(
    predict: Callable[[Windows], Array],
    windows: Windows,
    rate_hz: float,
    history_min: float = 0,
    costly: bool = False,
) -> dict[str, Array]:
    """For `channel` and `rhythm`: `_loss_rise`, its standard error `_loss_rise_se`, and shares `_attribution`.

    Shares are of the rises above zero, and equal where there is none. `shuffled_windows` counts each class in
    the sample, and `shuffled_history` says whether their histories, if the model reads any, went with them.
    """
    windows = windows[windows.labels >= 0]
    if not len(windows):
        return {}
    _, channels, samples = windows[:1].read().shape
    history = windows.past.count(history_min) if windows.past else 0
    effort = Effort.of(channels, samples, len(np.unique(windows.labels)), history, costly)
    sample = windows.thinned(effort.per_class)
    rows, donors, placed = _arranged(sample, history_min if effort.history else 0)
    shuffles = _shuffles(sample.source.read(rows), donors, rate_hz)
    losses = _losses(np.stack([predict(placed(signal)) for signal in shuffles]), sample.labels)
    by_class = [(losses[1:] - losses[0])[:, sample.labels == label] for label in np.unique(sample.labels)]
    rises = np.mean([part.mean(axis=1) for part in by_class], axis=0)
    variance = sum(part.var(axis=1) / max(part.shape[1] - 1, 1) for part in by_class) / len(by_class) ** 2
    errors = np.sqrt(2 * variance)  # a window counts twice: as itself, and as another's donor
    found = {"shuffled_windows": np.bincount(sample.labels)}
    if history:
        found["shuffled_history"] = np.array([effort.history > 0], np.uint8)
    for name, part in (("channel", slice(channels)), ("rhythm", slice(channels, None))):
        weights = rises[part].clip(min=0) if rises[part].max() > 0 else np.ones_like(rises[part])
        found[f"{name}_attribution"] = weights / weights.sum()
        found[f"{name}_loss_rise"], found[f"{name}_loss_rise_se"] = rises[part], errors[part]
    return found


def _donors(labels: Array) -> Array:
    """Whose channel or rhythm each window gets. One of its own class would cost as much, and show little."""
    rng, donors = np.random.default_rng(0), np.roll(np.arange(len(labels)), len(labels) // 2)
    for label in np.unique(labels):
        if len(others := np.flatnonzero(labels != label)):
            donors[labels == label] = np.resize(rng.permutation(others), len(labels) - len(others))
    return donors


def _shuffles(signal: Array, donors: Array, rate_hz: float) -> Iterator[Array]:
    """The signal as it is, then with each channel from the donors, then with each rhythm."""
    from scipy import fft  # only now, as reading results imports this module

    yield signal
    for channel in range(signal.shape[1]):
        shuffled = signal.copy()
        shuffled[:, channel] = signal[donors, channel]
        yield shuffled
    # In cosines: Fourier's transform would join a window's ends, and spread that step over every rhythm.
    change = fft.dct(signal[donors] - signal)
    hz = np.arange(signal.shape[2]) * rate_hz / (2 * signal.shape[2])
    rhythm = np.digitize(hz, list(RHYTHM_STARTS_HZ.values())) - 1
    for index in range(len(RHYTHM_STARTS_HZ)):
        yield signal + fft.idct(change * (rhythm == index))


def _losses(probabilities: Array, labels: Array) -> Array:
    """(passes, windows, classes) -> each window's log loss, with all the digits that a sure model leaves."""
    if not np.isfinite(probabilities).all():
        raise ValueError("its probabilities for shuffled windows are not finite")
    # A vote of 0 out of 100 trees is no surer than the least that the model can otherwise say.
    floor = np.clip(probabilities[probabilities > 0].min(initial=1), SMALLEST, LARGEST_FLOOR)
    floored = np.maximum(probabilities.astype(np.float64), floor)
    own = labels[:, None] == np.arange(floored.shape[2])
    return np.log1p((floored * ~own).sum(axis=2) / (floored * own).sum(axis=2))


def _arranged(sample: Windows, history_min: float) -> tuple[Array, Array, Callable[[Array], Windows]]:
    """The rows to shuffle, each one's donor among them, and what makes the sample again from their signal."""
    donors, past, own = _donors(sample.labels), sample.past, np.arange(len(sample))
    if past is None:
        return sample.rows, donors, lambda signal: replace(sample, source=MemorySource(signal), rows=own)
    if not history_min:
        time_s, day_s = (np.r_[values, values[sample.rows]] for values in (past.time_s, past.day_s))
        count = len(past.time_s)
        added = replace(sample, rows=count + own, past=Past(past.step_s, time_s, day_s, past.rows))
        return (
            sample.rows,
            donors,
            lambda signal: replace(added, source=_Extended(sample.source, count, MemorySource(signal))),
        )
    # Histories overlap, so each window gets a copy of its own, which takes from the donor's at the same lag.
    bounds = zip(*past.bounds(sample.rows, history_min), sample.rows, strict=True)
    runs = [np.r_[past.rows[first:stop], row] for first, stop, row in bounds]
    rows, lengths = np.concatenate(runs), np.array([len(run) for run in runs])
    ends, owner = np.cumsum(lengths) - 1, np.repeat(own, lengths)
    lag = ends[owner] - np.arange(len(rows))
    time_s = past.time_s[rows] - past.time_s[sample.rows][owner] + APART_S * owner
    copied = replace(sample, rows=ends, past=Past(past.step_s, time_s, past.day_s[rows], np.flatnonzero(lag)))
    given = ends[donors[owner]] - lag % lengths[donors[owner]]
    return rows, given, lambda signal: replace(copied, source=MemorySource(signal))


@dataclass(frozen=True)
class _Extended:
    """A source's `count` rows, followed by another's."""

    source: Source
    count: int
    added: Source

    def read(self, rows: Array) -> Array:
        return self._gathered(rows, lambda source, part: source.read(part))

    def features(self, feature: Feature, rows: Array) -> Array:
        return self._gathered(rows, lambda source, part: source.features(feature, part))

    def _gathered(self, rows: Array, fetch: Callable[[Source, Array], Array]) -> Array:
        values, earlier = fetch(self.added, (rows - self.count).clip(min=0)), rows < self.count
        if earlier.any():
            values[earlier] = fetch(self.source, rows[earlier])
        return values
