"""The commands that give results: the leaderboard and the report."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from preictal import api
from preictal.cli.options import JsonOption, VerboseOption, WorkspaceOption
from preictal.cli.output import say, show, show_json
from preictal.errors import InputError


def leaderboard(
    sweep: Annotated[str | None, Option(metavar="NAME", help="Only this sweep.")] = None,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, Option("--csv", help="Print one line of CSV per row.")] = False,
    as_latex: Annotated[bool, Option("--latex", help="Print LaTeX tables.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Print the results beside the published ones."""
    from preictal.cli.boards import show_leaderboard
    from preictal.results.leaderboard.tables import to_csv, to_latex

    if as_json + as_csv + as_latex > 1:
        raise InputError("Give only one of --json, --csv and --latex.")
    board = api.leaderboard(workspace, sweep=sweep)
    if as_csv or as_latex:
        show((to_csv if as_csv else to_latex)(board).removesuffix("\n"))
    elif as_json:
        show_json(board)
    else:
        show_leaderboard(board, verbose)


def report(
    file: Annotated[Path, Argument(metavar="FILE.html", help="The page to write.")],
    sweep: Annotated[
        str | None, Option(metavar="NAME", help="Which sweep. [default: the latest that is no audit]")
    ] = None,
    plots: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each plot there, as SVG and PDF.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write one self-contained page for a sweep, to hand to a co-author or a reviewer."""
    name = api.report(file, sweep=sweep, plots=plots, workspace=workspace)
    say(f"Wrote {file}, on the sweep {name}.")
