"""The command that runs a paper as it was published."""

from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

from preictal.cli import sweeps
from preictal.cli.options import listed
from preictal.cli.output import aside, say, show, show_json

if TYPE_CHECKING:
    from preictal.typed import Leaderboard, Reproduction

# Where an option means more here than in a sweep.
REWORDED = {
    "models": Annotated[
        list[str] | None, Option("--models", metavar="A,B", help="Only these. [default: all of its tables']")
    ],
    "protocol": Annotated[
        str | None,
        Option("--protocol", help="Departures from the paper's, as JSON or YAML; or a preset in its place."),
    ],
    "max_epochs": Annotated[
        int | None, Option(help="The most for one fit. [default: as the paper's record says]")
    ],
    "training": Annotated[
        str | None, Option(metavar="WAY", help="published, or preictal. [default: published]")
    ],
}


def reproduce(
    paper: Annotated[str, Argument(help="sts-hgcn-al, stgat, hgcn-tc-pf, clep-sts-net or mb-dmgc-cwtffnet.")],
    curves: Annotated[bool, Option("--curves", help="Redraw the paper's curves too.")] = False,
    as_printed: Annotated[
        bool, Option("--as-printed", help="Keep to its seizure rules, even where they contradict its count.")
    ] = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="[default: the sweep's name]")] = None,
    **options: Any,
) -> None:
    """Run a paper's tables as published, and write one report."""
    from preictal.cli.boards import show_leaderboard
    from preictal.reporting.report import check_report_name
    from preictal.reporting.reproduction import write_reproduction
    from preictal.search.reproducing import plan_reproduction, sweeps_of
    from preictal.search.sweeping import Launch, run_sweep
    from preictal.storage.workspace import Workspace

    dry_run, as_json, workspace = (
        options.pop("dry_run"),
        options.pop("as_json"),
        Workspace.at(options.pop("workspace")),
    )
    verbose = options.pop("verbose")
    launch = Launch(
        workspace, **{n: options.pop(n) for n in ("address", "in_process", "workers", "ray_dashboard")}
    )
    launch.check()
    options |= {name: listed(options[name]) for name in ("models", "patients")}
    with aside():
        asked = sweeps_of(paper, options, curves, as_printed)
        check_report_name(file := report or Path(f"{next(iter(asked.values())).name}.html".replace("/", "_")))
        plan = plan_reproduction(paper, asked)
    if dry_run:
        (show_json if as_json else _show)(plan)
        return
    with sweeps.resumable():
        _show(plan)
        results = [run_sweep(sweep, launch) for sweep in asked.values()]
        outcome = write_reproduction(file, workspace, plan, asked)
    failures = [cause for result in results for cause in result["failures"]]
    if as_json:
        done = {"ran": sum(r["ran"] for r in results), "skipped": sum(r["skipped"] for r in results)}
        about = {"paper": paper, "sweep": plan["sweep"], "sweeps": plan["sweeps"], "not_run": plan["not_run"]}
        show_json({**about, **done, "failures": failures, "report": str(file), **outcome})
    elif verbose:
        show_leaderboard(cast("Leaderboard", outcome), verbose, states=False)
    say(f"Wrote {file}.")
    sweeps.exit_on(failures)


# It takes every option of `sweep`, whatever is added there.
reproduce.__signature__ = signature(reproduce).replace(  # type: ignore[attr-defined]
    parameters=[
        *(one for one in signature(reproduce).parameters.values() if one.kind != Parameter.VAR_KEYWORD),
        *(
            one.replace(annotation=REWORDED.get(name, one.annotation))
            for name, one in signature(sweeps.sweep).parameters.items()
            if name != "file"
        ),
    ]
)


def _show(plan: "Reproduction") -> None:
    sweeps.show_plan(plan)
    ours = [one for one in plan["differences"] if one not in plan["unavoidable"]]
    for heading, lines in (
        ("Differences that can be removed:" if ours else "It is as close as the paper allows.", ours),
        ("Unavoidable differences:", plan["unavoidable"]),
        ("Not run:", plan["not_run"]),
    ):
        show("\n".join(["", heading, *(f"- {line}" for line in lines)]))
    show()
