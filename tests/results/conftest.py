import pytest

import preictal
from tests.results.study import study as build_study


@pytest.fixture(scope="session")
def study(tmp_path_factory, empty_store):
    return build_study(tmp_path_factory.getbasetemp(), empty_store)


@pytest.fixture(scope="session")
def board(study):
    return preictal.leaderboard(study)
