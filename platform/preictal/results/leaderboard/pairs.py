"""Models against each other, person by person."""

from itertools import combinations
from typing import TypedDict

from preictal.evaluation.metrics import metric_value
from preictal.results.statistics import DECIMALS, by_person, holm, interval, signed_rank
from preictal.typed import Interval, Row

FEWEST_PAIRS = 6  # with fewer people, no two-sided signed-rank test can reach 5 %


class PairedTest(TypedDict):
    first: str
    second: str
    patients: int
    higher: int
    lower: int
    difference: float
    interval: Interval
    effect_size: float
    p_value: float
    corrected_p_value: float


def paired_tests(rows: list[Row], metric: str) -> list[PairedTest]:
    """Every two rows of one group, over the people that both have a metric for. Holm covers all pairs."""
    tests: list[PairedTest] = []
    for first, second in combinations(rows, 2):
        ours, theirs = _metrics(first, metric), _metrics(second, metric)
        both = [p for p in first["patients"] if p["patient"] in ours.keys() & theirs.keys()]
        if gaps := by_person(both, (ours[p["patient"]] - theirs[p["patient"]] for p in both)):
            p_value, effect = signed_rank(gaps)
            tests.append(
                {
                    "first": first["label"],
                    "second": second["label"],
                    "patients": len(gaps),
                    "higher": sum(round(gap, DECIMALS) > 0 for gap in gaps),
                    "lower": sum(round(gap, DECIMALS) < 0 for gap in gaps),
                    "difference": sum(gaps) / len(gaps),
                    "interval": interval(gaps),
                    "effect_size": effect,
                    "p_value": p_value,
                    "corrected_p_value": p_value,
                }
            )
    corrected = holm([test["p_value"] for test in tests])
    return [test | {"corrected_p_value": p} for test, p in zip(tests, corrected, strict=True)]


def _metrics(row: Row, metric: str) -> dict[str, float]:
    return {p["patient"]: value for p in row["patients"] if (value := metric_value(p, metric)) is not None}
