"""A grid's curves or maps, drawn for print."""

import math
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from preictal.reporting.plots import GREY, RED, SERIES, STYLE, WIDTH_IN, Plot, saved
from preictal.results.analysis.variation import Axis, Variation, grid_caption, grid_variations
from preictal.typed import Grid

MOST_TICKS = 10
ROOMY_COLUMNS, MOST_ROWS = 8, 16  # a wider or taller map has room for means alone


def grid_plots(grid: Grid) -> list[Plot]:
    if not (variations := grid_variations(grid)):
        return []
    across, down = variations[0].across, variations[0].down
    columns = 1 if len(variations) == 1 or (down and len(across.values) > ROOMY_COLUMNS / 2) else 2
    rows = math.ceil(len(variations) / columns)
    height_in = 0.9 + 0.5 * min(len(down.values), MOST_ROWS) if down else 2.5
    with rc_context(STYLE):
        drawn = Figure(figsize=(WIDTH_IN, rows * height_in), layout="constrained")
        for place, variation in enumerate(variations, 1):
            axes = drawn.add_subplot(rows, columns, place)
            if down:
                _map(axes, variation, down)
            else:
                _curve(axes, variation)
        return [saved(axes, "grid", grid_caption(grid))]


def _curve(axes: Axes, variation: Variation) -> None:
    across, marks = variation.across, variation.in_order
    places = np.array([across.place(mark.across) for mark in marks], float)
    lows, highs = np.array([mark.interval or (math.nan, math.nan) for mark in marks]).T
    axes.plot(places, np.array([mark.floor for mark in marks], float), "_-", color=RED, linewidth=1)
    axes.vlines(places, lows, highs, color=SERIES[0], alpha=0.5, linewidth=2)
    axes.plot(places, [mark.mean for mark in marks], "o-", color=SERIES[0], markersize=4.5)
    if (paper := across.place(across.paper)) is not None:
        axes.axvline(paper, color=GREY, linestyle="--", linewidth=0.8, zorder=0)
    axes.set(xlabel=across.title, ylabel=variation.metric.title, xscale="log" if across.log else "linear")
    if not across.numeric or len(across.values) <= MOST_TICKS:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(across.labels)) > 40 else {}
        axes.set_xticks(np.array(list(map(across.place, across.values)), float), across.labels, **slant)
        axes.minorticks_off()
    if variation.metric.percent:
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _map(axes: Axes, variation: Variation, down: Axis) -> None:
    across = variation.across
    means = np.full((len(down.values), len(across.values)), np.nan)
    roomy = len(across.values) <= ROOMY_COLUMNS and len(down.values) <= MOST_ROWS
    for mark in variation.marks:
        x, y = across.values.index(mark.across), down.values.index(mark.down)
        means[y, x] = mark.mean
        mean, *others = variation.words(mark)
        axes.text(x, y + 0.25 * roomy, mean, ha="center", va="center", fontsize=8.5 if roomy else 6)
        if roomy:
            axes.text(x, y - 0.14, "\n".join(others), ha="center", va="center", fontsize=6.5)
        if (mark.across, mark.down) == (across.paper, down.paper):
            axes.add_patch(Rectangle((x - 0.48, y - 0.48), 0.96, 0.96, fill=False, linewidth=1.5))
    least, most = np.nanmin(means), np.nanmax(means)
    reach = max(most - least, 0.01)  # only the paler half of the colours, which black can be read on
    axes.pcolormesh(
        np.arange(len(across.values) + 1) - 0.5,
        np.arange(len(down.values) + 1) - 0.5,
        means,
        cmap="Blues",
        vmin=least - reach / 10,
        vmax=least + 2 * reach,
        zorder=0,
    )
    axes.set_xticks(range(len(across.labels)), across.labels, rotation=0 if roomy else 90)
    axes.set_yticks(range(len(down.labels)), down.labels)
    axes.set(xlabel=across.title, ylabel=down.title, title=variation.metric.title)
