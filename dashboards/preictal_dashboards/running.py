"""What every page says of the sweeps that are running."""

import time
from contextlib import suppress

import streamlit as st

from preictal.results.stored.states import state_text
from preictal.typed import SweepState
from preictal.wording import counted, duration
from preictal_dashboards import data, text


def draw() -> None:
    """Where the store cannot be read, the page says so, and Papers does without it."""
    with st.container(key="running"), suppress(*data.UNREADABLE):
        states = data.snapshot().board["sweeps"]
        if any(state["state"] == "running" for state in states):
            st.fragment(_watch, run_every=data.FRESH_S)(states)


def _watch(drawn: list[SweepState]) -> None:
    """The whole page is drawn again when a fold or a sweep ends, so that nothing under the banner is older than it."""
    try:
        snapshot = data.snapshot()
    except data.UNREADABLE:
        st.rerun()
    if snapshot.board["sweeps"] != drawn:
        st.rerun()
    for sweep, state in zip(snapshot.sweeps, drawn, strict=True):
        if state["state"] == "running":
            failed = sum(failure["folds"] + failure["trials"] for failure in state["failures"])
            lost = f" {counted(failed, 'job')} failed so far: the Search page says why." * bool(failed)
            text.banner(f"{state_text(state)} {_time_left(sweep.run.expected_end_s)}{lost}")


def _time_left(expected_end_s: float | None) -> str:
    if expected_end_s is None:
        return "The time left is not known yet."
    if (left_s := expected_end_s - time.time()) >= 1:
        return f"About {duration(left_s)} left."
    return "It has no time left by its estimate, and is still at work."
