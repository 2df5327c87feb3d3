import pytest

import preictal


@pytest.fixture(scope="session")
def board(study):
    return preictal.leaderboard(study)
