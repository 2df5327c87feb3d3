"""A bundle run over samples as they arrive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from preictal.errors import InputError, as_input_errors
from preictal.evaluation.clock import DAY_S
from preictal.evaluation.spans import TICK_S
from preictal.evaluation.stream import alarm_probability
from preictal.warning.bundle import read_bundle
from preictal.warning.live import LiveAlarms
from preictal.warning.recent import RecentWindows
from preictal_datasets.eeg.channels import montage
from preictal_datasets.signal.preprocessing import Stream
from preictal_models.windows import Array, Windows

WINDOWS_AT_ONCE = 32


@dataclass(frozen=True)
class Reading:
    end_s: float  # of the window, on the clock that `start_s` was given in
    probability: float
    smoothed: float
    warning: bool  # the warning is lit
    alarm: bool  # it was raised by this window
    threshold: float = math.nan  # that `smoothed` met; a budget renews it


class Monitor:
    """Runs a bundle causally over chunks of EEG. A research tool, not a medical device.

    Parameters
    ----------
    bundle : str or Path
        What `export` wrote.
    channels : list of str, optional
        Of the samples that will be pushed; by default the bundle's. Bipolar pairs are derived from referential ones.
    rate_hz : float, optional
        Of those samples; by default the bundle's. Another rate is resampled.
    model_file : str or Path, optional
        The Python file of a model of your own.

    Examples
    --------
    >>> import numpy as np
    >>> monitor = preictal.Monitor("sim01.bundle", rate_hz=64)
    >>> samples = np.random.default_rng(0).normal(0, 30, (len(monitor.channels), 64 * 70))
    >>> [reading.end_s for reading in monitor.push(samples)]
    [5.0, 65.0]
    """

    @as_input_errors()
    def __init__(
        self,
        bundle: str | Path,
        channels: Sequence[str] | None = None,
        rate_hz: float | None = None,
        *,
        model_file: str | Path | None = None,
    ) -> None:
        self._bundle = read_bundle(bundle)
        settings = self._bundle.preprocessing
        if settings.standardize_recording:
            raise InputError(
                f"This {self._bundle.model} scales each recording by statistics of the whole of it, which looks "
                "ahead, so it cannot run on a stream. Sweep it with `params: {scaling: training}` and export that."
            )
        self.channels = tuple(settings.channels if channels is None else channels)
        self.rate_hz = float(settings.rate_hz if rate_hz is None else rate_hz)
        self._montage = montage(self.channels, settings.channels)
        self._model = self._bundle.build(model_file)
        self._alarms = LiveAlarms(self._bundle.alarm, self._bundle.step_s)
        self._recent = RecentWindows(self._bundle.step_s, self._model.lookback.history_min)
        self._midnight_s: float | None = None
        self._begin(0.0)
        self._started = False

    @as_input_errors()
    def push(self, samples: ArrayLike, start_s: float | None = None) -> list[Reading]:
        """Take the next chunk of signal.

        Parameters
        ----------
        samples : array of shape (channels, n)
            Microvolts.
        start_s : float, optional
            The time of the first sample. Without it, the chunk follows the last one. A later time is a gap:
            no window spans it, and filters start afresh, while a lit warning runs its course.

        Returns
        -------
        list of Reading
            For each window that is completed: `end_s`, `probability`, `smoothed`, `warning`, `alarm`, `threshold`.
        """
        chunk = np.asarray(samples)
        if chunk.ndim != 2 or len(chunk) != len(self.channels) or chunk.dtype.kind not in "fiu":
            raise InputError(
                f"A chunk must be numbers of shape ({len(self.channels)}, n), not {chunk.shape}."
            )
        if self._model.lookback.clock and self._midnight_s is None:
            raise InputError(
                f"This {self._bundle.model} reads the time of day. Before the first chunk, call "
                "`restart(start_s, time_of_day_s=...)` with the seconds since midnight at `start_s`."
            )
        if start_s is not None:
            late_s = start_s - self._now_s
            if not math.isfinite(start_s) or (self._started and late_s < -0.5 / self.rate_hz):
                raise InputError(f"start_s is {start_s:g}, but the samples so far reach {self._now_s:g} s.")
            if not self._started or late_s > 0.5 / self.rate_hz:
                self._begin(start_s)
        self._started = True
        ready = self._stream.push(self._montage.apply(chunk.astype(np.float32, copy=False)))
        self._received += chunk.shape[1]
        return self._advance(ready)

    def restart(self, start_s: float | None = None, *, time_of_day_s: float | None = None) -> None:
        """Begin a new recording, even without a gap: windows are laid from its start, as they are offline.

        Parameters
        ----------
        start_s : float, optional
            Its start. By default where the samples so far end.
        time_of_day_s : float, optional
            Sets the clock, for a model that reads it: the seconds since midnight, or NaN if unknown.

        Returns
        -------
        None
        """
        if start_s is not None and self._started and not start_s >= self._now_s - 1 / self.rate_hz:
            raise InputError(f"start_s is {start_s:g}, but the samples so far reach {self._now_s:g} s.")
        if not isinstance(time_of_day_s, Real | None):
            raise InputError(f"time_of_day_s is the seconds since midnight, not {time_of_day_s!r:.80}.")
        self._begin(self._now_s if start_s is None else start_s)
        if time_of_day_s is not None:
            self._midnight_s = self._origin_s - time_of_day_s

    @property
    def _now_s(self) -> float:
        return self._origin_s + self._received / self.rate_hz

    def _begin(self, start_s: float) -> None:
        self._origin_s, self._received, self._window = start_s, 0, 0
        self._stream = Stream(self._bundle.preprocessing, self.rate_hz)
        self._held: list[Array] = []  # preprocessed samples that a window still needs
        self._first = self._count = 0  # the first of them, and all so far

    def _placed(self, signal: Array) -> Windows:
        """The next windows, with their past if the model reads it."""
        if not self._model.lookback:
            return Windows.from_array(signal)
        start_s = self._origin_s + (self._window + np.arange(len(signal))) * self._bundle.step_s
        midnight_s = math.nan if self._midnight_s is None else self._midnight_s
        return self._recent.add(signal, start_s, (start_s + self._bundle.window_s - midnight_s) % DAY_S)

    def _advance(self, ready: Array) -> list[Reading]:
        bundle, problem = self._bundle, self._model.problem
        self._held.append(np.array(ready))  # a copy, as the caller may reuse the chunk's memory
        self._count += ready.shape[1]
        starts: list[int] = []
        while True:
            offset_s = (self._window + len(starts)) * bundle.step_s
            start = round(offset_s * problem.rate_hz)
            if (
                start + problem.samples > self._count
                or offset_s + bundle.window_s > self._received / self.rate_hz + TICK_S
            ):
                break
            starts.append(start - self._first)
        if not starts:
            return []
        signal, readings = np.concatenate(self._held, axis=1), []
        for at in range(0, len(starts), WINDOWS_AT_ONCE):
            windows = np.stack(
                [signal[:, s : s + problem.samples] for s in starts[at : at + WINDOWS_AT_ONCE]]
            )
            for probability in alarm_probability(self._model.predict(self._placed(windows))).tolist():
                end_s = self._origin_s + self._window * bundle.step_s + bundle.window_s
                readings.append(Reading(end_s, probability, *self._alarms.step(end_s, probability)))
                self._window += 1
        used = min(start, self._count) - self._first
        self._held, self._first = [signal[:, used:].copy()], self._first + used
        return readings
