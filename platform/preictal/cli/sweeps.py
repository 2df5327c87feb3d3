"""Commands that train."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from preictal import api
from preictal.cli.options import (
    PROTOCOL_HELP,
    JsonOption,
    PatientsOption,
    VerboseOption,
    WorkspaceOption,
    listed,
)
from preictal.cli.output import (
    aside,
    command,
    number,
    say,
    show,
    show_json,
    show_table,
)
from preictal.wording import counted, duration, size, values_text

if TYPE_CHECKING:
    from preictal.typed import DryRun, SweepResult

FileArgument = Annotated[Path | None, Argument(help="A sweep file; options override it.")]
DataOption = Annotated[str | None, Option("--data", metavar="DIR", help="A data set's folder or URI.")]
ModelsOption = Annotated[
    list[str] | None,
    Option(
        "--models", metavar="A,B", help="Names from `preictal models`, Python files, or package.module:Class."
    ),
]
AnyProtocolOption = Annotated[
    str | None, Option("--protocol", help=f"{PROTOCOL_HELP} [default: prospective]")
]
TrialsOption = Annotated[int | None, Option(help="Per model, patient and fold. [default: 1, with no search]")]
EpochsOption = Annotated[int | None, Option(help="The most for one fit; most converge sooner. [default: 50]")]
NameOption = Annotated[
    str | None, Option(help="The sweep's name. [default: made from the data and the protocol]")
]
SeedOption = Annotated[int | None, Option(help="Of training and the search. [default: 0]")]
SeedsOption = Annotated[
    str | None, Option(metavar="0,1,2", help="Repeat with each; a row gives their mean and spread.")
]
ParallelOption = Annotated[int | None, Option(help="Trials of one study at a time. [default: 2]")]
PruneOption = Annotated[bool | None, Option(help="Stop hopeless trials early. [default: prune]")]
SamplerOption = Annotated[str | None, Option(metavar="NAME", help="tpe, random, qmc or gp. [default: tpe]")]
GridOption = Annotated[
    str | None, Option(metavar="JSON", help='Run every value, as {"threshold": [0.4, 0.6]}.')
]
TrainingOption = Annotated[
    str | None,
    Option(metavar="WAY", help="preictal, or published for each paper's own recipe. [default: preictal]"),
]
AddressOption = Annotated[str | None, Option(metavar="HOST:PORT", help="Join this Ray cluster.")]
ResourcesOption = Annotated[
    str | None, Option(metavar="JSON", help='Per trial, as {"cpus": 2, "gpus": 0.5}.')
]
TimeoutOption = Annotated[float | None, Option(help="A job that takes longer fails. [default: no limit]")]
InProcessOption = Annotated[bool, Option("--in-process", help="Run trials one by one without Ray, to debug.")]
WorkersOption = Annotated[
    int | None, Option(help="Trials at a time on this machine. [default: as its processors and memory allow]")
]
RayDashboardOption = Annotated[int | None, Option(metavar="PORT", help="Serve Ray's dashboard on loopback.")]


def sweep(
    file: FileArgument = None,
    data: DataOption = None,
    train_data: Annotated[
        str | None, Option(metavar="DIR", help="Train and tune on this data set, and test on all of --data.")
    ] = None,
    models: ModelsOption = None,
    protocol: AnyProtocolOption = None,
    patients: PatientsOption = None,
    trials: TrialsOption = None,
    max_epochs: EpochsOption = None,
    name: NameOption = None,
    seed: SeedOption = None,
    seeds: SeedsOption = None,
    parallel_trials: ParallelOption = None,
    prune: PruneOption = None,
    sampler: SamplerOption = None,
    training: TrainingOption = None,
    grid: GridOption = None,
    resources: ResourcesOption = None,
    trial_timeout_min: TimeoutOption = None,
    address: AddressOption = None,
    in_process: InProcessOption = False,
    workers: WorkersOption = None,
    ray_dashboard: RayDashboardOption = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the plan and its cost; train nothing.")] = False,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Run or resume a sweep."""
    with resumable():
        result: Any = api.sweep(**_arguments(locals()))
    if dry_run:
        (show_json if as_json else show_plan)(result)
    else:
        _conclude(result, workspace, as_json, verbose)


def audit(
    file: FileArgument = None,
    data: DataOption = None,
    models: ModelsOption = None,
    protocol: AnyProtocolOption = None,
    patients: PatientsOption = None,
    trials: TrialsOption = None,
    max_epochs: EpochsOption = None,
    name: NameOption = None,
    seed: SeedOption = None,
    seeds: SeedsOption = None,
    parallel_trials: ParallelOption = None,
    prune: PruneOption = None,
    sampler: SamplerOption = None,
    training: TrainingOption = None,
    resources: ResourcesOption = None,
    trial_timeout_min: TimeoutOption = None,
    address: AddressOption = None,
    in_process: InProcessOption = False,
    workers: WorkersOption = None,
    ray_dashboard: RayDashboardOption = None,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Run one model under ever stricter splits, and a null control."""
    with resumable():
        report = api.audit(**_arguments(locals()))
    if as_json:
        show_json(report)
    else:
        from preictal.cli.boards import show_audit

        show()
        show_audit(report, verbose)
    exit_on(report["failures"])


def models(
    time: Annotated[
        bool, Option("--time", help="Measure each on this device (18 x 1280, batch 32).")
    ] = False,
    only: Annotated[list[str] | None, Option(metavar="NAME", help="Only these models.")] = None,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """List the models, their sources, sizes and search spaces."""
    with aside():
        report = api.models(listed(only), time=time)
    if as_json:
        show_json(report)
        return
    headings = [
        "model",
        "source",
        "search space",
        "path",
        "parameters",
        *(["train ms", "infer ms"] if time else []),
    ]
    rows = [
        [
            m["name"],
            m["source"],
            _space(m["search"]),
            m["path"],
            f"{m['parameters']:,}",
            *(number(ms, 2) for ms in ((m["train_ms_per_window"], m["infer_ms_per_window"]) if time else ())),
        ]
        for m in report["models"]
    ]
    show_table(headings, rows, left=(0, 1, 2, 3))
    show()
    for path, reason in dict.fromkeys((m["path"], m["path_reason"]) for m in report["models"]):
        if verbose or path == "fallback":
            show(f"Path {path}: {reason}.")
    for model in report["models"]:
        if model["variants"]:
            show(
                f"\n{model['name']}/...: {', '.join(variant.partition('/')[2] for variant in model['variants'])}"
            )


def publish(workspace: WorkspaceOption = None) -> None:
    """Send MLflow whatever results of the workspace it lacks."""
    from preictal.storage.workspace import Workspace
    from preictal.tracking.publisher import publish_all

    say(f"MLflow has all of {counted(len(publish_all(Workspace.at(workspace), say)), 'sweep')}.")


def _arguments(options: dict[str, Any]) -> dict[str, Any]:
    """A command's options are named as the function's arguments are."""
    lists = {name: listed(options[name]) for name in ("models", "patients")}
    return {name: value for name, value in options.items() if name not in ("as_json", "verbose")} | lists


@contextmanager
def resumable() -> Iterator[None]:
    try:
        with aside():
            yield
    except KeyboardInterrupt:
        say("Stopped. What was finished is kept: the same command resumes.")
        sys.exit(130)


def _conclude(result: "SweepResult", workspace: str | None, as_json: bool, verbose: bool) -> None:
    from preictal.cli.boards import show_leaderboard

    board = api.leaderboard(workspace, sweep=result["sweep"])
    if as_json:
        show_json({**result, **board})
    else:
        show()
        show_leaderboard(board, verbose, states=False)
        where = ["--workspace", workspace] if workspace else []
        say(
            f"\nOpen the dashboard: {command('dashboard', *where)}\nBrowse the runs:    {command('mlflow', *where)}"
        )
    exit_on(result["failures"])


def exit_on(failures: list[str]) -> None:
    if failures:
        say(
            "\nSome work failed; the same command tries it again.\n"
            + "\n".join(f"  {cause}" for cause in failures)
        )
        raise Exit(1)


def _space(search: dict[str, Any]) -> str:
    def axis(values: dict[str, Any]) -> str:
        if "choices" in values:
            return " | ".join(map(str, values["choices"]))
        return f"{values['low']:g} to {values['high']:g}" + (" (log)" if values["log"] else "")

    return "\n".join(f"{name}: {axis(values)}" for name, values in search.items())


def show_plan(plan: "DryRun") -> None:
    show(f"Sweep {plan['sweep']} on {plan['dataset']}. Every fold passes the leak check.\n")
    headings = ["model", "protocol", "patients", "folds", "trials", "train ms/window", "worker time"]
    rows = [
        [
            m["model"] + f" [{values_text(m['values'])}]" * bool(m["values"]),
            m["protocol"],
            len(m["patients"]),
            m["folds"],
            m["trials"],
            number(m.get("train_ms_per_window"), 2),
            duration(m["worker_s"]),
        ]
        for m in plan["models"]
    ]
    show_table(headings, rows, left=(0, 1))
    show()
    for line in dict.fromkeys(
        f"{p} is excluded: {why}." for m in plan["models"] for p, why in m["excluded"].items()
    ):
        show(line)
    for line in plan["warnings"]:
        show(line)
    show(
        f"Time:   estimated at {duration(plan['time_s'])} on this machine's {counted(plan['workers'], 'worker')}; "
        f"{duration(plan['time_s_at_most'])} if nothing stops early\n"
        f"Memory: about {size(plan['memory_bytes_per_worker'])} per worker\n"
        f"Disk:   about {size(plan['cache_bytes'])} of cache and {size(plan['results_bytes'])} of results"
    )
