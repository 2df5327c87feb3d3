"""The check that a window's probability depends on that window alone.

A model that sees its batch, the next window or how often it was called can tell the time, and so can score
on data that holds nothing to predict.
"""

from collections.abc import Callable

import numpy as np

from preictal_models.windows import Array, Windows

CHECKED = 16
# AUC only ranks, so a shift matters by its size beside the model's own spread, however narrow that is.
SHARE_OF_SPREAD = 0.02
ROUNDING = 2e-4  # of a log probability: float32 sums differ from one batch size to another
SMALLEST = 1e-37


def dependence(predict: Callable[[Windows], Array], windows: Windows, probabilities: Array) -> str | None:
    """Why these probabilities cannot be trusted, or None. A few windows are scored again in other company."""
    rows = np.unique(np.linspace(0, len(windows) - 1, CHECKED).astype(int))[::-1]
    # From bare samples, since cached features would repeat whatever their first computation saw.
    signal = windows[rows[::-1]].read()[::-1].copy()
    batches = [part for part in np.split(signal, [2, 4] if len(rows) > 5 else []) if len(part)]
    again = np.concatenate([predict(Windows.from_array(batch)) for batch in batches])
    logs = np.log(np.maximum(probabilities, SMALLEST))
    spread = np.ptp(np.quantile(logs, [0.25, 0.75], axis=0), axis=0).max()
    allowed = np.maximum(ROUNDING * np.maximum(1, -logs[rows]), SHARE_OF_SPREAD * spread)
    moved = (np.abs(np.log(np.maximum(again, SMALLEST)) - logs[rows]) > allowed).any(axis=1)
    largest = np.abs(again - probabilities[rows]).max()
    if moved.sum() < 2:  # rounding can tip one window over a decision tree's threshold
        return None
    return (
        f"{moved.sum()} of {len(rows)} test windows got another probability, by up to {largest:.2g}, "
        "when scored again in another order and batch"
    )
