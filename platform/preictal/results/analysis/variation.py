"""How a score varies with one setting or two, ready to be drawn: a grid's test scores, or a search's validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from preictal.evaluation.metrics import METRICS, Metric, metric_value
from preictal.results.leaderboard.floor import best_blind, floor_of
from preictal.results.leaderboard.grid_tables import grid_metrics, name_text, paper_word
from preictal.typed import Grid, GridPoint
from preictal.wording import setting_text

LOG_FROM = 30  # the ratio of the largest value to the smallest
LONGEST_LABEL = 16


@dataclass(frozen=True)
class Axis:
    """Numbers stand at their own places. Other values stand at 0, 1, 2 and so on, in the order given."""

    title: str
    values: list[Any]
    labels: list[str]
    numeric: bool
    paper: Any

    @classmethod
    def of(cls, name: str, title: str, values: Sequence[Any], paper: Any) -> Self:
        once = list({repr(value): value for value in values}.values())  # a list has no hash
        numeric = all(type(value) in (int, float) for value in once)
        once = sorted(once) if numeric else once
        labels = [_label(name, value) for value in once]
        if len(set(labels)) < len(labels):
            labels = [setting_text(name, value) for value in once]
        return cls(title, once, labels, numeric, paper)

    @property
    def log(self) -> bool:
        marked = [*self.values, *[self.paper] * (self.place(self.paper) is not None)]
        return self.numeric and 0 < LOG_FROM * min(marked) <= max(marked)

    def place(self, value: Any) -> float | None:
        if self.numeric and type(value) in (int, float):
            return float(value)
        return self.values.index(value) if value in self.values else None


@dataclass(frozen=True)
class Mark:
    across: Any
    mean: float
    interval: Sequence[float] | None
    floor: float | None = None
    down: Any = None


@dataclass(frozen=True)
class Variation:
    """A curve, or with `down` a map."""

    metric: Metric
    across: Axis
    marks: list[Mark]
    down: Axis | None = None

    @property
    def in_order(self) -> list[Mark]:
        return sorted(self.marks, key=lambda mark: self.across.values.index(mark.across))

    def words(self, mark: Mark) -> list[str]:
        """The lines of a map's cell."""
        floor = "" if mark.floor is None else f"floor {self.metric.text(mark.floor)}"
        return [self.metric.text(mark.mean), self.metric.span(mark.interval), floor]


def grid_variations(grid: Grid) -> list[Variation]:
    """One for each leading metric that has a value. A map's rows combine all names after the first."""
    (first, *others), points = grid["names"], grid["points"]

    def rest(values: dict[str, Any]) -> Any:
        if len(others) == 1:
            return values[others[0]]
        return ", ".join(setting_text(name, values[name]) for name in others)

    paper, title = grid["paper_values"], ", ".join(name_text(grid, name) for name in others)
    across = Axis.of(first, name_text(grid, first), [p["values"][first] for p in points], paper[first])
    down = Axis.of(others[0], title, [rest(p["values"]) for p in points], rest(paper)) if others else None
    variations = []
    for name in grid_metrics(grid):
        marks = [
            Mark(p["values"][first], mean, p["intervals"][name], _floor(p, name), rest(p["values"]))
            for p in points
            # A point with folds to go has met other seizures than the rest.
            if (mean := metric_value(p, name)) is not None and p["folds_done"] == p["folds_expected"]
        ]
        variations += [Variation(METRICS[name], across, marks, down)] if marks else []
    return variations


def grid_caption(grid: Grid) -> str:
    floor, whose = "the floor, which reading no EEG reaches", paper_word(grid)
    if len(grid["names"]) > 1:
        return (
            f"Each cell has the mean over patients, its 95 % interval and {floor}. Darker is higher. "
            f"The {whose} setting is framed, if the grid has it."
        )
    return (
        f"Means over patients, with 95 % intervals. Red is {floor}. The dashed line is the {whose} setting."
    )


def _floor(point: GridPoint, name: str) -> float | None:
    return (
        floor_of(point["blind"])[1] if name == "auc" else metric_value(best_blind(point["blind"]) or {}, name)
    )


def _label(name: str, value: Any) -> str:
    text = f"{value:.4g}" if isinstance(value, float) and value % 1 else setting_text(name, value)
    if len(text) > LONGEST_LABEL and isinstance(value, list):
        return f"{value[0]} and {len(value) - 1} more"
    return text
