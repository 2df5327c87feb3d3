"""The part of the Alarms page that needs no threshold: one patient's curves and confusion matrix."""

from collections.abc import Mapping, Sequence

import streamlit as st

from preictal.evaluation.metrics import METRICS, metric_text
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.stream import Folds, Predictions
from preictal.evaluation.thresholdless import READ_OFF, sensitivity_curve, warning_curve
from preictal.reporting.markup import Cell, Line
from preictal.results.analysis import curves
from preictal.results.analysis.rescoring import FoldPredictions, paired
from preictal.typed import TestedPatient
from preictal_dashboards import charts, text

BlindPredictions = Mapping[str, Sequence[Predictions]]

DIAGONAL = [{"x": 0, "y": 0}, {"x": 1, "y": 1}]
SHADES = {"model": charts.BLUE, "clock": charts.RED, "neighbours": charts.PURPLE}


def share(field: str, title: str) -> charts.Spec:
    return charts.number(field, title, {"tickCount": 5}, domain=[0, 1])


def draw_warning_curve(
    folds: list[FoldPredictions], blind: Mapping[str, Folds], protocol: Protocol, stored: TestedPatient
) -> None:
    runs = {"model": paired(folds), **blind}
    points = [
        {"predictor": name, "step": step, "time_in_warning": lit, "sensitivity": caught}
        for name, run in runs.items()
        for step, (lit, caught) in enumerate(warning_curve(run, protocol).tolist())
    ]
    if not points:
        return
    text.heading(
        "At every threshold",
        "Seizures predicted against time in warning, where chance lies just under the diagonal, and against false "
        f"alarms, at the stored filter length. {READ_OFF}",
    )
    left, middle, right = st.columns([2, 2, 1.3], gap="medium")
    x, y = share("time_in_warning", "Time in warning"), share("sensitivity", "Seizure sensitivity")
    colour = charts.colour("predictor", {name: SHADES[name] for name in runs})
    with left:
        charts.show(
            charts.layer(DIAGONAL, "line", charts.DASHED, x=x | {"field": "x"}, y=y | {"field": "y"}),
            charts.layer(points[::-1], "line", x=x, y=y, color=colour, order={"field": "step"}),
        )
    with middle:
        charts.sensitivity_curves(
            {name: sensitivity_curve(run, protocol) for name, run in runs.items()}, colour
        )
    remarks = {
        "warning_auc": "about 0.5 by chance",
        "sensitivity_over_chance": "at the stored threshold",
        "brier_skill": "above 0 beats the base rate",
    }
    with right:
        text.tiles((METRICS[name].title, metric_text(stored, name), why) for name, why in remarks.items())


def draw_windows(
    folds: list[FoldPredictions], blind: BlindPredictions, protocol: Protocol, stored: TestedPatient
) -> None:
    text.heading(
        "Window by window",
        "From unsmoothed probabilities of labelled test windows, so no alarm setting changes this.",
    )
    prediction_sets, classes = [fold.predictions for fold in folds], protocol.classes
    first, second, third = st.columns(3, gap="medium")

    with first:
        how = "of all folds together" if protocol.pools_folds else "averaged over folds"
        text.note(f"ROC, {how}. AUC {METRICS['auc'].text(stored['auc'])}.")
        x, y = share("false_rate", "False positive rate"), share("true_rate", "True positive rate")
        points = curves.roc(prediction_sets, protocol)
        if len(classes) == 2:
            runs = {"model": prediction_sets, **blind}
            points = [p | {"class": name} for name, run in runs.items() for p in curves.roc(run, protocol)]
        shades = {p["class"]: (SHADES | charts.CLASSES)[p["class"]] for p in points}
        colour = charts.colour("class", shades, len(shades) > 1)
        if colour["legend"]:
            colour["legend"] = colour["legend"] | {"orient": "bottom-right", "rowPadding": 0}
        charts.show(
            charts.layer(DIAGONAL, "line", charts.DASHED, x=x | {"field": "x"}, y=y | {"field": "y"}),
            charts.layer(points, "line", x=x, y=y, color=colour, order={"field": "true_rate"}),
        )
    with second:
        text.note("Calibration. Training on balanced classes overstates rare ones.")
        x, y = share("probability", "Probability given"), share("observed", "Share observed")
        tip = charts.tips("windows", probability=".2f", observed=".2f")
        charts.show(
            charts.layer(DIAGONAL, "line", charts.DASHED, x=x | {"field": "x"}, y=y | {"field": "y"}),
            charts.layer(
                curves.calibration(prediction_sets),
                "line",
                {"point": {"color": charts.BLUE}, "color": charts.BLUE},
                x=x,
                y=y,
                tooltip=tip,
            ),
        )
    with third:
        text.note("Decision curve, against always and never warning.")
        points = curves.decision_curve(prediction_sets)
        top = max([0.01, *(point["net_benefit"] for point in points)])
        y = charts.number("net_benefit", "Net benefit", domain=[-top / 3, top * 1.1], nice=False)
        colour = charts.colour(
            "policy", {"model": charts.BLUE, "always": charts.ORANGE, "never": charts.GREY}
        )
        charts.show(
            charts.layer(points, "line", {"clip": True}, x=share("threshold", "Threshold"), y=y, color=colour)
        )
    text.heading("Confusion matrix", "Each window goes to its likeliest class.")
    lines: list[Line] = [
        [
            name,
            *(
                Cell(f"{n:,}", f"{100 * n / sum(counts):.1f} %" if sum(counts) else "", strong=i == j)
                for j, n in enumerate(counts)
            ),
        ]
        for i, (name, counts) in enumerate(zip(classes, stored["confusion"], strict=True))
    ]
    with st.columns([len(classes), 2])[0]:
        text.table(["True class", *(f"Called {name}" for name in classes)], lines)
