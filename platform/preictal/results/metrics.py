"""How each figure is named and written, wherever it is shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

ABSENT = "-"


@dataclass(frozen=True)
class Metric:
    title: str
    digits: int = 3
    percent: bool = False
    higher_is_better: bool = True
    bounds: tuple[float, float] = (0.0, 1.0)

    def text(self, value: float | None) -> str:
        return ABSENT if value is None else self._digits(value) + (" %" if self.percent else "")

    def change(self, value: float | None) -> str:
        return ABSENT if value is None else self._digits(value, "+") + (" pt" if self.percent else "")

    def span(self, interval: Sequence[float] | None, sign: str = "") -> str:
        return " to ".join(self._digits(end, sign) for end in interval or ())

    def _digits(self, value: float, sign: str = "") -> str:
        return f"{value * (100 if self.percent else 1):{sign}z.{self.digits}f}"


FIRST_METRICS = {
    "auc": Metric("AUC"),
    "seizure_sensitivity": Metric("Seizure sensitivity", 1, percent=True),
    "false_alarms_per_hour": Metric("False alarms per hour", higher_is_better=False, bounds=(0.0, math.inf)),
    "time_in_warning": Metric("Time in warning", 1, percent=True, higher_is_better=False),
    "prediction_time_min": Metric("Prediction time (min)", 1, bounds=(-math.inf, math.inf)),
    "window_accuracy": Metric("Window accuracy", 1, percent=True),
    "window_sensitivity": Metric("Window sensitivity", 1, percent=True),
    "window_specificity": Metric("Window specificity", 1, percent=True),
    "f1": Metric("F1"),
    "kappa": Metric("Kappa", bounds=(-1.0, 1.0)),
}
# Kept apart so that a CSV's columns stay where programs expect them.
LATER_METRICS = {
    "fold_auc": Metric("AUC within folds"),
    "warning_auc": Metric("Area under the warning curve"),
    "sensitivity_over_chance": Metric("Sensitivity over chance", 1, percent=True, bounds=(-1.0, 1.0)),
    "brier_skill": Metric("Brier skill", bounds=(-math.inf, 1.0)),
    "event_sensitivity": Metric("Event sensitivity", 1, percent=True),
    "event_precision": Metric("Event precision", 1, percent=True),
    "event_f1": Metric("Event F1"),
    "event_false_alarms_per_day": Metric(
        "False events per day", 1, higher_is_better=False, bounds=(0.0, math.inf)
    ),
}
METRICS = FIRST_METRICS | LATER_METRICS


def leading_metrics(task: str, leaks: bool) -> tuple[str, ...]:
    """Those that a table has room for. Shuffled windows raise no alarms."""
    if leaks:
        return "auc", "window_accuracy", "window_sensitivity", "window_specificity"
    if task == "detect":
        return "auc", "event_sensitivity", "event_precision", "event_f1", "event_false_alarms_per_day"
    last = "time_in_warning" if task == "predict" else "window_accuracy"
    return "auc", "seizure_sensitivity", "false_alarms_per_hour", last


def p_text(p_value: float | None) -> str:
    return ABSENT if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def share_text(part: float | None, whole: float | None) -> str:
    """A count that is a mean over seeds need not be whole."""
    return f"{round(part or 0, 1):g}/{round(whole, 1):g}" if whole else ABSENT
