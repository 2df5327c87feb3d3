"""Reading the store once for all pages and viewers, and choosing what a page is about."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, cast

import streamlit as st

from preictal.errors import InputError, WorkError
from preictal.reporting.markup import Badges
from preictal.reporting.tables import state_badge, state_banner
from preictal.results.analysis.trials import Trial, read_trials
from preictal.results.leaderboard.board import board_of, row_entries
from preictal.results.leaderboard.floor import floor_for
from preictal.results.leaderboard.grids import grid_points
from preictal.results.leaderboard.tables import group_marks, row_marks
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import FoldResult, StoredSweep, read_sweeps
from preictal.storage.artifacts import digest
from preictal.storage.records import Entry
from preictal.storage.workspace import Workspace
from preictal.tracking.store import Store
from preictal.typed import Blind, Leaderboard, Row, RowWithFloor, SweepState
from preictal_dashboards import address, text

T = TypeVar("T")

FRESH_S = 10  # a store is read at most this often, however many are looking
BUSIEST = 0.1  # the share of its time that a store spends being read, at most
MOST_KEPT = 32
UNREADABLE = (InputError, WorkError, OSError)
RESULT = ("sweep", "model", "protocol", "seed")  # the address's keys that name a result
EXPLORABLE = {"filter_length_s": 86_400.0, "threshold": 1.0}  # and the most that each may be


@dataclass(frozen=True, eq=False)
class Result:
    """A leaderboard row, and what it was made from."""

    row: Row
    sweep: StoredSweep
    entry: Entry

    def folds(self, patient: str | None = None) -> list[FoldResult]:
        return [fold for fold in self.sweep.folds.get(self.entry.key, []) if patient in (None, fold.patient)]

    @property
    def seed(self) -> int:
        return self.sweep.plan.seed_of(self.entry)

    @property
    def seeds(self) -> "dict[int, Result]":
        plan = self.sweep.plan
        return {plan.seed_of(entry): replace(self, entry=entry) for entry in plan.seeds_of(self.entry)}

    @property
    def key(self) -> str:
        return f"{self.sweep.plan.id}/{self.entry.key}"


@dataclass(eq=False)
class Snapshot:
    store: Store
    sweeps: list[StoredSweep]
    board: Leaderboard
    changed_ns: int | None = None  # of local ledgers, before they were read
    reading_s: float = 0.0
    _made_s: float = field(default_factory=time.monotonic)
    _kept: dict[Any, Any] = field(default_factory=dict)

    @property
    def results(self) -> list[Result]:
        entries = [(sweep, entry) for sweep in self.sweeps for entry in row_entries(sweep.plan)]
        return [Result(row, *made) for row, made in zip(self.board["rows"], entries, strict=True)]

    @property
    def points(self) -> list[Result]:
        """Of grids, each on all that it tests."""
        entries = [(sweep, e) for sweep in self.sweeps for grid in grid_points(sweep.plan) for e in grid]
        points = [point for grid in self.board["grids"] for point in grid["points"]]
        return [Result(point["alone"] or point, *made) for point, made in zip(points, entries, strict=True)]

    def name_of(self, sweep: StoredSweep) -> str:
        """A server may hold sweeps of one name from several workspaces. The first keeps the name."""
        first = next(other for other in self.sweeps if other.plan.name == sweep.plan.name)
        return sweep.plan.name if first is sweep else sweep.plan.id

    def address_of(self, sweep: StoredSweep, entry: Entry) -> tuple[str, ...]:
        """Its values of RESULT. A protocol's changes can run to lines, so a digest stands for them."""
        preset, _, changes = (entry.grid or entry.protocol.name).partition(" [")
        protocol = preset + f"-{digest(changes)[:6]}" * bool(changes) + "-null-control" * entry.control
        return self.name_of(sweep), entry.title, protocol, str(sweep.plan.seed_of(entry))

    def once(self, key: tuple[Any, ...], compute: Callable[[], T]) -> T:
        """Kept for as long as this snapshot is."""
        if (found := self._kept.get(key)) is None:
            if len(self._kept) >= MOST_KEPT:
                self._kept.clear()
            found = self._kept[key] = compute()
        return found

    def blind(self, result: Result) -> list[Blind]:
        if result.entry.values:
            return cast(RowWithFloor, result.row)["blind"]
        return floor_for(result.row, next(g for g in self.board["groups"] if g["id"] == result.row["group"]))

    def state_of(self, sweep: StoredSweep) -> SweepState:
        return next(
            state for one, state in zip(self.sweeps, self.board["sweeps"], strict=True) if one is sweep
        )

    def trials(self, sweep: StoredSweep) -> dict[str, list[Trial]]:
        started_s = time.monotonic()
        found = self.once(("trials", sweep.plan.id), lambda: read_trials(self.store, sweep))
        self.reading_s += time.monotonic() - started_s
        return found

    def will_do(self) -> bool:
        """A store that is slow to read is read less often, so that watching a sweep cannot hold it up."""
        if self.changed_ns is not None and not all(Path(s.run.artifact_uri).exists() for s in self.sweeps):
            return False  # a page would draw a removed sweep from half of its files
        recent = time.monotonic() - self._made_s < max(FRESH_S, self.reading_s / BUSIEST)
        return recent or (self.changed_ns is not None and self.changed_ns == self.store.changed_ns())


def snapshot() -> Snapshot:
    return _read(Workspace.at().location, os.environ.get("MLFLOW_TRACKING_URI"))


@st.cache_resource(max_entries=1, validate=Snapshot.will_do, show_spinner="Reading the results")
def _read(location: str, server: str | None) -> Snapshot:
    store = store_of(Workspace.at(location))
    changed_ns, started_s = store.changed_ns(), time.monotonic()
    sweeps = read_sweeps(store)
    reading_s = time.monotonic() - started_s  # without the rescoring, which is done once and then cached
    return Snapshot(store, sweeps, board_of(sweeps, store), changed_ns, reading_s)


def offered_results(data: Snapshot, finished: bool = True) -> dict[tuple[str, ...], Result]:
    """By their values of RESULT, best first and each seed apart. With `finished`, those that have a finished fold."""
    results = data.results
    ordered = [results[index] for group in data.board["groups"] for index in group["rows"]] + data.points
    seeds = [one for result in ordered for one in result.seeds.values() if one.folds() or not finished]
    return {data.address_of(result.sweep, result.entry): result for result in seeds}


def choose_result(data: Snapshot, place: Any = st, finished: bool = True) -> Result | None:
    if not (offered := offered_results(data, finished)):
        return None
    asked = address.nearest(RESULT, offered_results(data, False))
    exists = all(address.read(key) in (None, value) for key, value in zip(RESULT, asked, strict=True))
    why = "no fold of it has finished" if exists else "there is no such result"
    options = {key: named(result, True) for key, result in offered.items()}
    return offered[address.choose("Result", options, place, RESULT, why)]


def choose_patient(result: Result, place: Any = st) -> str:
    asked, entry = address.read("patient") or "", result.entry
    why = "no fold of theirs has finished" if asked in entry.folds else "this result does not test them"
    why = f"they are excluded ({entry.excluded[asked]})" if asked in entry.excluded else why
    return address.choose("Patient", {fold.patient: fold.patient for fold in result.folds()}, place, why=why)


def explored() -> dict[str, float]:
    """The alarm settings that the viewer is trying in place of the stored ones, for `with_settings`."""
    found = {name: address.number(name, 0, most) for name, most in EXPLORABLE.items()}
    return {name: value for name, value in found.items() if value is not None}


def link_to_eeg(points: Iterable[dict[str, Any]], **values: object) -> None:
    """Give a chart's points the `link` that opens this view's EEG at their `at_s`."""
    for point in points:
        point["link"] = address.link("eeg", at_s=round(point["at_s"], 3), **values)


def badges(row: Row) -> Badges:
    return [(mark, "warn") for mark in dict.fromkeys([*group_marks(row), *row_marks(row)])]


def heading(data: Snapshot, result: Result, words: str, explanation: str = "") -> None:
    """With where the page's numbers come from, and how that sweep ended if not well."""
    state = data.state_of(result.sweep)
    marks = [*badges(result.row), *[state_badge(state)] * (state["state"] != "finished")]
    text.heading(words, f"{origin([result.row])} {explanation}".strip(), marks)


def origin(rows: Iterable[Row]) -> str:
    names = list(dict.fromkeys(row["sweep"] for row in rows))
    return f"From the sweep{'s' * (len(names) > 1)} {', '.join(names)}."


def nothing_yet(what: str = "No fold has finished yet.") -> None:
    """Where a sweep was begun, what became of it."""
    if states := snapshot().board["sweeps"]:
        text.banner(what, "plain")
        text.show("".join(state_banner(state) for state in states if state["state"] != "running"))
        return
    text.banner(f"{what} To see the dashboard at work, run this and reload:")
    st.code("preictal demo", language="bash")


def named(result: Result, seed: bool = True) -> str:
    model = result.entry.title + f" · seed {result.seed}" * (seed and len(result.seeds) > 1)
    return f"{model} · {result.row['sweep']} · {arm(result.entry)}"


def arm(entry: Entry) -> str:
    """What tells an audit's steps apart comes first, as a box cuts a long name short."""
    name = entry.grid or entry.protocol.name
    split = f"{entry.protocol.split} · " * (" split=" in name)
    return "null control · " * entry.control + split + name
