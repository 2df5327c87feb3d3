"""Whether two files hold the same signal, whatever their formats, scales, rates and orders of channels."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from preictal_datasets.eeg import files
from preictal_datasets.eeg.channels import eeg_names, montage
from preictal_datasets.eeg.header import Header
from preictal_datasets.errors import DataError

GRID_HZ = 64.0
_SMOOTHING_S = 0.03  # the slope at this width holds about 2 to 10 Hz, which every export keeps
_MOST_CHANNELS = 24
_LOBE_S = 0.15


def stretch(
    location: str, header: Header, rows: Sequence[int], from_s: float, duration_s: float
) -> Iterator[np.ndarray]:
    """Chunks of signals that share a rate, from an offset of the file up to that time or the next gap."""
    for piece in header.pieces:
        if piece.offset_s - 1e-6 <= from_s < piece.offset_s + piece.duration_s:
            remaining = round(duration_s * header.rates_hz[rows[0]])
            for (chunk,) in files.read_samples(location, piece, [rows], max(0, from_s - piece.offset_s)):
                yield chunk[:, :remaining]
                if (remaining := remaining - chunk.shape[1]) <= 0:
                    return


def brain_rows(header: Header) -> dict[str, int]:
    """Names and rows of the brain signals that have the first one's rate."""
    names = eeg_names(header.labels)
    rows = [terms[0][0] for terms in montage(header.labels, names).terms]
    return {
        n: row for n, row in zip(names, rows, strict=True) if header.rates_hz[row] == header.rates_hz[rows[0]]
    }


def slopes(samples: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Times from the first sample, and each channel's smoothed slope then, at 64 Hz or a little more."""
    block = max(1, int(rate_hz // GRID_HZ))
    count = samples.shape[1] // block
    reach = max(1, round(4 * _SMOOTHING_S * rate_hz / block))
    if count <= 2 * reach + 2:
        return np.empty(0), np.empty((len(samples), 0))
    origin = np.nan_to_num(samples[:, :1], posinf=0, neginf=0)  # float32 is precise only near zero
    means = samples[:, : count * block : block] - origin
    for at in range(1, block):
        means += samples[:, at : count * block : block] - origin
    if not np.isfinite(means).all():
        means = np.nan_to_num(means, posinf=0, neginf=0)
    slope = np.zeros((len(samples), count - 2 * reach), np.float32)
    for lag in range(1, reach + 1):
        width = lag * block / rate_hz / _SMOOTHING_S
        step = means[:, reach + lag : count - reach + lag] - means[:, reach - lag : count - reach - lag]
        step *= width * math.exp(-(width**2) / 2)
        slope += step
    return (np.arange(reach, count - reach) * block + (block - 1) / 2) / rate_hz, slope


def _on_grid(location: str, from_s: float, duration_s: float, only: int | None) -> np.ndarray:
    """(channels, n) slopes at 4 times the grid's rate, without the flat channels."""
    header = files.read_header(location)
    rows = list(brain_rows(header).values())[:_MOST_CHANNELS] if only is None else [only]
    chunks = list(stretch(location, header, rows, from_s, duration_s)) if rows else []
    if not chunks:
        return np.empty((0, 0))
    times_s, values = slopes(np.concatenate(chunks, axis=1), header.rates_hz[rows[0]])
    if not len(times_s):
        return np.empty((0, 0))
    grid_s = np.arange(times_s[0], times_s[-1], 1 / (4 * GRID_HZ))
    return np.array([np.interp(grid_s, times_s, row) for row in values if row.any()]).reshape(-1, len(grid_s))


def likeness(
    one: tuple[str, float, int | None],
    other: tuple[str, float, int | None],
    duration_s: float,
    slack_s: float,
) -> tuple[float, bool] | None:
    """The best correlation of a channel of one with a channel of the other, and whether it is so at one shift only.

    Each is a location, an offset, and a row or None for all. The second may be out of step by `slack_s`.
    None where a stretch is flat, too short or cannot be read.
    """
    with suppress(DataError):
        inner = _on_grid(one[0], one[1] + slack_s, duration_s - 2 * slack_s, one[2])
        outer = _on_grid(other[0], other[1], duration_s, other[2])
        length, shifts = inner.shape[1], outer.shape[1] - inner.shape[1] + 1
        if not (len(inner) and len(outer)) or length < 4 * GRID_HZ or shifts < 1:
            return None
        energy = np.cumsum(np.pad(outer**2, ((0, 0), (1, 0))), axis=1)
        norms = np.sqrt(np.maximum(energy[:, length:] - energy[:, :shifts], 1e-12 * energy[:, -1:]))
        spectra, size = np.fft.rfft(outer), outer.shape[1]
        curves = (
            np.abs(np.fft.irfft(spectra * np.fft.rfft(row, size).conj(), size)[:, :shifts])
            / norms
            / np.linalg.norm(row)
            for row in inner
        )
        best = max((curve[curve.max(axis=1).argmax()] for curve in curves), key=np.max)
        elsewhere = best[np.abs(np.arange(shifts) - best.argmax()) > _LOBE_S * 4 * GRID_HZ]
        return float(best.max()), bool(1 - elsewhere.max(initial=0) > max(0.02, 4 * (1 - best.max())))
    return None
