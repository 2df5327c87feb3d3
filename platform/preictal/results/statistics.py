"""Figures over patients."""

from collections.abc import Sequence

import numpy as np

RESAMPLES = 2000


def interval(values: Sequence[float | None]) -> list[float] | None:
    """The 95 % bootstrap interval of the mean over patients; None with fewer than two."""
    defined = np.array([value for value in values if value is not None], float)
    if len(defined) < 2:
        return None
    draws = np.random.default_rng(0).integers(len(defined), size=(RESAMPLES, len(defined)))
    return list(np.quantile(defined[draws].mean(axis=1), [0.025, 0.975]).tolist())


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction for testing several hypotheses."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return list(np.minimum(adjusted, 1).tolist())
