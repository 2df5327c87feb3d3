"""Two tests of whether more seizures were predicted than chance would."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.spans import TICK_S, holder
from preictal_models.windows import Array

LEVEL = 0.05
CLUSTER_HOURS = 3
SIMILAR_HISTORY = 0.95


def chance_sensitivity(time_in_warning: float, warning_s: float, min_lead_s: float) -> float:
    """Of a Poisson predictor that is lit for the same share of time (Snyder et al. 2008)."""
    if time_in_warning >= 1:
        return 1.0
    rate = -math.log1p(-time_in_warning) / warning_s
    return max(0.0, 1 - math.exp(-rate * warning_s + 1 - math.exp(-rate * min_lead_s)))


def binomial_p(predicted: int, seizures: int, chance: float) -> float:
    return tail_p([(1 - chance, chance)] * seizures, predicted)


def surrogate_odds(end_s: Array, onsets_s: Array, lit: Array, rule: AlarmRule) -> tuple[float, ...]:
    """How often 0, 1, 2... seizures are predicted when the onsets are rotated through the scored windows.

    The warnings stay as they are, so their clustering is kept. Every rotation is counted, the true one too.
    """
    anchors = np.searchsorted(end_s, onsets_s + TICK_S) - 1
    onsets_s, anchors = onsets_s[anchors >= 0], anchors[anchors >= 0]
    if not len(anchors):
        return (1.0,)
    # Just after a break no warning has had time to be lit, so such a place would be too easy to beat.
    history = np.arange(len(end_s)) - np.searchsorted(end_s, end_s - rule.warning_s - TICK_S)
    places = np.flatnonzero(history >= SIMILAR_HISTORY * history[anchors].min())
    hits = np.zeros(len(places), int)
    for onset_s, anchor in zip(onsets_s, anchors, strict=True):
        moved_s = np.roll(end_s[places], -np.searchsorted(places, anchor)) + (onset_s - end_s[anchor])
        hits += holder(moved_s - rule.min_lead_s, moved_s, lit) >= 0
    return tuple((np.bincount(hits) / len(hits)).tolist())


def tail_p(odds: Sequence[Sequence[float]], predicted: int) -> float:
    """The chance that independent counts, each with its odds of 0, 1, 2..., sum to `predicted` or more."""
    total = reduce(np.convolve, map(np.asarray, odds), np.ones(1))
    return min(1.0, float(total[predicted:].sum())) if predicted else 1.0


def caveats(patients: Sequence[Mapping[str, Any]]) -> list[str]:
    """When not to trust these patients' p-values."""
    tested = [p for p in patients if p["p_value"] is not None]
    passed = [(p, p["p_value"] < LEVEL, p["surrogate_p_value"] < LEVEL) for p in tested]
    doubts = {
        "Only Snyder's test puts {} above chance. Do not trust it alone: it passes too often when the "
        "probabilities change slowly.": [p for p, snyder, surrogate in passed if snyder and not surrogate],
        "Only the surrogate test puts {} above chance. Do not trust it alone: it passes too often when the "
        "probabilities drift upwards after training.": [
            p for p, snyder, surrogate in passed if surrogate and not snyder
        ],
        f"Most seizures of {{}} follow another within {CLUSTER_HOURS} h. Both tests can then pass too often, "
        "as one long warning counts several times.": [
            p
            for p, snyder, surrogate in passed
            if snyder and surrogate and 2 * p["clustered_seizures"] >= p["seizures"]
        ],
    }
    return [
        text.format(", ".join(p["patient"] for p in doubted)) for text, doubted in doubts.items() if doubted
    ]
