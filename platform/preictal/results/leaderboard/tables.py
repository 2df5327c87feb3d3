"""The leaderboard as words, CSV and LaTeX. Whatever a user named stays text in each."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

from preictal.evaluation.chance import caveats
from preictal.evaluation.metrics import ABSENT, FIRST_METRICS, METRICS, leading_metrics, metric_text
from preictal.evaluation.protocol import Protocol
from preictal.results.leaderboard.floor import best_blind, floor_apart, floor_for, shared_scope
from preictal.results.leaderboard.grid_tables import MOST_NAMED, grid_lines, grid_title
from preictal.results.leaderboard.skill import NEVER
from preictal.results.published.comparability import nearest, of_ours, source_of, standing
from preictal.results.published.papers import DATASETS
from preictal.typed import AuditStep, Blind, Grid, Group, Leaderboard, PaperMetric, Row, Setup
from preictal.wording import counted, setting_text
from preictal_datasets.read_report import some

CSV_HEAD = (
    *("group", "rank", "unranked", "sweep", "model", "dataset", "protocol", "task", "split", "simulated"),
    *("leaks", "null_control", "external", "trials", "folds_done", "folds_expected", "uncovered_hours"),
    *("seizures", "patients_above_chance", "patients_chance_tested"),
)
CSV_TAIL = (
    *("skill_shown", "skill_over", "skill_gain", "skill_low", "skill_high", "skill_p_value", "blind_model"),
    *("blind_auc", "blind_seizure_sensitivity", "blind_false_alarms_per_hour", "blind_time_in_warning"),
    *("seizures_within_4h", "seeds", "seed_auc_sd"),
)
CSV_LAST = (
    "alarm_budget_per_hour",
    "skill_open",
    "patients_left_out",
    "audit",
    "training",
    "unavoidable",
    "patients_scored",
)
TWO_RULES = (
    "Detection is counted by two rules. False events follow SzCORE, which joins detections less than 90 s apart and "
    "forgives those from 30 s before a seizure to 60 s after it. False alarms per hour follow Preictal's alarm rule, "
    "which forgives none outside a seizure and counts again each time a warning runs out."
)
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def grouped(board: Leaderboard) -> Iterator[tuple[Group, list[Row]]]:
    for group in board["groups"]:
        yield group, [board["rows"][index] for index in group["rows"]]


def group_marks(group: Setup) -> list[str]:
    marks = {
        "simulated data": group["simulated"],
        "leaking split": group["leaks"],
        "null control": group["null_control"],
        "external": group["external"],
    }
    return [mark for mark, holds in marks.items() if holds]


def group_title(group: Group) -> str:
    size = counted(group["patients_expected"], "patient")
    folds = "no split" if group["external"] else counted(group["folds_expected"], "fold")
    source = f"Audit {group['audit']}" if group["audit"] else sweeps_title(group["sweeps"])
    trained = f", trained on {group['train_data']}" if group["train_data"] else ""
    return f"{source}: {group['dataset']}{trained}, {group['protocol']}; {size}, {folds}"


def sweeps_title(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    return f"Sweep{'s' * (len(names) > 1)} {some(names, MOST_NAMED)}"


def sweep_text(row: Row, group: Group) -> str:
    """A row's sweep, where neither its table's title nor its label tells."""
    return f"sweep {row['sweep']}" if len(group["sweeps"]) > 1 and row["label"] == row["model"] else ""


def beside(row: Row) -> list[PaperMetric]:
    """The nearest published metrics, if they say something of this result: it is of their data set and task."""
    items = nearest(row["published"])
    return [] if not items or not row["folds_done"] or _unlike(row, items[0]) else items


def published_elsewhere(rows: Sequence[Row]) -> list[str]:
    """One line for each model whose paper's metrics say nothing of these results."""
    lines = []
    for row in rows:
        if row["folds_done"] and (items := nearest(row["published"])) and not beside(row):
            first = min(
                items,
                key=lambda item: (
                    METRICS[item["metric"]].bounds != (0, 1),
                    list(METRICS).index(item["metric"]),
                ),
            )
            title = METRICS[first["metric"]].title
            lines.append(
                f"{row['paper_model']}: published {title if title.isupper() else title.lower()} {first['printed']} "
                f"on {DATASETS[first['dataset']]} ({source_of([first])}), not comparable: {_unlike(row, first)}."
            )
    return list(dict.fromkeys(lines))


def _unlike(row: Row, item: PaperMetric) -> str | None:
    reasons = {
        "this data is simulated": row["simulated"],
        "this is another data set": row["corpus"] != item["dataset"],
        "this is another task": row["task"] != item["task"],
        "these onsets are shams": row["null_control"],
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def row_marks(row: Row) -> list[str]:
    """What sets a row apart from the others of its group."""
    marks = {
        f"partial {row['folds_done']}/{row['folds_expected']}": row["folds_done"] < row["folds_expected"],
        f"AUC of {row['patients_scored']}/{row['patients_expected']} patients": (
            0 < row["patients_scored"] < row["patients_expected"]
        ),
        "external": row["external"],
        f"{row['uncovered_hours']:.2f} h uncovered": row["uncovered_hours"],
        "own settings": row["own_settings"],
        "published training": row["training"] == "published",
        str(row["unranked"]): row["unranked"] in (*NEVER[1:], "lost files"),
    }
    return [mark for mark, holds in marks.items() if holds]


def seeds_text(row: Row) -> str:
    if not (spread := row["seed_spread"]):
        return ""
    return f"{len(row['seeds'])} seeds" + ("" if spread["sd"] is None else f", SD {spread['sd']:.3f}")


def skill_text(row: Row) -> str:
    if row["skill"]["shown"] is None:
        return ABSENT if row["unranked"] else "too few"
    return "shown" if row["skill"]["shown"] else "not shown"


def table_metrics(group: Group, of_rows: Iterable[list[PaperMetric]]) -> list[str]:
    """The task's leading metrics and those that are published beside them, as far as a page has room."""
    published = {item["metric"] for items in of_rows for item in items} - {"f1", "kappa"}
    leading = leading_metrics(group["task"], group["leaks"])
    # A paper's prediction metrics say nothing of a detector, and would crowd out its own.
    return [name for name in METRICS if name in leading or (name in published and group["task"] != "detect")]


def all_differences(items: Iterable[PaperMetric]) -> list[str]:
    return list(dict.fromkeys(difference for item in items for difference in item["differences"]))


def subjects(differences: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(difference.partition(":")[0] for difference in differences))


def to_csv(board: Leaderboard) -> str:
    """One line per row, with the metrics of the nearest published experiment. Then one per point of a grid."""
    first, later = (
        [n + end for n in names for end in ("", "_low", "_high")]
        for names in (FIRST_METRICS, list(METRICS)[len(FIRST_METRICS) :])
    )
    head = [
        *CSV_HEAD,
        *first,
        "published_paper",
        "published_table",
        *(f"published_{n}" for n in FIRST_METRICS),
    ]
    head += ["comparable", "differences", "notes", "command", *CSV_TAIL, *later, *CSV_LAST]
    lines = [_csv_line(floor_for(row, group), row) for group, rows in grouped(board) for row in rows]
    for grid in board["grids"]:
        # A parameter that is named like a metric must not take its column.
        columns = {
            n: f"grid_{n}" if n in Row.__annotations__ and n not in Protocol.model_fields else n
            for n in grid["names"]
        }
        head += [column for column in columns.values() if column not in head]
        for point in grid["points"]:
            line = _csv_line(point["blind"], point) | {"notes": " ".join([*grid["notes"], *point["notes"]])}
            for name, value in point["values"].items():
                line[columns[name]] = value if isinstance(value, int | float) else setting_text(name, value)
            lines.append(line)
    return csv_text(head, ([line.get(name) for name in head] for line in lines))


def csv_text(head: Sequence[str], lines: Iterable[Sequence[Any]]) -> str:
    """An apostrophe goes before text that a spreadsheet would run as a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, bool):
            return str(value).lower()
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([head, *(map(cell, line) for line in lines)])
    return text.getvalue()


def to_latex(board: Leaderboard) -> str:
    """One table per group, since unlike protocols are never ranked together."""
    tables = [_latex_table(group, rows) for group, rows in grouped(board)]
    tables += map(_latex_grid, board["grids"])
    return "\n".join(["% Needs \\usepackage{booktabs}.", *tables]) + "\n"


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in " ".join(text.split()))
    return re.sub(r"-(?=-)", "-{}", escaped)


def rules_notes(result: Setup | AuditStep) -> list[str]:
    """For wherever a detector's alarms are counted, as its tables count events."""
    return [TWO_RULES] if result["task"] == "detect" and not result["leaks"] else []


def group_notes(rows: list[Row], which: Literal["notes", "warnings"] = "notes") -> list[str]:
    """Each note once, after the rows that it is about. Doubts about single patients' tests stay with those tests."""
    about: dict[str, list[str]] = {}
    for row in rows:
        doubts = caveats(row["patients"])
        for note in (note for note in row[which] if note not in doubts):
            about.setdefault(note, []).append(row["label"])
    return [
        note if len(labels) == len(rows) else f"{', '.join(labels)}: {note}" for note, labels in about.items()
    ]


def _csv_line(blind: list[Blind], row: Row) -> dict[str, Any]:
    line: dict[str, Any] = dict(row) | {
        "notes": " ".join([*row["notes"], *rules_notes(row)]),
        "seeds": " ".join(map(str, row["seeds"])),
    }
    line |= {f"skill_{name}": value for name, value in row["skill"].items()}
    line["skill_open"] = "; ".join(row["skill"]["open"])
    line["skill_low"], line["skill_high"] = row["skill"]["interval"] or (None, None)
    line |= {f"blind_{name}": value for name, value in (best_blind(blind) or {}).items()}
    line["seed_auc_sd"] = row["seed_spread"] and row["seed_spread"]["sd"]
    for name, ends in row["intervals"].items():
        line[f"{name}_low"], line[f"{name}_high"] = ends or (None, None)
    if items := nearest(row["published"]):
        line |= {f"published_{item['metric']}": item["value"] for item in items}
        line |= {
            "published_paper": items[0]["paper"],
            "published_table": ", ".join(dict.fromkeys(i["table"] for i in items)),
        }
        line["comparable"] = all(item["comparable"] for item in items)
        line["unavoidable"] = ". ".join(d for d in all_differences(items) if d not in of_ours(items))
        line["differences"] = ". ".join(all_differences(items))
    return line


def _latex_table(group: Group, rows: list[Row]) -> str:
    names = table_metrics(group, map(beside, rows))
    caption = [f"{group_title(group)}.", *(f"{mark.capitalize()}." for mark in group_marks(group))]
    caption.append("Means over patients, with 95 % intervals below.")
    caption += [group["verdict"], *["Blind baselines read no EEG."] * bool(group["blind"])]
    lines = []
    for row in rows:
        marks = [sweep_text(row, group), *row_marks(row), seeds_text(row)]
        label = row["label"] + "".join(f" ({mark})" for mark in marks if mark)
        metrics = [metric_text(row, name) for name in names]
        lines.append(_latex_line([str(row["rank"] or ABSENT), label, *metrics, skill_text(row)]))
        if any(spans := [METRICS[name].span(row["intervals"][name]) for name in names]):
            lines.append(_latex_line(["", "", *spans, ""], r"\tiny "))
        if items := beside(row):
            values, found = {item["metric"]: item["printed"] for item in items}, all_differences(items)
            theirs = [values.get(name, ABSENT) for name in names]
            lines.append(_latex_line(["", f"published, {standing(items)}", *theirs, ""], r"\itshape "))
            where = source_of(items)
            caption.append(
                f"Published {row['label']}: {where}{f'; differs in {subjects(found)}' if found else ''}."
            )
        if apart := floor_apart(row, group):
            lines.append(
                _latex_blind(apart, f"blind, on its {'folds' if row['on_folds'] else 'time'}", names)
            )
    remark = ", ".join(filter(None, ["blind", shared_scope(group, rows)]))
    lines += [_latex_blind(blind, remark, names) for blind in group["blind"]]
    titles = ["Rank", "Model", *(METRICS[name].title for name in names), "Skill"]
    return _latex_frame(caption, titles, f"rl{'r' * (len(names) + 1)}", lines)


def _latex_blind(blind: Blind, remark: str, names: Sequence[str]) -> str:
    metrics = [metric_text(blind, name) for name in names]
    return _latex_line(["", f"{blind['model']} ({remark})", *metrics, ""], r"\itshape ")


def _latex_grid(grid: Grid) -> str:
    titles, cells = grid_lines(grid)
    caption = [f"{grid_title(grid)}.", *["Simulated data."] * grid["simulated"]]
    caption += ["Means over patients, with 95 % intervals below.", *grid["notes"]]
    lines = [
        _latex_line([cell[part] for cell in line], style)
        for line in cells
        for part, style in enumerate(("", r"\tiny "))
    ]
    return _latex_frame(
        caption, titles, "l" * len(grid["names"]) + "r" * (len(titles) - len(grid["names"])), lines
    )


def _latex_frame(caption: list[str], titles: list[str], columns: str, lines: list[str]) -> str:
    head = [r"\shortstack{" + r"\\".join(map(latex_text, title.split(" ", 1))) + "}" for title in titles]
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{latex_text(' '.join(caption))}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            " & ".join(head) + r" \\",
            r"\midrule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table*}",
        ]
    )


def _latex_line(cells: list[str], style: str = "") -> str:
    return " & ".join(style + latex_text(cell) if cell else "" for cell in cells) + r" \\"
