"""A page of EEG: channels, labels, the model's output and a spectrogram, on one time axis."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from preictal.results.analysis.course import Course
from preictal_dashboards import charts
from preictal_datasets.signal.excerpt import Stretch, montage_order
from preictal_models.windows import Array

WIDTH_IN, DPI, LEFT, RIGHT = 13, 110, 0.075, 0.935
COLUMNS = 1300  # about as many as the traces have pixels
HIGHEST_HZ, DECIBELS = 60, 40
SCALES_UV = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
ALARMS = {"true alarm": charts.GREEN, "false alarm": charts.RED}


def fitting_scale_uv(stretches: list[Stretch]) -> int:
    """The distance between channels at which a usual one just clears its neighbours."""
    sizes = [5 * np.median(np.nan_to_num(s.microvolts).std(axis=1)) for s in stretches]
    return next((scale for scale in SCALES_UV if scale >= max(sizes, default=100)), SCALES_UV[-1])


def clock_text(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' * (round(seconds) < 0)}{minutes // 60}:{minutes % 60:02}:{rest:02}"


def eeg_page(
    course: Course, stretches: list[Stretch], span_s: tuple[float, float], scale_uv: float, ink: str
) -> bytes:
    """A PNG with no background. Its layout is set by hand, as Matplotlib's own would double the time."""
    channels, tested = montage_order(course.patient.channels), len(course.windows) > 0
    heights = [0.22, float(np.clip(0.3 * len(channels), 2.4, 9)), *[0.9] * tested, 1.1]
    total = sum(heights) + 0.12 * len(heights) + 0.55
    drawn, panels, top = Figure(figsize=(WIDTH_IN, total), dpi=DPI), [], total - 0.05
    for height in heights:
        panels.append(
            drawn.add_axes((LEFT, (top - height) / total, RIGHT - LEFT, height / total), xlim=span_s)
        )
        top -= height + 0.12
    _labels(panels[0], course, span_s, ink)
    _traces(panels[1], stretches, channels, scale_uv, ink)
    edges_s = [at_s for r in course.patient.recordings for at_s in (r.start_s, r.end_s)]
    gaps = np.reshape([-np.inf, *edges_s, np.inf], (-1, 2))
    _band(panels[1], gaps[gaps[:, 1] > gaps[:, 0]], span_s, "not recorded", charts.GREY, ink, 0.2)
    _marks(panels[1], course, span_s)
    if tested:
        _output(panels[2], course, span_s, ink)
    _spectrogram(panels[-1], stretches)
    origin_s, length_s = course.patient.recordings[0].start_s, span_s[1] - span_s[0]
    for axes in panels:
        axes.tick_params(colors=ink, labelsize=10)
        axes.spines[:].set_color(charts.GREY)
        axes.yaxis.label.set(color=ink, fontsize=10)
        axes.set(xticks=[], xlim=span_s)
    panels[-1].xaxis.set_major_locator(MultipleLocator(max(1, length_s // 10), origin_s))
    panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda at_s, _: clock_text(at_s - origin_s)))
    panels[-1].set_xlabel("Time from the first recording", color=ink)
    drawn.savefig(buffer := io.BytesIO(), format="png", transparent=True, pil_kwargs={"compress_level": 1})
    return buffer.getvalue()


def _within(spans: Array, span_s: tuple[float, float]) -> list[list[float]]:
    return spans[(spans[:, 1] > span_s[0]) & (spans[:, 0] < span_s[1])].clip(*span_s).tolist()


def _band(
    axes: Axes, spans: Array, span_s: tuple[float, float], name: str, colour: str, ink: str, alpha: float
) -> None:
    """Named once, where it is first wide enough."""
    shown = _within(spans, span_s)
    for start_s, end_s in shown:
        axes.axvspan(start_s, end_s, color=colour, alpha=alpha, linewidth=0)
    for start_s in [start for start, end in shown if end - start > (span_s[1] - span_s[0]) / 15][:1]:
        axes.annotate(
            name, (start_s, 1), (4, -3), ("data", "axes fraction"), "offset points", va="top", color=ink
        )


def _labels(axes: Axes, course: Course, span_s: tuple[float, float], ink: str) -> None:
    for name, spans in course.labels.items():
        _band(axes, spans, span_s, name, charts.CLASSES[name], ink, 0.45)
    if not any(_within(spans, span_s) for spans in course.labels.values()):
        axes.text(0.003, 0.45, "none", color=ink, va="center", transform=axes.transAxes)
    axes.set_yticks([0.5], ["Label"])


def _traces(
    axes: Axes, stretches: list[Stretch], channels: tuple[str, ...], scale_uv: float, ink: str
) -> None:
    """The first channel is at the top, and so negative is up."""
    for stretch in stretches:
        values = stretch.microvolts - np.median(np.nan_to_num(stretch.microvolts), axis=1, keepdims=True)
        times_s = stretch.start_s + np.arange(values.shape[1]) / stretch.rate_hz
        if (run := values.shape[1] // COLUMNS) > 2:  # each run's extremes, so that no spike is lost
            firsts = np.arange(0, values.shape[1], run)
            extremes = [pick.reduceat(values, firsts, axis=1) for pick in (np.minimum, np.maximum)]
            values, times_s = np.stack(extremes, axis=2).reshape(len(values), -1), times_s[firsts].repeat(2)
        axes.plot(times_s, values.T / scale_uv + np.arange(len(channels)), color=ink, linewidth=0.55)
    axes.set_yticks(range(len(channels)), channels, parse_math=False)
    axes.set_ylim(len(channels) - 0.2, -0.9)
    beside, foot = axes.get_yaxis_transform(), len(channels) - 0.5
    axes.plot(
        [1.008] * 2,
        [foot - 1, foot],
        color=ink,
        linewidth=2,
        solid_capstyle="butt",
        transform=beside,
        clip_on=False,
    )
    axes.text(1.013, foot - 0.5, f"{scale_uv:g} µV", color=ink, va="center", transform=beside)


def _marks(axes: Axes, course: Course, span_s: tuple[float, float]) -> None:
    for number, seizure in enumerate(course.patient.seizures, 1):
        _band(
            axes,
            np.array([[seizure.onset_s, seizure.end_s]]),
            span_s,
            f"seizure {number}",
            charts.RED,
            charts.RED,
            0.12,
        )
        for at_s in (seizure.onset_s, seizure.end_s):
            if span_s[0] <= at_s <= span_s[1]:
                axes.axvline(at_s, color=charts.RED, linewidth=1.5)


def _output(axes: Axes, course: Course, span_s: tuple[float, float], ink: str) -> None:
    step_s, windows = course.protocol.step_s, course.windows
    shown = windows[(windows[:, 0] > span_s[0] - step_s) & (windows[:, 0] < span_s[1] + step_s)]
    end_s, probability, smoothed, threshold = shown.T
    _band(axes, course.warnings, span_s, "warning", charts.ORANGE, ink, 0.25)
    axes.hlines(probability, end_s - course.protocol.window_s, end_s, charts.BLUE, linewidth=3, alpha=0.45)
    axes.hlines(smoothed, end_s, end_s + step_s, charts.BLUE, linewidth=1.5)
    axes.hlines(threshold, end_s - step_s, end_s, ink, linestyles=":", linewidth=1)
    for event in course.events:
        if event.kind in ALARMS and span_s[0] <= event.at_s <= span_s[1]:
            axes.axvline(event.at_s, color=ALARMS[event.kind], linewidth=2)
            axes.text(event.at_s, 0.05, f"{event.kind} ", color=ALARMS[event.kind], ha="right")
    if not len(shown):
        axes.text(0.5, 0.4, "This time was not tested", color=ink, ha="center", transform=axes.transAxes)
    axes.set(ylim=(-0.06, 1.06), yticks=[0, 1], ylabel="Probability")


def _spectrogram(axes: Axes, stretches: list[Stretch]) -> None:
    """The channels' mean power, in frames of a second."""
    for stretch in stretches:
        frame = round(stretch.rate_hz)
        if stretch.microvolts.shape[1] < frame or frame < 8:
            continue
        hop = max(frame // 4, stretch.microvolts.shape[1] // 200)
        frames = np.lib.stride_tricks.sliding_window_view(np.nan_to_num(stretch.microvolts), frame, axis=1)[
            :, ::hop
        ]
        spectra = np.fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * np.hanning(frame))
        decibels = 10 * np.log10(np.square(np.abs(spectra[..., : HIGHEST_HZ + 1])).mean(axis=0).T + 1e-12)
        first_s, top = (
            stretch.start_s + (frame - hop) / 2 / stretch.rate_hz,
            float(np.quantile(decibels, 0.995)),
        )
        extent = (first_s, first_s + frames.shape[1] * hop / stretch.rate_hz, -0.5, len(decibels) - 0.5)
        axes.imshow(
            decibels,
            "magma",
            origin="lower",
            aspect="auto",
            extent=extent,
            vmin=top - DECIBELS,
            vmax=top,
            interpolation="nearest",
        )
    axes.set(ylim=(0, min([HIGHEST_HZ, *(s.rate_hz / 2 for s in stretches)])), ylabel="Hz")
