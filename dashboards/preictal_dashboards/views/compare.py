"""Models against each other: paired tests, ablations and cost."""

import streamlit as st

from preictal.evaluation.chance import LEVEL
from preictal.evaluation.metrics import ABSENT, METRICS, Metric, metric_value, p_text
from preictal.reporting.markup import Cell, Line, comparable
from preictal.results.analysis.ablations import Ablation, ablations
from preictal.results.leaderboard.pairs import FEWEST_PAIRS, PairedTest, paired_tests
from preictal.results.leaderboard.tables import (
    all_differences,
    group_marks,
    group_title,
    grouped,
    row_marks,
    subjects,
)
from preictal.results.published.papers import cited, published_costs
from preictal.typed import Group, Row
from preictal.wording import duration
from preictal_dashboards import address, charts, data, text


def draw() -> None:
    text.title("Compare")
    snapshot = data.snapshot()
    if not (groups := _groups(snapshot)):
        if snapshot.board["grids"]:
            text.banner(
                "A grid's points are no rivals, so they are not tested. Its curve is on the Leaderboard page."
            )
        else:
            data.nothing_yet()
        return
    left, right = st.columns([2, 1])
    titles = {key: " · ".join([group_title(g), *group_marks(g)]) for key, (g, _) in groups.items()}
    why = "it is not among the leaderboard's rows that have a result"
    group, rows = groups[address.choose("Test", titles, left, data.RESULT, why)]
    defined = {
        name: metric.title
        for name, metric in METRICS.items()
        if any(metric_value(r, name) is not None for r in rows)
    }
    name = address.choose("Metric", defined or {"auc": "AUC"}, right, why="no row here has it")
    text.banner(group["verdict"], "plain")
    origin = data.origin([row for row in rows if row["rank"]] or rows)
    text.heading("Paired over patients", origin, [(mark, "warn") for mark in group_marks(group)])
    if tests := paired_tests([row for row in rows if row["rank"]], name):
        _pairs(tests, METRICS[name])
    else:
        text.banner("A paired test needs two ranked models on the same data, protocol and patients.", "plain")
    if left_out := [f"{row['label']} ({row['unranked']})" for row in rows if row["unranked"]]:
        text.note(f"Left out: {', '.join(left_out)}.")
    _ablations(ablations(rows, name), METRICS[name], origin)
    _costs([row for row in rows if row["parameters"] is not None])


def _groups(snapshot: data.Snapshot) -> dict[tuple[str, ...], tuple[Group, list[Row]]]:
    """Each by the address of one of its results: the one in view, or else its best."""
    results, found = snapshot.results, {}
    for group, rows in grouped(snapshot.board):
        if any(row["folds_done"] for row in rows):
            seeds = [one for index in group["rows"] for one in results[index].seeds.values()]
            keys = [snapshot.address_of(one.sweep, one.entry) for one in seeds]
            found[address.nearest(data.RESULT, keys)] = group, rows
    return found


def _pairs(tests: list[PairedTest], metric: Metric) -> None:
    lines: list[Line] = []
    points = []
    for test in tests:
        clear = test["corrected_p_value"] < LEVEL
        better = test["first"] if (test["effect_size"] > 0) == metric.higher_is_better else test["second"]
        pair = f"{test['first']} − {test['second']}"
        lines.append(
            [
                pair,
                Cell(metric.change(test["difference"]), metric.span(test["interval"], "+")),
                f"{test['higher']} / {test['patients'] - test['higher'] - test['lower']} / {test['lower']}",
                f"{test['effect_size']:+.2f}",
                p_text(test["p_value"]),
                p_text(test["corrected_p_value"]),
                Cell(badges=[(f"{better} is better", "good") if clear else ("not clear", "plain")]),
            ]
        )
        low, high = test["interval"] or (test["difference"],) * 2
        points.append({"pair": pair, "difference": test["difference"], "low": low, "high": high})
    headings = ["Pair", "Difference", "People higher / tied / lower", "Effect size", "p", "Corrected p", ""]
    text.table(headings, lines)
    few = f" With fewer than {FEWEST_PAIRS} people no difference can be clear."
    text.note(
        "Wilcoxon's signed-rank test, with Holm's correction over these pairs. The effect size is the rank-biserial "
        "correlation. Intervals are 95 % and uncorrected."
        + few
        * all(t["patients"] < FEWEST_PAIRS for t in tests)
    )
    axis = {"tickCount": 8} | ({"format": "+%"} if metric.percent else {})
    x = charts.number("difference", f"{metric.title}: first less second", axis, padding=15)
    y = charts.category("pair", [point["pair"] for point in points])
    charts.show(
        charts.layer(
            points,
            "rule",
            {"size": 2, "color": charts.BLUE},
            x=x | {"field": "low"},
            x2={"field": "high"},
            y=y,
        ),
        charts.layer(points, "circle", {"size": 110, "opacity": 1, "color": charts.BLUE}, x=x, y=y),
        charts.reference("x", 0),
        height=charts.lanes_height(len(points), 26),
    )


def _ablations(found: list[Ablation], metric: Metric, origin: str) -> None:
    text.heading(
        "Ablations", f"{metric.title} of each variant, and its change from the whole model. {origin}"
    )
    if run := [one for one in found if one["value"] is not None]:
        _variants(run, metric)
    else:
        text.note(
            "No variant was run beside its model. Sweep them together, such as --models stgat,stgat/pearson."
        )
    if left := [one for one in found if one["value"] is None]:
        with st.expander("The papers' variants that were not run"):
            _variants(left, metric)


def _variants(found: list[Ablation], metric: Metric) -> None:
    lines = []
    for one in found:
        theirs = one["published"]
        line = [
            one["variant"],
            metric.text(one["value"]),
            Cell(metric.change(one["change"]), metric.span(one["interval"], "+")),
        ]
        if theirs:
            where = Cell(below=cited(theirs["paper"], theirs["table"]), badges=[comparable([theirs])])
            line += [theirs["printed"], metric.change(theirs["change"]), where]
        lines.append(line if theirs else [*line, ABSENT, ABSENT, ""])
    text.table(["Variant", "Ours", "Change", "Published", "Published change", ""], lines)
    if differences := all_differences(one["published"] for one in found if one["published"]):
        text.note(f"Differs from the papers in: {subjects(differences)}. The leaderboard spells these out.")


def _costs(rows: list[Row]) -> None:
    if not rows:
        return
    text.heading(
        "Size and time",
        "Means over folds, timed during the sweep on whatever else its machines were doing. "
        "A paper's are at its own channels, on its own GPU.",
    )
    lines: list[Line] = []
    for row in rows:
        paper = row["published"][0]["paper"] if row["published"] else None
        costs = published_costs(row["paper_model"] or "", paper)
        theirs = {name: f"published {one.printed['mean']}" for name, one in costs.items()}
        each = f", in each of {row['members']:.3g} members" if (row["members"] or 0) > 1 else ""
        size = Cell(f"{row['parameters']:,.0f}{each}", theirs.get("parameters", ""))
        scoring = Cell(f"{row['infer_ms_per_window']:.3g}", theirs.get("infer_ms_per_window", ""))
        times: Line = [scoring, duration(fit_s) if (fit_s := row["training_s"] or 0) >= 1 else "under 1 s"]
        model = Cell(row["label"], badges=[(mark, "warn") for mark in row_marks(row)])
        lines.append([model, row["sweep"], METRICS["auc"].text(row["auc"]), size, *times])
    text.table(
        ["Model", "Sweep", "AUC", "Parameters", "Scoring, ms per window", "Final fit"], lines, words=(0, 1)
    )
