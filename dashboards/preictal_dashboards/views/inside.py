"""What one fold's final model learned."""

import math
from collections.abc import Sequence
from typing import Any

import streamlit as st

from preictal.results.analysis import explanations
from preictal_dashboards import charts, data, text
from preictal_models.base import Arrays

SCALP_PX = 440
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
    fold = folds[data.choose("Fold", {index: str(index) for index in reversed(folds)}, columns[2])]
    explanation, protocol = explanations.read_explanation(snapshot.store, fold), result.entry.protocol
    text.heading(f"{result.row['model']} on {patient}, fold {fold.fold}", badges=data.badges(result.row))
    text.bullets(fold.details["notes"])
    if explanation:
        channels = fold.details["channels"]
        left, right = st.columns(2, gap="large")
        with left:
            _scalp(explanation, channels)
        with right:
            _embedding(
                snapshot.once(
                    ("t-sne", fold.run.id), lambda: explanations.embedded(explanation, protocol.classes)
                )
            )
        left, right = st.columns(2, gap="large")
        with left:
            _attribution("Channel attribution", channels, explanation.get("channel_attribution"))
        with right:
            _attribution("Rhythm attribution", explanations.RHYTHMS, explanation.get("rhythm_attribution"))
        text.note(
            "Attribution is Grad-CAM or its like for networks, and weight times input for linear models, on a "
            "sample of test windows. It shows what the model leans on, not where seizures start."
        )
    else:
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


def _scalp(explanation: Arrays, channels: Sequence[str]) -> None:
    (places, on_scalp), graphs = explanations.scalp_places(channels), explanations.channel_graphs(explanation)
    remarks = {
        "Lines are the strongest edges.": bool(graphs),
        "This model has no graph.": not graphs,
        "Its nodes are components, carried here to the channels.": bool(graphs)
        and "node_mixing" in explanation,
        "Larger channels have more attribution.": "channel_attribution" in explanation,
        "The channels have no known place, so they lie on a circle.": not on_scalp,
    }
    text.heading("Graph on the scalp", " ".join(remark for remark, holds in remarks.items() if holds))
    index = data.choose("Graph", {i: f"Graph {i + 1}" for i in range(len(graphs))}) if len(graphs) > 1 else 0
    edges = explanations.strongest_edges(graphs[index], channels, places, 2 * len(channels)) if graphs else []
    if graphs and not edges:
        text.note("No two channels are joined in this graph.")
    shares = explanation["channel_attribution"].tolist() if "channel_attribution" in explanation else None
    nodes = [
        {"channel": name, "x": x, "y": y, "attribution": shares[i] if shares else 1 / len(channels)}
        for i, (name, (x, y)) in enumerate(zip(channels, places.tolist(), strict=True))
    ]
    x, y = (charts.number(name, domain=[-1.2, 1.2], nice=False) | {"axis": None} for name in "xy")

    def scaled(field: str, low: float, high: float) -> charts.Spec:
        return {
            "field": field,
            "type": "quantitative",
            "scale": {"range": [low, high], "zero": True},
            "legend": None,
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
            strokeWidth=scaled("weight", 0.3, 4),
            opacity=scaled("weight", 0.1, 0.8),
            tooltip=charts.tips("edge", weight=".3f"),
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
        height=SCALP_PX,
        width=SCALP_PX,
        padding={"left": 0, "right": 0, "top": 0, "bottom": 0},
    )


def _embedding(points: list[dict[str, Any]]) -> None:
    text.heading(
        "t-SNE of embeddings", "A sample of test windows. Neighbours mean something; distances do not."
    )
    if not points:
        text.note("There are too few distinct embeddings to lay out.")
    x, y = (charts.number(name, padding=15) | {"axis": None} for name in "xy")
    present = {point["class"] for point in points}
    colour = charts.colour(
        "class", {name: shade for name, shade in charts.CLASSES.items() if name in present}
    )
    charts.show(
        charts.layer(points, "circle", {"size": 70, "opacity": 0.8}, x=x, y=y, color=colour), height=SCALP_PX
    )


def _attribution(title: str, names: Sequence[str], shares: Any) -> None:
    if shares is not None:
        text.heading(title)
        points = [{"name": name, "share": share} for name, share in zip(names, shares.tolist(), strict=True)]
        x = charts.category("name", names, labelAngle=-45 if len(names) > 8 else 0)
        y, tip = (
            charts.number("share", "Share", {"format": "%", "tickCount": 5}, zero=True),
            charts.tips("name", share=".1%"),
        )
        charts.show(charts.layer(points, "bar", {"color": charts.BLUE}, x=x, y=y, tooltip=tip), height=240)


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
