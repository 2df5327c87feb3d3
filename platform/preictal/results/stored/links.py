"""Where a row's run is in MLflow's UI."""

import os
from urllib.parse import urlsplit

from preictal.tracking.store import Store
from preictal.typed import Row

TRAINING_VIEW = "?workflowType=machine_learning"  # MLflow otherwise shows its pages for language models
LOCAL_UI = "http://127.0.0.1:5000"  # where `preictal mlflow` serves by default


def mlflow_ui() -> str:
    """PREICTAL_MLFLOW_UI is for a browser that reaches the server by another address than Preictal does."""
    for name in ("PREICTAL_MLFLOW_UI", "MLFLOW_TRACKING_URI"):
        parts = urlsplit(os.environ.get(name, ""))
        if parts.scheme in ("http", "https"):  # without the user name and password that it may hold
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
    return LOCAL_UI


def run_link(row: Row) -> str:
    ids = row["mlflow"]
    if not ids["run_id"]:  # MLflow does not have it yet
        return mlflow_ui()
    return f"{mlflow_ui()}/#/experiments/{ids['experiment_id']}/runs/{ids['run_id']}{TRAINING_VIEW}"


def newest_sweep_page(store: Store) -> str:
    sweeps = [run for run in store.runs(["sweep"]) if run.experiment]
    return f"/#/experiments/{sweeps[-1].experiment}/runs{TRAINING_VIEW}" if sweeps else ""
