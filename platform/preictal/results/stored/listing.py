"""A workspace's own sweeps, whichever server its results are read from."""

from preictal.results.stored.states import sweep_state
from preictal.results.stored.sweeps import read_sweeps
from preictal.storage.workspace import Workspace
from preictal.tracking.ledger_store import LedgerStore
from preictal.tracking.managing import sweep_bytes
from preictal.typed import SweepState


class ListedSweep(SweepState):
    bytes: int  # on this machine, in the ledger and the workspace's MLflow store
    began_s: float | None


def list_sweeps(workspace: Workspace) -> list[ListedSweep]:
    """Oldest first."""
    return [
        {
            **sweep_state(sweep),
            "bytes": sweep_bytes(workspace, sweep.plan.name),
            "began_s": sweep.run.started_s or None,
        }
        for sweep in read_sweeps(LedgerStore(workspace))
    ]
