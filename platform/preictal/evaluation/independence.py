"""The check that a window's probability depends on that window and its declared past alone.

A model that sees its batch, the next window or how often it was called can tell the time, and so can score
on data that holds nothing to predict.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from preictal_models.past import Lookback, Past
from preictal_models.windows import Array, Feature, Source, Windows

CHECKED = 16
# AUC only ranks, so a shift matters by its size beside the model's own spread, however narrow that is.
SHARE_OF_SPREAD = 0.02
ROUNDING = 2e-4  # of a log probability: float32 sums differ from one batch size to another
SMALLEST = 1e-37


@dataclass(frozen=True)
class _Alone:
    """A window's history, then its bare samples. Asked for any other row, it gives the nearest that it has."""

    source: Source
    rows: Array
    signal: Array

    def read(self, rows: Array) -> Array:
        return self.source.read(self.rows.take(rows, mode="clip"))

    def features(self, feature: Feature, rows: Array) -> Array:
        values = self.source.features(feature, self.rows.take(rows, mode="clip"))
        if (newest := rows >= len(self.rows) - 1).any():
            values[newest] = feature.compute(self.signal.copy())
        return values


def _alone(window: Windows, past: Past, lookback: Lookback) -> Windows:
    (first,), (stop,) = past.bounds(window.rows, lookback.history_min)
    rows, signal = np.r_[past.rows[first:stop], window.rows], window.read()
    time_s = past.time_s[rows] - past.time_s[rows[-1]]
    day_s = past.day_s[rows] if lookback.clock else np.full(len(rows), np.nan)
    return replace(
        Windows.from_array(signal),
        source=_Alone(window.source, rows, signal),
        rows=np.array([stop - first]),
        past=Past(past.step_s, time_s, day_s, np.arange(stop - first)),
    )


def dependence(
    predict: Callable[[Windows], Array],
    windows: Windows,
    probabilities: Array,
    lookback: Lookback | None = None,
) -> str | None:
    """Why these probabilities cannot be trusted, or None. A few windows are scored again in other company."""
    rows = np.unique(np.linspace(0, len(windows) - 1, CHECKED).astype(int))[::-1]
    # From bare samples, since cached features would repeat whatever their first computation saw.
    if lookback and windows.past:
        batches = [_alone(windows[row : row + 1], windows.past, lookback) for row in rows]
    else:
        signal = windows[rows[::-1]].read()[::-1].copy()
        parts = np.split(signal, [2, 4] if len(rows) > 5 else [])
        batches = [Windows.from_array(part) for part in parts if len(part)]
    again = np.concatenate([predict(batch) for batch in batches])
    logs = np.log(np.maximum(probabilities, SMALLEST))
    spread = np.ptp(np.quantile(logs, [0.25, 0.75], axis=0), axis=0).max()
    allowed = np.maximum(ROUNDING * np.maximum(1, -logs[rows]), SHARE_OF_SPREAD * spread)
    moved = (np.abs(np.log(np.maximum(again, SMALLEST)) - logs[rows]) > allowed).any(axis=1)
    largest = np.abs(again - probabilities[rows]).max()
    if moved.sum() < 2:  # rounding can tip one window over a decision tree's threshold
        return None
    return (
        f"{moved.sum()} of {len(rows)} test windows got another probability, by up to {largest:.2g}, "
        f"when scored again {'with their declared past alone' if lookback else 'in another order and batch'}"
    )
