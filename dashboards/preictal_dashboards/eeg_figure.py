"""A page of EEG: labels, channels, a spectrogram and the model's output on one time axis, and the time around it."""

import io
from dataclasses import replace

import numpy as np
from matplotlib.image import imsave
from scipy import fft

from preictal.results.analysis.course import Course
from preictal_dashboards import charts
from preictal_dashboards.eeg_time import Page, duration_text, recording_at, time_of_day
from preictal_dashboards.svg import INK, Panel, stacked
from preictal_datasets.signal.excerpt import Stretch
from preictal_models.windows import Array

COLUMNS = 1200  # about as many as the traces have pixels
HIGHEST_HZ, DECIBELS = 60, 40
SCALES_UV = (1, 2, 5, 10, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 2000, 5000)
COLOURS = {
    "true alarm": charts.GREEN,
    "false alarm": charts.RED,
    "seizure": charts.RED,
    "sham seizure": charts.PURPLE,
}
# The panels' heights, in pixels when the picture is at its smallest.
LABELS, TRACES, ROW, SPECTROGRAM, OUTPUT, WORDS, SPACE = 13, 175, 9.6, 28, 34, 16, 4
DASHED = {"stroke_dasharray": "5 3"}


def fitting_scale_uv(amplitude_uv: float, channels: int) -> int:
    """The distance between channels at which one of this standard deviation clears its neighbours.

    Few channels have tall rows, and so can leave room for a seizure.
    """
    least_uv = amplitude_uv * min(max(5, 60 / channels), 15) or 100
    return next((scale for scale in SCALES_UV if scale >= least_uv), SCALES_UV[-1])


def grid_s(page: Page) -> int:
    return 1 if page.length_s <= 60 else 10


def eeg_page(course: Course, page: Page, stretches: list[Stretch], scale_uv: float) -> tuple[bytes, int]:
    """An SVG that takes any shape, and the least height in pixels at which it can be read."""
    stretches = _joined(stretches, page)
    channels = list(dict.fromkeys(name for stretch in stretches for name in stretch.channels))
    space = Panel(page.span_s, SPACE)
    panels = [
        _marks(course, page),
        _labels(course, page),
        _traces(course, page, stretches, channels, scale_uv),
        space,
    ]
    panels.append(_spectrogram(page, stretches))
    if len(course.windows):
        panels += [space, _output(course, page), _times(page), *_surroundings(course, page)]
    else:
        panels.append(_times(page))
    left = 0.007 * max([11, *map(len, channels)])
    return stacked(panels, min(left, 0.2), 0.06), round(sum(panel.share for panel in panels))


def _joined(stretches: list[Stretch], page: Page) -> list[Stretch]:
    """Where one file goes on from another, no seam is to show."""
    joined = stretches[:1]
    for stretch in stretches[1:]:
        last = joined[-1]
        apart_s = stretch.start_s - last.start_s - last.microvolts.shape[1] / last.rate_hz
        broken = any(abs(end_s - stretch.start_s) < 1e-3 for _, end_s in page.breaks)
        if (
            (last.channels, last.rate_hz) == (stretch.channels, stretch.rate_hz)
            and apart_s < 0.1
            and not broken
        ):
            joined[-1] = replace(last, microvolts=np.hstack([last.microvolts, stretch.microvolts]))
        else:
            joined.append(stretch)
    return joined


def _bands(
    panel: Panel, spans: Array, colour: str, opacity: float, name: str = "", height: float = 0.5
) -> bool:
    """Named once, where it is first wide enough. Says whether any is in view."""
    first_s, last_s = panel.span_s
    shown = spans[(spans[:, 1] > first_s) & (spans[:, 0] < last_s)].clip(first_s, last_s).tolist()
    for start_s, end_s in shown:
        panel.band(start_s, end_s, colour, opacity)
        if name and end_s - start_s > (last_s - first_s) * 0.005 * len(name):
            panel.write(name, start_s, height, dx=5)
            name = ""
    return bool(shown)


def _marks(course: Course, page: Page) -> Panel:
    """Above the traces, which would hide these words."""
    panel = Panel(page.span_s, LABELS)
    for seizure in course.seizures:
        if _bands(panel, np.array([[seizure.at_s, seizure.end_s]]), COLOURS[seizure.kind], 0.25):
            late = panel.across(seizure.at_s) > 0.9
            side = {"dx": -5, "text_anchor": "end"} if late else {"dx": 5}
            panel.write(seizure.name, max(seizure.at_s, page.start_s), 0.5, INK, font_weight=600, **side)
    return panel


def _labels(course: Course, page: Page) -> Panel:
    panel = Panel(page.span_s, LABELS)
    drawn = [_bands(panel, spans, charts.CLASSES[name], 0.45, name) for name, spans in course.labels.items()]
    if not any(drawn):
        panel.write("none", page.start_s, 0.5, dx=5)
    panel.left("Label")
    return panel


def _ticks_s(page: Page, step_s: float) -> Array:
    """On whole seconds of the clock that names them."""
    recording = recording_at(page.recordings, page.middle_s)
    zero_s = 0.0
    if at := recording.started_at:
        zero_s = recording.start_s - at.second - at.microsecond / 1e6
    first, last = np.ceil((page.start_s - zero_s) / step_s - 1e-6), (page.end_s - zero_s + 1e-6) // step_s
    return zero_s + step_s * np.arange(first, last + 1)


def _times(page: Page) -> Panel:
    panel = Panel(page.span_s, WORDS)
    for at_s in _ticks_s(page, {10: 1, 20: 2, 30: 3, 60: 5}.get(int(page.length_s), 30)).tolist():
        panel.line([at_s, at_s], [0, 0.2])
        if panel.across(at_s) > 0.025:  # clear of the axis's name
            panel.write(page.time_text(at_s), at_s, 0.6, text_anchor="middle")
    name = "UTC" if recording_at(page.recordings, page.middle_s).utc_offset_s == 0 else "Time of day"
    panel.left(name if time_of_day(page.recordings, page.middle_s) else "Elapsed", 0.6)
    return panel


def _traces(
    course: Course, page: Page, stretches: list[Stretch], channels: list[str], scale_uv: float
) -> Panel:
    """Heights grow downwards, and so negative is up."""
    panel, rows = Panel(page.span_s, max(TRACES, ROW * len(channels))), len(channels) + 0.6
    panel.uprights(_ticks_s(page, grid_s(page)), charts.GREY, opacity=0.4, shape_rendering="crispEdges")
    for start_s, end_s in page.breaks:
        if end_s > start_s:
            panel.band(start_s, end_s, charts.GREY, 0.25)
        else:
            panel.uprights(start_s, INK, **DASHED)
        words = f"gap of {duration_text(end_s - start_s) if end_s > start_s else 'unknown length'}"
        if len(page.breaks) < 4:
            panel.write(words, max(start_s, page.start_s), 1, dx=5, dy=-9)
    for seizure in course.seizures:
        colour, edges_s = COLOURS[seizure.kind], np.array([[seizure.at_s, seizure.end_s]])
        if _bands(panel, edges_s, colour, 0.1):
            panel.uprights(list(filter(panel.holds, edges_s[0])), colour, stroke_width=2)
    for stretch in stretches:
        samples, values = _extremes(stretch.microvolts, round(stretch.rate_hz * page.length_s / COLUMNS))
        values = (values - np.median(stretch.microvolts, axis=1, keepdims=True)) / scale_uv
        places = np.array([[channels.index(name)] for name in stretch.channels])
        times_s = stretch.start_s + samples / stretch.rate_hz
        panel.line(times_s, (places + 0.8 + values) / rows, stroke_width=0.7)
    for place, name in enumerate(channels):
        panel.left(name, (place + 0.8) / rows, font_size=10.5)
    if channels:
        panel.ruler(f"{scale_uv:g} µV", (rows - 1.3) / rows, (rows - 0.3) / rows)
    return panel


def _extremes(values: Array, run: int) -> tuple[Array, Array]:
    """The places and values of each run's least and greatest sample, in their order, so that no spike is lost."""
    count = values.shape[1]
    if run <= 2:
        return np.arange(count), values
    runs = np.pad(values, ((0, 0), (0, -count % run)), "edge").reshape(len(values), -1, run)
    within = np.sort(np.stack([runs.argmin(axis=2), runs.argmax(axis=2)], axis=2))
    samples = (within + np.arange(0, count, run)[:, None]).reshape(len(values), -1)
    return samples, np.take_along_axis(values, samples, axis=1)


def _spectrogram(page: Page, stretches: list[Stretch]) -> Panel:
    """The channels' mean power, in frames of a second."""
    panel, images = Panel(page.span_s, SPECTROGRAM), []
    highest_hz = min([HIGHEST_HZ, *(stretch.rate_hz // 2 for stretch in stretches)])
    for stretch in stretches:
        frame, count = round(stretch.rate_hz), stretch.microvolts.shape[1]
        if count >= frame >= 8:
            hop = max(frame // 4, count // 400)
            frames = np.lib.stride_tricks.sliding_window_view(stretch.microvolts, frame, axis=1)[:, ::hop]
            spectra = fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * np.hanning(frame).astype("f4"))
            power = np.square(np.abs(spectra[..., : int(highest_hz) + 1])).mean(axis=0)
            start_s = stretch.start_s + (frame - hop) / 2 / stretch.rate_hz
            images.append(
                (10 * np.log10(power.T + 1e-12), start_s, start_s + len(power) * hop / stretch.rate_hz)
            )
    top = max((float(np.quantile(decibels, 0.995)) for decibels, _, _ in images), default=0)
    for decibels, start_s, end_s in images:
        imsave(png := io.BytesIO(), decibels[::-1], top - DECIBELS, top, "magma", "png")
        panel.image(png.getvalue(), start_s, end_s, -0.5 / highest_hz, 1 + 0.5 / highest_hz)
    panel.left("Mean power")
    panel.right(f"{highest_hz:g} Hz", 0, dy=5)
    panel.right("0", 1, dy=-5)
    return panel


def _height(probability: Array | float) -> Array:
    """Clear of the edges, so that a threshold of 1 shows."""
    return 0.94 - 0.88 * np.asarray(probability)


def _probabilities(course: Course, span_s: tuple[float, float], share: float) -> tuple[Panel, Array]:
    """A panel with warnings, alarms and the threshold, and the windows that are in view."""
    panel, step_s, ends_s = Panel(span_s, share), course.protocol.step_s, course.windows[:, 0]
    shown = course.windows[(ends_s > span_s[0] - step_s) & (ends_s < span_s[1] + course.protocol.window_s)]
    panel.band(*span_s, charts.GREY, 0.1)
    _bands(panel, course.warnings, charts.ORANGE, 0.25, "warning", 0.75)
    changes = (np.diff(shown[:, 3]) != 0) | (np.diff(shown[:, 0]) > 2 * step_s)
    for run in np.split(shown, np.flatnonzero(changes) + 1) if len(shown) else ():
        panel.line([run[0, 0], run[-1, 0] + step_s], _height(run[0, 3]), INK, **DASHED)
    for event in course.events:
        if event.end_s is None and panel.holds(event.at_s):
            panel.uprights(event.at_s, COLOURS[event.kind], stroke_width=2)
    return panel, shown


def _name_threshold(panel: Panel, shown: Array, at_s: float) -> None:
    """The one that was last in force at that time."""
    threshold = shown[max(0, int(np.searchsorted(shown[:, 0], at_s, "right")) - 1), 3]
    height = float(np.clip(_height(threshold), 0.35, 0.65))
    panel.right("threshold", height, dy=-6)
    panel.right(probability_text(threshold), height, dy=6)


def probability_text(value: float, other: float = 1.0) -> str:
    """With the digits that it takes to tell it from the other, and from 1."""
    others = {other, 1.0} - {value}
    digits = next((n for n in range(2, 9) if all(round(value, n) != round(o, n) for o in others)), 9)
    return f"{value:.{digits}f}"


def _output(course: Course, page: Page) -> Panel:
    panel, shown = _probabilities(course, page.span_s, OUTPUT)
    end_s, probability, smoothed, _ = shown.T[..., None]
    window_s, step_s = course.protocol.window_s, course.protocol.step_s
    panel.line(
        end_s + np.array([-window_s, 0]), _height(probability), charts.BLUE, stroke_width=4, opacity=0.35
    )
    panel.line(end_s + np.array([0, step_s]), _height(smoothed), charts.BLUE, stroke_width=1.5)
    for event in course.events:
        if event.end_s is None and panel.holds(event.at_s):
            panel.write(event.name, event.at_s, 0.5, COLOURS[event.kind], dx=-5, text_anchor="end")
    if len(shown):
        _name_threshold(panel, shown, page.middle_s)
    else:
        panel.write("No window was scored here", page.middle_s, 0.4, text_anchor="middle")
    panel.left("Probability")
    return panel


def _surroundings(course: Course, page: Page) -> list[Panel]:
    """What decides a seizure's fate lies well before its page, where its own windows are often not scored."""
    protocol = course.protocol
    reach_s = 60 * max(protocol.warning_min, protocol.preictal_min + protocol.horizon_min)
    before_s = max(3 * page.length_s, 120 if protocol.task == "detect" else 1.5 * reach_s)
    span_s = (page.middle_s - before_s, page.middle_s + before_s / 2)
    panel, shown = _probabilities(course, span_s, OUTPUT + 10)
    pieces = np.split(shown, np.flatnonzero(np.diff(shown[:, 0]) > 2 * protocol.step_s) + 1)
    for piece in filter(len, pieces):
        rows, smoothed = _extremes(piece[None, :, 2], len(shown) // COLUMNS)
        panel.line(piece[rows, 0], _height(smoothed), charts.BLUE, stroke_width=1.5, stroke_linecap="round")
    for seizure in course.seizures:
        _bands(panel, np.array([[seizure.at_s, seizure.end_s]]), COLOURS[seizure.kind], 0.35)
    panel.line(np.repeat(page.span_s, 2)[[0, 1, 2, 3, 0]], [0.01, 0.99, 0.99, 0.01, 0.01])
    if len(shown):
        _name_threshold(panel, shown, page.middle_s)
    panel.left("Around", 0.35)
    panel.left("this page", 0.65)
    axis = Panel(span_s, WORDS)
    step_s = next((s for s in (30, 60, 120, 300, 600, 900, 1800, 3600) if before_s / s <= 6), before_s // 4)
    for apart_s in (step_s * np.arange(-(before_s // step_s), before_s / 2 // step_s + 1)).tolist():
        words = f"{'+' if apart_s > 0 else '−'}{duration_text(abs(apart_s))}" if apart_s else "this page"
        axis.line([page.middle_s + apart_s] * 2, [0, 0.2])
        axis.write(words, page.middle_s + apart_s, 0.6, text_anchor="middle")
    return [panel, axis]
