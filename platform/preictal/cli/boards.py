"""Results in the terminal: the table, the verdict and what needs action. `verbose` adds the rest.

It imports the results' layer, so commands import it only as they run.
"""

from collections.abc import Callable, Sequence
from functools import partial
from textwrap import fill

from preictal.cli.output import number, percent, show, show_table, with_interval, wrap
from preictal.evaluation.metrics import ABSENT, METRICS, budget_text, leading_metrics, metric_text
from preictal.evaluation.protocol import LEAKING_SPLITS
from preictal.results.analysis.audit import ladder_title, ladders_of, scored_text, step_notes
from preictal.results.leaderboard import tables
from preictal.results.leaderboard.floor import READS, floor_apart, floor_of, own_scope, shared_scope
from preictal.results.leaderboard.grid_tables import grid_lines, grid_metrics, grid_notes, grid_title
from preictal.results.published.comparability import nearest, of_ours, source_of, standing
from preictal.results.published.papers import headline_rows
from preictal.results.stored.states import failure_text, state_text
from preictal.typed import Blind, Grid, Group, Inspection, Ladder, Leaderboard, Row, SweepState

HEADINGS = {
    "auc": "AUC\n(95 % interval)",
    "seizure_sensitivity": "seizure\nsens.",
    "false_alarms_per_hour": "false\nalarms/h",
    "time_in_warning": "time in\nwarning",
    "window_accuracy": "window\naccuracy",
    "window_sensitivity": "window\nsens.",
    "window_specificity": "window\nspec.",
    "event_sensitivity": "event\nsens.",
    "event_precision": "event\nprec.",
    "event_f1": "event\nF1",
    "event_false_alarms_per_day": "false\nevents/day",
}
MORE = "For every note and detail, add --verbose."


def show_leaderboard(
    board: Leaderboard, verbose: bool = False, states: bool = True, audits: Sequence[Ladder] = ()
) -> None:
    """An audit is one table; `verbose` adds its steps' own. A command that has just run tells the `states` itself."""
    if not board["sweeps"]:
        _show_papers()
        return
    groups = [(group, rows) for group, rows in tables.grouped(board) if verbose or not group["audit"]]
    parts: list[Callable[[], None]] = [
        *(partial(_show_group, group, rows, verbose) for group, rows in groups),
        *(partial(_show_grid, grid, verbose) for grid in board["grids"]),
        *(partial(show_audit, ladder, verbose) for ladder in (*ladders_of(board), *audits)),
        *(partial(_show_state, state) for state in board["sweeps"] if states and state_text(state)),
    ]
    for index, part in enumerate(parts):
        if index:
            show()
        part()
    results = [*board["rows"], *(point for grid in board["grids"] for point in grid["points"])]
    if not verbose and any(r["notes"] != r["warnings"] or r["published"] or r["audit"] for r in results):
        show(f"\n{MORE}")


def show_audit(ladder: Ladder, verbose: bool = False) -> None:
    wrap(ladder_title(ladder) + " [SIMULATED DATA]" * ladder["simulated"])
    show()
    floor = "{1:.3f} {0}" if verbose else "{1:.3f}"
    folds = verbose or any(step["folds_done"] < step["folds_expected"] for step in ladder["steps"])
    lines = [
        [
            step["split"] + " (leaks)" * step["leaks"],
            with_interval(step["auc"], step["interval"]),
            floor.format(*floor_of(step["blind"])) if step["auc"] is not None else ABSENT,
            percent(step["seizure_sensitivity"]),
            number(step["false_alarms_per_hour"]),
            scored_text(step),
            *[f"{step['folds_done']}/{step['folds_expected']}"] * folds,
        ]
        for step in ladder["steps"]
    ]
    rates = [HEADINGS["seizure_sensitivity"], HEADINGS["false_alarms_per_hour"]]
    show_table(
        ["step", HEADINGS["auc"], "floor", *rates, "patients\nwith AUC", *["folds"] * folds],
        lines,
        left=(0, 2),
    )
    show()
    wrap(ladder["verdict"])
    notes = step_notes(ladder["steps"])
    for step in ladder["steps"] if verbose else ():
        notes += [
            f"{name} is excluded from {step['split']}: {why}." for name, why in step["excluded"].items()
        ]
    _bullets(notes)


def show_blind(report: Inspection) -> None:
    """The floor of `inspect --blind`."""
    protocol, blind = report["protocol_fields"], report["blind"]
    show()
    if not blind:
        wrap("There are no blind baselines: no patient can be tested.")
        return
    names = leading_metrics(protocol["task"], protocol["split"] in LEAKING_SPLITS)
    wrap("What this protocol gives away to predictors that read no EEG. A model has to beat these:")
    show()
    show_table(["", *map(HEADINGS.__getitem__, names)], [_blind_line(one, names) for one in blind])
    show()
    _bullets([f"{one['model']} knows only {READS[one['model']]}." for one in blind])
    if following := blind[0]["seizures_within_4h"]:
        _bullets([f"Tested seizures that follow another within 4 h: {following} of {blind[0]['seizures']}."])


def _show_state(state: SweepState) -> None:
    wrap(state_text(state))
    _bullets([failure_text(failure) for failure in state["failures"]])


def _show_group(group: Group, rows: list[Row], verbose: bool) -> None:
    wrap(tables.group_title(group) + "".join(f" [{mark.upper()}]" for mark in tables.group_marks(group)))
    show()
    if group["folds_expected"]:
        _show_rows(group, rows)
        show()
    wrap(group["verdict"])
    _bullets(tables.group_notes(rows, "notes" if verbose else "warnings"))
    if verbose:
        _bullets(tables.rules_notes(group))
    else:
        _bullets(tables.published_elsewhere(rows))
    if beside := [
        row for row in rows if tables.beside(row) or (verbose and row["published"] and row["folds_done"])
    ]:
        _show_published(beside, verbose)


def _show_rows(group: Group, rows: list[Row]) -> None:
    names, lines = leading_metrics(group["task"], group["leaks"]), []
    judged = any(row["skill"]["shown"] is not None for row in rows) and not group["leaks"]
    for row in rows:
        marks = ", ".join(filter(None, [tables.sweep_text(row, group), *tables.row_marks(row)]))
        lines.append(
            [
                f"{row['rank'] or ABSENT} {row['label']}" + _below(marks),
                f"{with_interval(row['auc'], row['intervals']['auc'])}\n{tables.seeds_text(row)}".strip(),
                *(
                    metric_text(row, name) + budget_text(row, name).replace(" ", "\n", 1)
                    for name in names[1:]
                ),
                *[{True: "yes", False: "no", None: ABSENT}[row["skill"]["shown"]]] * judged,
            ]
        )
        if apart := floor_apart(row, group):
            lines.append(_blind_line(apart, names, "  ", own_scope(row)))
    remark = shared_scope(group, rows)
    if any(row["folds_done"] for row in rows):
        lines += [_blind_line(one, names, "  ", remark) for one in group["blind"]]
    show_table(["model", *map(HEADINGS.__getitem__, names), *["skill\nshown"] * judged], lines)


def _below(remark: str) -> str:
    return "\n" + fill(f"({remark})", 28, initial_indent="  ", subsequent_indent="  ") if remark else ""


def _blind_line(blind: Blind, names: Sequence[str], indent: str = "", remark: str = "") -> list[str]:
    auc = with_interval(blind["auc"], blind["intervals"]["auc"])
    title = f"{indent}{blind['model']} (blind){_below(remark)}"
    return [title, auc, *(metric_text(blind, name) for name in names[1:])]


def _show_grid(grid: Grid, verbose: bool) -> None:
    (headings, cells), named = grid_lines(grid), len(grid["names"])
    lines = [
        [
            *(f"{text} ({remark})" if remark else text for text, remark in line[:named]),
            with_interval(point["auc"], point["intervals"]["auc"]),
            *(text for text, _ in line[named + 1 :]),
        ]
        for point, line in zip(grid["points"], cells, strict=True)
    ]
    wrap(grid_title(grid) + " [SIMULATED DATA]" * grid["simulated"])
    show()
    auc, *others = map(HEADINGS.__getitem__, grid_metrics(grid))
    show_table([*headings[:named], auc, "floor", *others], lines, left=range(named))
    show()
    _bullets(grid_notes(grid, "notes" if verbose else "warnings"))


def _show_published(rows: list[Row], verbose: bool) -> None:
    lines, notes = [], []
    for row in rows:
        items = nearest(row["published"])
        for index, item in enumerate(items):
            metric = METRICS[item["metric"]]
            values = [metric.text(item["ours"]), metric.text(item["floor"]), item["printed"]]
            lines.append(
                [row["label"] * (not index), metric.title, *values, metric.change(item["difference"])]
            )
        ours, about = of_ours(items), f"{row['label']} beside {source_of(items)}: {standing(items)}."
        if verbose:
            notes += [about, *(f"{row['label']}, {one}." for one in ours)]
            rest = (one for one in tables.all_differences(items) if one not in ours)
            notes += [f"{row['label']}, unavoidably, {one}." for one in rest]
        else:
            notes.append(about + f" It differs in {tables.subjects(ours)}." * bool(ours))
    show()
    wrap(f"{tables.sweeps_title([row['sweep'] for row in rows])}: beside the published results")
    show()
    show_table(["model", "metric", "ours", "floor", "paper", "difference"], lines, left=(0, 1))
    show()
    _bullets(notes)


def _show_papers() -> None:
    names = ("seizure_sensitivity", "false_alarms_per_hour", "window_sensitivity", "window_specificity")
    wrap("No results yet. Try `preictal demo`, or `preictal sweep --data DIR --models bandpower`.")
    show()
    wrap("Published on CHB-MIT, each under its own protocol, so not a ranking:")
    show()
    lines = [
        [row["model"], row["table"], *(row["printed"].get(name, ABSENT) for name in ("auc", *names))]
        for row in headline_rows()
    ]
    show_table(["paper", "table", "AUC", *map(HEADINGS.__getitem__, names)], lines, left=(0, 1))


def _bullets(notes: Sequence[str]) -> None:
    for note in dict.fromkeys(notes):
        wrap(note, "- ")
