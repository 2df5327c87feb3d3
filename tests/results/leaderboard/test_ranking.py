from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from preictal.evaluation.protocol import PRESETS
from preictal.results.leaderboard.board import board_of
from preictal.results.leaderboard.pairs import paired_tests
from preictal.results.statistics import holm, signed_rank
from tests.results.made import made, row_of

EIGHT = {f"p{n}": 2 for n in range(8)}


def ranks(*sweeps):
    return [row["rank"] for row in board_of(sweeps)["rows"]]


def scoring(auc, model="a", **changes):
    return made(model, **{"seizures": EIGHT, "aucs": [auc] * len(changes.get("seizures", EIGHT))} | changes)


def test_rows_of_one_test_are_ranked_by_auc_across_sweeps_and_ties_share():
    assert ranks(scoring(0.7), scoring(0.9, name="later"), scoring(0.9, "b"), scoring(0.8, "c")) == [
        4,
        1,
        1,
        3,
    ]


@pytest.mark.parametrize(
    "unlike",
    [
        {"protocol": PRESETS["clep"].changed(threshold=0.5)},
        {"seizures": dict(list(EIGHT.items())[1:])},
        {"fingerprints": dict.fromkeys(EIGHT, "other signal")},
        {"external": True, "fingerprints": {}},
    ],
)
def test_unlike_tests_are_never_ranked_together(unlike):
    assert ranks(scoring(0.7), scoring(0.9, "b", **unlike)) == [1, 1]


def test_moving_the_data_does_not_part_its_results():
    assert ranks(scoring(0.7), scoring(0.9, "b", root="/moved")) == [2, 1]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"missing": 1}, "partial"),
        ({"uncovered_hours": 0.1}, "uncovered time"),
        ({"protocol": PRESETS["clep"].changed(split="shuffled-windows")}, "leaks"),
        ({"control": True}, "null control"),
    ],
)
def test_a_flattered_row_takes_no_rank(change, reason):
    honest, flattered = board_of([scoring(0.7), scoring(0.99, "b", **change)])["rows"]
    assert (honest["rank"], flattered["rank"], flattered["unranked"]) == (1, None, reason)


def test_the_verdict_calls_a_lead_clear_only_when_a_corrected_test_does():
    def verdict(*sweeps):
        return board_of(sweeps)["groups"][0]["verdict"]

    mixed = scoring(0, "mixed", aucs=[0.95, 0.6] * 4)
    assert "a leads with AUC 0.900, 0.100 ahead of b" in verdict(scoring(0.8, "b"), scoring(0.9))
    assert "clearly better than every other" in verdict(scoring(0.8, "b"), scoring(0.9))  # p = 2 / 2 ** 8
    assert "not clearly better than mixed " in verdict(scoring(0.8, "b"), scoring(0.9), mixed)
    five = [scoring(auc, str(auc)) for auc in (0.5, 0.6, 0.7, 0.8, 0.9)]
    assert "not clearly better than 0.8 or 0.7" in verdict(*five)  # ten pairs: 10 * 2 / 2 ** 8 is over 5 %
    assert "unequal: 1 to 20 trials" in verdict(scoring(0.8, "b"), scoring(0.9, trials=20))
    few = {"seizures": {"p": 2, "q": 2}}
    assert verdict(scoring(0.6, "b", **few), scoring(0.9, **few)).startswith(
        "The cohort is too small to tell"
    )


def test_pairs_are_matched_by_patient():
    rows = board_of(
        [
            made("a", {"p": 1, "q": 1, "r": 1}, [0.9, None, 0.6]),
            made("b", {"p": 1, "q": 1, "r": 1}, [0.7, 0.1, 0.7]),
        ]
    )
    (test,) = paired_tests(rows["rows"], "auc")
    assert (test["patients"], test["higher"], test["lower"]) == (2, 1, 1)
    assert test["difference"] == pytest.approx(0.05)
    assert test["effect_size"] == pytest.approx((2 - 1) / 3)


def test_above_chance_needs_both_tests_to_survive_the_correction():
    # Two seizures, both predicted: each p-value is the square of the chance of one.
    lit, surrogate = {"snyder": 500, "weak": 200}, {"surrogate": 0.5, "weak": 0.2}
    row = row_of("a", dict.fromkeys(["both", "snyder", "surrogate", "weak"], 2), lit=lit, surrogate=surrogate)
    assert row["patients"][3]["p_value"] == pytest.approx(0.04)
    assert [patient["above_chance"] for patient in row["patients"]] == [True, False, False, False]
    assert (row["patients_above_chance"], row["patients_chance_tested"]) == (1, 4)
    assert any("Only Snyder's test" in note for note in row["notes"])


@given(st.lists(st.integers(-3, 3).filter(bool), min_size=1, max_size=9))
def test_the_signed_rank_test_counts_every_flip_of_signs_even_with_ties(gaps):
    order = stats.rankdata(np.abs(gaps))
    seen = abs(order @ np.sign(gaps))
    flips = [abs(order @ signs) >= seen for signs in product([-1, 1], repeat=len(gaps))]
    assert signed_rank([0, *gaps])[0] == pytest.approx(np.mean(flips))


@pytest.mark.parametrize(("count", "method"), [(19, "exact"), (200, "asymptotic")])
def test_the_signed_rank_test_agrees_with_scipy(count, method):
    gaps = np.random.default_rng(0).normal(0.2, 1, count)
    assert signed_rank(gaps)[0] == pytest.approx(stats.wilcoxon(gaps, method=method).pvalue)


def test_holm_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
