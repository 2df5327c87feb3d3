"""The signal itself, with its marks, its labels and what a model made of it. It is read from the data's own files."""

import os
from dataclasses import replace
from typing import Any

import streamlit as st

from preictal.errors import InputError, as_input_errors
from preictal.evaluation.protocol import PRESETS
from preictal.results.analysis.course import Course, course_of
from preictal.results.analysis.rescoring import fold_predictions, with_settings
from preictal.results.stored.score_cache import ScoreCache
from preictal.results.stored.sweeps import timelines
from preictal.storage.workspace import is_uri
from preictal_dashboards import address, data, text
from preictal_dashboards.eeg_viewer import STYLE, Subject, browse, toolbar
from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.excerpt import usual_amplitude_uv
from preictal_datasets.timeline import TRAIN_DATA, Dataset, Patient

ALONE = ("", "", "", "")  # the choice that stands for the data set without a result
HOW = "Start the dashboard with --data DIR to say where it is."
SETTINGS = {"filter_length_s": "a filter length of {:g} s", "threshold": "a threshold of {:g}"}


def draw() -> None:
    snapshot, named = data.snapshot(), os.environ.get("PREICTAL_DATA")
    results = data.offered_results(snapshot, finished=False)
    options = {key: data.named(result, True) for key, result in results.items()}
    options |= {ALONE: "The data set alone, without a model"} if named else {}
    if not options:
        text.title("EEG")
        text.banner(
            "There is no result to show. To look at a data set before any sweep, start the dashboard like this:"
        )
        st.code("preictal dashboard --data DIR", language="bash")
        return
    st.html(f"<style>{STYLE}</style>")
    top = toolbar(key="eeg")
    with top.container(width=64):
        text.title("EEG")
    result = results.get(address.choose("Result", options, top, data.RESULT, "there is no such result"))
    try:
        with as_input_errors():
            subject = _with_result(snapshot, result, named, top) if result else _alone(named or "", top)
    except (InputError, OSError) as error:
        text.banner(f"The signal is out of reach: {str(error).rstrip('.')}. {HOW}", "warn")
        return
    if subject:
        browse(subject, top.container(horizontal=True, gap="xsmall", width="content"))


def _with_result(snapshot: data.Snapshot, result: data.Result, named: str | None, bar: Any) -> Subject | None:
    entry, plan = result.entry, result.sweep.plan
    patients = snapshot.once(("timelines", plan.id), lambda: timelines(snapshot.store, result.sweep))
    names = dict.fromkeys(
        [*(fold.patient for fold in result.folds()), *entry.folds, *entry.excluded, *patients]
    )
    if not (options := {n: n + " (excluded)" * (n in entry.excluded) for n in names if n in patients}):
        raise InputError("the sweep's timelines are lost")
    name = address.choose(
        "Patient", options, bar.container(width=170), why="the sweep's data has no such patient"
    )
    if not _has_signal(patient := patients[name]):
        return None
    dataset, patient = _data_of(patient, named, plan.dataset)
    folds = [] if entry.protocol.leaks else result.folds(name)
    settings = data.explored() if folds else {}
    course = snapshot.once(
        ("course", result.key, name, *settings.items()), lambda: _course(snapshot, result, patient, settings)
    )
    if remarks := _remarks(result, name):
        text.banner(remarks, "plain")
    if settings:
        _exploring(settings)
    channels = next((tuple(fold.details.get("channels", ())) for fold in result.folds(name)), ())
    return Subject(dataset, course, _amplitude_uv(dataset, patient), () if entry.external else channels)


def _alone(location: str, bar: Any) -> Subject | None:
    dataset = _opened(location)
    patients = {p.id: p for p in sorted(dataset.patients, key=lambda p: not (p.recordings and p.channels))}
    if not patients:
        raise InputError(f"{location} holds no patient")
    why = "the data set has no such patient"
    patient = patients[address.choose("Patient", {n: n for n in patients}, bar.container(width=170), why=why)]
    preset = address.choose("Labels of", {name: name for name in PRESETS}, bar.container(width=170))
    if not _has_signal(patient):
        return None
    return Subject(dataset, course_of(patient, PRESETS[preset]), _amplitude_uv(dataset, patient))


def _has_signal(patient: Patient) -> bool:
    if not (found := bool(patient.recordings and patient.channels)):
        why = patient.unusable or "no recording has EEG channels"
        text.banner(f"There is no signal to show for {patient.id}: {why}.", "warn")
    return found


def _remarks(result: data.Result, name: str) -> str:
    """What this result cannot show of the patient, or shows differently."""
    entry, done = result.entry, len(result.folds(name))
    expected, missing = entry.folds.get(name, 0), "so there are no probabilities or alarms."
    if name in entry.excluded:
        remark = f"{name} is excluded ({entry.excluded[name]}), {missing}"
    elif not expected:
        remark = f"This result does not test {name}, {missing}"
    elif entry.protocol.leaks:
        remark = "Shuffled windows form no stretch of time, so no probabilities or alarms are shown."
    elif not done:
        remark = f"No fold of {name} has finished, {missing}"
    else:
        remark = f"Only {done} of {name}'s {expected} folds have finished." * (done < expected)
    sham = "Null control: labels and alarms refer to sham seizures (purple), placed where there was none. "
    return (sham * entry.control + remark).strip()


def _exploring(settings: dict[str, float]) -> None:
    tried = " and ".join(SETTINGS[name].format(value) for name, value in settings.items())
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        text.banner(
            f"Exploring on test data: these alarms come from {tried}, not from the stored settings.", "warn"
        )
        st.button("Reset", on_click=lambda: address.write(**dict.fromkeys(data.EXPLORABLE)), type="tertiary")


@st.cache_resource(ttl=120, max_entries=4, show_spinner="Reading the data's headers")
def _opened(location: str) -> Dataset:
    with as_input_errors():
        return open_dataset(location)


def _amplitude_uv(dataset: Dataset, patient: Patient) -> float:
    return _measured(dataset.root, hash(patient), dataset, patient)


@st.cache_resource(max_entries=64, show_spinner=False)
def _measured(root: str, mark: int, _dataset: Dataset, _patient: Patient) -> float:
    try:
        with as_input_errors():
            return usual_amplitude_uv(_dataset, _patient)
    except (InputError, OSError):  # one unreadable file must not hide the others; its own page says why
        return 0.0


def _course(
    snapshot: data.Snapshot, result: data.Result, patient: Patient, settings: dict[str, float]
) -> Course:
    entry, score_cache = result.entry, ScoreCache(snapshot.store, result.sweep)
    folds = [
        replace(fold, predictions=score_cache.as_counted(entry, patient.id, fold.predictions))
        for fold in fold_predictions(snapshot.store, [] if entry.protocol.leaks else result.folds(patient.id))
    ]
    sham_seed = result.sweep.plan.seed_of(entry) if entry.control else None
    return course_of(patient, entry.protocol, with_settings(folds, settings), sham_seed)


def _data_of(patient: Patient, named: str | None, facts: dict[str, Any]) -> tuple[Dataset, Patient]:
    """The data set in which this patient is as the sweep met them. A store is read only if the user named it."""

    def times(one: Patient) -> list[object]:
        return [
            [(r.name.removeprefix(TRAIN_DATA), r.start_s, r.duration_s) for r in one.recordings],
            [s.onset_s for s in one.seizures],
        ]

    root = (facts["train_data"] if patient.partition == TRAIN_DATA else facts)["root"]
    places = [place for place in dict.fromkeys([named, None if is_uri(root) else root]) if place]
    for dataset in map(_opened, places):
        for candidate in dataset.patients:
            if candidate.id == patient.id.removeprefix(TRAIN_DATA) and times(candidate) == times(patient):
                return dataset, replace(patient, recordings=candidate.recordings)
    if not places:
        raise InputError(f"it lies at {root}, which the dashboard was not told to read")
    raise InputError(f"{patient.id}'s files or seizures in {places[0]} are not those that the sweep met")
