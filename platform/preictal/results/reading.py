"""The store that a workspace's results are read from."""

from preictal.storage.workspace import Workspace
from preictal.tracking.store import Store, open_store


def store_of(workspace: Workspace) -> Store:
    """A workspace in an object store has no SQLite file there, so this machine's copy is brought up to date."""
    if workspace.depot.remote and not workspace.server:
        from preictal.tracking.publisher import mirror

        mirror(workspace)
    return open_store(workspace)
