import pytest

from preictal.search.cost.estimate import START_S, wall_s
from preictal.search.cost.seconds import Cost
from preictal_models.base import Problem
from preictal_models.registry import find


def test_networks_wait_for_the_gpu_however_many_processors_there_are():
    def models(device):
        network = {"device": device, "worker_s": 1600, "longest_study_s": 50}
        return [network, {"device": "cpu", "worker_s": 160, "longest_study_s": 5}]

    assert wall_s(models("cpu"), 16, 1) == START_S + 110
    assert wall_s(models("cuda"), 16, 1) == START_S + 1600
    assert wall_s(models("cuda"), 16, 4) == START_S + 400
    assert wall_s(models("cuda"), 64, 64) == START_S + 50


def test_an_estimators_fixed_cost_counts_once_and_its_thinning_is_known():
    """A fit takes 0.2 s, and 1 ms for each window. The trees take at most 4,000 of each class."""
    model = find("boosted-features")[0](Problem(("C3", "C4"), 64, 320))
    cost = Cost(model, None, None, {n: (0.2 + n / 1000) / n for n in (32, 512)}, 0.0, 0.0)
    assert [cost._fit_s("refit", n, 1) for n in (3000, 100_000)] == pytest.approx([3.2, 8.2])
