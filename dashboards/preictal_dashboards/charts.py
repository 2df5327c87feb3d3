"""Vega-Lite charts as plain dictionaries: building and checking them with Altair costs a slider 0.1 s."""

from collections.abc import Mapping, Sequence
from typing import Any

import streamlit as st

from preictal.evaluation.metrics import METRICS
from preictal.typed import Blind

Spec = dict[str, Any]

# Told apart under the common colour blindnesses, and readable on both backgrounds.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#3a82dc", "#e69f00", "#1fa37a", "#de4848", "#b56bc4", "#8b909a"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, RED, "#56c1e9", "#a6761d", "#f08fb5", "#8fae2b", GREY)
CLASSES = {
    "interictal": GREEN,
    "non-ictal": GREEN,
    "preictal": ORANGE,
    "preictal-I": "#e9d13c",
    "preictal-II": ORANGE,
    "preictal-III": "#b8620a",
    "ictal": RED,
}
HREF = {"field": "link", "type": "nominal"}  # every point of a layer that has this needs a link
MOMENT = "The grey band is the moment that the EEG page shows."
INK = "currentColor"  # the theme's text colour
DASHED = {"color": GREY, "strokeDash": [4, 4], "strokeWidth": 1}
LEGEND: Spec = {
    "orient": "top",
    "title": None,
    "labelLimit": 260,
    "symbolOpacity": 1,
    "columns": {"expr": "width < 500 ? 2 : 0"},  # or a narrow screen cuts it off
}


def layer(points: Sequence[Mapping[str, Any]], mark: str, style: Spec | None = None, **encoding: Any) -> Spec:
    """A user's text is only ever a value, never a field's name, which Vega-Lite would parse."""
    return {"data": {"values": list(points)}, "mark": {"type": mark, **(style or {})}, "encoding": encoding}


def number(field: str, title: str | None = None, axis: Spec | None = None, **scale: Any) -> Spec:
    scale = scale if scale.get("type") == "log" else {"zero": False} | scale
    encoding = {"field": field, "type": "quantitative", "title": title, "scale": scale}
    return encoding | ({"axis": axis} if axis else {})


def metric_axis(field: str, metric: str, **scale: Any) -> Spec:
    axis = {"tickCount": 6} | ({"format": "%"} if METRICS[metric].percent else {})
    return number(field, METRICS[metric].title, axis, **scale)


def category(field: str, order: Sequence[Any], title: str | None = None, **axis: Any) -> Spec:
    scale, axis = (
        {"domain": list(dict.fromkeys(order))},
        {"labelLimit": 280, "labelOverlap": False, "labelFlush": False} | axis,
    )
    return {"field": field, "type": "nominal", "title": title, "scale": scale, "axis": axis}


def colour(field: str, colours: Mapping[str, str], legend: bool = True) -> Spec:
    scale = {"domain": list(colours), "range": list(colours.values())}
    return {"field": field, "type": "nominal", "scale": scale, "legend": LEGEND if legend else None}


def series(names: Sequence[str]) -> dict[str, str]:
    return {name: SERIES[i % len(SERIES)] for i, name in enumerate(dict.fromkeys(names))}


def tips(*words: str, **numbers: str) -> list[Spec]:
    """Fields to show on hovering; each number with its format."""
    shown = [{"field": name, "type": "nominal"} for name in words]
    return shown + [{"field": name, "type": "quantitative", "format": form} for name, form in numbers.items()]


def reference(channel: str, value: float) -> Spec:
    return layer([{"at": value}], "rule", DASHED, **{channel: {"field": "at", "type": "quantitative"}})


def moment(points: Sequence[Mapping[str, Any]], x: Spec) -> Spec:
    """Where the EEG page is. It lies under the marks that can be clicked."""
    return layer(points, "rule", {"color": INK, "opacity": 0.2, "size": 10}, x=x | {"field": "hour"})


def floor(channel: str, blind: Sequence[Blind]) -> list[Spec]:
    """A named line at each blind baseline's AUC."""
    points = [{"at": one["auc"], "name": one["model"]} for one in blind if one["auc"] is not None]
    at, edge = (
        {channel: {"field": "at", "type": "quantitative"}},
        {"y" if channel == "x" else "x": {"value": 0}},
    )
    words = {"color": RED, "fontSize": 12, "align": "left", "baseline": "top", "dx": 4}
    return [
        layer(points, "rule", {"color": RED, "strokeWidth": 1.5}, **at, tooltip=tips("name", at=".3f")),
        *(
            layer([point], "text", words | {"dy": 13 * i}, **at, **edge, text={"field": "name"})
            for i, point in enumerate(points)
        ),
    ]


def show(*layers: Spec, height: int = 300, width: int | None = None, **more: Any) -> None:
    drawn = [one for one in layers if one["data"]["values"]]
    if drawn:
        spec = {"layer": drawn, "autosize": {"type": "fit", "contains": "padding"}, **more}
        st.vega_lite_chart(spec=spec, height=height, width=width or "stretch")


def sensitivity_curves(curves: Mapping[str, Sequence[Mapping[str, Any]]], shades: Spec) -> None:
    """`shades` colours the field `predictor`."""
    points = [{"predictor": name, **point} for name, curve in curves.items() for point in curve]
    ticks = {"values": [0.05, 0.1, 0.15, 0.25, 0.5, 1], "format": "~g"}
    x = number(
        "false_alarms_per_hour", "False alarms per hour, at most", ticks, type="log", nice=False, padding=8
    )
    y = metric_axis("seizure_sensitivity", "seizure_sensitivity", domain=[0, 1])
    tip = tips("predictor", false_alarms_per_hour="~g", seizure_sensitivity=".1%")
    show(layer(points[::-1], "line", {"point": True}, x=x, y=y, color=shades, tooltip=tip))


def lanes_height(count: int, lane: int = 30) -> int:
    return 100 + lane * count
