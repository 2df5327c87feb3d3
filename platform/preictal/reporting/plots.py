"""The report's plots, drawn for print."""

import io
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from preictal.evaluation.metrics import METRICS, metric_value, trade_off_metrics
from preictal.evaluation.thresholdless import READ_OFF
from preictal.results.leaderboard.floor import CHANCE, best_blind, floor_apart
from preictal.typed import Blind, CurvePoint, Group, Ladder, Row

# Told apart under the common colour blindnesses. Red is kept for the floor.
SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31", "#6a51a3")
MARKERS, RED, GREY, WIDTH_IN = "osD^vP<>Xh", "#d23b3b", "#777777", 7.5
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a user's $ stays a dollar sign
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "preictal",
}
LONGEST_NAME = 34
MOST_PANELS, PANELS_ACROSS = 30, 6


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    files: dict[str, bytes]  # by extension


def group_plots(group: Group, rows: list[Row]) -> list[Plot]:
    """A partial row is left out where the floor that is drawn is not its own."""
    scored = [row for row in rows if row["auc"] is not None]
    apart = [row["label"] for row in scored if group["blind"] and floor_apart(row, group)]
    if not (rows := [row for row in scored if row["label"] not in apart]):
        return []
    remark = f" Left out, as partial: {', '.join(apart)}." * bool(apart)
    return [replace(plot, caption=plot.caption + remark) for plot in _plots(group, rows)]


def _plots(group: Group, rows: list[Row]) -> list[Plot]:
    with rc_context(STYLE):
        plots = [_means(group, rows)]
        plots += [_by_patient(group, rows)] if len(rows[0]["patients"]) > 1 else []
        plots += [] if group["leaks"] else [_trade_off(group, rows)]
        return plots + (_curves(group, rows) if any(row["sensitivity_curve"] for row in rows) else [])


def ladder_plot(ladder: Ladder) -> Plot:
    steps = [step for step in ladder["steps"] if step["auc"] is not None]
    with rc_context(STYLE):
        axes = _lanes([step["split"] for step in steps])
        for lane, step in enumerate(steps):
            aucs = [patient["auc"] for patient in step["patients"]]
            _lane(axes, lane, step["auc"], step["interval"], aucs, SERIES[step["leaks"]])
            if best := best_blind(step["blind"]):
                axes.plot([best["auc"] or CHANCE] * 2, [lane - 0.3, lane + 0.3], color=RED)
        caption = "AUC under each split: the mean, its 95 % interval and each patient. Red is the best blind baseline."
        return saved(axes, "audit", caption)


def _means(group: Group, rows: list[Row]) -> Plot:
    axes = _lanes([row["label"] for row in rows])
    for lane, row in enumerate(rows):
        aucs = [patient["auc"] for patient in row["patients"]]
        _lane(axes, lane, row["auc"], row["intervals"]["auc"], aucs, SERIES[lane % len(SERIES)])
    for blind, dashes in zip(group["blind"], ("-", "-.", ":"), strict=False):
        if blind["auc"] is not None:
            axes.axvline(blind["auc"], color=RED, linestyle=dashes, label=f"{blind['model']} (reads no EEG)")
    _legend(axes)
    return saved(axes, "auc", "AUC: the mean, its 95 % interval and each patient. The dashed line is chance.")


def _by_patient(group: Group, rows: list[Row]) -> Plot:
    names = list(dict.fromkeys(patient["patient"] for row in rows for patient in row["patients"]))
    axes = _axes(3)

    def aucs(result: Row | Blind) -> np.ndarray:
        by_name = {patient["patient"]: patient["auc"] for patient in result["patients"]}
        return np.array([by_name.get(name) for name in names], float)

    for i, row in enumerate(rows):
        places = np.arange(len(names)) + 0.6 * ((i + 0.5) / len(rows) - 0.5)
        axes.plot(
            places,
            aucs(row),
            MARKERS[i % len(MARKERS)],
            color=SERIES[i % len(SERIES)],
            markersize=4.5,
            label=_short(row["label"]),
        )
    if best := best_blind(group["blind"]):
        middles = np.arange(len(names))
        axes.hlines(aucs(best), middles - 0.35, middles + 0.35, RED, label=f"{best['model']} (reads no EEG)")
    axes.axhline(CHANCE, color=GREY, linestyle="--", linewidth=0.8)
    axes.set_xticks(range(len(names)), map(_short, names), rotation=90 * (len(names) > 10))
    axes.set(ylabel="AUC", ylim=(-0.03, 1.03))
    _legend(axes)
    return saved(axes, "patients", "Each patient's AUC.")


def _trade_off(group: Group, rows: list[Row]) -> Plot:
    across, up = trade_off_metrics(group["task"])
    axes = _axes(3.2)
    for i, row in enumerate(rows):
        x, y, colour = metric_value(row, across), metric_value(row, up), SERIES[i % len(SERIES)]
        if x is not None and y is not None:
            axes.plot(row["intervals"][across] or [x, x], [y, y], color=colour, alpha=0.5)
            axes.plot([x, x], row["intervals"][up] or [y, y], color=colour, alpha=0.5)
            axes.plot(x, y, MARKERS[i % len(MARKERS)], color=colour, label=_short(row["label"]), zorder=3)
    for blind, marker in zip(group["blind"], "x+*", strict=False):
        point = np.array([metric_value(blind, across), metric_value(blind, up)], float)
        axes.plot(*point, marker, color=RED, markersize=8, label=f"{blind['model']} (reads no EEG)")
    axes.set(xlabel=METRICS[across].title, ylabel=METRICS[up].title, ylim=(-0.03, 1.03))
    _legend(axes)
    return saved(
        axes, "alarms", "Sensitivity against false alarms, with 95 % intervals. Up and to the left is better."
    )


def _curves(group: Group, rows: list[Row]) -> list[Plot]:
    styles: list[dict[str, Any]] = [
        {"color": SERIES[i % len(SERIES)], "marker": MARKERS[i % len(MARKERS)], "label": _short(row["label"])}
        for i, row in enumerate(rows)
    ]
    styles += [
        {"color": RED, "linestyle": dashes, "label": f"{blind['model']} (reads no EEG)"}
        for blind, dashes in zip(group["blind"], ("-", "-.", ":"), strict=False)
    ]
    results: list[Row | Blind] = [*rows, *group["blind"]]

    def draw(axes: Axes, curves: list[list[CurvePoint]], ticks: list[float], size: float) -> None:
        for curve, style in zip(curves, styles, strict=True):
            points = np.array([(p["false_alarms_per_hour"], p["seizure_sensitivity"]) for p in curve])
            axes.plot(*points.reshape(-1, 2).T, markersize=size, linewidth=size / 3, **style)
        axes.set(xscale="log", ylim=(-0.05, 1.05))
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()

    across, up = "False alarms per hour, at most", METRICS["seizure_sensitivity"].title
    axes = _axes(3.2)
    draw(axes, [result["sensitivity_curve"] for result in results], [0.05, 0.1, 0.15, 0.25, 0.5, 1], 4.5)
    axes.set(xlabel=across, ylabel=up)
    _legend(axes)
    plots = [
        saved(axes, "curve", f"Sensitivity at equal false alarms, as the mean over patients. {READ_OFF}")
    ]
    by_patient = [{p["patient"]: p["sensitivity_curve"] for p in result["patients"]} for result in results]
    if len(names := list(dict.fromkeys(name for by_name in by_patient[: len(rows)] for name in by_name))) > 1:
        shown, lines = names[:MOST_PANELS], -(-min(len(names), MOST_PANELS) // PANELS_ACROSS)
        drawn = Figure(figsize=(WIDTH_IN, 0.9 + 1.3 * lines), layout="constrained")
        for place, name in enumerate(shown):
            axes = drawn.add_subplot(lines, min(len(shown), PANELS_ACROSS), place + 1)
            draw(axes, [by_name.get(name, []) for by_name in by_patient], [0.05, 0.25, 1], 2.5)
            axes.set_title(_short(name), fontsize=8)
            axes.tick_params(labelleft=place % PANELS_ACROSS == 0)
        drawn.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
        drawn.supxlabel(across, fontsize=9)
        drawn.supylabel(up, fontsize=9)
        whose = "each patient" if shown == names else f"the first {MOST_PANELS} patients"
        plots.append(saved(axes, "patient-curves", f"The same curves for {whose}."))
    return plots


def _axes(height_in: float) -> Axes:
    return Figure(figsize=(WIDTH_IN, height_in), layout="constrained").add_subplot()


def _lanes(names: list[str]) -> Axes:
    axes = _axes(1.1 + 0.4 * len(names))
    axes.set_yticks(range(len(names)), map(_short, names))
    axes.set(xlabel="AUC", ylim=(len(names) - 0.4, -0.6))
    axes.axvline(CHANCE, color=GREY, linestyle="--", linewidth=0.8)
    return axes


def _lane(
    axes: Axes,
    lane: int,
    mean: float | None,
    interval: list[float] | None,
    aucs: list[float | None],
    colour: str,
) -> None:
    axes.plot(np.array(aucs, float), [lane + 0.22] * len(aucs), ".", color=colour, alpha=0.5)
    axes.plot(interval or [], [lane] * len(interval or []), color=colour, linewidth=2)
    axes.plot(np.array([mean], float), [lane], "o", color=colour, markersize=7)


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside upper center", ncols=3, frameon=False)


def _short(name: str) -> str:
    """A legend leaves out a name that starts with an underscore."""
    name = " ".join(name.split())
    return " " * name.startswith("_") + (
        name if len(name) <= LONGEST_NAME else f"…{name[1 - LONGEST_NAME :]}"
    )


def saved(axes: Axes, name: str, caption: str) -> Plot:
    files, drawn = {}, axes.figure
    assert isinstance(drawn, Figure)
    for extension, unstamped in (("svg", {"Date": None, "Creator": None}), ("pdf", {"CreationDate": None})):
        drawn.savefig(buffer := io.BytesIO(), format=extension, metadata=unstamped)
        files[extension] = buffer.getvalue()
    return Plot(name, caption, files)
