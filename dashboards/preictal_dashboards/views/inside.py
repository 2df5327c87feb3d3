"""What one fold's final model learned."""

import math
from collections.abc import Sequence
from typing import Any

import streamlit as st

from preictal.results.analysis import explanations
from preictal.results.stored.sweeps import FoldResult
from preictal_dashboards import address, charts, data, text
from preictal_models.base import Arrays

SCALP_PX, LEGEND_PX = 440, 72
EDGE_LEGEND: charts.Spec = {"orient": "bottom", "title": "Edge weight", "format": ".2~g", "tickCount": 4}
EDGE_LEGEND |= {"symbolType": "stroke", "symbolSize": 500, "symbolStrokeColor": charts.BLUE}
OUTLINE = [{"x": math.sin(a * math.pi / 40), "y": math.cos(a * math.pi / 40), "n": a} for a in range(81)]
NOSE = [{"x": x, "y": y, "n": n} for n, (x, y) in enumerate([(-0.12, 0.99), (0, 1.12), (0.12, 0.99)])]


def draw() -> None:
    text.title("Inside a model")
    snapshot, columns = data.snapshot(), st.columns([4, 2, 1])
    if not (result := data.choose_result(snapshot, columns[0])):
        data.nothing_yet()
        return
    patient = data.choose_patient(result, columns[1])
    folds = {fold.fold: fold for fold in result.folds(patient)}
    fold = folds[address.choose("Fold", {index: str(index) for index in reversed(folds)}, columns[2])]
    explanation, protocol = explanations.read_explanation(snapshot.store, fold), result.entry.protocol
    data.heading(snapshot, result, f"{result.entry.title} on {patient}, fold {fold.fold}")
    _summary(fold, explanation, protocol.classes)
    if explanation:
        channels = fold.details["channels"]
        _attributions(explanation, channels)
        left, right = st.columns(2, gap="large")
        with left:
            _scalp(explanation, channels)
        with right:
            _embedding(
                snapshot.once(
                    ("t-sne", fold.run.id), lambda: explanations.embedded(explanation, protocol.classes)
                ),
                "embedding" in explanation,
            )
        _grad_cam(explanations.grad_cam_cells(explanation, protocol.classes), protocol.window_s)
    elif "unexplained" not in fold.details:
        text.banner("This model stored nothing about its workings.", "plain")
    _learned_interval(
        explanations.learned_intervals(result.folds()), protocol.preictal_min + protocol.horizon_min
    )
    if fold.params:
        with st.expander("This fold's settings"):
            text.table(
                ["Setting", "Value"],
                ([name, str(value)] for name, value in fold.params.items()),
                words=(0, 1),
            )


def _summary(fold: FoldResult, explanation: Arrays, classes: Sequence[str]) -> None:
    auc = fold.tally.auc
    tiles = [
        ("This fold's AUC", "none", "its test time lacks a class")
        if auc is None
        else ("This fold's AUC", f"{auc:.3f}", "on all of its test time")
    ]
    if explanations.is_by_shuffling(explanation):
        counts = explanation["shuffled_windows"].tolist()
        each = ", ".join(f"{count} {name}" for count, name in zip(counts, classes, strict=False) if count)
        tiles.append(("Test windows shuffled", str(sum(counts)), each))
    text.tiles(tiles)
    for caution in explanations.cautions(fold, explanation, classes):
        text.banner(caution, "warn")
    text.bullets(fold.details["notes"])


def _attributions(explanation: Arrays, channels: Sequence[str]) -> None:
    kinds = {"channel": channels, "rhythm": explanations.RHYTHMS}
    for place, (kind, names) in zip(st.columns(2, gap="large"), kinds.items(), strict=True):
        with place:
            _attribution(explanation, kind, names)
    if not explanations.is_by_shuffling(explanation):
        return
    text.note(
        "Attribution is how much the log loss rises when a channel or a rhythm is shuffled between test windows, "
        f"as a share of all the rises. Whiskers reach {explanations.STANDARD_ERRORS} standard errors. "
        "Channels that carry the same information can each get little. "
        "It shows what the model uses, not where seizures start."
    )
    if explanation.get("shuffled_history"):
        text.note("Each window's history was shuffled with it.")
    elif "shuffled_history" in explanation:
        text.banner(
            "The windows' history was not shuffled, because so much of it would take too long to compute again. "
            "These shares leave out what the model takes from its history.",
            "warn",
        )


def _scalp(explanation: Arrays, channels: Sequence[str]) -> None:
    (places, on_scalp), graphs = explanations.scalp_places(channels), explanations.channel_graphs(explanation)
    sized = explanations.raised_loss(explanation, "channel")
    remarks = {
        "Lines are the strongest edges.": bool(graphs),
        "This model has no graph.": not graphs,
        "Its nodes are components, carried here to the channels.": bool(graphs)
        and "node_mixing" in explanation,
        "Larger channels have more attribution.": sized,
        "The channels have no known place, so they lie on a circle.": not on_scalp,
    }
    text.heading("Graph on the scalp", " ".join(remark for remark, holds in remarks.items() if holds))
    index = (
        address.choose("Graph", {i: f"Graph {i + 1}" for i in range(len(graphs))}) if len(graphs) > 1 else 0
    )
    edges = explanations.strongest_edges(graphs[index], channels, places, 2 * len(channels)) if graphs else []
    if graphs and not edges:
        text.note("No two channels are joined in this graph.")
    shares = explanation["channel_attribution"].tolist() if sized else None
    nodes = [
        {"channel": name, "x": x, "y": y, "attribution": shares[i] if shares else 1 / len(channels)}
        for i, (name, (x, y)) in enumerate(zip(channels, places.tolist(), strict=True))
    ]
    x, y = (charts.number(name, domain=[-1.2, 1.2], nice=False) | {"axis": None} for name in "xy")

    def scaled(field: str, low: float, high: float, legend: charts.Spec | None = None) -> charts.Spec:
        return {
            "field": field,
            "type": "quantitative",
            "scale": {"range": [low, high], "zero": True},
            "legend": legend,
        }

    head = [
        charts.layer(part, "line", {"color": charts.GREY}, x=x, y=y, order={"field": "n"})
        for part in (OUTLINE, NOSE)
    ]
    charts.show(
        *(head if on_scalp else []),
        charts.layer(
            edges,
            "rule",
            {"color": charts.BLUE},
            x=x,
            y=y,
            x2={"field": "x2"},
            y2={"field": "y2"},
            strokeWidth=scaled("weight", 0.3, 4, EDGE_LEGEND),
            opacity=scaled("weight", 0.1, 0.8, EDGE_LEGEND),
            tooltip=charts.tips("edge", weight=".3~g"),
        ),
        charts.layer(
            nodes,
            "circle",
            {"color": charts.ORANGE, "opacity": 1},
            x=x,
            y=y,
            size=scaled("attribution", 30, 420),
            tooltip=charts.tips("channel", **({"attribution": ".1%"} if shares else {})),
        ),
        charts.layer(
            nodes,
            "text",
            {"dy": -17, "color": charts.INK, "fontSize": 11},
            x=x,
            y=y,
            text={"field": "channel"},
        ),
        height=SCALP_PX + LEGEND_PX * bool(edges),
        width=SCALP_PX,
        padding={"left": 0, "right": 0, "top": 0, "bottom": 0},
    )


def _embedding(points: list[dict[str, Any]], stored: bool) -> None:
    text.heading(
        "t-SNE of embeddings", "A sample of test windows. Neighbours mean something; distances do not."
    )
    if not points:
        text.note("There are too few distinct embeddings to lay out." if stored else "This model has none.")
    x, y = (charts.number(name, padding=15) | {"axis": None} for name in "xy")
    present = {point["class"] for point in points}
    colour = charts.colour(
        "class", {name: shade for name, shade in charts.CLASSES.items() if name in present}
    )
    charts.show(
        charts.layer(points, "circle", {"size": 70, "opacity": 0.8}, x=x, y=y, color=colour), height=SCALP_PX
    )


def _attribution(explanation: Arrays, kind: str, names: Sequence[str]) -> None:
    points, measured = (
        explanations.shares(explanation, kind, names),
        explanations.is_by_shuffling(explanation),
    )
    clear = explanations.raised_loss(explanation, kind)
    if clear:
        top = max(points, key=lambda point: point["rise"])
        text.heading(
            f"{kind.title()} attribution",
            f"Shuffling {top['name']} raised the loss most, by {top['rise']:.3f}.",
        )
    elif measured:
        text.heading(f"{kind.title()} attribution")
        text.banner(
            f"No shuffle of a {kind} clearly raised the loss, so the shares say little. "
            f"The sample shows no single {kind} that the model needs.",
            "warn",
        )
    elif points:
        text.heading(f"{kind.title()} weights, from an earlier release")
    x = charts.category("name", names, labelAngle=-45 if len(names) > 8 else 0)
    share, low = (
        charts.number(field, "Share", {"format": "%", "tickCount": 5}, zero=True)
        for field in ("share", "low")
    )
    tip = charts.tips("name", share=".1%", **({"rise": ".2~g"} if measured else {}))
    charts.show(
        charts.layer(
            points, "bar", {"color": charts.BLUE if clear else charts.GREY}, x=x, y=share, tooltip=tip
        ),
        charts.layer(
            points if measured else [], "rule", {"color": charts.INK}, x=x, y=low, y2={"field": "high"}
        ),
        height=240,
    )


def _grad_cam(cells: dict[str, explanations.Points], window_s: float) -> None:
    if not cells:
        return
    text.heading(
        "Grad-CAM",
        f"After the paper's figure. Each input joins equal stretches of test windows: {', then '.join(cells)}. "
        "Bright parts of a rhythm's maps speak for the class. It is not attribution: "
        "a rhythm's maps also respond to other frequencies.",
    )
    shade = charts.number("heat", domain=[0, 1], scheme="viridis") | {
        "legend": {"format": "%", "title": None}
    }
    for name, points in cells.items():
        timed = [point | {end: point[end] * window_s for end in ("from", "to")} for point in points]
        x = charts.number("from", "Seconds", domain=[0, window_s], nice=False)
        y = charts.category("rhythm", explanations.RHYTHMS, f"For {name}")
        charts.show(charts.layer(timed, "rect", x=x, x2={"field": "to"}, y=y, color=shade), height=170)


def _learned_interval(points: list[dict[str, Any]], labelled_min: float) -> None:
    if points:
        text.heading(
            "Learned preictal interval",
            "One dot per fold. The dashed line is where the preictal label starts.",
        )
        x = charts.category("patient", [point["patient"] for point in points], labelAngle=0)
        y, tip = (
            charts.number("minutes", "Minutes before onset", zero=True),
            charts.tips("patient", "fold", minutes=".1f"),
        )
        dots = charts.layer(
            points, "circle", {"size": 90, "color": charts.BLUE, "opacity": 0.6}, x=x, y=y, tooltip=tip
        )
        charts.show(dots, charts.reference("y", labelled_min), height=260)
