"""A sweep's progress, and what its search found."""

import time

import streamlit as st

from preictal.reporting.markup import Cell, Line, Tone
from preictal.reporting.tables import search_tables
from preictal.results.analysis import trials as search
from preictal.results.analysis.trials import Trial
from preictal.results.analysis.variation import Variation
from preictal.results.published.symbols import with_symbol
from preictal.storage.records import Entry, Plan
from preictal.wording import counted, duration
from preictal_dashboards import charts, data, text, variations

STATES: dict[str, tuple[str, Tone]] = {
    "RUNNING": ("running", "info"),
    "FINISHED": ("finished", "good"),
    "FAILED": ("some work failed", "bad"),
}
STATUSES = {"done": charts.BLUE, "pruned": charts.ORANGE}
MOST_FAILURES = 10


def draw() -> None:
    text.title("Search")
    snapshot = data.snapshot()
    # The latest first, but a finished audit, which seldom searches, after the others.
    ordered = sorted(snapshot.sweeps, key=lambda s: not s.plan.audit or s.run.status == "RUNNING")
    sweeps = {s.plan.id: s for s in reversed(ordered) if not all(e.external for e in s.plan.entries)}
    if not sweeps:
        data.nothing_yet("No sweep has started yet.")
        return
    left, right = st.columns(2)
    sweep = sweeps[data.choose("Sweep", {key: s.plan.name for key, s in sweeps.items()}, left)]
    entries = {entry.key: entry for entry in sweep.plan.entries}
    entry = entries[
        data.choose("Model", {key: f"{e.title} · {_arm(sweep.plan, e)}" for key, e in entries.items()}, right)
    ]
    st.fragment(_progress, run_every=data.FRESH_S if sweep.run.status == "RUNNING" else None)(sweep.plan.id)
    row = next(
        r.row for r in [*snapshot.results, *snapshot.points] if r.sweep is sweep and r.entry.row == entry.row
    )
    if row["search"]:
        text.show(search_tables(entry, row["search"], len(row["seeds"])))
    trials = snapshot.trials(sweep).get(entry.key, [])
    _history(entry, trials)
    _parameters(entry, trials)
    folds = sweep.folds.get(entry.key, [])
    _alarm_settings(
        snapshot.once(
            ("alarms", sweep.plan.id, entry.key), lambda: search.alarm_curves(snapshot.store, entry, folds)
        )
    )


def _arm(plan: Plan, entry: Entry) -> str:
    seed = f" · seed {plan.seed_of(entry)}" * (len(plan.seeds_of(entry)) > 1)
    return (entry.grid or entry.protocol.name) + " · null control" * entry.control + seed


def _progress(sweep_id: str) -> None:
    snapshot = data.snapshot()
    for sweep in (sweep for sweep in snapshot.sweeps if sweep.plan.id == sweep_id):
        trials, entries = snapshot.trials(sweep), sweep.plan.entries
        states = [search.progress(sweep, entry, trials.get(entry.key, [])) for entry in entries]
        latest_s = max(state["latest_s"] or sweep.run.started_s for state in states)
        running = sweep.run.status == "RUNNING"
        age = f"The last result came {duration(max(0, time.time() - latest_s))} ago. This table refreshes itself."
        badges = [STATES.get(sweep.run.status, ("stopped", "warn"))]
        if sweep.plan.dataset["simulated"]:
            badges.append(("simulated data", "warn"))
        text.heading(sweep.plan.name, age * running, badges)
        lines: list[Line] = [
            [
                entry.title,
                _arm(sweep.plan, entry),
                Cell(
                    f"{s['folds_done']}/{s['folds_expected']}",
                    done=s["folds_done"] / max(s["folds_expected"], 1),
                ),
                *(f"{s[status]:,}" for status in ("done", "pruned", "failed")),
            ]
            for entry, s in zip(entries, states, strict=True)
        ]
        text.table(["Model", "Protocol", "Folds", "Trials done", "Pruned", "Failed"], lines, words=(0, 1, 2))
        failures = [
            f"{e.title}, {cause}" for e, s in zip(entries, states, strict=True) for cause in s["failures"]
        ]
        more = [f"and {len(failures) - MOST_FAILURES} more"] if len(failures) > MOST_FAILURES else []
        text.bullets(failures[:MOST_FAILURES] + more)


def _history(entry: Entry, trials: list[Trial]) -> None:
    points = [
        {"trial": t.number, "score": t.score, "status": t.status, "patient": t.patient, "fold": t.fold}
        for t in trials
        if t.score is not None
    ]
    if not points:
        alone = f"{entry.model} ran at the paper's settings alone: sweep with --trials above 1 to search."
        waiting = f"No trial of {entry.model} has a validation score yet."
        text.banner(alone if entry.trials == 1 else waiting, "plain")
        return
    text.heading(
        f"Trials of {entry.model}",
        "Validation score is AUC less a tenth of the log loss. Trial 0 has the paper's settings. "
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
        "range, with its 95 % interval over patients, or over one patient's folds. The upright line is the paper's "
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
            "share of quiet time under a warning. This is its best score at each value, less its mean of those. "
            "Values that under half of the folds tried are left out. The upright line is the protocol's setting.",
        )
        variations.draw_all(curves)
