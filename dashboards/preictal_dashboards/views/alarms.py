"""One patient's probabilities, warnings and alarms, and what other alarm settings would have given."""

from collections import Counter
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any, cast

import streamlit as st

from preictal.evaluation.chance import caveats
from preictal.evaluation.events import event_metrics
from preictal.evaluation.labels import WindowTable
from preictal.evaluation.metrics import ABSENT, METRICS, metric_text, p_text, share_text
from preictal.evaluation.protocol import Protocol
from preictal.results.analysis.rescoring import (
    FoldPredictions,
    alarm_history,
    fold_predictions,
    paired,
    rescore,
    seizure_spans,
    with_settings,
)
from preictal.results.leaderboard.tables import rules_notes
from preictal.results.stored.score_cache import ScoreCache
from preictal.typed import TestedPatient
from preictal_dashboards import address, charts, data, text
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
    finished = [fold.index for fold in folds]
    blind = snapshot.once(
        ("blind", result.key, name), lambda: score_cache.blind_folds(result.entry, name, finished)
    )
    folds = [
        replace(fold, predictions=score_cache.as_counted(result.entry, name, fold.predictions))
        for fold in folds
    ]
    data.heading(snapshot, result, f"{result.entry.title} on {name}", _scope(result, name))
    if protocol.leaks:
        text.banner("Shuffled windows form no stretch of time, so they raise no alarms.", "plain")
    else:
        counts_events = protocol.task == "detect" and not of_seed.get("lost")
        table = score_cache.cohort(result.entry).table(name) if counts_events else None
        _explore(result, folds, stored, table)
    draw_warning_curve(folds, blind, protocol, stored)
    draw_windows(
        folds, {k: [predictions for predictions, _ in v] for k, v in blind.items()}, protocol, stored
    )


def _scope(result: data.Result, patient: str) -> str:
    done, expected = len(result.folds(patient)), result.entry.folds[patient]
    remarks = {
        f"This is seed {result.seed} alone; the leaderboard averages over seeds.": len(result.seeds) > 1,
        f"Only {done} of this patient's {expected} folds finished, and only that time is shown.": done
        < expected,
        "The onsets are shams.": result.entry.control,
    }
    return " ".join(remark for remark, holds in remarks.items() if holds)


@st.fragment
def _explore(
    result: data.Result, folds: list[FoldPredictions], stored: TestedPatient, table: WindowTable | None
) -> None:
    """A fragment, so that a slider redraws only this and reads nothing. `table` is for counting a detector's events."""
    protocol, spans = result.entry.protocol, seizure_spans(folds, result.entry.protocol)
    columns = st.columns([3, 3, 2, 1.3], gap="medium", vertical_alignment="center")
    options = {0: "All test time"} | {n: f"Seizure {n}" for n in spans}
    shown = address.choose("Show", options, columns[2], "seizure", "it is not tested here")
    start = _starting_fold(folds, shown)
    tried = data.explored()
    settings = {name: float(getattr(start.rule, name)) for name in data.EXPLORABLE} | tried
    _slider(columns[0], "Filter length (s)", "filter_length_s", settings, LONGEST_FILTER_S, 5.0)
    _slider(columns[1], "Threshold", "threshold", settings, 1.0, 0.01)
    columns[3].button(
        "Reset",
        disabled=not tried,
        on_click=lambda: address.write(**dict.fromkeys(data.EXPLORABLE)),
        width="stretch",
    )
    if tried:
        text.banner(
            "Exploring on test data, with these settings in every fold. Settings picked here flatter the result: do "
            "not report these metrics.",
            "warn",
        )
        explored = with_settings(folds, settings)
        events = event_metrics(table, paired(explored)) if table is not None else {}
        metrics = cast(TestedPatient, {**stored, **rescore(explored, protocol), **events})
    else:
        source = "As on the leaderboard" if len(result.seeds) == 1 else "As this seed was scored"
        text.banner(f"{source}. {_whose_settings(folds, start)}", "plain")
        explored, metrics = folds, stored
    _tiles(metrics, stored if tried else None, protocol)
    text.bullets(rules_notes(result.row))
    drawn = alarm_history(explored, protocol, spans.get(shown), address.number("at_s"))
    data.link_to_eeg([*drawn["onsets"], *drawn["alarms"]], **(settings if tried else {}))
    _history(drawn)
    _prediction_times(drawn["prediction_times_min"], protocol)
    if len(set(map(_pair, folds))) > 1:
        _fold_settings(folds)
    text.bullets(caveats([metrics]))


def _slider(place: Any, label: str, name: str, settings: dict[str, float], most: float, step: float) -> None:
    """A stored setting need not lie on a step, and the slider's own label would round it."""
    st.session_state[name] = settings[name]
    place.slider(
        label,
        0.0,
        max(most, settings[name]),
        step=step,
        format="%g",
        key=name,
        on_change=lambda: address.write(**settings | {name: round(st.session_state[name], 9)}),
    )


def _pair(fold: FoldPredictions) -> tuple[float, float]:
    return fold.rule.filter_length_s, fold.rule.threshold


def _starting_fold(folds: list[FoldPredictions], seizure: int) -> FoldPredictions:
    """Whose settings the sliders show: the fold of the seizure in view, the address's, or one with the commonest."""
    pairs, asked = Counter(map(_pair, folds)), address.read("fold")
    return max(
        folds, key=lambda f: (seizure - 1 in f.predictions.tested, str(f.index) == asked, pairs[_pair(f)])
    )


def _whose_settings(folds: list[FoldPredictions], start: FoldPredictions) -> str:
    if len(set(map(_pair, folds))) > 1:
        whose = f"The folds' settings differ, and the sliders show those of fold {start.index}."
    else:
        whose = "The sliders show the settings that every fold used."
    if budget := start.rule.budget_per_hour:
        whose += (
            f" That is only the first threshold: it then moves, to keep to {budget:g} false alarms an hour."
        )
    return whose


def _fold_settings(folds: list[FoldPredictions]) -> None:
    first = "First threshold" if folds[0].rule.budget_per_hour else "Threshold"
    lines = [
        ["Tests seizure", *(", ".join(str(i + 1) for i in f.predictions.tested) or ABSENT for f in folds)],
        ["Filter length (s)", *(f"{fold.rule.filter_length_s:g}" for fold in folds)],
        [first, *(f"{fold.rule.threshold:g}" for fold in folds)],
    ]
    text.table(["Stored settings of fold", *(str(fold.index) for fold in folds)], lines)


def _tiles(metrics: TestedPatient, stored: TestedPatient | None, protocol: Protocol) -> None:
    def words(patient: TestedPatient) -> dict[str, str]:
        shown = {
            "Seizures caught": share_text(patient["predicted"], patient["seizures"]),
            "False alarms": str(patient["false_alarms"]),
        }
        names = ["false_alarms_per_hour", "time_in_warning"]
        names += ["event_sensitivity", "event_false_alarms_per_day"] * (protocol.task == "detect")
        shown |= {METRICS[n].title: metric_text(patient, n) for n in names}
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
        charts.moment(drawn["moment"], x),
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
        "Click an alarm or an onset to see the EEG there." + f" {charts.MOMENT}" * bool(drawn["moment"])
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
