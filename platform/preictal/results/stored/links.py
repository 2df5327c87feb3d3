"""Where a row's runs are in MLflow's UI."""

import os
import re
from urllib.parse import quote, urlsplit

from preictal.storage.records import Entry, Plan
from preictal.tracking.runs import KIND, SWEEP, where
from preictal.tracking.store import Store
from preictal.typed import Row

TRAINING_VIEW = "?workflowType=machine_learning"  # MLflow otherwise shows its pages for language models
# In order of time, MLflow folds all that it finds away under the sweep's run.
BY_NAME = "&orderByKey=tags.%60mlflow.runName%60&orderByAsc=true"
LOCAL_UI = "http://127.0.0.1:5000"  # where `preictal mlflow` serves by default


def mlflow_ui() -> str:
    """PREICTAL_MLFLOW_UI is for a browser that reaches the server by another address than Preictal does."""
    for name in ("PREICTAL_MLFLOW_UI", "MLFLOW_TRACKING_URI"):
        parts = urlsplit(os.environ.get(name, ""))
        if parts.scheme in ("http", "https"):  # without the user name and password that it may hold
            return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"
    return LOCAL_UI


def runs_filter(plan: Plan, entry: Entry) -> str:
    """MLflow's search for a row's run of each patient and seed. It has no escapes, so a wildcard stands for a quote."""
    tags = {SWEEP: plan.id, KIND: "patient"} | {
        name: where(entry, "")[name] for name in ("preictal.model", "preictal.protocol")
    }
    safe = {name: re.sub(r"""['"`\\%\x00-\x1f]""", "_", value) for name, value in tags.items()}
    return " AND ".join(f"tags.`{n}` {'=' if safe[n] == tags[n] else 'LIKE'} '{safe[n]}'" for n in tags)


def run_link(row: Row) -> str:
    ids = row["mlflow"]
    if not ids["run_id"]:  # MLflow does not have it yet
        return mlflow_ui()
    search = f"&searchFilter={quote(ids['filter'], safe='')}{BY_NAME}"
    return f"{mlflow_ui()}/#/experiments/{ids['experiment_id']}/runs{TRAINING_VIEW}{search}"


def newest_sweep_page(store: Store) -> str:
    sweeps = [run for run in store.runs(["sweep"]) if run.experiment]
    return f"/#/experiments/{sweeps[-1].experiment}/runs{TRAINING_VIEW}" if sweeps else ""
