"""Two tests of whether more seizures were predicted than chance would."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from preictal.evaluation.spans import TICK_S, holder
from preictal_models.windows import Array

LEVEL = 0.05


def chance_sensitivity(time_in_warning: float, warning_s: float, min_lead_s: float) -> float:
    """Of a Poisson predictor that is lit for the same share of time (Snyder et al. 2008)."""
    if time_in_warning >= 1:
        return 1.0
    rate = -math.log1p(-time_in_warning) / warning_s
    return max(0.0, 1 - math.exp(-rate * warning_s + 1 - math.exp(-rate * min_lead_s)))


def binomial_p(predicted: int, seizures: int, chance: float) -> float:
    return tail_p([(1 - chance, chance)] * seizures, predicted)


def surrogate_odds(end_s: Array, onsets_s: Array, lit: Array, min_lead_s: float) -> tuple[float, ...]:
    """How often 0, 1, 2... seizures are predicted when the onsets are rotated through the scored windows.

    The warnings stay as they are, so their clustering is kept. Every rotation is counted, the true one too.
    """
    hits = np.zeros(len(end_s), int)
    anchors = np.searchsorted(end_s, onsets_s + TICK_S) - 1
    for onset_s, anchor in zip(onsets_s, anchors, strict=True):
        if anchor >= 0:
            moved_s = np.roll(end_s, -anchor) + (onset_s - end_s[anchor])
            hits += holder(moved_s - min_lead_s, moved_s, lit) >= 0
    return tuple((np.bincount(hits) / len(hits)).tolist()) if len(hits) else (1.0,)


def tail_p(odds: Sequence[Sequence[float]], predicted: int) -> float:
    """The chance that independent counts, each with its odds of 0, 1, 2..., sum to `predicted` or more."""
    total = reduce(np.convolve, map(np.asarray, odds), np.ones(1))
    return min(1.0, float(total[predicted:].sum())) if predicted else 1.0


def caveats(patients: Sequence[Mapping[str, Any]]) -> list[str]:
    """When not to trust these patients' p-values."""
    tested = [p for p in patients if p["p_value"] is not None]
    disputed = [p["patient"] for p in tested if p["p_value"] < LEVEL <= p["surrogate_p_value"]]
    if not disputed:
        return []
    return [
        f"Snyder's test puts {', '.join(disputed)} above chance and the surrogate test does not. Trust the "
        "surrogate: Snyder's test takes seizures as independent, and rejects too often when they cluster."
    ]
