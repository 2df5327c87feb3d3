"""Putting a bundle into MLflow's model registry."""

import re
from pathlib import Path

from preictal.errors import InputError, WorkError
from preictal.storage.artifacts import digest
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client
from preictal.tracking.runs import KEY, KIND, SWEEP

EXPERIMENT = "exported models"


def check_name(name: str) -> None:
    """Before the training, which takes long."""
    if not 0 < len(name) <= 256 or name != name.strip() or re.search(r"[/:@?#%]", name):
        raise InputError(
            f"A registered model cannot be called {name!r}. As part of a `models:/` URI, its name has 1 to 256 "
            "characters, none of / : @ ? # %, and no space at either end."
        )


def register_bundle(workspace: Workspace, bundle: Path, name: str) -> None:
    try:
        _register(workspace, bundle, name)
    except Exception as error:  # MLflow passes on the errors of whichever backend it has
        raise WorkError(f"{bundle} is written, but could not be registered: {str(error)[:400]}") from error


def _register(workspace: Workspace, bundle: Path, name: str) -> None:
    client = open_client(workspace)
    from mlflow.exceptions import MlflowException

    title, number = EXPERIMENT, 1
    while (found := client.get_experiment_by_name(title)) and found.lifecycle_stage != "active":
        number += 1
        title = f"{EXPERIMENT} ({number})"  # a deleted one keeps its name
    location = None if workspace.server else (workspace.mlflow_artifacts / digest(title)).as_uri()
    experiment = found.experiment_id if found else client.create_experiment(title, location)
    run = client.create_run(
        experiment, tags={KIND: "export", KEY: "export", SWEEP: ""}, run_name=name
    ).info.run_id
    status = "FAILED"
    try:
        client.log_artifacts(run, str(bundle), "model")
        try:
            client.create_registered_model(name)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":
                raise
        # By its run and not by its path, so that it is still found after the workspace has moved.
        client.create_model_version(name, f"runs:/{run}/model", run)
        status = "FINISHED"
    finally:
        client.set_terminated(run, status)
