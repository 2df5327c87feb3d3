"""What is too large is refused before it takes memory, and what is large stays small."""

import tracemalloc

import pytest

from preictal.errors import InputError
from preictal.evaluation.cohort import Cohort
from preictal.results.leaderboard.floor import cohort_blind
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from tests.timelines import HOUR, dataset, patient, protocol, regular


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"seeds": list(range(10_000))}, "10,000 seeds.*limit is 1,000"),
        ({"models": [{"name": "gru", "label": str(n)} for n in range(1001)]}, "1,001 models"),
        (
            {"protocol": [{"step_s": n} for n in range(1, 41)], "seeds": list(range(40))},
            "40 protocols x 40 seeds",
        ),
        (
            {"trials": 50_000, "seeds": [0, 1]},
            "2 seeds x 2 folds x 50,000 trials make 200,004 .*limit is 200,000",
        ),
    ],
)
def test_too_many_jobs_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        plan_sweep(load_sweep({"data": "any", "models": "bandpower"} | fields), dataset(regular()), None)


@pytest.mark.parametrize("fields", [{"step_s": 0.1}, {"step_s": 3600, "preictal_overlap": 0.9}])
def test_too_many_windows_are_refused(fields):
    year = dataset(patient([(0, 365 * 24 * HOUR)], [(9 * HOUR, 9 * HOUR + 60)]))
    with pytest.raises(InputError, match=r"8,760 h make .* windows .* limit for one patient is 20,000,000"):
        Cohort(year, protocol(**fields)).excluded("p")


def test_memory_does_not_grow_with_folds_times_windows():
    def peak_bytes(every_h):
        onsets = [hour * HOUR for hour in range(8, 400, every_h)]
        stay = dataset(patient([(0, 400 * HOUR)], [(onset, onset + 60) for onset in onsets]))
        tracemalloc.start()
        try:
            assert cohort_blind(Cohort(stay, protocol(split="leave-one-seizure-out", step_s=120)), ["p"])
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    cohort_blind(Cohort(dataset(regular()), protocol(step_s=120)), ["p"])  # for the imports
    assert peak_bytes(15) < 1.5 * peak_bytes(100)
