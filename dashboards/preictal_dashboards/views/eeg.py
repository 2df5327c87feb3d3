"""The signal itself, with its marks, its labels and what a model made of it. It is read from the data's own files."""

import os
from dataclasses import replace
from typing import Any

import streamlit as st

from preictal.errors import InputError, as_input_errors
from preictal.evaluation.protocol import PRESETS
from preictal.reporting import markup
from preictal.results.analysis.course import Course, course_of
from preictal.results.analysis.rescoring import fold_predictions
from preictal.results.stored.score_cache import ScoreCache
from preictal.results.stored.sweeps import timelines
from preictal.storage.workspace import is_uri
from preictal_dashboards import address, data, text
from preictal_dashboards.eeg_figure import SCALES_UV, clock_text, eeg_page, fitting_scale_uv
from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.excerpt import read_excerpt
from preictal_datasets.timeline import Dataset, Patient

ALONE = ("", "", "", "")  # the choice that stands for the data set without a result
LENGTHS_S = {20: "20 s", 10: "10 s", 60: "1 min", 300: "5 min"}
HOW = "Start the dashboard with --data DIR to say where it is."


def _has_page(result: data.Result) -> bool:
    return not result.entry.control and not result.entry.protocol.leaks


def draw() -> None:
    text.title("EEG")
    snapshot, named = data.snapshot(), os.environ.get("PREICTAL_DATA")
    results = {key: r for key, r in data.offered_results(snapshot).items() if _has_page(r)}
    options = {key: data.named(result, True) for key, result in results.items()}
    options |= {ALONE: "The data set alone, without a model"} if named else {}
    if not options:
        text.banner(
            "There is no result to show. To look at a data set before any sweep, start the dashboard like this:"
        )
        st.code("preictal dashboard --data DIR", language="bash")
        return
    at_s = address.number("at_s")
    left, right = st.columns([2, 1])
    result = results.get(address.choose("Result", options, left, data.RESULT))
    try:
        with as_input_errors():
            dataset, course = (
                _with_result(snapshot, result, named, right) if result else _alone(named or "", right)
            )
    except (InputError, OSError) as error:
        text.banner(f"The signal is out of reach: {str(error).rstrip('.')}. {HOW}", "warn")
        return
    _browse(dataset, course, f"position {dataset.root}/{course.patient.id}", at_s)


def _with_result(
    snapshot: data.Snapshot, result: data.Result, named: str | None, place: Any
) -> tuple[Dataset, Course]:
    name = data.choose_patient(result, place)
    course = snapshot.once(("course", result.key, name), lambda: _course(snapshot, result, name))
    return _data_of(course.patient, named, result.sweep.plan.dataset["root"]), course


def _alone(location: str, place: Any) -> tuple[Dataset, Course]:
    dataset, (first, second) = _opened(location), place.columns(2)
    if not (usable := {p.id: p for p in dataset.patients if p.recordings and p.channels}):
        raise InputError(f"no patient in {location} has a recording with EEG channels")
    name = data.choose("Patient", {name: name for name in usable}, first)
    protocol = PRESETS[data.choose("Labels of", {name: name for name in PRESETS}, second)]
    return dataset, course_of(usable[name], protocol)


@st.cache_resource(ttl=120, max_entries=4, show_spinner="Reading the data's headers")
def _opened(location: str) -> Dataset:
    with as_input_errors():
        return open_dataset(location)


def _course(snapshot: data.Snapshot, result: data.Result, name: str) -> Course:
    if not (patient := timelines(snapshot.store, result.sweep).get(name)):
        raise InputError("the sweep's timelines are lost")
    score_cache, folds = (
        ScoreCache(snapshot.store, result.sweep),
        fold_predictions(snapshot.store, result.folds(name)),
    )
    folds = [
        replace(fold, predictions=score_cache.as_counted(result.entry, name, fold.predictions))
        for fold in folds
    ]
    return course_of(patient, result.entry.protocol, folds)


def _data_of(patient: Patient, named: str | None, root: str) -> Dataset:
    """The data set in which this patient is as the sweep met them. A store is read only if the user named it."""

    def times(one: Patient) -> list[object]:
        return [
            [(r.name, r.start_s, r.duration_s) for r in one.recordings],
            [s.onset_s for s in one.seizures],
        ]

    places = [place for place in dict.fromkeys([named, None if is_uri(root) else root]) if place]
    for dataset in map(_opened, places):
        if any(
            candidate.id == patient.id and times(candidate) == times(patient)
            for candidate in dataset.patients
        ):
            return dataset
    if not places:
        raise InputError(f"it lies at {root}, which the dashboard was not told to read")
    raise InputError(f"{patient.id}'s files or seizures in {places[0]} are not those that the sweep met")


@st.fragment
def _browse(dataset: Dataset, course: Course, key: str, linked_s: float | None) -> None:
    """A fragment, so that turning a page reads that page's samples and nothing else."""
    state, recordings = st.session_state, course.patient.recordings
    origin_s, last_s = recordings[0].start_s, recordings[-1].end_s

    def go(middle_s: float) -> None:
        state[key] = min(max(origin_s, middle_s), last_s)

    if linked_s is not None and state.get("followed") != (key, linked_s):
        state["followed"] = (key, linked_s)
        go(linked_s)
    elif key not in state:
        tested = (event for event in course.events if not event.name.endswith("not tested"))
        go(next((event.at_s for event in tested), origin_s))

    def jump() -> None:
        if state["jump"] is not None:
            go(events[state["jump"]])
        state["jump"] = None

    events = {f"{event.name} at {clock_text(event.at_s - origin_s)}": event.at_s for event in course.events}
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.selectbox("Go to", events, None, key="jump", on_change=jump, placeholder="A seizure or an alarm")
        state["hour"] = (state[key] - origin_s) / 3600
        st.number_input(
            "Hour",
            step=0.25,
            format="%.4f",
            key="hour",
            on_change=lambda: go(origin_s + 3600 * state["hour"]),
        )
        length_s = data.choose("Page", LENGTHS_S)
        scale_uv = data.choose("Scale", {0: "To fit"} | {scale: f"{scale} µV" for scale in SCALES_UV})
        start_s = max(origin_s, min(state[key] - length_s / 2, last_s - length_s))
        middle_s = start_s + length_s / 2
        st.button(
            "Back", on_click=go, args=(middle_s - length_s,), disabled=start_s <= origin_s, shortcut="Left"
        )
        st.button(
            "Forward",
            on_click=go,
            args=(middle_s + length_s,),
            disabled=start_s + length_s >= last_s,
            shortcut="Right",
        )
    try:
        with as_input_errors():
            stretches = read_excerpt(dataset, course.patient, start_s, start_s + length_s)
    except (InputError, OSError) as error:
        text.banner(f"The signal is out of reach: {error}", "warn")
        return
    ink = "#e4e7eb" if st.context.theme.type == "dark" else "#20252c"
    span_s = (start_s, start_s + length_s)
    page = eeg_page(course, stretches, span_s, scale_uv or fitting_scale_uv(stretches), ink)
    where = "; ".join(f"{stretch.file} from {stretch.file_s:,.1f} s" for stretch in stretches)
    following = next((r.start_s for r in recordings if r.start_s > start_s), last_s)
    where = where or f"A gap: the next recording starts at hour {(following - origin_s) / 3600:.4f}"
    text.show(markup.note(f"{where}.") + markup.picture(page, "image/png", f"EEG: {where}"))
    output = (
        " Pale blue is each window's probability. Dark blue is the smoothed one, from the moment that it is known, and"
        " the dotted line is the threshold."
    )
    text.note(
        "The signal is unfiltered, with negative up. Red marks a seizure. The spectrogram is the channels' mean power,"
        " over 40 dB." + output * bool(len(course.windows))
    )
