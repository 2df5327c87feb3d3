"""The command that serves MLflow's UI on a workspace's store."""

import sys

from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client, sqlite_uri

SERVER_SETTINGS = {
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # a pool of processes for features that are not used here
    "MLFLOW_ENABLE_AI_GATEWAY": "false",  # it relays requests to language-model services
    "MLFLOW_MODEL_CATALOG_URI": "",  # a list of language models, fetched from the web
}


def ui_command(workspace: Workspace, host: str, port: int) -> list[str]:
    workspace.create()
    open_client(workspace)  # creates the store, or repairs its paths after a move
    store = ["--backend-store-uri", sqlite_uri(workspace.database)]
    artifacts = ["--no-serve-artifacts", "--default-artifact-root", workspace.mlflow_artifacts.as_uri()]
    return [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        *store,
        *artifacts,
        "--host",
        host,
        "--port",
        str(port),
        "--uvicorn-opts",
        "--log-level warning",
        "--workers",
        "1",
    ]
