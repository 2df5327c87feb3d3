"""The leaderboard command, and the other tables of results."""

import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from preictal import api
from preictal.cli.options import JsonOption, WorkspaceOption
from preictal.cli.output import number, percent, say, show, show_json, show_table, with_interval
from preictal.errors import InputError

if TYPE_CHECKING:
    from preictal.typed import Audit, Blind, Grid, Group, Inspection, Leaderboard, Row

WIDEST = 100


def leaderboard(
    sweep: Annotated[str | None, Option(metavar="NAME", help="Only this sweep.")] = None,
    as_json: JsonOption = False,
    as_csv: Annotated[bool, Option("--csv", help="Print one line of CSV per row.")] = False,
    as_latex: Annotated[bool, Option("--latex", help="Print LaTeX tables.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Print the results beside the published ones."""
    from preictal.results.leaderboard.tables import to_csv, to_latex

    if as_json + as_csv + as_latex > 1:
        raise InputError("Give only one of --json, --csv and --latex.")
    board = api.leaderboard(workspace, sweep=sweep)
    if as_csv or as_latex:
        show((to_csv if as_csv else to_latex)(board).removesuffix("\n"))
    else:
        (show_json if as_json else show_leaderboard)(board)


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


def show_leaderboard(board: "Leaderboard") -> None:
    from preictal.results.leaderboard.tables import group_marks, group_notes, group_title, grouped

    if not board["rows"] and not board["grids"]:
        _show_papers()
    for index, (group, rows) in enumerate(grouped(board)):
        if index:
            show("\n")
        _wrap(group_title(group) + "".join(f" [{mark.upper()}]" for mark in group_marks(group)))
        show()
        if group["folds_expected"]:
            _show_ours(group, rows)
            show()
        _wrap(group["verdict"])
        for note in group_notes(rows):
            _wrap(note, "- ")
        _show_published(rows)
    for index, grid in enumerate(board["grids"], len(board["groups"])):
        if index:
            show("\n")
        show_grid(grid)


def show_grid(grid: "Grid") -> None:
    from preictal.results.leaderboard.grid_tables import grid_lines, grid_metrics, grid_notes, grid_title

    (headings, cells), named = grid_lines(grid), len(grid["names"])
    lines = [
        [
            *(f"{text} ({remark})" if remark else text for text, remark in line[:named]),
            with_interval(point["auc"], point["intervals"]["auc"]),
            *(text for text, _ in line[named + 1 :]),
        ]
        for point, line in zip(grid["points"], cells, strict=True)
    ]
    _wrap(grid_title(grid) + " [SIMULATED DATA]" * grid["simulated"])
    show()
    metrics = ["AUC\n(95 % interval)", "floor", *map(_heading, grid_metrics(grid)[1:])]
    show_table([*headings[:named], *metrics], lines, left=range(named))
    show()
    for note in grid_notes(grid):
        _wrap(note, "- ")


def _show_ours(group: "Group", rows: list["Row"]) -> None:
    from preictal.evaluation.metrics import ABSENT, budget_text, leading_metrics, metric_text
    from preictal.results.leaderboard.tables import row_marks, seeds_text

    names = leading_metrics(group["task"], group["leaks"])[1:]
    judged = any(row["skill"]["shown"] is not None for row in rows) and not group["leaks"]
    lines = [
        [
            "\n  ".join(
                [f"{row['rank'] or ABSENT} {row['label']}", *(f"({mark})" for mark in row_marks(row))]
            ),
            f"{with_interval(row['auc'], row['intervals']['auc'])}\n{seeds_text(row)}".strip(),
            *(metric_text(row, name) + budget_text(row, name).replace(" ", "\n", 1) for name in names),
            *[{True: "yes", False: "no", None: ABSENT}[row["skill"]["shown"]]] * judged,
        ]
        for row in rows
    ]
    lines += [[*_blind_line(one, names, "  "), *[""] * judged] for one in group["blind"]]
    show_table(["model", "AUC\n(95 % interval)", *map(_heading, names), *["skill\nshown"] * judged], lines)


def show_blind(report: "Inspection") -> None:
    """The floor of `inspect --blind`."""
    from preictal.evaluation.metrics import leading_metrics
    from preictal.evaluation.protocol import LEAKING_SPLITS
    from preictal.results.leaderboard.floor import READS

    protocol, blind = report["protocol_fields"], report["blind"]
    show()
    if not blind:
        _wrap("There are no blind baselines: no patient can be tested.")
        return
    names = leading_metrics(protocol["task"], protocol["split"] in LEAKING_SPLITS)[1:]
    _wrap("What this protocol gives away to predictors that read no EEG. A model has to beat these:")
    show()
    show_table(["", "AUC\n(95 % interval)", *map(_heading, names)], [_blind_line(b, names) for b in blind])
    show()
    for one in blind:
        _wrap(f"{one['model']} knows only {READS[one['model']]}.", "- ")
    if following := blind[0]["seizures_within_4h"]:
        _wrap(f"{following} of the {blind[0]['seizures']} tested seizures follow another within 4 h.", "- ")


def show_audit(report: "Audit") -> None:
    from preictal.results.leaderboard.floor import floor_of

    show(f"\n{report['model']} on {report['dataset']}{' (SIMULATED)' if report['simulated'] else ''}\n")
    lines = [
        [
            step["split"] + (" (leaks)" if step["leaks"] else ""),
            with_interval(step["auc"], step["interval"]),
            "{1:.3f} {0}".format(*floor_of(step["blind"])) if step["folds_expected"] else "-",
            percent(step["seizure_sensitivity"]),
            number(step["false_alarms_per_hour"]),
            len(step["patients"]),
            f"{step['folds_done']}/{step['folds_expected']}",
        ]
        for step in report["steps"]
    ]
    rates = map(_heading, ("seizure_sensitivity", "false_alarms_per_hour"))
    show_table(["step", "AUC\n(95 % interval)", "floor", *rates, "patients", "folds"], lines, left=(0, 2))
    show()
    _wrap(report["verdict"])


def _blind_line(blind: "Blind", names: Sequence[str], indent: str = "") -> list[str]:
    from preictal.evaluation.metrics import metric_text

    auc = with_interval(blind["auc"], blind["intervals"]["auc"])
    return [f"{indent}{blind['model']} (blind)", auc, *(metric_text(blind, name) for name in names)]


def _show_published(rows: list["Row"]) -> None:
    from preictal.evaluation.metrics import METRICS
    from preictal.results.leaderboard.tables import subjects
    from preictal.results.published.comparability import nearest, of_ours, source_of, standing

    for row in rows:
        if not row["folds_done"] or not (items := nearest(row["published"])):
            continue
        floor = [f"blind\n{items[0]['floor_model']}"] if items[0]["floor_model"] else []
        lines = [
            [
                metric.title,
                metric.text(item["ours"]),
                *[metric.text(item["floor"])] * len(floor),
                item["printed"],
                metric.change(item["difference"]),
                standing([item]),
            ]
            for item, metric in ((item, METRICS[item["metric"]]) for item in items)
        ]
        show()
        _wrap(f"{row['label']} beside {source_of(items)}")
        show()
        show_table(["", "ours", *floor, "published", "difference", ""], lines, left=(0, 4 + len(floor)))
        show()
        for line in of_ours(items):
            _wrap(line, "- ")
        if unavoidable := subjects(one for item in items for one in item["unavoidable"]):
            _wrap(f"unavoidable, and spelt out in the report: {unavoidable}", "- ")


def _show_papers() -> None:
    from preictal.evaluation.metrics import ABSENT
    from preictal.results.published.papers import headline_rows

    names = (
        "auc",
        "seizure_sensitivity",
        "false_alarms_per_hour",
        "window_sensitivity",
        "window_specificity",
    )
    _wrap("No results yet. Try `preictal demo`, or `preictal sweep --data DIR --models bandpower`.")
    show()
    _wrap("Published on CHB-MIT, each under its own protocol, so not a ranking:")
    show()
    lines = [
        [row["model"], row["table"], *(row["printed"].get(n, ABSENT) for n in names)]
        for row in headline_rows()
    ]
    show_table(["paper", "table", *map(_heading, names)], lines, left=(0, 1))


def _heading(metric: str) -> str:
    short = {
        "auc": "AUC",
        "seizure_sensitivity": "seizure\nsens.",
        "false_alarms_per_hour": "false\nalarms/h",
        "time_in_warning": "time in\nwarning",
        "window_accuracy": "window\naccuracy",
        "window_sensitivity": "window\nsens.",
        "window_specificity": "window\nspec.",
        "event_sensitivity": "event\nsens.",
        "event_precision": "event\nprec.",
        "event_f1": "event\nF1",
        "event_false_alarms_per_day": "false\na day",
    }
    return short[metric]


def _wrap(text: str, bullet: str = "") -> None:
    width = min(shutil.get_terminal_size().columns, WIDEST)
    show(
        textwrap.fill(
            bullet + text, max(width, 20), subsequent_indent=" " * len(bullet), break_on_hyphens=False
        )
    )
