import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
