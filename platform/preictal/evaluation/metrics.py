"""The table of metrics: each one's key, and how it is named and written wherever it is shown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, get_type_hints

from preictal.evaluation.protocol import Protocol
from preictal.evaluation.stream import Folds
from preictal.evaluation.thresholdless import sensitivity_curve, warning_auc

ABSENT = "-"


@dataclass(frozen=True)
class Metric:
    title: str
    digits: int = 3
    percent: bool = False
    higher_is_better: bool = True
    bounds: tuple[float, float] = (0.0, 1.0)
    compute: Callable[[Folds, Protocol], float | None] | None = None  # of one patient; else the scorer's own

    def text(self, value: float | None) -> str:
        return ABSENT if value is None else self._digits(value) + (" %" if self.percent else "")

    def change(self, value: float | None) -> str:
        return ABSENT if value is None else self._digits(value, "+") + (" pt" if self.percent else "")

    def span(self, interval: Sequence[float] | None, sign: str = "") -> str:
        return " to ".join(self._digits(end, sign) for end in interval or ())

    def _digits(self, value: float, sign: str = "") -> str:
        return f"{value * (100 if self.percent else 1):{sign}z.{self.digits}f}"


Value = float | None  # None where it is undefined
SIGNED, RATE = (-1.0, 1.0), (0.0, math.inf)


class FirstScores(TypedDict):
    """A CSV has these before its other columns, where programs expect them."""

    auc: Annotated[Value, Metric("AUC")]
    seizure_sensitivity: Annotated[Value, Metric("Seizure sensitivity", 1, percent=True)]
    false_alarms_per_hour: Annotated[
        Value, Metric("False alarms per hour", higher_is_better=False, bounds=RATE)
    ]
    time_in_warning: Annotated[Value, Metric("Time in warning", 1, percent=True, higher_is_better=False)]
    prediction_time_min: Annotated[Value, Metric("Prediction time (min)", 1, bounds=(-math.inf, math.inf))]
    window_accuracy: Annotated[Value, Metric("Window accuracy", 1, percent=True)]
    window_sensitivity: Annotated[Value, Metric("Window sensitivity", 1, percent=True)]
    window_specificity: Annotated[Value, Metric("Window specificity", 1, percent=True)]
    f1: Annotated[Value, Metric("F1")]
    kappa: Annotated[Value, Metric("Kappa", bounds=SIGNED)]


class BlindScores(FirstScores):
    """Those that the blind baselines have too."""

    fold_auc: Annotated[Value, Metric("AUC within folds")]
    warning_auc: Annotated[Value, Metric("Area under the warning curve", compute=warning_auc)]
    sensitivity_over_chance: Annotated[
        Value, Metric("Sensitivity over chance", 1, percent=True, bounds=SIGNED)
    ]


class Scores(BlindScores):
    """Every metric. A new one goes at the end."""

    brier_skill: Annotated[Value, Metric("Brier skill", bounds=(-math.inf, 1.0))]
    event_sensitivity: Annotated[Value, Metric("Event sensitivity", 1, percent=True)]
    event_precision: Annotated[Value, Metric("Event precision", 1, percent=True)]
    event_f1: Annotated[Value, Metric("Event F1")]
    event_false_alarms_per_day: Annotated[
        Value, Metric("False events per day", 1, higher_is_better=False, bounds=RATE)
    ]


def _table(scores: type) -> dict[str, Metric]:
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(scores, include_extras=True).items()}


FIRST_METRICS, BLIND_METRICS, METRICS = map(_table, (FirstScores, BlindScores, Scores))


def computed(folds: Folds, protocol: Protocol) -> dict[str, Any]:
    values = {name: metric.compute(folds, protocol) for name, metric in METRICS.items() if metric.compute}
    return values | {"sensitivity_curve": sensitivity_curve(folds, protocol)}


def metric_value(result: Mapping[str, Any], name: str) -> Value:
    """A result's metric by a name that is known only at run time. None where it has no such metric."""
    return result.get(name)


def metric_text(result: Mapping[str, Any], name: str) -> str:
    return METRICS[name].text(metric_value(result, name))


def budget_text(result: Mapping[str, Any], name: str) -> str:
    """What goes beside the rate of false alarms that was reached."""
    budget = result.get("alarm_budget_per_hour") if name == "false_alarms_per_hour" else None
    return f" (asked {budget:g})" if budget else ""


def leading_metrics(task: str, leaks: bool) -> tuple[str, ...]:
    """Those that a table has room for. Shuffled windows raise no alarms."""
    if leaks:
        return "auc", "window_accuracy", "window_sensitivity", "window_specificity"
    if task == "detect":
        return "auc", "event_sensitivity", "event_precision", "event_f1", "event_false_alarms_per_day"
    last = "time_in_warning" if task == "predict" else "window_accuracy"
    return "auc", "seizure_sensitivity", "false_alarms_per_hour", last


def trade_off_metrics(task: str) -> tuple[str, str]:
    """The false alarms, and the sensitivity that they buy."""
    if task == "detect":
        return "event_false_alarms_per_day", "event_sensitivity"
    return "false_alarms_per_hour", "seizure_sensitivity"


def p_text(p_value: float | None) -> str:
    return ABSENT if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def share_text(part: float | None, whole: float | None) -> str:
    """A count that is a mean over seeds need not be whole."""
    return f"{round(part or 0, 1):g}/{round(whole, 1):g}" if whole else ABSENT
