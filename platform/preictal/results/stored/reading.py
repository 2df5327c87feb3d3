"""The store that a workspace's results are read from."""

from preictal.storage.workspace import Workspace
from preictal.tracking.ledger_store import LedgerStore
from preictal.tracking.run_ids import RunIds
from preictal.tracking.server_store import ServerStore
from preictal.tracking.store import Store


def store_of(workspace: Workspace, sweep: str | None = None) -> Store:
    """The server that `MLFLOW_TRACKING_URI` names, which may hold other people's sweeps too. Else the ledgers.

    A `sweep` that is asked for by name is read from its ledger too if it was deleted from the server.
    """
    if not workspace.server or (sweep and RunIds(workspace, workspace.sweep(sweep)).withdrawn()):
        return LedgerStore(workspace)
    return ServerStore(workspace)
