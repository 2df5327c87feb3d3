"""A grid as one result: its points in order, on the patients and seizures that they all test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from preictal.evaluation.protocol import SCORING_FIELDS
from preictal.results.leaderboard.skill import Judged, judge_skill
from preictal.results.published.symbols import symbol
from preictal.results.stored.score_cache import ScoreCache
from preictal.results.stored.sweeps import StoredSweep
from preictal.storage.records import Entry, Plan
from preictal.typed import Blind, Grid, GridPoint, Row, RowWithFloor
from preictal.wording import counted
from preictal_datasets.read_report import some

Scorer = Callable[[StoredSweep, ScoreCache, Entry], tuple[Row, list[Blind]]]

GRID_POINT = "grid point"  # why it has no rank
NO_CHOICE = (
    "A grid describes, and does not choose: these are test scores, so the best of them flatters. "
    "To report one setting, search for it with --trials, which chooses on validation data."
)


@dataclass(frozen=True)
class _Shared:
    patients: list[str]
    seizures: dict[str, list[int]] = field(default_factory=dict)  # of those in whom the points differ


def grid_points(plan: Plan) -> list[list[Entry]]:
    """For each grid, its points' entries of the first seed, in order."""
    grids: dict[tuple[str, str | None], dict[str, Entry]] = {}
    for entry in plan.entries:
        if entry.values:
            grids.setdefault((entry.model, entry.grid), {}).setdefault(entry.row, entry)

    def place(entry: Entry) -> list[int]:
        return [
            values.index(entry.values[name]) for name, values in plan.grid.items() if name in entry.values
        ]

    return [sorted(points.values(), key=place) for points in grids.values()]


def grids_of(sweep: StoredSweep, score_cache: ScoreCache, scored: Scorer) -> Iterator[Grid]:
    plan = sweep.plan
    for entries in grid_points(plan):
        first, shared = entries[0], _shared(score_cache, entries)
        names = [name for name in plan.grid if name in first.values]
        points = [_point(sweep, score_cache, entry, shared, scored) for entry in entries]
        yield {
            "sweep": plan.name,
            "model": first.model,
            "dataset": plan.dataset["name"],
            "simulated": plan.dataset["simulated"],
            "protocol": first.grid or "",
            "names": names,
            "symbols": {name: letter for name in names if (letter := symbol(first, name))},
            "paper_values": first.paper_values,
            "points": points,
            "notes": [NO_CHOICE, *_sharing_notes(entries, points, shared)],
        }


def _shared(score_cache: ScoreCache, entries: list[Entry]) -> _Shared:
    names = [name for name in entries[0].folds if all(name in entry.folds for entry in entries)]
    unlike = {entry.protocol.at_preset(SCORING_FIELDS): entry for entry in entries}.values()
    if len(unlike) == 1 or any(entry.protocol.leaks for entry in entries):  # windows, not seizures, are drawn
        return _Shared(names)
    seizures = {}
    for name in names:
        each = [{i for fold in score_cache.tested_seizures(entry, name) for i in fold} for entry in unlike]
        if any(tested != each[0] for tested in each):
            seizures[name] = sorted(set.intersection(*each))
    kept = [name for name in names if seizures.get(name) != []]
    return _Shared(kept, {name: tested for name, tested in seizures.items() if tested})


def _point(
    sweep: StoredSweep, score_cache: ScoreCache, entry: Entry, shared: _Shared, scored: Scorer
) -> GridPoint:
    whole = _unranked(*scored(sweep, score_cache, entry))
    if not shared.patients or not _tests_more(score_cache, entry, shared):
        return {**whole, "values": entry.values, "alone": None}
    narrowed = _narrowed(sweep, score_cache, entry, shared)
    row = _unranked(*scored(narrowed, score_cache.only(shared.seizures), narrowed.plan.entries[0]))
    row |= {"command": whole["command"], "search": whole["search"]}
    return {**row, "values": entry.values, "alone": whole}


def _unranked(row: Row, blind: list[Blind]) -> RowWithFloor:
    """Nor is skill judged: the best of many points would show it by luck."""
    row["unranked"] = row["unranked"] or GRID_POINT
    judged = Judged(unranked=row["unranked"], patients=row["patients"], left_out=row["patients_left_out"])
    row["skill"] = judge_skill([(judged, blind)])[0]
    return {**row, "blind": blind}


def _tests_more(score_cache: ScoreCache, entry: Entry, shared: _Shared) -> bool:
    return len(entry.folds) > len(shared.patients) or any(
        index not in kept
        for name, kept in shared.seizures.items()
        for fold in score_cache.tested_seizures(entry, name)
        for index in fold
    )


def _narrowed(sweep: StoredSweep, score_cache: ScoreCache, entry: Entry, shared: _Shared) -> StoredSweep:
    """This point alone, with only the folds that test a shared seizure."""
    kept = {name: list(range(entry.folds[name])) for name in shared.patients}
    for name, seizures in shared.seizures.items():
        kept[name] = [
            i for i, of in enumerate(score_cache.tested_seizures(entry, name)) if {*of} & {*seizures}
        ]
    counts = {name: len(indices) for name, indices in kept.items()}
    entries = [replace(seeded, folds=counts) for seeded in sweep.plan.seeds_of(entry)]
    folds = {
        seeded.key: [f for f in sweep.folds.get(seeded.key, []) if f.fold in kept.get(f.patient, ())]
        for seeded in entries
    }
    return replace(sweep, plan=replace(sweep.plan, entries=entries), folds=folds)


def _sharing_notes(entries: list[Entry], points: list[GridPoint], shared: _Shared) -> Iterator[str]:
    if not shared.patients:
        yield "The points share no patient with a tested seizure, so each is on its own and they cannot be compared."
    elif any(point["alone"] for point in points):
        others = sorted({name for entry in entries for name in entry.folds} - set(shared.patients))
        count = max(point["seizures"] or 0 for point in points)
        left = [some(others, 6)] if others else []
        left += [f"some seizures of {some(list(shared.seizures), 6)}"] if shared.seizures else []
        seizures = f" and {counted(count, 'seizure')}" if count else ""
        yield (
            f"The points test different {'patients' if others else 'seizures'}, so they are compared on the "
            f"{counted(len(shared.patients), 'patient')}{seizures} that "
            f"they share. That leaves out {', and '.join(left)}."
        )
