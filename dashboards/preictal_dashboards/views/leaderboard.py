"""Which model is best, how sure that is, and whether it matches its paper."""

import json
import shlex

import streamlit as st

from preictal.evaluation.metrics import metric_value, trade_off_metrics
from preictal.evaluation.thresholdless import READ_OFF
from preictal.reporting.markup import comparable
from preictal.reporting.tables import grid_heading, grid_table, leaderboard_table, state_banner, verdict_tone
from preictal.results.analysis.variation import grid_caption, grid_variations
from preictal.results.leaderboard.floor import floor_for
from preictal.results.leaderboard.tables import (
    all_differences,
    beside,
    group_marks,
    group_title,
    grouped,
    to_csv,
    to_latex,
)
from preictal.results.published.comparability import nearest, of_ours, source_of
from preictal.results.stored.links import LOCAL_UI, mlflow_ui
from preictal.typed import Group, Leaderboard, Row
from preictal_dashboards import address, charts, data, text, variations
from preictal_dashboards.views import papers

FLOORS = (charts.RED, charts.GREY, "#8c2f2f")  # one for each blind baseline


def draw() -> None:
    snapshot = data.snapshot()
    board = snapshot.board
    with st.container(horizontal=True, vertical_alignment="center"):
        text.title("Leaderboard")
        if board["rows"] or board["grids"]:
            st.download_button("CSV", to_csv(board), "leaderboard.csv", "text/csv", on_click="ignore")
            st.download_button("LaTeX", to_latex(board), "leaderboard.tex", "text/x-tex", on_click="ignore")
            document = json.dumps(board, indent=2) + "\n"
            st.download_button("JSON", document, "leaderboard.json", "application/json", on_click="ignore")
    for damaged in board["damaged"]:
        text.banner(damaged, "warn")
    names = {snapshot.name_of(sweep): sweep.plan.name for sweep in snapshot.sweeps}
    if (asked := address.read("sweep")) and asked not in names:
        text.banner(f"This page cannot show sweep “{asked}”: there is no such sweep.", "warn")
    if not board["rows"] and not board["grids"]:
        text.banner("No results yet. Run one of these and reload; the first needs no data.")
        st.code("preictal demo\npreictal sweep --data DIR --models bandpower,stgat", language="bash")
        papers.draw_headlines()
    # The sweep in view comes first. The rest stay, as another page may have put it in the address unasked.
    first = {names[asked]} if asked in names else set(names.values())
    rest = set(names.values()) - first
    _part(board, first, [one for one in grouped(board) if first.intersection(one[0]["sweeps"])])
    if rest:
        st.divider()
        _part(board, rest, [one for one in grouped(board) if first.isdisjoint(one[0]["sweeps"])])


def _part(board: Leaderboard, sweeps: set[str], groups: list[tuple[Group, list[Row]]]) -> None:
    for state in board["sweeps"]:
        if state["name"] in sweeps and state["state"] != "running":  # a running one is on every page
            text.show(state_banner(state))
    for index, (group, rows) in enumerate(groups):
        text.heading(group_title(group), badges=[(mark, "warn") for mark in group_marks(group)])
        text.banner(group["verdict"], verdict_tone(rows))
        if group["folds_expected"]:
            text.show(leaderboard_table(group, rows, links=True))
            _mlflow_note(rows)
            scored = [row for row in rows if row["auc"] is not None]
            drawn = [row for row in scored if floor_for(row, group) == group["blind"]]
            if len(drawn) > 1 or (drawn and index == 0):
                _charts(group, drawn)
                if apart := [row["label"] for row in scored if row not in drawn]:
                    text.note(
                        f"Left out of the charts, as partial rows have other floors: {', '.join(apart)}."
                    )
            _details(rows)
    for grid in (grid for grid in board["grids"] if grid["sweep"] in sweeps):
        text.show(grid_heading(grid))
        if curves := grid_variations(grid):
            text.note(grid_caption(grid))
            variations.draw_all(curves)
        text.show(grid_table(grid))


def _mlflow_note(rows: list[Row]) -> None:
    if mlflow_ui() == LOCAL_UI:
        command = shlex.join(["preictal", "mlflow", "--workspace", data.snapshot().store.workspace.location])
        text.note(f"The MLflow links need its server. Start it with: {command}")
    if waiting := ", ".join(
        row["label"] for row in rows if row["folds_done"] and not row["mlflow"]["run_id"]
    ):
        text.note(f"MLflow has no runs of {waiting} yet. `preictal publish` sends them.")


def _charts(group: Group, rows: list[Row]) -> None:
    labels = [row["label"] for row in rows]
    colour = charts.colour("model", charts.series(labels), legend=False)
    height = max(270, charts.lanes_height(len(rows), 26))
    left, right = st.columns(2, gap="large")
    with left:
        floor = ", and red reads no EEG" * bool(group["blind"])
        text.note(f"AUC: the mean, its interval and each patient. The dashed line is chance{floor}.")
        patients = [
            {"model": row["label"], "patient": p["patient"], "auc": p["auc"]}
            for row in rows
            for p in row["patients"]
        ]
        x, y = charts.metric_axis("auc", "auc", padding=12, nice=False), charts.category("model", labels)
        means, tip = [_point(row, "auc") for row in rows], charts.tips("model", "patient", auc=".3f")
        charts.show(
            charts.layer(
                patients, "circle", {"opacity": 0.45, "yOffset": 10}, x=x, y=y, color=colour, tooltip=tip
            ),
            charts.layer(
                means,
                "rule",
                {"size": 2},
                x=x | {"field": "auc_low"},
                x2={"field": "auc_high"},
                y=y,
                color=colour,
            ),
            charts.layer(
                means,
                "circle",
                {"size": 130, "opacity": 1},
                x=x,
                y=y,
                color=colour,
                tooltip=charts.tips("model", auc=".3f"),
            ),
            charts.reference("x", 0.5),
            *charts.floor("x", group["blind"]),
            height=height,
        )
    if not group["leaks"]:
        with right:
            text.note("Sensitivity against false alarms. Up and to the left is better.")
            _trade_off(rows, group, height)
    if curves := {row["label"]: row["sensitivity_curve"] for row in rows if row["sensitivity_curve"]}:
        floors = {f"{one['model']} (floor)": one["sensitivity_curve"] for one in group["blind"]}
        shades = charts.series(labels) | dict(zip(floors, FLOORS, strict=False))
        text.note(f"Sensitivity at equal false alarms, as the mean over patients. {READ_OFF}")
        charts.sensitivity_curves(curves | floors, charts.colour("predictor", shades))


def _trade_off(rows: list[Row], group: Group, height: int) -> None:
    across, up = trade_off_metrics(group["task"])
    ours = [_point(row, across) | _point(row, up) | {"source": "ours"} for row in rows]
    theirs: list[charts.Spec] = []
    for row in rows:
        items = beside(row)
        values = {item["metric"]: item["value"] for item in items}
        if across in values and up in values:
            mark = "published, not comparable" if of_ours(items) else "published"
            theirs.append({"model": row["label"], "source": mark, across: values[across], up: values[up]})
    floor: list[charts.Spec] = [
        {"model": one["model"], across: metric_value(one, across), up: metric_value(one, up)}
        for one in group["blind"]
    ]
    highest = max(
        [0.1, *(point.get(f"{across}_high", point[across]) or 0 for point in ours + theirs + floor)]
    )
    x = charts.metric_axis(across, across, domain=[0, highest], padding=12, nice=False)
    lowest = min([0.5, *(point.get(f"{up}_low", point[up]) or 0 for point in ours + theirs + floor)])
    y = charts.metric_axis(up, up, domain=[lowest, 1], padding=10, nice=False)
    colour = charts.colour("model", charts.series([row["label"] for row in rows]), legend=False)
    sources = list(dict.fromkeys(point["source"] for point in ours + theirs))
    shape: charts.Spec = {
        "field": "source",
        "scale": {"domain": sources, "range": ["circle", "diamond", "square"]},
    }
    shape["legend"] = (
        {"orient": "bottom-right", "title": None, "symbolFillColor": charts.GREY} if theirs else None
    )
    tip, faint = charts.tips("model", "source", **{up: ".1%", across: ".3f"}), {"opacity": 0.55}
    charts.show(
        charts.layer(
            ours,
            "rule",
            faint,
            x=x | {"field": f"{across}_low"},
            x2={"field": f"{across}_high"},
            y=y,
            color=colour,
        ),
        charts.layer(
            ours, "rule", faint, y=y | {"field": f"{up}_low"}, y2={"field": f"{up}_high"}, x=x, color=colour
        ),
        charts.layer(
            ours + theirs,
            "point",
            {"size": 130, "filled": True, "opacity": 0.9},
            x=x,
            y=y,
            color=colour,
            shape=shape,
            tooltip=tip,
        ),
        charts.layer(
            floor, "point", {"shape": "cross", "size": 110, "filled": True, "color": charts.RED}, x=x, y=y
        ),
        charts.layer(floor, "text", {"color": charts.RED, "dy": -13}, x=x, y=y, text={"field": "model"}),
        height=height,
    )


def _point(row: Row, metric: str) -> charts.Spec:
    low, high = row["intervals"][metric] or (metric_value(row, metric),) * 2
    return {
        "model": row["label"],
        metric: metric_value(row, metric),
        f"{metric}_low": low,
        f"{metric}_high": high,
    }


def _details(rows: list[Row]) -> None:
    if compared := [(row, items) for row in rows if (items := nearest(row["published"]))]:
        with st.expander("The differences from the papers, in full"):
            for row, items in compared:
                found = all_differences(items)
                text.heading(row["label"], source_of(items), [comparable(items)])
                text.bullets(one if one in of_ours(items) else f"Unavoidable. {one}" for one in found)
    with st.expander("Commands that reproduce these rows"):
        for row in rows:
            text.note(row["label"])
            st.code(row["command"], language="bash", wrap_lines=True)
