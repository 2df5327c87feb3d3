"""Figures over people."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

DECIMALS = 12  # differences that only rounding tells apart are tied
MOST_EXACT = 60  # with more pairs the normal approximation is as good
MOST_STRETCH = 2.5  # times Student's reach: one outlier would otherwise make an interval say nothing
Bounds = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)


def by_person(patients: Iterable[Mapping[str, Any]], values: Iterable[float | None]) -> list[float]:
    """One value for each person who has any: the mean over their cases, which are not independent."""
    people: dict[str, list[float]] = {}
    for patient, value in zip(patients, values, strict=True):
        if value is not None:
            people.setdefault(patient["person"], []).append(value)
    return [sum(of_person) / len(of_person) for of_person in people.values()]


def interval(values: Sequence[float | None], bounds: Bounds = UNBOUNDED) -> list[float] | None:
    """The 95 % interval of a mean; None with fewer than two values.

    It is Student's, joined with the same on the log of the distance to each bound. Values near a bound have a
    long tail away from it, which a few of them seldom show.
    """
    defined = np.array([value for value in values if value is not None], float)
    if len(defined) < 2:
        return None
    centre, (least, most) = float(defined.mean()), bounds
    reach = _t_quantile(len(defined) - 1) * float(defined.std(ddof=1)) / math.sqrt(len(defined))

    def away_from(bound: float) -> float:
        room = abs(centre - bound)
        stretched = room * math.expm1(min(reach / room, 10)) if 0 < room < math.inf else 0
        return min(stretched, MOST_STRETCH * reach)

    return [
        max(least, centre - max(reach, away_from(most))),
        min(most, centre + max(reach, away_from(least))),
    ]


def wilson(share: float, count: float) -> list[float]:
    """The 95 % interval of a share of so many independent trials."""
    z2 = 1.96**2 / count
    reach = math.sqrt(z2 * (share * (1 - share) + z2 / 4))
    return [max(0.0, (share + z2 / 2 - reach) / (1 + z2)), min(1.0, (share + z2 / 2 + reach) / (1 + z2))]


def t_test(values: Sequence[float]) -> float:
    """Student's one-sided p-value for a mean above zero."""
    centre, spread = round(float(np.mean(values)), DECIMALS), round(float(np.std(values, ddof=1)), DECIMALS)
    if not spread:
        return float(centre <= 0)
    return _t_tail(centre / spread * math.sqrt(len(values)), len(values) - 1)


def lower_bound(values: Sequence[float], level: float) -> float:
    """The one-sided bound of a mean. It is above zero just when `t_test` is under the level."""
    reach = _t_quantile(len(values) - 1, level) * float(np.std(values, ddof=1)) / math.sqrt(len(values))
    return round(float(np.mean(values)) - reach, DECIMALS)


def _t_tail(t: float, freedom: int) -> float:
    """P(T > t), by the finite series for whole degrees of freedom. SciPy takes too long to import here."""
    angle, odd = math.atan(t / math.sqrt(freedom)), freedom % 2
    term, total = math.cos(angle) if odd else 1.0, 0.0
    for k in range(1 + odd, freedom, 2):
        total, term = total + term, term * math.cos(angle) ** 2 * k / (k + 1)
    inside = 2 / math.pi * (angle + math.sin(angle) * total) if odd else math.sin(angle) * total
    return min(1.0, max(0.0, (1 - inside) / 2))


@cache
def _t_quantile(freedom: int, tail: float = 0.025) -> float:
    low, high = 0.0, 100.0
    for _ in range(44):
        middle = (low + high) / 2
        low, high = (middle, high) if _t_tail(middle, freedom) > tail else (low, middle)
    return high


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
