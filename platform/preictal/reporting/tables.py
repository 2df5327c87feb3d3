"""The tables that the dashboard and the report both show."""

from typing import Any

from preictal.evaluation.metrics import ABSENT, METRICS, budget_text, metric_text, share_text
from preictal.reporting import markup
from preictal.reporting.markup import Cell, Line, Tone, comparable
from preictal.results.analysis.audit import CONTROL, scored_text, step_notes
from preictal.results.leaderboard.floor import READS, floor_apart, floor_of, own_scope, shared_scope
from preictal.results.leaderboard.grid_tables import grid_lines, grid_notes, grid_title
from preictal.results.leaderboard.skill import FEWEST_PEOPLE
from preictal.results.leaderboard.tables import (
    all_differences,
    beside,
    group_notes,
    published_elsewhere,
    row_marks,
    rules_notes,
    seeds_text,
    skill_text,
    subjects,
    sweep_text,
    table_metrics,
)
from preictal.results.published.comparability import reported_as, source_of
from preictal.results.published.papers import DATASETS, PAPERS
from preictal.results.published.symbols import with_symbol
from preictal.results.stored.links import run_link
from preictal.results.stored.states import STATE_WORDS, failure_text, state_text
from preictal.storage.records import Entry
from preictal.typed import AuditStep, Blind, Grid, Group, PaperMetric, Row, SearchReport, State, SweepState
from preictal.wording import counted

TONES: dict[State, Tone] = {"running": "info", "stopped": "warn", "failed": "bad", "finished": "good"}
MEANINGS = {
    "shuffled-windows": "neighbouring windows on both sides",
    "leave-one-seizure-out": "may train on the future",
    "chronological": "trains only on the past",
    "leave-one-patient-out": "has never seen the patient",
    CONTROL: "sham onsets: should be at chance",
}


def state_badge(state: SweepState) -> tuple[str, Tone]:
    return STATE_WORDS[state["state"]], TONES[state["state"]]


def state_banner(state: SweepState) -> str:
    """With each model's causes of failure. Empty for a sweep that finished with nothing amiss."""
    text = state_text(state)
    return text and markup.banner(text, TONES[state["state"]]) + markup.bullets(
        map(failure_text, state["failures"])
    )


def grid_table(grid: Grid) -> str:
    """With its notes. The first, that a grid chooses nothing, is left for a banner."""
    headings, lines = grid_lines(grid)
    cells = ([Cell(*cell) for cell in line] for line in lines)
    return markup.table(headings, cells, range(len(grid["names"]))) + markup.bullets(grid_notes(grid)[1:])


def grid_heading(grid: Grid) -> str:
    badges: markup.Badges = [("simulated data", "warn")] if grid["simulated"] else []
    heading = markup.heading(grid_title(grid), badges=badges)
    return heading + markup.banner(grid["notes"][0])


def verdict_tone(rows: list[Row]) -> Tone:
    shown = {row["skill"]["shown"] for row in rows if row["rank"]}
    return "good" if True in shown else "warn" if False in shown else "plain"


def leaderboard_table(group: Group, rows: list[Row], links: bool) -> str:
    names = table_metrics(group, map(beside, rows))
    lines: list[Line] = []
    asides, tested = [], any(row["rank"] for row in rows)
    for row in rows:
        best, below = row["rank"] == 1, ", ".join(filter(None, [sweep_text(row, group), seeds_text(row)]))
        model = Cell(row["label"], below, badges=[(mark, "warn") for mark in row_marks(row)], strong=True)
        metrics = [
            Cell(
                metric_text(row, n) + budget_text(row, n),
                METRICS[n].span(row["intervals"][n]),
                strong=best and n == "auc",
            )
            for n in names
        ]
        skill = [_skill_cell(row)] * tested
        lines.append(
            [str(row["rank"] or ABSENT), model, *metrics, *skill, Cell("MLflow", link=run_link(row))]
        )
        if items := beside(row):
            asides.append(len(lines))
            lines.append([*_published_line(items, names), *[""] * tested])
        if apart := floor_apart(row, group):
            asides.append(len(lines))
            lines.append([*_floor_line(apart, own_scope(row), names), *[""] * tested])
    remark = shared_scope(group, rows) or "reads no EEG"
    for blind in group["blind"]:
        asides.append(len(lines))
        lines.append([*_floor_line(blind, remark, names), *[""] * tested])
    headings = [
        "Rank",
        "Model",
        *(METRICS[name].title for name in names),
        *["Skill"] * tested,
        "Run",
    ]
    width = len(headings) - (not links)
    table = markup.table(headings[:width], (line[:width] for line in lines), words=(0, 1), asides=asides)
    remarks = {
        "Ranked by AUC.": rows[0]["rank"],
        "Means over patients, with 95 % intervals.": group["patients_expected"] > 1,
        "A floor has to be trained, so it is scored only on the protocol's test time.": group["external"],
        f"Skill is beating chance and the floor across {FEWEST_PEOPLE} or more people.": tested,
    } | {f"{blind['model']} knows only {READS[blind['model']]}.": True for blind in group["blind"]}
    remarks["Where no blind baseline beats chance, the floor for AUC is 0.5."] = (
        bool(group["blind"]) and floor_of(group["blind"])[0] == "chance"
    )
    said = markup.note(" ".join(remark for remark, holds in remarks.items() if holds))
    notes = [*group_notes(rows), *rules_notes(group)]
    for row in rows:
        if found := all_differences(beside(row)):
            notes.append(f"{row['label']} differs from the published experiment in: {subjects(found)}.")
    return table + said + markup.bullets([*notes, *published_elsewhere(rows)])


def _floor_line(blind: Blind, remark: str, names: list[str]) -> Line:
    metrics = [Cell(metric_text(blind, n), METRICS[n].span(blind["intervals"].get(n))) for n in names]
    return ["", Cell(blind["model"], remark, [("floor", "bad")]), *metrics, ""]


def _skill_cell(row: Row) -> Cell:
    skill = row["skill"]
    if not row["rank"]:
        return Cell(ABSENT)
    gain = f"{METRICS['auc'].change(skill['gain'])} over {skill['over']}"
    tone: Tone = "good" if skill["shown"] else "plain" if skill["shown"] is None else "warn"
    return Cell(below=gain, badges=[(skill_text(row), tone)])


def _published_line(items: list[PaperMetric], names: list[str]) -> Line:
    first, cells = items[0], {}
    for item in items:
        metric = METRICS[item["metric"]]
        gap = "" if item["difference"] is None else f"ours {metric.change(item['difference'])}"
        cells[item["metric"]] = Cell(item["printed"], gap)
    where = f"{source_of(items)}, {DATASETS[first['dataset']]}"
    return ["", Cell("published", where, [comparable(items)]), *(cells.get(name, "") for name in names), ""]


def starting_word(entry: Entry) -> str:
    """Whose settings a search starts from."""
    if entry.params.keys() & entry.given.get("params", {}):
        return "given"
    return "paper's" if (reported_as(entry) or "").partition("/")[0] in PAPERS else "default"


def search_tables(entry: Entry, report: SearchReport, seeds: int) -> str:
    over = counted(report["folds"], "fold") + f" of {seeds} seeds" * (seeds > 1)
    usual = starting_word(entry)
    html = markup.heading(
        f"What the search did for {entry.model}",
        f"Over {over}. The test scores are for you to read: they never feed a choice.",
    )
    size = (
        "Configurations averaged",
        f"{report['members']:.1f}",
        f"the {usual} in {report['paper_kept']:.0%} of folds",
    )
    if report["gain"] is None:
        html += markup.tiles([size])
    else:
        spread = "too few folds for an interval"
        if bounds := report["interval"]:
            spread = f"{bounds[0]:+.3f} to {bounds[1]:+.3f} (95 %, over {report['interval_over']})"
        html += markup.tiles(
            [
                ("Test AUC, searched", f"{report['auc']:.3f}", counted(entry.trials, "trial")),
                (f"At the {usual} settings", f"{report['paper_auc']:.3f}", "on the same folds"),
                ("Gain", f"{report['gain']:+z.3f}", spread),
                size,
            ]
        )
    lines: list[Line] = [
        [
            with_symbol(entry, setting["name"]),
            _value(setting["paper"]),
            _value(setting["chosen"]),
            Cell(f"{setting['steadiness']:.0%}", done=setting["steadiness"]),
        ]
        for setting in report["settings"]
    ]
    html += markup.table(
        [
            "Setting",
            "Paper or protocol" if usual == "paper's" else usual.capitalize(),
            "Chosen",
            "Folds that agree",
        ],
        lines,
        words=(0, 3),
    )
    return html + markup.note(
        "Chosen is the commonest value of the folds' best trials, or their median for a range. A fold agrees with a "
        "median when it lies within a sixth of the range of it, as a third would by luck."
    )


def _value(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def audit_table(steps: list[AuditStep]) -> str:
    names = ("seizure_sensitivity", "false_alarms_per_hour")
    lines: list[Line] = [
        [
            Cell(step["split"], MEANINGS.get(step["split"], ""), [("leaks", "warn")] * step["leaks"]),
            Cell(METRICS["auc"].text(step["auc"]), METRICS["auc"].span(step["interval"])),
            Cell(f"{floor_of(step['blind'])[1]:.3f}", floor_of(step["blind"])[0])
            if step["auc"] is not None
            else "",
            *(metric_text(step, name) for name in names),
            scored_text(step),
            share_text(step["folds_done"], step["folds_expected"]),
        ]
        for step in steps
    ]
    headings = [
        "Step",
        "AUC",
        "Floor",
        *(METRICS[name].title for name in names),
        "Patients with an AUC",
        "Folds",
    ]
    return markup.table(headings, lines) + markup.bullets(step_notes(steps))
