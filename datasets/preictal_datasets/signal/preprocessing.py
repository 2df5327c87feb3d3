"""Causal resampling and filtering, the same for a stored file and for a live stream."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from preictal_datasets.errors import DataError

NOTCH_HALF_WIDTH_HZ = 3.0
SETTLING_S = 30.0  # after this long, a filter's memory of a sample is below float32 precision
LOWEST_EDGE_HZ = 0.1
RESAMPLING_DELAY_SAMPLES = 10  # of the lower of the two rates
_MAX_PHASES = 2048
_STEP_SAMPLES = 16384
_BLOCK_SAMPLES = 64


@dataclass(frozen=True)
class Preprocessing:
    channels: tuple[str, ...]
    rate_hz: float
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    notch_hz: tuple[float, ...] = ()
    standardize_recording: bool = False  # looks ahead, so the cache applies it and a Stream does not

    def __post_init__(self) -> None:
        if not self.channels:
            raise DataError("preprocessing needs at least one channel")
        if not 0 < self.rate_hz < math.inf:
            raise DataError(f"rate_hz is {self.rate_hz}; it must be above 0")
        for name, edge_hz in (("highpass_hz", self.highpass_hz), ("lowpass_hz", self.lowpass_hz)):
            if edge_hz and not edge_hz >= LOWEST_EDGE_HZ:
                raise DataError(
                    f"{name} is {edge_hz}; it must be at least {LOWEST_EDGE_HZ}, "
                    f"so that the filter settles within {SETTLING_S:g} s"
                )
        if self.highpass_hz and self.lowpass_hz and self.highpass_hz >= self.lowpass_hz:
            raise DataError(f"highpass_hz ({self.highpass_hz}) must be below lowpass_hz ({self.lowpass_hz})")
        if not all(hz >= NOTCH_HALF_WIDTH_HZ + 1 for hz in self.notch_hz):
            raise DataError(f"notch_hz is {self.notch_hz}; each must be at least {NOTCH_HALF_WIDTH_HZ + 1:g}")


def _sections(settings: Preprocessing) -> np.ndarray | None:
    """Butterworth filters as second-order sections, each of the highest order up to 4 that settles."""
    nyquist_hz = settings.rate_hz / 2
    wanted: list[tuple[str, Any]] = [
        (kind, edge_hz)
        for kind, edge_hz in (("highpass", settings.highpass_hz), ("lowpass", settings.lowpass_hz))
        if edge_hz and edge_hz < nyquist_hz
    ]
    for centre_hz in settings.notch_hz:
        low_hz, high_hz = centre_hz - NOTCH_HALF_WIDTH_HZ, centre_hz + NOTCH_HALF_WIDTH_HZ
        if high_hz < nyquist_hz:
            wanted.append(("bandstop", (low_hz, high_hz)))
        elif low_hz < nyquist_hz:
            wanted.append(("lowpass", low_hz))
    if not wanted:
        return None
    from scipy import signal

    sections = []
    for kind, edges_hz in wanted:
        for order in (4, 2, 1):
            zeros, poles, gain = signal.butter(order, edges_hz, kind, fs=settings.rate_hz, output="zpk")
            if np.abs(poles).max() ** (SETTLING_S * settings.rate_hz) < 1e-8:
                sections.append(signal.zpk2sos(zeros, poles, gain))
                break
        # No order settles only for an edge within 0.1 Hz of Nyquist, which is taken to lie on it.
    return np.concatenate(sections) if sections else None


class Resampler:
    """A windowed sinc that reads only the past, so its output is `delay_s` late. Any ratio, no drift."""

    def __init__(self, source_rate_hz: float, rate_hz: float, delay_s: float | None = None) -> None:
        lower_hz = min(source_rate_hz, rate_hz)
        delay = (delay_s or RESAMPLING_DELAY_SAMPLES / lower_hz) * source_rate_hz  # in input samples
        self._step = (Fraction(source_rate_hz) / Fraction(rate_hz)).limit_denominator(10**9)
        self._taps = math.ceil(2 * delay) + 1
        phases = min(self._step.denominator, _MAX_PHASES, 1 + 2**21 // self._taps)
        lag = np.arange(phases)[:, None] / phases + np.arange(self._taps)[::-1] - delay
        inside = np.clip(1 - (lag / delay) ** 2, 0, None)
        weights = np.sinc(lag * lower_hz / source_rate_hz) * np.i0(6 * np.sqrt(inside)) * (inside > 0)
        self._weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        self._history: np.ndarray | None = None  # (taps - 1, channels)
        self._next = 0  # the next output's place after the history, in 1/denominator input samples
        self._last_matrix: tuple[tuple[int, int], Any] | None = None

    def push(self, chunk: np.ndarray) -> np.ndarray:
        starts = range(0, chunk.shape[1], _STEP_SAMPLES)
        parts = [self._advance(chunk[:, start : start + _STEP_SAMPLES].T).T for start in starts]
        return np.concatenate([np.empty((len(chunk), 0), np.float32), *parts], axis=1)

    def _advance(self, frames: np.ndarray) -> np.ndarray:
        if self._history is None:
            self._history = np.repeat(frames[:1], self._taps - 1, axis=0)
        matrix = self._matrix(len(frames))
        joined = np.empty((matrix.shape[1], frames.shape[1]), np.float32)
        np.concatenate([self._history, frames], out=joined)
        self._history = joined[len(frames) :].copy()
        self._next += matrix.shape[0] * self._step.numerator - len(frames) * self._step.denominator
        return matrix @ joined

    def _matrix(self, frames: int) -> Any:
        """One sparse row per output, so that each sum runs in one order however the input is cut."""
        from scipy import sparse

        if self._last_matrix is None or self._last_matrix[0] != (self._next, frames):
            unit = self._step.denominator
            first, phase = np.divmod(np.arange(self._next, frames * unit, self._step.numerator), unit)
            weights = self._weights[phase * len(self._weights) // unit]
            columns = first.astype(np.int32)[:, None] + np.arange(self._taps, dtype=np.int32)
            bounds = np.arange(len(first) + 1, dtype=np.int32) * self._taps
            shape = (len(first), frames + self._taps - 1)
            matrix = sparse.csr_array((weights.ravel(), columns.ravel(), bounds), shape=shape)
            self._last_matrix = ((self._next, frames), matrix)
        return self._last_matrix[1]


class BlockFilter:
    """SciPy's `sosfilt` as matrix products over blocks of samples, which is about twice as fast.

    Blocks lie on a fixed grid and each is one product of one shape, so rounding does not depend on the
    chunks. An unfinished block is padded with zeros, which reach no earlier output, and is redone later.
    """

    def __init__(self, sections: np.ndarray) -> None:
        from scipy import signal

        # The filter is linear in (samples, state), so its responses to the unit vectors are its matrices.
        units = np.eye(_BLOCK_SAMPLES + 2 * len(sections))
        states = units[:, _BLOCK_SAMPLES:].reshape(len(units), -1, 2).transpose(1, 0, 2)
        self._to_output, states = signal.sosfilt(sections, units[:, :_BLOCK_SAMPLES], zi=states)
        self._to_state = states.transpose(1, 0, 2).reshape(len(units), -1)
        self._steady = signal.sosfilt_zi(sections).ravel()
        self._unfinished: np.ndarray | None = None  # (channels, block and state)
        self._filled = 0

    def push(self, chunk: np.ndarray) -> np.ndarray:
        result = np.empty(chunk.shape, np.float32)
        for start in range(0, chunk.shape[1], _STEP_SAMPLES // 8):
            part = slice(start, start + _STEP_SAMPLES // 8)
            result[:, part] = self._advance(chunk[:, part])
        return result

    def _advance(self, chunk: np.ndarray) -> np.ndarray:
        size, channels, done = _BLOCK_SAMPLES, len(chunk), self._filled
        if self._unfinished is None:  # as if the first value had always held, so that an offset does not ring
            self._unfinished = np.hstack([np.zeros((channels, size)), chunk[:, :1] * self._steady])
        if done:
            chunk = np.hstack([self._unfinished[:, :done], chunk])
        whole, self._filled = divmod(chunk.shape[1], size)
        blocks = np.empty((whole + 1, *self._unfinished.shape))
        blocks[0, :, size:] = self._unfinished[:, size:]
        blocks[:whole, :, :size] = chunk[:, : whole * size].reshape(channels, whole, size).transpose(1, 0, 2)
        blocks[whole, :, :size] = 0
        blocks[whole, :, : self._filled] = chunk[:, whole * size :]
        for block, next_state in zip(blocks, blocks[1:, :, size:], strict=False):
            np.matmul(block, self._to_state, out=next_state)
        self._unfinished = blocks[whole].copy()
        output = np.empty((channels, whole + 1, size))
        np.matmul(blocks, self._to_output, out=output.transpose(1, 0, 2))
        return output.reshape(channels, -1)[:, done : chunk.shape[1]]


class GapFiller:
    """Replaces each non-finite sample by the last finite one of its channel, or by 0 before any."""

    def __init__(self, channels: int) -> None:
        self._last = np.zeros((channels, 1), np.float32)

    def push(self, chunk: np.ndarray) -> np.ndarray:
        finite = np.isfinite(chunk)
        if not finite.all():
            source = np.maximum.accumulate(np.where(finite, np.arange(1, chunk.shape[1] + 1), 0), axis=1)
            chunk = np.take_along_axis(np.concatenate([self._last, chunk], axis=1), source, axis=1)
        if chunk.shape[1]:
            self._last = chunk[:, -1:].copy()
        return chunk


class Stream:
    """Resamples, then filters. The output does not depend on how the input is cut into chunks."""

    def __init__(self, settings: Preprocessing, source_rate_hz: float) -> None:
        if not 0 < source_rate_hz < math.inf:
            raise DataError(f"the source's rate is {source_rate_hz} Hz; it must be above 0")
        self.settings = settings
        self._filler = GapFiller(len(settings.channels))
        same_rate = math.isclose(source_rate_hz, settings.rate_hz, rel_tol=1e-12)
        self._resampler = None if same_rate else Resampler(source_rate_hz, settings.rate_hz)
        sections = _sections(settings)
        self._filter = None if sections is None else BlockFilter(sections)

    def push(self, chunk: np.ndarray) -> np.ndarray:
        """(channels, n) in µV at the source's rate -> float32 (channels, m) at the settings' rate."""
        with np.errstate(over="ignore"):
            chunk = np.asarray(chunk, np.float32)
        if chunk.ndim != 2 or len(chunk) != len(self.settings.channels):
            raise DataError(f"a chunk has shape {chunk.shape}; expected ({len(self.settings.channels)}, n)")
        chunk = self._filler.push(chunk)
        if self._resampler is not None:
            chunk = self._resampler.push(chunk)
        return chunk if self._filter is None else self._filter.push(chunk)
