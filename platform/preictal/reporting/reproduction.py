"""A paper's tables in its own order, each cell with our number, the published one and the floor."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from preictal.evaluation.metrics import ABSENT, METRICS, metric_value, p_text
from preictal.reporting import markup
from preictal.reporting.grid_plots import grid_plots
from preictal.reporting.markup import Cell, Line
from preictal.reporting.report import DISCLAIMER, SIMULATED, document, figure
from preictal.reporting.tables import grid_table, state_banner
from preictal.results.leaderboard.board import board_of
from preictal.results.leaderboard.floor import READS, best_blind, floor_for
from preictal.results.leaderboard.grid_tables import grid_title
from preictal.results.leaderboard.tables import (
    all_differences,
    group_marks,
    group_notes,
    grouped,
)
from preictal.results.published.comparability import nearest, of_ours, our_value
from preictal.results.published.papers import COSTS, PublishedValue, place, printed_values
from preictal.results.published.record import PAPERS
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps
from preictal.storage.artifacts import write_whole
from preictal.storage.workspace import Workspace
from preictal.typed import Blind, Leaderboard, Reproduction, Row
from preictal.wording import counted

TABLES = ("II", "III", "IV", "V", "VI", "VII", "VIII")  # figures come after them
MOST_COLUMNS = 8
MEAN = "mean"
OWN_COSTS = "Our sizes are for this data's channels, and our times are from other hardware than the paper's."
SAME = {"sts-hgcn-al/d=16": "sts-hgcn-al"}  # the paper's own setting is trained once


@dataclass(frozen=True)
class Result:
    row: Row
    floor: Blind | None

    def of(self, whom: str) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        """Our metrics and the floor's, of one patient or their mean."""
        if whom == MEAN:
            return self.row, self.floor or {}
        sides: list[Any] = [self.row["patients"], self.floor["patients"] if self.floor else []]
        ours, floor = ({one["patient"]: one for one in side}.get(whom, {}) for side in sides)
        return ours, floor


def write_reproduction(
    file: Path, workspace: Workspace, plan: Reproduction, titles: Iterable[str]
) -> dict[str, Any]:
    """`titles` are those of its sweeps. Returns their leaderboard, with the differences of what really ran."""
    paper, sweeps = plan["paper"], dict(zip(titles, plan["sweeps"], strict=True))
    store = store_of(workspace, None)
    stored = {sweep.plan.name: sweep for sweep in read_sweeps(store)}
    board = board_of([stored[name] for name in sweeps.values()], store)
    items: list[Any] = [
        item for row in board["rows"] for item in nearest(row["published"]) if item["paper"] == paper
    ] or [plan]  # where only other models ran
    ours = of_ours(items)
    unavoidable = [one for one in all_differences(items) if one not in ours]
    dataset = stored[next(iter(sweeps.values()))].plan.dataset
    parts = [
        markup.title(f"{paper} as published, on {dataset['name']}"),
        markup.note(f"{PAPERS[paper].citation}, doi:{PAPERS[paper].doi}. {DISCLAIMER}"),
        markup.note(f"From the sweep{'s' * (len(sweeps) > 1)} {', '.join(sweeps.values())}."),
        markup.banner(SIMULATED, "warn") * dataset["simulated"],
        *map(state_banner, board["sweeps"]),
        *(markup.banner(damaged, "warn") for damaged in board["damaged"]),
        markup.heading("How this differs from the paper", badges=[markup.comparable(items)]),
        markup.bullets(ours),
        markup.note("These are unavoidable:") * bool(unavoidable),
        markup.bullets(unavoidable),
        *_tables(paper, board, dataset["corpus"] == "chbmit"),
        *_curves(board, sweeps),
        markup.heading("Not run"),
        markup.bullets([*PAPERS[paper].not_run, *_undrawn(paper, sweeps)]),
        *_notes(board, sweeps),
    ]
    write_whole(file, document(f"{paper} as published", parts).encode(errors="replace"))
    return {"differences": ours + unavoidable, "unavoidable": unavoidable, **board}


def _undrawn(paper: str, sweeps: Mapping[str, str]) -> list[str]:
    return [
        f"{curve.title}: --curves draws it" for curve in PAPERS[paper].curves if curve.title not in sweeps
    ]


def _tables(paper: str, board: Leaderboard, real: bool) -> Iterator[str]:
    results = [
        Result(row, best_blind(floor_for(row, group))) for group, rows in grouped(board) for row in rows
    ]
    listed = list(dict.fromkeys(model for table in PAPERS[paper].tables for model in table.models))
    results.sort(key=lambda one: (*listed, one.row["name"]).index(one.row["name"]))
    found: dict[tuple[str, ...], Result] = {}
    for result in sorted(results, key=lambda one: bool(one.row["own_settings"])):
        for item in [item for item in result.row["published"] if item["paper"] == paper][:1]:
            found.setdefault(
                (result.row["paper_model"] or "", result.row["task"], item["validation"]), result
            )
    by_table: dict[str, list[tuple[PublishedValue, Result | None]]] = {}
    for one in printed_values():
        if (one.paper, one.dataset) == (paper, "chbmit"):
            model = SAME.get(one.model, one.model)
            by_table.setdefault(one.table, []).append((one, found.get((model, one.task, one.validation))))
    floors = ", or ".join(READS[name] for name in sorted({r.floor["model"] for r in results if r.floor}))
    yield markup.note(
        "Each cell has our number, and under it the paper's and the floor."
        + f" The floor is the blind baseline of the highest AUC, which knows only {floors}." * bool(floors)
        + " The paper's patients are CHB-MIT's, so only its means are given." * (not real)
    )
    for table in sorted(by_table, key=lambda table: (*TABLES, table).index(table)):
        columns = by_table[table]
        yield markup.heading(place(table), OWN_COSTS * any(one.metric in COSTS for one, _ in columns))
        if not any(one.by_patient for one, _ in columns):
            yield _means(columns)
            continue
        parts: dict[str, list[tuple[PublishedValue, Result | None]]] = {}
        for column in columns:
            parts.setdefault(column[0].model if len(columns) > MOST_COLUMNS else "", []).append(column)
        yield from (_by_patient(part, columns, real) for part in parts.values())
    shown = {
        id(result)
        for table, columns in by_table.items()
        for one, result in columns
        if one.by_patient and table in TABLES
    }
    theirs = [result for result in results if result.row["paper_model"] in listed]
    yield from _aucs([result for result in theirs if id(result) not in shown], results)
    first = by_table[min(by_table, key=lambda table: (*TABLES, table).index(table))]
    for result in (result for result in results if result.row["paper_model"] not in listed):
        metrics = dict.fromkeys(["auc", *(one.metric for one, _ in first if one.task == result.row["task"])])
        yield markup.heading(
            result.row["label"], f"The paper's CHB-MIT tables lack this model ({_setup(result.row)})."
        )
        yield _by_name({_title(metric): (metric, result) for metric in metrics})


def _aucs(others: list[Result], results: list[Result]) -> Iterator[str]:
    """The papers plot their ablations by patient."""
    if others:
        yield markup.heading("AUC by patient", "Of the models for which the paper prints no such numbers.")
    by_setup: dict[str, list[Result]] = {}
    for result in others:
        by_setup.setdefault(_setup(result.row), []).append(result)
    for setup, alike in by_setup.items():
        yield markup.note(f"{setup}:") * (len({_setup(result.row) for result in results}) > 1)
        for part in (alike[first : first + MOST_COLUMNS] for first in range(0, len(alike), MOST_COLUMNS)):
            yield _by_name({one.row["label"]: ("auc", one) for one in part})


def _by_name(columns: Mapping[str, tuple[str, Result]]) -> str:
    """A metric under each heading, by patient, with no published number."""
    names = sorted({name for _, result in columns.values() for name in _patients(result)})
    lines: list[Line] = [
        [name, *(_cell(metric, *result.of(name)) for metric, result in columns.values())]
        for name in (*names, MEAN)
    ]
    return markup.table(["Patient", *columns], lines, asides=[len(names)])


def _patients(result: Result | None) -> list[str]:
    return [patient["patient"] for patient in result.row["patients"]] if result else []


def _by_patient(
    columns: list[tuple[PublishedValue, Result | None]], table: list[tuple[PublishedValue, Any]], real: bool
) -> str:
    names = {name for _, result in columns for name in _patients(result)}
    names |= {name for one, _ in columns for name in one.by_patient if real}
    headings = [f"{_about(one, table)}: {_title(one.metric)}" for one, _ in columns]
    lines: list[Line] = [
        [name, *(_beside(one, result, name, real) for one, result in columns)]
        for name in (*sorted(names), MEAN)
    ]
    return markup.table(["Patient", *headings], lines, asides=[len(names)])


def _means(columns: list[tuple[PublishedValue, Result | None]]) -> str:
    named = any(one.task != "predict" for one, _ in columns)
    cells: dict[str, dict[str, Cell]] = {}
    for one, result in columns:
        split = f", {one.validation.removesuffix('-split-unstated')}" * (
            len({other.validation for other, _ in columns}) > 1
        )
        heading = f"{one.task}: " * named + _title(one.metric)
        cells.setdefault(one.model + split, {})[heading] = _beside(one, result, MEAN, True)
    headings = list(dict.fromkeys(heading for line in cells.values() for heading in line))
    lines: list[Line] = [[model, *(line.get(h, "") for h in headings)] for model, line in cells.items()]
    return markup.table(["Model", *headings], lines)


def _about(one: PublishedValue, table: list[tuple[PublishedValue, Any]]) -> str:
    """Whatever tells a column from the table's others."""
    varied = [
        name for name in ("model", "task", "validation") if len({getattr(o, name) for o, _ in table}) > 1
    ]
    return ", ".join(getattr(one, name) for name in varied or ["model"])


def _title(metric: str) -> str:
    return METRICS[metric].title if metric in METRICS else COSTS.get(metric, "p-value")


def _beside(one: PublishedValue, result: Result | None, whom: str, real: bool) -> Cell:
    printed = one.printed.get(whom) if real or whom == MEAN else None
    if result is None:
        return Cell("not run", f"paper {printed}" if printed else "")
    ours, floor = result.of(whom)
    here, least = (
        {one.metric: our_value(one, s, s.get("patients", [s]))} if s else {} for s in (ours, floor)
    )
    return _cell(one.metric, here, least, printed)


def _cell(metric: str, ours: Mapping[str, Any], floor: Mapping[str, Any], printed: str | None = None) -> Cell:
    value, least = metric_value(ours, metric), metric_value(floor, metric)
    if metric not in METRICS:
        text = (
            p_text(value)
            if metric not in COSTS
            else ABSENT
            if value is None
            else f"{value:,.0f}"
            if value > 99
            else f"{value:.3g}"
        )
        return Cell(text, f"paper {printed}" if printed else "")
    below = [f"paper {printed}"] * bool(printed)
    below += [f"floor {METRICS[metric].text(least)}"] * (least is not None)
    return Cell(METRICS[metric].text(value), "\n".join(below))


def _curves(board: Leaderboard, sweeps: Mapping[str, str]) -> Iterator[str]:
    files: dict[str, bytes] = {}
    for title, name in sweeps.items():
        for grid in (grid for grid in board["grids"] if grid["sweep"] == name):
            yield markup.heading(title, grid_title(grid)) + markup.note(grid["notes"][0]) + grid_table(grid)
            yield from (figure(plot, files) for plot in grid_plots(grid))


def _notes(board: Leaderboard, sweeps: Mapping[str, str]) -> Iterator[str]:
    """What holds for every protocol is said once."""
    order = {row["group"]: list(sweeps.values()).index(row["sweep"]) for row in board["rows"]}
    groups = sorted(grouped(board), key=lambda pair: order[pair[1][0]["group"]])
    marks = dict.fromkeys(mark for group, _ in groups for mark in group_marks(group))
    yield markup.heading("Notes", badges=[(mark, "warn") for mark in marks])
    everywhere = [
        note
        for note in dict.fromkeys(note for row in board["rows"] for note in row["notes"])
        if len(groups) > 1 and all(note in row["notes"] for row in board["rows"])
    ]
    verdicts = {group["verdict"] for group, _ in groups}
    yield markup.bullets([*(verdicts if len(verdicts) == 1 else ()), *everywhere])
    for group, rows in groups:
        own: Any = [{**row, "notes": [n for n in row["notes"] if n not in everywhere]} for row in rows]
        excluded = {f"{name} is excluded: {why}." for row in rows for name, why in row["excluded"].items()}
        if lines := [
            *[group["verdict"]] * (len(verdicts) > 1),
            *group_notes(own),
            *sorted(excluded),
        ]:
            size = f"{counted(group['patients_expected'], 'patient')}, {counted(group['folds_expected'], 'fold')}"
            yield markup.note(f"{_setup(rows[0])} ({size}):") + markup.bullets(lines)
    commands = escape("\n".join(row["command"] for row in board["rows"]))
    yield f"<details><summary>To make each row again</summary><pre>{commands}</pre></details>"


def _setup(row: Row) -> str:
    return f"{row['task']}, {row['split']}"
