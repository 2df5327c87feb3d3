"""How each figure is named and written, wherever it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass

ABSENT = "-"


@dataclass(frozen=True)
class Metric:
    title: str
    digits: int = 3
    percent: bool = False
    higher_is_better: bool = True

    def text(self, value: float | None) -> str:
        return ABSENT if value is None else self._digits(value) + (" %" if self.percent else "")

    def change(self, value: float | None) -> str:
        return ABSENT if value is None else self._digits(value, "+") + (" pt" if self.percent else "")

    def span(self, interval: Sequence[float] | None, sign: str = "") -> str:
        return " to ".join(self._digits(end, sign) for end in interval or ())

    def _digits(self, value: float, sign: str = "") -> str:
        return f"{value * (100 if self.percent else 1):{sign}z.{self.digits}f}"


METRICS = {
    "auc": Metric("AUC"),
    "seizure_sensitivity": Metric("Seizure sensitivity", 1, percent=True),
    "false_alarms_per_hour": Metric("False alarms per hour", higher_is_better=False),
    "time_in_warning": Metric("Time in warning", 1, percent=True, higher_is_better=False),
    "prediction_time_min": Metric("Prediction time (min)", 1),
    "window_accuracy": Metric("Window accuracy", 1, percent=True),
    "window_sensitivity": Metric("Window sensitivity", 1, percent=True),
    "window_specificity": Metric("Window specificity", 1, percent=True),
    "f1": Metric("F1"),
    "kappa": Metric("Kappa"),
}


def leading_metrics(task: str, leaks: bool) -> tuple[str, ...]:
    """The four that a table has room for. Shuffled windows raise no alarms."""
    if leaks:
        return "auc", "window_accuracy", "window_sensitivity", "window_specificity"
    last = {"predict": "time_in_warning", "detect": "window_sensitivity"}.get(task, "window_accuracy")
    return "auc", "seizure_sensitivity", "false_alarms_per_hour", last


def p_text(p_value: float | None) -> str:
    return ABSENT if p_value is None else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def share_text(part: int | None, whole: int | None) -> str:
    return f"{part}/{whole}" if whole else ABSENT
