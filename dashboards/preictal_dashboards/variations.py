"""How a score varies with a setting, as a curve, or with two, as a map. Grids and searches both use these."""

from collections.abc import Sequence

import streamlit as st

from preictal.results.analysis.variation import Axis, Variation
from preictal_dashboards import charts

MOST_TICKS = 10
ROOMY_COLUMNS = 5  # side by side with another map


def draw_all(variations: Sequence[Variation]) -> None:
    wide = any(one.down and len(one.across.values) > ROOMY_COLUMNS for one in variations)
    each = 1 if wide else 2
    for start in range(0, len(variations), each):
        for place, variation in zip(st.columns(each, gap="large"), variations[start:], strict=False):
            with place:
                if variation.down:
                    _map(variation, variation.down)
                else:
                    curve(variation)


def curve(variation: Variation, *under: charts.Spec) -> None:
    across, metric = variation.across, variation.metric
    labels = [across.labels[across.values.index(mark.across)] for mark in variation.in_order]
    points = [
        {
            "at": mark.across if across.numeric else label,
            "value": label,
            "mean": mark.mean,
            "low": (mark.interval or [mark.mean])[0],
            "high": (mark.interval or [mark.mean])[-1],
            "floor": mark.floor,
        }
        for mark, label in zip(variation.in_order, labels, strict=True)
    ]
    if across.numeric:
        ticks = {"values": across.values} if len(across.values) <= MOST_TICKS else {"tickCount": 6}
        axis = ticks | {"format": ".3~r", "grid": False, "labelOverlap": "greedy"}
        x = charts.number(
            "at", across.title, axis, type="log" if across.log else "linear", nice=False, padding=14
        )
    else:
        x = charts.category("at", across.labels, across.title, labelAngle=0 if len(labels) <= 5 else -30)
    form = ".1%" if metric.percent else ".3f"
    y = charts.number(
        "mean", metric.title, {"tickCount": 5} | ({"format": "%"} if metric.percent else {}), padding=8
    )
    tip = charts.tips("value", mean=form, low=form, high=form)
    place = across.place(across.paper)
    paper = [] if place is None else [{"at": place if across.numeric else across.labels[int(place)]}]
    floors = [point for point in points if point["floor"] is not None]
    red = {"color": charts.RED, "strokeWidth": 1.5, "point": {"color": charts.RED, "size": 12}}
    charts.show(
        *under,
        charts.layer(paper, "rule", charts.DASHED | {"strokeWidth": 1.5}, x=x),
        charts.layer(floors, "line", red, x=x, y=y | {"field": "floor"}),
        charts.layer(
            points,
            "rule",
            {"color": charts.BLUE, "opacity": 0.5, "size": 3},
            x=x,
            y=y | {"field": "low"},
            y2={"field": "high"},
        ),
        charts.layer(
            points,
            "line",
            {"color": charts.BLUE, "point": {"color": charts.BLUE, "size": 60}},
            x=x,
            y=y,
            tooltip=tip,
        ),
        height=260,
    )


def _map(variation: Variation, down: Axis) -> None:
    across = variation.across
    cells = [
        {
            "across": across.labels[across.values.index(mark.across)],
            "down": down.labels[down.values.index(mark.down)],
            "shade": mark.mean,
            "paper": (mark.across, mark.down) == (across.paper, down.paper),
            **dict(zip(("mean", "interval", "floor"), variation.words(mark), strict=True)),
        }
        for mark in variation.marks
    ]
    x = charts.category("across", across.labels, across.title, labelAngle=0)
    y = charts.category("down", down.labels[::-1], down.title)
    low, high = (pick(mark.mean for mark in variation.marks) for pick in (min, max))
    scale = {"domain": [low, max(high, low + 0.01)], "range": [0.06, 0.6]}
    shade = {"field": "shade", "type": "quantitative", "scale": scale, "legend": None}
    frame = {"filled": False, "stroke": charts.INK, "strokeWidth": 2}
    lines = (("mean", 13, -14), ("interval", 10, 2), ("floor", 10, 15))
    charts.show(
        charts.layer(
            cells,
            "rect",
            {"color": charts.BLUE},
            x=x,
            y=y,
            opacity=shade,
            tooltip=charts.tips("mean", "interval", "floor"),
        ),
        charts.layer([cell for cell in cells if cell["paper"]], "rect", frame, x=x, y=y),
        *(
            charts.layer(
                cells,
                "text",
                {"color": charts.INK, "fontSize": size, "dy": dy},
                x=x,
                y=y,
                text={"field": name},
            )
            for name, size, dy in lines
        ),
        height=charts.lanes_height(len(down.values), 62),
        title=variation.metric.title,
    )
