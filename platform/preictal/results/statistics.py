"""Figures over patients."""

import math
from collections.abc import Sequence

import numpy as np

RESAMPLES = 2000
DECIMALS = 12  # differences that only rounding tells apart are tied
MOST_EXACT = 60  # with more pairs the normal approximation is as good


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


def signed_rank(differences: Sequence[float]) -> tuple[float, float]:
    """Wilcoxon's two-sided p-value, and the rank-biserial correlation as its effect size. Zeros are dropped.

    Exact even with ties, which sensitivities are full of. SciPy's is not, and is too slow to import here.
    """
    values = np.round(differences, DECIMALS)
    values = values[values != 0]
    if not len(values):
        return 1.0, 0.0
    sizes, ordered = np.abs(values), np.sort(np.abs(values))
    doubled = (
        np.searchsorted(ordered, sizes, "left") + np.searchsorted(ordered, sizes, "right") + 1
    )  # mid-ranks
    above, total = int(doubled[values > 0].sum()), int(doubled.sum())
    if len(values) > MOST_EXACT:
        p_value = math.erfc(abs(2 * above - total) / math.sqrt(2 * np.square(doubled, dtype=float).sum()))
    else:
        odds = np.zeros(total + 1)
        odds[0] = 1
        for rank in doubled:
            odds = (odds + np.roll(odds, rank)) / 2
        p_value = min(1.0, 2 * float(odds[: min(above, total - above) + 1].sum()))
    return p_value, 2 * above / total - 1
