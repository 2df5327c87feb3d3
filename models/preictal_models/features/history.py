"""A window's past as a model gets it: summaries of a feature or its sequence, and the time of day."""

from collections.abc import Callable

import numpy as np

from preictal_models.past import SAME_S, Lookback, Past
from preictal_models.windows import Array, Feature, Windows

SPANS = (1 / 16, 1 / 4, 1.0)  # as shares of the history
STATISTICS = ("level", "trend", "spread")
ROWS_AT_ONCE = 1024
CAUTION = 0.02  # of a whole span's evidence: a trend from much less than that shrinks to nothing
CONSTANT = 1e-9  # a variance below this share of the squared mean is only rounding
DAY_S = 86_400

Select = Callable[[Array], Array]


def flat(values: Array) -> Array:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def context(windows: Windows, feature: Feature, lookback: Lookback, select: Select = flat) -> Array:
    """(n, columns), all finite: `summaries` of a history, then `day_waves` for a clock."""
    parts = [np.empty((len(windows), 0), np.float32)]
    if lookback.history_min:
        parts.append(summaries(windows, feature, lookback.history_min, select))
    if lookback.clock:
        parts.append(day_waves(windows))
    return np.hstack(parts)


def context_widths(lookback: Lookback, selected: int) -> tuple[int, int]:
    """How many of `context`'s columns are statistics, and how many after them lie between -1 and 1."""
    spans = len(SPANS) * bool(lookback.history_min)
    return spans * len(STATISTICS) * selected, spans + 2 * lookback.clock


def day_waves(windows: Windows) -> Array:
    """The sine and cosine of the time of day; both zero where that is unknown."""
    day_s = windows.past.day_s[windows.rows] if windows.past else np.full(len(windows), np.nan)
    angle = 2 * np.pi * day_s / DAY_S
    return np.nan_to_num(np.c_[np.sin(angle), np.cos(angle)]).astype(np.float32)


def summaries(windows: Windows, feature: Feature, minutes: float, select: Select = flat) -> Array:
    """For each of SPANS the STATISTICS of every selected value, then the share of each span that is present.

    Where a span is empty, its level is the window's own and the rest is zero.
    """
    current, past = select(windows.features_in_batches(feature)), windows.past
    found = np.zeros((len(windows), len(SPANS), len(STATISTICS), current.shape[1]), np.float32)
    found[:, :, 0] = current[:, None]
    present = np.zeros((len(windows), len(SPANS)), np.float32)
    if past:
        first, stop = past.bounds(windows.rows, minutes)
        block = np.where(stop > first, stop // ROWS_AT_ONCE, -1)
        for group in (np.flatnonzero(block == index) for index in np.unique(block[block >= 0])):
            rows = past.rows[first[group].min() : stop[group].max()]
            parts = np.split(rows, range(256, len(rows), 256))
            values = np.concatenate([select(windows.source.features(feature, part)) for part in parts])
            finite = np.isfinite(values).all(axis=1)  # one NaN would spoil every later sum
            sums = _Sums(Past(past.step_s, past.time_s, past.day_s, rows[finite]), values[finite])
            for index, share in enumerate(SPANS):
                statistics, present[group, index] = sums.over(windows.rows[group], share * minutes)
                held = present[group, index] > 0
                found[group[held], index] = statistics[held]
    return np.hstack([flat(found), present])


class _Sums:
    """Running sums, so that a span of any length costs the same."""

    def __init__(self, past: Past, values: Array) -> None:
        self.past, values = past, values.astype(np.float64)
        place = np.arange(len(values))[:, None]
        self.plain, self.squared, self.placed = map(_running, (values, values**2, place * values))
        breaks = np.abs(np.diff(past.times_s) - past.step_s) > SAME_S
        self.edges = np.r_[0, np.flatnonzero(breaks) + 1, len(values)]  # of the unbroken stretches
        self.stretches = _running(self._moments(self.edges[:-1], self.edges[1:]))

    def over(self, rows: Array, minutes: float) -> tuple[Array, Array]:
        """(rows, statistics, values), and the share of the span that is present."""
        (first, stop), whole = self.past.bounds(rows, minutes), max(self.past.count(minutes), 1)
        count = np.maximum(stop - first, 1)[:, None]
        level = (self.plain[stop] - self.plain[first]) / count
        variance = (self.squared[stop] - self.squared[first]) / count - level**2
        varies = (variance > CONSTANT * level**2) & (count > 1)
        # One slope within all stretches, each at its own level: a new file or electrode may bring another gain.
        last = len(self.edges) - 1
        after = np.minimum(np.searchsorted(self.edges, first), last)
        before = np.maximum(np.searchsorted(self.edges, stop, "right") - 1, after)
        inner, outer = np.minimum(self.edges[after], stop), np.minimum(self.edges[before], stop)
        moments = self._moments(first, inner) + self._moments(outer, stop)
        moments += self.stretches[before] - self.stretches[after]
        trend = whole * moments[:, 1:] / (moments[:, :1] + CAUTION * whole**3 / 12)
        statistics = np.stack([level, trend * varies, np.sqrt(variance * varies)], axis=1)
        return statistics, np.minimum((stop - first) / whole, 1)

    def _moments(self, first: Array, stop: Array) -> Array:
        """Within one stretch: the centred sum of the place squared, then of the place times each value."""
        count, middle = (stop - first).astype(float), (first + stop - 1)[:, None] / 2
        products = self.placed[stop] - self.placed[first] - middle * (self.plain[stop] - self.plain[first])
        return np.c_[count * (count**2 - 1) / 12, products]


def _running(values: Array) -> Array:
    sums = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def sequence(windows: Windows, feature: Feature, minutes: float, step_s: float) -> tuple[Array, Array]:
    """(n, steps, values), oldest first and the window itself last, and which steps are present. The rest are zero.

    `step_s` stands in where the windows have no past. After a gap, a window takes the next older step.
    """
    current, past = flat(windows.features(feature)), windows.past
    count = past.count(minutes) if past else int(60 * minutes // step_s)
    values = np.zeros((len(windows), count + 1, current.shape[1]), np.float32)
    present = np.zeros(values.shape[:2], bool)
    if past and len(past.rows):
        earliest_s = past.time_s[windows.rows, None] - past.step_s * np.arange(count, 0, -1) - SAME_S
        place = np.searchsorted(past.times_s, earliest_s + past.step_s) - 1
        present[:, :-1] = (place >= 0) & (past.times_s[place] >= earliest_s)
        rows, each = np.unique(past.rows[place[present[:, :-1]]], return_inverse=True)
        if len(rows):
            values[present] = flat(windows.source.features(feature, rows))[each]
        present &= np.isfinite(values).all(axis=2)
        values[~present] = 0
    values[:, -1], present[:, -1] = current, True
    return values, present
