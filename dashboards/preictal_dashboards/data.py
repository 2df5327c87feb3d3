"""Reading the store once for all pages and viewers, and choosing what a page is about."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import streamlit as st

from preictal.results.leaderboard import board_of
from preictal.results.reading import store_of
from preictal.results.sweeps import FoldResult, StoredSweep, read_sweeps
from preictal.results.tables import group_marks, row_marks
from preictal.storage.records import Entry
from preictal.storage.workspace import Workspace
from preictal.tracking.store import Store
from preictal_dashboards import text

T = TypeVar("T")

FRESH_S = 10  # a store is read at most this often, however many are looking
MOST_KEPT = 32


@dataclass(frozen=True, eq=False)
class Result:
    """A leaderboard row, and what it was made from."""

    row: dict[str, Any]
    sweep: StoredSweep
    entry: Entry

    def folds(self, patient: str | None = None) -> list[FoldResult]:
        return [fold for fold in self.sweep.folds.get(self.entry.key, []) if patient in (None, fold.patient)]

    @property
    def key(self) -> str:
        return f"{self.sweep.plan.id}/{self.entry.key}"


@dataclass(frozen=True, eq=False)
class Snapshot:
    store: Store
    sweeps: list[StoredSweep]
    board: dict[str, Any]
    _kept: dict[Any, Any] = field(default_factory=dict)

    @property
    def results(self) -> list[Result]:
        entries = [(sweep, entry) for sweep in self.sweeps for entry in sweep.plan.entries]
        return [Result(row, *made) for row, made in zip(self.board["rows"], entries, strict=True)]

    def once(self, key: tuple[Any, ...], compute: Callable[[], T]) -> T:
        """Kept for as long as the store is unchanged."""
        if (found := self._kept.get(key)) is None:
            if len(self._kept) >= MOST_KEPT:
                self._kept.clear()
            found = self._kept[key] = compute()
        return found


def snapshot() -> Snapshot:
    workspace = Workspace.at()
    now = int(time.time() // FRESH_S)
    local = not workspace.server and not workspace.depot.remote and workspace.database.exists()
    changed_s = workspace.database.stat().st_mtime if local else time.time()
    version = changed_s if changed_s < (now - 1) * FRESH_S else now
    return _read(workspace.location, os.environ.get("MLFLOW_TRACKING_URI"), version)


@st.cache_resource(max_entries=2, show_spinner="Reading the results")
def _read(location: str, server: str | None, version: float) -> Snapshot:
    store = store_of(Workspace.at(location))
    sweeps = read_sweeps(store)
    return Snapshot(store, sweeps, board_of(sweeps))


def choose(label: str, options: Mapping[T, str], place: Any = st) -> T:
    """A choice that follows the viewer from page to page. Streamlit shows options as plain text."""
    keys, kept = list(options), f"chosen {label}"
    if st.session_state.get(kept) not in keys:
        st.session_state[kept] = keys[0]
    # A box is known by its options, so one that has new options starts from the choice that was kept.
    box = f"{label} {list(options.items())}"
    st.session_state[box] = st.session_state[kept]

    def keep() -> None:
        st.session_state[kept] = st.session_state[box]

    place.selectbox(label, keys, format_func=_distinct(options).__getitem__, key=box, on_change=keep)
    return st.session_state[kept]


def choose_result(data: Snapshot, place: Any = st, finished: bool = True) -> Result | None:
    """Best first. With `finished`, only those that have a finished fold."""
    results = data.results
    ordered = [results[index] for group in data.board["groups"] for index in group["rows"]]
    offered = {result.key: result for result in ordered if result.row["folds_done"] or not finished}
    if not offered:
        return None
    return offered[choose("Result", {key: _named(result.row) for key, result in offered.items()}, place)]


def choose_patient(result: Result, place: Any = st) -> str:
    return choose("Patient", {p["patient"]: p["patient"] for p in result.row["patients"]}, place)


def badges(row: dict[str, Any]) -> text.Badges:
    return [(mark, "warn") for mark in dict.fromkeys([*group_marks(row), *row_marks(row)])]


def nothing_yet(what: str = "No fold has finished yet.") -> None:
    text.banner(f"{what} To see the dashboard at work, run this and reload:")
    st.code("preictal demo", language="bash")


def _named(row: dict[str, Any]) -> str:
    control = " · null control" * row["null_control"]
    return f"{row['model']} · {row['protocol']}{control} · {row['sweep']}"


def _distinct(options: Mapping[T, str]) -> dict[T, str]:
    """Streamlit tells options apart by their words."""
    words = list(options.values())
    return {key: w + f" ({i + 1})" * (words.count(w) > 1) for i, (key, w) in enumerate(options.items())}
