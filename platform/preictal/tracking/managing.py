"""What a workspace's sweeps and cache take up, and removing them."""

import re
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from preictal.errors import InputError, WorkError, unknown
from preictal.storage.artifacts import digest
from preictal.storage.ledger import Ledger, LostPlanError, planned
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client
from preictal.tracking.listing import all_experiments, all_runs
from preictal.tracking.run_ids import RunIds
from preictal.tracking.runs import KIND, SWEEP
from preictal_datasets.signal.eviction import TALLY

CACHE_PART = re.compile(
    r"(signals|features|files|landmarks|scores)-v\d+"
)  # PREICTAL_CACHE may hold other things


def sweep_bytes(workspace: Workspace, name: str) -> int:
    return sum(map(folder_bytes, (workspace.sweep(name).folder, workspace.mlflow_artifacts / digest(name))))


def remove_sweep(workspace: Workspace, name: str, agreed: Callable[[], bool]) -> bool:
    """MLflow's copy goes first, so that a failure there leaves all as it was."""
    if not any(store == workspace.sweep(name) for store in workspace.sweeps()):
        raise unknown(
            "sweep", name, [plan.name for _, plan in planned(workspace.sweeps(), lambda note: None)]
        )
    ledger = Ledger(workspace.sweep(name))
    with ledger.held(name):
        if not agreed():
            return False
        if workspace.server or workspace.database.exists():
            try:
                _remove_runs(workspace, ledger)
            except InputError:
                raise
            except Exception as error:  # a server has errors of its own
                raise WorkError(f"MLflow could not be reached, so {name!r} is kept: {error}") from error
        ledger.artifacts.clear()
    return True


def empty_cache(workspace: Workspace, agreed: Callable[[], bool]) -> bool:
    if running := [
        plan.name for ledger, plan in planned(workspace.sweeps(), lambda note: None) if ledger.running()
    ]:
        raise InputError(f"The sweep {running[0]!r} is running, and reads the cache.")
    if not agreed():
        return False
    for part in cache_parts(workspace):
        shutil.rmtree(part)
    (workspace.cache / TALLY).unlink(missing_ok=True)
    return True


def cache_parts(workspace: Workspace) -> list[Path]:
    return [part for part in workspace.cache.glob("*") if part.is_dir() and CACHE_PART.fullmatch(part.name)]


def folder_bytes(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):  # a running sweep replaces files
            total += path.stat().st_size * path.is_file()
    return total


def _remove_runs(workspace: Workspace, ledger: Ledger) -> None:
    """Other people's sweeps of that name share the experiment on a server, and keep it."""
    ids, plan = {written.run for written in RunIds(workspace, ledger.artifacts).read()}, None
    with suppress(LostPlanError):
        plan = ledger.plan()
    client = open_client(workspace)
    experiments = {e.experiment_id: e.name for e in all_experiments(client) if e.lifecycle_stage == "active"}
    holding = {
        written.experiment for written in RunIds(workspace, ledger.artifacts).read()
    } & experiments.keys()
    if plan:  # the id is Preictal's own, so no user's text is in the query
        tops = all_runs(
            client, list(experiments), f"tags.`{SWEEP}` = '{plan.id}' and tags.`{KIND}` = 'sweep'"
        )
        holding |= {run.info.experiment_id for run in tops}
    for experiment in holding:
        runs = list(all_runs(client, [experiment]))
        ours = [
            run for run in runs if run.info.run_id in ids or (plan and run.data.tags.get(SWEEP) == plan.id)
        ]
        if ours and len(ours) == len(runs):
            # A deleted experiment keeps its name, which a new sweep should be able to have.
            client.rename_experiment(
                experiment, f"{experiments[experiment]} (removed {uuid.uuid4().hex[:8]})"
            )
            client.delete_experiment(experiment)
        else:
            for run in ours:
                client.delete_run(run.info.run_id)
        for run in [] if workspace.server else ours:
            for folder in workspace.mlflow_artifacts.glob(f"*/{run.info.run_id}"):
                shutil.rmtree(folder)
