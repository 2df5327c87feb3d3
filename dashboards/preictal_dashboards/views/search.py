"""A sweep's progress, and what its search found."""

import time

import streamlit as st

from preictal.reporting.markup import Cell, Line
from preictal.reporting.tables import search_tables, starting_word, state_badge
from preictal.results.analysis import trials as search
from preictal.results.analysis.trials import Trial
from preictal.results.analysis.variation import Variation
from preictal.results.published.symbols import with_symbol
from preictal.results.stored.states import failure_text, state_text
from preictal.results.stored.sweeps import StoredSweep
from preictal.storage.records import Entry, Plan
from preictal.wording import counted, duration
from preictal_dashboards import address, charts, data, text, variations

STATUSES = {"done": charts.BLUE, "pruned": charts.ORANGE}


def draw() -> None:
    text.title("Search")
    snapshot = data.snapshot()
    # The latest first, but a finished audit, which seldom searches, after the others.
    ordered = sorted(snapshot.sweeps, key=lambda s: not s.plan.audit or s.run.status == "RUNNING")
    sweeps = {
        snapshot.name_of(s): s for s in reversed(ordered) if not all(e.external for e in s.plan.entries)
    }
    if not sweeps:
        data.nothing_yet("No sweep has started yet.")
        return
    left, right = st.columns(2)
    known = any(snapshot.name_of(one) == address.read("sweep") for one in snapshot.sweeps)
    why = "it holds predictions that were made elsewhere" if known else "there is no such sweep"
    sweep = sweeps[address.choose("Sweep", {name: name for name in sweeps}, left, why=why)]
    entries = {snapshot.address_of(sweep, entry)[1:]: entry for entry in sweep.plan.entries}
    options = {key: f"{_model(sweep.plan, e)} · {data.arm(e)}" for key, e in entries.items()}
    entry = entries[address.choose("Model", options, right, data.RESULT[1:], "this sweep has none")]
    # Trials end more often than folds do, and their charts must keep up with the table above them.
    every_s = data.FRESH_S if sweep.run.status == "RUNNING" else None
    st.fragment(_refreshed, run_every=every_s)(sweep.plan.id, entry)


def _refreshed(sweep_id: str, entry: Entry) -> None:
    try:
        _sweep(sweep_id, entry)
    except data.UNREADABLE as error:  # out of a fragment, it would be shown as a traceback
        text.banner(str(error), "bad")


def _sweep(sweep_id: str, entry: Entry) -> None:
    snapshot = data.snapshot()
    if not (sweep := next((sweep for sweep in snapshot.sweeps if sweep.plan.id == sweep_id), None)):
        st.rerun()
    _progress(snapshot, sweep)
    for result in [*snapshot.results, *snapshot.points]:
        if result.sweep is sweep and result.entry.row == entry.row and (report := result.row["search"]):
            text.show(search_tables(entry, report, len(result.row["seeds"])))
    trials, folds = snapshot.trials(sweep).get(entry.key, []), sweep.folds.get(entry.key, [])
    _history(entry, trials)
    _parameters(entry, trials)
    _alarm_settings(
        snapshot.once(
            ("alarms", sweep_id, entry.key), lambda: search.alarm_curves(snapshot.store, entry, folds)
        )
    )


def _model(plan: Plan, entry: Entry) -> str:
    return entry.title + f" · seed {plan.seed_of(entry)}" * (len(plan.seeds_of(entry)) > 1)


def _progress(snapshot: data.Snapshot, sweep: StoredSweep) -> None:
    trials, entries, state = snapshot.trials(sweep), sweep.plan.entries, snapshot.state_of(sweep)
    counts = [search.progress(sweep, entry, trials.get(entry.key, [])) for entry in entries]
    badges = [state_badge(state)]
    if sweep.plan.dataset["simulated"]:
        badges.append(("simulated data", "warn"))
    if state["state"] == "running":
        latest_s = max(count["latest_s"] or 0 for count in counts)
        age = (
            f"The last result came {duration(max(0, time.time() - latest_s))} ago."
            if latest_s
            else "No result yet."
        )
        text.heading(sweep.plan.name, f"{age} This page refreshes itself.", badges)
    else:
        text.heading(sweep.plan.name, state_text(state), badges)
    text.bullets(map(failure_text, state["failures"]))
    statuses = ("done", "pruned", "failed") if any(entry.trials > 1 for entry in entries) else ()
    lines: list[Line] = [
        [
            _model(sweep.plan, entry),
            data.arm(entry),
            Cell(
                f"{count['folds_done']}/{count['folds_expected']}",
                done=count["folds_done"] / max(count["folds_expected"], 1),
            ),
            f"{len(sweep.failures.get(entry.key, [])):,}",
            *(f"{count[status]:,}" for status in statuses),
        ]
        for entry, count in zip(entries, counts, strict=True)
    ]
    headings = [
        "Model",
        "Protocol",
        "Folds done",
        "Folds failed",
        *(f"Trials {status}" for status in statuses),
    ]
    text.table(headings, lines, words=(0, 1, 2))


def _history(entry: Entry, trials: list[Trial]) -> None:
    points = [
        {"trial": t.number, "score": t.score, "status": t.status, "patient": t.patient, "fold": t.fold}
        for t in trials
        if t.score is not None
    ]
    if not points:
        alone = f"{entry.model} has one trial, so nothing is searched. Sweep with --trials above 1 to search."
        waiting = f"No trial of {entry.model} has a validation score yet."
        text.banner(alone if entry.trials == 1 else waiting, "plain")
        return
    text.heading(
        f"Trials of {entry.model}",
        f"Validation score is AUC less a tenth of the log loss. Trial 0 has the {starting_word(entry)} settings. "
        "The line is the best so far, averaged over patients and folds.",
    )
    x = charts.number(
        "trial", "Trial", {"tickMinStep": 1, "format": "d", "grid": False}, padding=25, nice=False
    )
    y, tip = charts.number("score", "Validation score"), charts.tips("patient", "fold", "trial", score=".3f")
    line = {"color": charts.INK, "point": {"color": charts.INK}}
    charts.show(
        charts.layer(
            points,
            "circle",
            {"opacity": 0.55, "size": 40},
            x=x,
            y=y,
            color=charts.colour("status", STATUSES),
            tooltip=tip,
        ),
        charts.layer(
            search.best_so_far(trials), "line", line, x=x, y=y, tooltip=charts.tips("trial", score=".3f")
        ),
    )


def _parameters(entry: Entry, trials: list[Trial]) -> None:
    responses = {name: points for name, points in search.responses(entry, trials).items() if points}
    if not responses:
        if trials and entry.search:
            text.note("Parameters can be compared once a fold has two trials.")
        return
    text.heading(
        "Which parameters matter",
        "A trial's validation score less the mean of its own fold: the mean at each value, or in each stretch of a "
        "range, with its 95 % interval over patients, or over one patient's folds. The upright line is the starting "
        "setting. The other parameters vary too, and the sampler tries most what has scored well.",
    )
    shares = [
        {"parameter": with_symbol(entry, name), "share": share}
        for name, share in search.importance(responses).items()
    ]
    places = [column for _ in range(0, len(responses) + 1, 3) for column in st.columns(3, gap="medium")]
    with places[0]:
        x = charts.number(
            "share", "Importance: variance explained", {"format": "%", "tickCount": 5}, domain=[0, 1]
        )
        y = charts.category("parameter", [share["parameter"] for share in shares])
        bars = charts.layer(
            shares, "bar", {"color": charts.BLUE, "height": 16}, x=x, y=y, tooltip=charts.tips(share=".0%")
        )
        charts.show(bars, height=240)
        if not shares:
            text.note(f"Importance needs {counted(search.FEWEST_TRIALS, 'trial')} whose scores differ.")
    for place, (name, points) in zip(places[1:], responses.items(), strict=False):
        with place:
            variations.curve(search.parameter_curve(entry, name, points), charts.reference("y", 0))


def _alarm_settings(curves: list[Variation]) -> None:
    if curves:
        text.heading(
            "Filter length and threshold",
            "Each fold studies its training side's probabilities, and scores the share of seizures caught less the "
            "share of quiet blocks that raise an alarm. This is its best score at each value, less its mean of "
            "those. Values that under half of the folds tried are left out. The upright line is the "
            "protocol's setting.",
        )
        variations.draw_all(curves)
