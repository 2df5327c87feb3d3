"""A first look: a faint simulated cohort, a small search, and an audit."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from preictal import api
from preictal.cli.options import VerboseOption, WorkspaceOption
from preictal.cli.output import command, say, show
from preictal.cli.sweeps import exit_on, resumable

# Enough people for a verdict, and a change so faint that models differ and some alarms are false.
COHORT: dict[str, Any] = {"patients": 6, "seizures": 4, "channels": 3, "effect": 0.16}
SWEEP: dict[str, Any] = {
    "models": "bandpower,stgat",
    "trials": 2,
    "max_epochs": 6,
    "protocol": {"step_s": 30, "alarm_budget_per_hour": 0.25},
}
AUDIT: dict[str, Any] = {"models": "bandpower", "protocol": SWEEP["protocol"], "in_process": True}
# A workspace that holds the demo of 0.3.0 resumes that one.
EARLIER_COHORT, EARLIER_AUDIT = COHORT | {"effect": 0.13}, AUDIT | {"protocol": {"step_s": 40}}


def demo(
    seed: Annotated[int, Option(min=0, help="Another number gives another cohort.")] = 0,
    verbose: VerboseOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Simulate a small cohort, search two models on it, and audit one."""
    from preictal.cli.boards import show_leaderboard
    from preictal.storage.workspace import Workspace

    place = Workspace.at(workspace)
    place.create()
    cohort: dict[str, Any] = COHORT | {"seed": seed}
    auditing = AUDIT
    name = "demo" if _is_free(place.folder / "demo-data", cohort) else f"demo-{seed}"
    for begun in ("demo", f"demo-{seed}"):
        if _holds(place.folder / f"{begun}-data", EARLIER_COHORT | {"seed": seed}):
            name, cohort, auditing = begun, EARLIER_COHORT | {"seed": seed}, EARLIER_AUDIT
    say("1 of 3: simulating six patients, with a faint change in the EEG before each seizure.")
    data = api.simulate(place.folder / f"{name}-data", **cohort)
    with resumable():
        say("2 of 3: training two models on each patient's past, and testing them on the future.")
        swept = api.sweep(name=name, data=data, workspace=workspace, **SWEEP)
        say("3 of 3: auditing bandpower, to see what a careless split would claim for it.")
        audit = api.audit(name=f"{name}-audit", data=data, workspace=workspace, **auditing)
    show()
    show_leaderboard(api.leaderboard(workspace, sweep=name), verbose, states=False, audits=[audit])
    where = ["--workspace", workspace] if workspace else []
    say(
        f"\nSee the plots and the EEG: {command('dashboard', *where)}"
        f"\nWrite a report:            {command('report', 'demo.html', *where)}"
        f"\nBrowse every trial:        {command('mlflow', *where)}"
    )
    exit_on([*swept["failures"], *audit["failures"]])


def _is_free(folder: Path, cohort: dict[str, Any]) -> bool:
    """Another seed's demo, or an earlier release's, keeps its data and its results."""
    return not folder.exists() or _holds(folder, cohort)


def _holds(folder: Path, cohort: dict[str, Any]) -> bool:
    from preictal_datasets.simulate import SIMULATION_FILE

    with suppress(OSError, ValueError, KeyError):
        return cohort.items() <= json.loads((folder / SIMULATION_FILE).read_text())["settings"].items()
    return False
