"""Models against each other, person by person."""

from itertools import combinations
from typing import Any

from preictal.results.statistics import DECIMALS, by_person, holm, interval, signed_rank

Row = dict[str, Any]

FEWEST_PAIRS = 6  # with fewer people, no two-sided signed-rank test can reach 5 %


def paired_tests(rows: list[Row], metric: str) -> list[Row]:
    """Every two rows of one group, over the people that both have a figure for. Holm covers all pairs."""
    tests = []
    for first, second in combinations(rows, 2):
        theirs = {p["patient"]: p[metric] for p in second["patients"] if p[metric] is not None}
        both = [p for p in first["patients"] if p[metric] is not None and p["patient"] in theirs]
        if gaps := by_person(both, (p[metric] - theirs[p["patient"]] for p in both)):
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
                }
            )
    corrected = holm([test["p_value"] for test in tests])
    return [test | {"corrected_p_value": p} for test, p in zip(tests, corrected, strict=True)]
