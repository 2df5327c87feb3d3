"""One patient's probabilities, warnings and alarms, and what other alarm settings would have given."""

from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from statistics import median_low
from typing import Any, cast

import streamlit as st

from preictal.evaluation.chance import caveats
from preictal.evaluation.metrics import METRICS, metric_text, p_text, share_text
from preictal.evaluation.protocol import Protocol
from preictal.results.analysis.rescoring import (
    FoldPredictions,
    alarm_history,
    fold_predictions,
    rescore,
    seizure_spans,
    with_settings,
)
from preictal.results.stored.score_cache import ScoreCache
from preictal.typed import TestedPatient
from preictal_dashboards import charts, data, text
from preictal_dashboards.views.curves import draw_warning_curve, draw_windows

EVENTS = {
    "warning": charts.ORANGE,
    "true alarm": charts.GREEN,
    "false alarm": charts.RED,
    "seizure caught": "#17b3c4",
    "seizure missed": charts.PURPLE,
    "seizure not tested": charts.GREY,
}
LONGEST_FILTER_S = 900.0


def draw() -> None:
    text.title("Alarms")
    snapshot, (left, right) = data.snapshot(), st.columns([2, 1])
    if not (result := data.choose_result(snapshot, left)):
        data.nothing_yet()
        return
    name, protocol = data.choose_patient(result, right), result.entry.protocol
    folds = snapshot.once(
        ("traces", result.key, name), lambda: fold_predictions(snapshot.store, result.folds(name))
    )
    score_cache = snapshot.once(
        ("derived", result.sweep.plan.id), lambda: ScoreCache(snapshot.store, result.sweep)
    )
    of_seed = score_cache.metrics(result.entry, result.folds(name))  # of this seed alone
    stored = cast(TestedPatient, of_seed | {"patient": name})
    blind = snapshot.once(("blind", result.key, name), lambda: score_cache.blind_folds(result.entry, name))
    folds = [
        replace(fold, predictions=score_cache.as_counted(result.entry, name, fold.predictions))
        for fold in folds
    ]
    text.heading(f"{result.row['model']} on {name}", badges=data.badges(result.row))
    if protocol.leaks:
        text.banner("Shuffled windows form no stretch of time, so they raise no alarms.", "plain")
    else:
        _explore(result, folds, stored)
    draw_warning_curve(folds, blind, protocol, stored)
    draw_windows(
        folds, {k: [predictions for predictions, _ in v] for k, v in blind.items()}, protocol, stored
    )


@st.fragment
def _explore(result: data.Result, folds: list[FoldPredictions], stored: TestedPatient) -> None:
    """A fragment, so that a slider redraws only this and reads nothing."""
    key, protocol = f"{result.key}/{stored['patient']}", result.entry.protocol
    state, moved = st.session_state, f"moved {key}"
    usual = {
        n: float(median_low(getattr(f.rule, n) for f in folds)) for n in ("filter_length_s", "threshold")
    }
    if not state.get(moved) or any(f"{name} {key}" not in state for name in usual):
        state.update({moved: False} | {f"{name} {key}": value for name, value in usual.items()})

    def slider(place: Any, label: str, name: str, most: float, step: float) -> float:
        mark = lambda: state.update({moved: True})  # noqa: E731
        return float(
            place.slider(label, 0.0, most, step=step, format="%g", key=f"{name} {key}", on_change=mark)
        )

    columns = st.columns([3, 3, 2, 1.3], gap="medium", vertical_alignment="center")
    longest_s = max(LONGEST_FILTER_S, usual["filter_length_s"])
    settings = {
        "filter_length_s": slider(columns[0], "Filter length (s)", "filter_length_s", longest_s, 5.0),
        "threshold": slider(columns[1], "Threshold", "threshold", 1.0, 0.01),
    }
    spans = seizure_spans(folds, protocol)
    shown = data.choose("Show", {0: "All test time"} | {n: f"Seizure {n}" for n in spans}, columns[2])
    columns[3].button(
        "Reset", disabled=not state[moved], on_click=lambda: state.update({moved: False}), width="stretch"
    )
    if state[moved]:
        folds = with_settings(folds, settings)
        text.banner(
            "Exploring on test data. Settings picked here flatter the result: do not report these metrics.",
            "warn",
        )
    else:
        text.banner(
            "As on the leaderboard: each fold has the settings that it chose without seeing test data.",
            "plain",
        )
    metrics = cast(TestedPatient, {**stored, **rescore(folds, protocol)}) if state[moved] else stored
    _tiles(metrics, stored if state[moved] else None, protocol)
    drawn = alarm_history(folds, protocol, spans.get(shown))
    data.link_to_eeg([*drawn["onsets"], *drawn["alarms"]])
    _history(drawn)
    _prediction_times(drawn["prediction_times_min"], protocol)
    text.bullets(caveats([metrics]))


def _tiles(metrics: TestedPatient, stored: TestedPatient | None, protocol: Protocol) -> None:
    def words(patient: TestedPatient) -> dict[str, str]:
        shown = {
            "Seizures caught": share_text(patient["predicted"], patient["seizures"]),
            "False alarms": str(patient["false_alarms"]),
        }
        shown |= {
            METRICS[n].title: metric_text(patient, n) for n in ("false_alarms_per_hour", "time_in_warning")
        }
        tests = {"Snyder p": p_text(patient["p_value"]), "Surrogate p": p_text(patient["surrogate_p_value"])}
        return shown | ({} if protocol.task == "detect" else tests)

    before = words(stored) if stored else {}
    text.tiles(
        (name, value, f"stored: {before[name]}" if before else "") for name, value in words(metrics).items()
    )


def _history(drawn: charts.Spec) -> None:
    x = charts.number(
        "hour",
        drawn["axis"],
        {"grid": False, "tickCount": 12},
        domain=drawn["span_h"],
        nice=False,
        padding=8,
    )
    y = charts.number(
        "high",
        "Smoothed probability",
        {"values": [0, 0.2, 0.4, 0.6, 0.8, 1], "labelOverlap": False},
        domain=[0, 1.1],
        nice=False,
    )
    warnings = [span | {"kind": "warning"} for span in drawn["warnings"]]
    kinds = {point["kind"] for point in (*warnings, *drawn["alarms"], *drawn["onsets"])}
    colour = charts.colour("kind", {kind: shade for kind, shade in EVENTS.items() if kind in kinds})
    points, stretch = drawn["probability"], {"field": "stretch"}
    band = {
        "color": charts.BLUE,
        "stroke": charts.BLUE,
        "strokeWidth": 1.5,
        "strokeJoin": "round",
        "fillOpacity": 0.7,
    }
    # Where a stretch begins or ends or a budget moves it is enough to draw the threshold.
    runs = [list(run) for _, run in groupby(points, key=itemgetter("stretch", "threshold"))]
    ends = [point for run in runs for point in (run[0], run[-1])]
    arrow = {"shape": "triangle-down", "filled": True, "size": 90, "opacity": 1}
    charts.show(
        charts.layer(
            warnings,
            "rect",
            {"opacity": 0.25},
            x=x | {"field": "start_h"},
            x2={"field": "end_h"},
            color=colour,
        ),
        charts.layer(points, "area", band, x=x, y=y, y2={"field": "low"}, detail=stretch),
        charts.layer(
            ends,
            "line",
            charts.DASHED | {"color": charts.INK},
            x=x,
            y=y | {"field": "threshold"},
            detail=stretch,
        ),
        charts.layer(
            drawn["onsets"],
            "rule",
            {"size": 4},
            x=x,
            color=colour,
            tooltip=charts.tips("seizure", "kind", hour=".2f"),
            href=charts.HREF,
        ),
        charts.layer(
            drawn["alarms"],
            "point",
            arrow,
            x=x,
            y={"datum": 1.06, "type": "quantitative"},
            color=colour,
            tooltip=charts.tips("kind", hour=".2f"),
            href=charts.HREF,
        ),
        height=380,
    )
    text.note(
        "The dashed line is the threshold, triangles are alarms and upright lines are onsets. Gaps are not scored. "
        "Click an alarm or an onset to see the EEG there."
    )


def _prediction_times(times_min: dict[int, float | None], protocol: Protocol) -> None:
    detect = protocol.task == "detect"
    words = [
        "missed" if time is None else f"{-60 * time:z.0f} s" if detect else f"{time:.1f} min"
        for time in times_min.values()
    ]
    if words:
        name = "Detection delay" if detect else "Prediction time"
        text.table(["Seizure", *map(str, times_min)], [[name, *words]])
