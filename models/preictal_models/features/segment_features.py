"""HGCN's 274 features of each 2 s segment and channel, at 256 Hz (Zeng et al. 2021, section III-A).

| columns | features |
|---|---|
| 0-6 | mean, rectified mean, standard deviation, peak to peak, kurtosis, skewness, crossing rate |
| 7-261 | log power spectral density from 0.5 to 127.5 Hz |
| 262-267 | log mean density in six bands |
| 268-273 | log mean square of the Morlet wavelet transform at those bands' centres |
"""

from functools import cache

import numpy as np
import pywt
import torch
from scipy import linalg
from torch import Tensor

from preictal_models.windows import Array, Feature

RATE_HZ = 256.0
SEGMENT, HOP = 512, 256
BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (33, 55), (65, 110))
WAVELET = "morl"
SCALES = [pywt.central_frequency(WAVELET) * RATE_HZ / np.mean(band) for band in BANDS_HZ]
BIN_HZ = np.fft.rfftfreq(SEGMENT, 1 / RATE_HZ)
TAPER = np.hanning(SEGMENT + 1)[:-1]
DENSITY = 2 / (RATE_HZ * (TAPER**2).sum())  # from a squared Fourier coefficient to one-sided density
FLOOR = 1e-10  # so that a flat channel has a logarithm
FEATURES = 274
ROWS_AT_ONCE = 288  # channel-segments, so that the work stays in the processor's cache


def segment_count(samples: int) -> int:
    return (samples - SEGMENT) // HOP + 1


def segment_features(signal: Array) -> Array:
    """(n, channels, samples) -> (n, segments, channels, 274)."""
    count, channels, samples = signal.shape
    segments = segment_count(samples)
    # Segments end with the window, so that a remainder costs the oldest samples.
    rows = torch.from_numpy(np.require(signal, np.float32, "W"))[..., (samples - SEGMENT) % HOP :]
    rows = rows.flatten(0, 1).unfold(1, SEGMENT, HOP)
    result = torch.empty(count * channels, segments, FEATURES)
    step = max(1, ROWS_AT_ONCE // segments)
    for part, into in zip(rows.split(step), result.split(step), strict=True):
        _describe(part, into)
    return result.view(count, channels, segments, FEATURES).transpose(1, 2).contiguous().numpy()


def _describe(x: Tensor, into: Tensor) -> None:
    taper, by_band, edge_shapes, edge_weights = _operators()
    mean = x.mean(dim=-1, keepdim=True)
    centred = x - mean
    squares = centred * centred
    variance = squares.mean(dim=-1)
    signs = centred.sign()
    divisor = variance + FLOOR
    moments = (
        mean[..., 0],
        x.abs().mean(dim=-1),
        variance.sqrt(),
        x.amax(dim=-1) - x.amin(dim=-1),
        (squares * squares).mean(dim=-1) / divisor**2 - 3,
        (squares * centred).mean(dim=-1) / divisor**1.5,
        signs.diff().abs_().mean(dim=-1) * (RATE_HZ / 2),  # crossings of the mean per second
    )
    into[..., :7] = torch.stack(moments, dim=-1)
    parts = torch.view_as_real(torch.fft.rfft(centred * taper)).square_()
    power = parts[..., 0] + parts[..., 1]
    energies = power @ by_band + (centred @ edge_shapes).square_() @ edge_weights
    into[..., 7:262] = power[..., 1:-1].mul(DENSITY).add_(FLOOR).log_()
    into[..., 262:] = energies.clamp_min_(0).add_(FLOOR).log_()


@cache
def _operators() -> tuple[Tensor, ...]:
    """What gives the twelve energies without computing the wavelet transform.

    A scale's energy is a quadratic form of the segment. Were the segment periodic, Parseval's theorem would
    make it a weighted sum of the power spectrum. The difference arises at the segment's edges and has low
    rank, so a few projections restore it.
    """
    impulse = np.zeros(8 * SEGMENT)
    middle = len(impulse) // 2
    impulse[middle] = 1
    bands = [(low <= BIN_HZ) & (high > BIN_HZ) for low, high in BANDS_HZ]
    by_band = [band * DENSITY / band.sum() for band in bands]
    shapes, weights = [], []
    for response in pywt.cwt(impulse, SCALES, WAVELET)[0]:
        transform = linalg.toeplitz(response[middle:][:SEGMENT], response[middle::-1][:SEGMENT])
        gain = np.abs(np.fft.rfft(response.reshape(-1, SEGMENT).sum(axis=0))) ** 2
        edges = transform.T @ transform - linalg.circulant(np.fft.irfft(gain))
        values, vectors = np.linalg.eigh(TAPER[:, None] * edges * TAPER)
        kept = np.abs(values) > 2e-3 * np.abs(values).max()
        by_band.append(gain * np.r_[1, np.full(len(gain) - 2, 2), 1] / SEGMENT**2)
        shapes.append(vectors[:, kept])
        weights.append(values[kept, None] / SEGMENT)
    edge_weights = np.pad(linalg.block_diag(*weights), ((0, 0), (len(bands), 0)))
    operators = TAPER, np.stack(by_band, axis=1), np.hstack(shapes), edge_weights
    return tuple(torch.tensor(operator, dtype=torch.float32) for operator in operators)


SEGMENT_FEATURES = Feature("hgcn-segments-1", segment_features)
