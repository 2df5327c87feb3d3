import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import preictal
from preictal.privacy import LOOPBACK_RAY, silence_telemetry

silence_telemetry()
os.environ.update(LOOPBACK_RAY, AWS_EC2_METADATA_DISABLED="true")
os.environ.setdefault("OMP_NUM_THREADS", "1")
for inherited in ("MLFLOW_TRACKING_URI", "PREICTAL_WORKSPACE", "RAY_ADDRESS"):
    os.environ.pop(inherited, None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The reference folder beside the checkout: real excerpts, annotations and schemas, read in place."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference folder ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Three simulated patients with a planted change, each with two chronological folds. Do not alter it."""
    folder = tmp_path_factory.mktemp("cohort") / "planted"
    return preictal.simulate(folder, patients=3, seizures=4, channels=3, rate_hz=64)


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    from preictal.storage.workspace import Workspace
    from preictal.tracking.client import open_client

    place = Workspace.at(tmp_path_factory.mktemp("empty"))
    open_client(place)
    return place.database


@pytest.fixture
def workspace(tmp_path, empty_store):
    """A new workspace. It gets a copy of MLflow's empty tables, which take seconds to build."""
    folder = tmp_path / "runs"
    folder.mkdir()
    shutil.copy(empty_store, folder)
    return folder
