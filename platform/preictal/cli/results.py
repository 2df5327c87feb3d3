"""The leaderboard command."""

from typing import Annotated, Any

from typer import Option

from preictal import api
from preictal.cli.options import JsonOption, WorkspaceOption
from preictal.cli.output import number, percent, show, show_json, show_table, with_interval


def leaderboard(
    sweep: Annotated[str | None, Option(metavar="NAME", help="Only this sweep.")] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Print the results beside the published ones."""
    (show_json if as_json else show_leaderboard)(api.leaderboard(workspace, sweep=sweep))


def show_leaderboard(board: dict[str, Any]) -> None:
    for row in board["rows"]:
        show(f"{row['dataset']}{' (SIMULATED)' if row['simulated'] else ''}, {row['protocol']}")
        figures = [percent(row["seizure_sensitivity"]), number(row["false_alarms_per_hour"])]
        cells = [row["model"], with_interval(row["auc"], row["intervals"]["auc"]), *figures]
        headings = ["model", "AUC", "seizure sensitivity", "false alarms/h", "folds"]
        show_table(headings, [[*cells, f"{row['folds_done']}/{row['folds_expected']}"]])
