"""A grid as words and as one table, for the terminal, the dashboard, the report and LaTeX."""

from typing import Literal

from preictal.evaluation.chance import caveats
from preictal.evaluation.metrics import METRICS, leading_metrics, metric_text
from preictal.results.leaderboard.floor import floor_of
from preictal.results.published.papers import PAPERS
from preictal.typed import Grid, GridPoint
from preictal.wording import counted, setting_text, values_text

MOST_NAMED = 4


def grid_title(grid: Grid) -> str:
    names = " and ".join(name_text(grid, name) for name in grid["names"])
    patients = {point["patients_expected"] for point in grid["points"]}
    size = f"; {counted(min(patients), 'patient')}" * (len(patients) == 1)
    trained = f", trained on {name}" if (name := grid["points"][0]["train_data"]) else ""
    return f"Sweep {grid['sweep']}: {grid['model']} by {names}, on {grid['dataset']}{trained}, {grid['protocol']}{size}"


def paper_word(grid: Grid) -> str:
    return "paper's" if (grid["points"][0]["paper_model"] or "").partition("/")[0] in PAPERS else "default"


def name_text(grid: Grid, name: str) -> str:
    return f"{name} ({grid['symbols'][name]})" if name in grid["symbols"] else name


def grid_metrics(grid: Grid) -> tuple[str, ...]:
    return leading_metrics(grid["points"][0]["task"], all(point["leaks"] for point in grid["points"]))


def grid_lines(grid: Grid) -> tuple[list[str], list[list[tuple[str, str]]]]:
    """The headings, and for each point its cells: a text, and a remark on it."""
    auc, *others = grid_metrics(grid)

    def metric(point: GridPoint, name: str) -> tuple[str, str]:
        return metric_text(point, name), METRICS[name].span(point["intervals"][name])

    lines = []
    for point in grid["points"]:
        values = [(setting_text(name, point["values"][name]), "") for name in grid["names"]]
        marks = {
            paper_word(grid): point["values"] == grid["paper_values"],
            f"partial {point['folds_done']}/{point['folds_expected']}": point["folds_done"]
            < point["folds_expected"],
            "leaks": point["leaks"],
        }
        values[-1] = (values[-1][0], ", ".join(mark for mark, holds in marks.items() if holds))
        over, floor = floor_of(point["blind"])
        lines.append(
            [*values, metric(point, auc), (f"{floor:.3f}", over), *(metric(point, n) for n in others)]
        )
    names = [name_text(grid, name) for name in grid["names"]]
    return [*names, METRICS[auc].title, "Floor", *(METRICS[name].title for name in others)], lines


def grid_notes(grid: Grid, which: Literal["notes", "warnings"] = "notes") -> list[str]:
    """The grid's own, then each of its points' once."""
    about: dict[str, list[str]] = {}
    for point in grid["points"]:
        doubts = caveats(point["patients"])
        for note in (note for note in point[which] if note not in doubts):
            about.setdefault(note, []).append(values_text(point["values"]))
    notes = list(grid["notes"])
    for note, places in about.items():
        more = f" and {len(places) - MOST_NAMED} more" * (len(places) > MOST_NAMED)
        where = f"At {'; '.join(places[:MOST_NAMED])}{more}: " * (len(places) < len(grid["points"]))
        notes.append(where + note)
    return notes
