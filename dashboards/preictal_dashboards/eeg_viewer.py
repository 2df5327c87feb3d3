"""The EEG page's controls, and the page of signal that they choose. All that they hold is in the address."""

from dataclasses import dataclass
from html import escape
from typing import Any

import streamlit as st

from preictal.errors import InputError, as_input_errors
from preictal.reporting import markup
from preictal.results.analysis.course import Course
from preictal_dashboards import address, text
from preictal_dashboards.eeg_figure import SCALES_UV, eeg_page, fitting_scale_uv, grid_s, probability_text
from preictal_dashboards.eeg_time import Page, duration_text, recording_at, time_of_day
from preictal_datasets.signal.excerpt import Filters, Stretch, montages_of, read_excerpt
from preictal_datasets.timeline import Dataset, Recording

LENGTHS_S = {20: "20 s", 10: "10 s", 30: "30 s", 60: "1 min", 300: "5 min"}
FILTERS_HZ = {
    "highpass_hz": ("High-pass", (0.1, 0.3, 0.5, 1, 2, 5)),
    "lowpass_hz": ("Low-pass", (100, 70, 50, 40, 30, 15)),
    "notch_hz": ("Notch", (50, 60)),
}
MONTAGES = {
    "recorded": "As recorded",
    "longitudinal": "Longitudinal bipolar",
    "transverse": "Transverse bipolar",
    "neighbours": "Neighbouring contacts",
    "average": "Average reference",
}
OUTPUT = " Pale blue is each window's probability, dark blue the smoothed one, and dashes the threshold."
# The picture takes whatever height the window has left, under any banners.
STYLE = """
[data-testid=stMainBlockContainer]:has(.st-key-eeg) { padding-top: 3.9rem; padding-bottom: .4rem; max-width: none;
  flex: 1 0 auto; display: flex; flex-direction: column; }
[data-testid=stMainBlockContainer]:has(.st-key-eeg) [data-testid=stVerticalBlock] { gap: .35rem; }
[data-testid=stMainBlockContainer] div:has(.p-eeg) { flex: 1 0 auto; display: flex; flex-direction: column; }
[data-testid=stMain]:has(.st-key-eeg) .p-banner { padding: .2rem .7rem; font-size: .93rem; }
[data-testid=stMain]:has(.st-key-eeg) [data-testid=stWidgetLabel] { min-height: 0; margin: 0; }
[data-testid=stMain]:has(.st-key-eeg) [data-testid=stWidgetLabel] p { font-size: .8rem; line-height: 1.2; }
[data-testid=stMain]:has(.st-key-eeg) button[kind=tertiary] { min-height: 0; }
.p-eeg { flex: 1 0 auto; position: relative; overflow-x: auto; }
.p-eeg img { position: absolute; width: 100%; height: 100%; min-width: 1000px; }
"""


@dataclass(frozen=True, eq=False)
class Subject:
    """What the viewer pages through."""

    dataset: Dataset
    course: Course
    amplitude_uv: float  # the patient's usual one, so that the scale does not follow the page
    model_channels: tuple[str, ...] = ()


def toolbar(**options: Any) -> Any:
    return st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall", **options)


@st.fragment
def browse(subject: Subject, top: Any) -> None:
    """A fragment, so that turning a page reads that page's samples and nothing else."""
    course, bar = subject.course, toolbar()
    recordings = course.patient.recordings
    at_s = _moment_s(course)
    page = Page.around(recordings, at_s, address.choose("Page", LENGTHS_S, bar.container(width=88), "page_s"))
    _places(top, course, at_s)
    try:
        with as_input_errors():
            montage = _montage(bar.container(width=180), subject, page)
            filters = _filters(bar)
            usual_uv = fitting_scale_uv(
                subject.amplitude_uv, len(subject.model_channels or course.patient.channels)
            )
            scales = {scale: f"{scale} µV" for scale in SCALES_UV}
            scale_uv = address.choose(
                "Scale", {0: f"Usual, {usual_uv} µV"} | scales, bar.container(width=140), "scale_uv"
            )
            _turns(bar, course, page, at_s)
            stretches = read_excerpt(subject.dataset, course.patient, *page.span_s, montage, filters)
    except (InputError, OSError) as error:
        text.banner(f"The signal is out of reach: {error}", "warn")
        return
    picture, least_px = eeg_page(course, page, stretches, scale_uv or usual_uv)
    caption = "Simulated data: " * subject.dataset.simulated + _caption(page, stretches, filters)
    source = markup.data_uri(picture, "image/svg+xml")
    text.show(
        f'<div class="p-eeg" style="min-height: {least_px}px"><img alt="EEG: {escape(caption)}" src="{source}"></div>'
        + _why_missed(course, page)
        + markup.note(caption + OUTPUT * bool(len(course.windows)))
    )


def _go(at_s: float | None) -> None:
    if at_s is not None:
        address.write(at_s=round(at_s, 3))


def _moment_s(course: Course) -> float:
    """By default, the first seizure that was tested."""
    first_s, last_s = course.patient.recordings[0].start_s, course.patient.recordings[-1].end_s
    if (at_s := address.number("at_s")) is None:
        tested = [event for event in course.seizures if not event.name.endswith("not tested")]
        return next((event.at_s for event in tested or course.seizures), first_s)
    if not first_s - 1e-3 <= at_s <= last_s + 1e-3:
        text.banner(
            f"Hour {at_s / 3600:.2f} lies outside the recordings, which run from hour {first_s / 3600:.2f} to "
            f"{last_s / 3600:.2f}. This is the nearest page.",
            "warn",
        )
    return at_s


def _places(bar: Any, course: Course, at_s: float) -> None:
    state, recordings = st.session_state, course.patient.recordings
    events = {f"{event.name} · {_when(recordings, event.at_s)}": event.at_s for event in course.events}

    def jump() -> None:
        _go(events.get(state["jump"]))
        state["jump"] = None

    bar.selectbox(
        "Go to", events, None, key="jump", on_change=jump, placeholder="A seizure or an alarm", width=330
    )
    state["hour"] = at_s / 3600
    bar.number_input(
        "Hour", step=0.25, format="%.4f", key="hour", on_change=lambda: _go(3600 * state["hour"]), width=140
    )


def _when(recordings: tuple[Recording, ...], at_s: float) -> str:
    clock = time_of_day(recordings, at_s)
    return f"hour {at_s / 3600:.2f}" + (f", at {clock}" if clock else "")


def _montage(place: Any, subject: Subject, page: Page) -> str | tuple[str, ...]:
    """Among those that every file on the page allows."""
    patient = subject.course.patient
    files = {r.name: r for r in page.held or [recording_at(page.recordings, page.middle_s)]}
    allowed = [montages_of(subject.dataset, patient, recording) for recording in files.values()]
    options = {"model": "The model's channels" if subject.model_channels else "Common to all files"}
    options |= {name: words for name, words in MONTAGES.items() if all(name in found for found in allowed)}
    chosen = address.choose("Montage", options, place, why="the electrodes of this file do not allow it")
    return chosen if chosen != "model" else subject.model_channels or patient.channels


def _filters(bar: Any) -> Filters:
    chosen = {}
    for key, (label, edges_hz) in FILTERS_HZ.items():
        options = {0: "Off"} | {hz: f"{hz} Hz" for hz in edges_hz}
        chosen[key] = address.choose(label, options, bar.container(width=94), key)
    return Filters(**chosen)


def _turns(bar: Any, course: Course, page: Page, at_s: float) -> None:
    onsets_s = [seizure.at_s for seizure in course.seizures]
    for label, to_s, keys in (
        ("Previous seizure", max((s for s in onsets_s if s < at_s - 0.01), default=None), "P"),
        ("Back", page.turned(forward=False), "Left"),
        ("Forward", page.turned(forward=True), "Right"),
        ("Next seizure", min((s for s in onsets_s if s > at_s + 0.01), default=None), "N"),
    ):
        bar.button(label, on_click=_go, args=(to_s,), disabled=to_s is None, shortcut=keys)


def _caption(page: Page, stretches: list[Stretch], filters: Filters) -> str:
    if not stretches:
        return "Nothing was recorded here. Back and Forward jump over the gap."
    where = [f"{stretch.file} from {stretch.file_s:,.1f} s" for stretch in stretches]
    rate_hz = min(stretch.rate_hz for stretch in stretches)
    idle = [
        name
        for name, hz in (("low-pass", filters.lowpass_hz), ("notch", filters.notch_hz))
        if hz >= rate_hz / 2
    ]
    remarks = {
        "; ".join(where[:3]) + f" and {len(where) - 3} more" * (len(where) > 3) + ".": True,
        f"At {rate_hz:g} Hz the {' and the '.join(idle)} can remove nothing.": idle,
        "The data gives no time of day.": not time_of_day(page.recordings, page.middle_s),
        f"Negative is up, and grid lines are {grid_s(page)} s apart.": True,
    }
    return " ".join(remark for remark, holds in remarks.items() if holds)


def _why_missed(course: Course, page: Page) -> str:
    """Its line is kept free on the other pages, or the picture's height, and so the gain, would change."""
    near = [miss for miss in course.misses if miss.span_s[0] <= page.end_s and page.start_s <= miss.span_s[1]]
    if not near:
        return f'<div style="visibility: hidden">{markup.banner("-")}</div>' * bool(course.misses)
    miss, when = min(near, key=lambda miss: abs(miss.seizure.at_s - page.middle_s)), "while it lasted"
    if miss.leads_s:
        when = "from {} to {} before its onset".format(*map(duration_text, miss.leads_s))
    if miss.closest is None:
        return markup.banner(f"{miss.seizure.name}: no window was scored {when}.", "plain")
    at_s, _, smoothed, threshold = miss.closest.tolist()
    return markup.banner(
        f"{miss.seizure.name}: {when}, the smoothed probability came closest at {page.time_text(at_s)}, with "
        f"{probability_text(smoothed, threshold)} against a threshold of {probability_text(threshold, smoothed)}.",
        "plain",
    )
