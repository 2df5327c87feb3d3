"""The spectral and connectivity features of `boosted-features`. Nothing here is fitted but `reference`."""

from collections.abc import Callable

import numpy as np

from preictal_models.baselines.bandpower import BANDS_HZ, FLOOR, power_spectrum
from preictal_models.windows import Array

BANDS = dict(zip(("delta", "theta", "alpha", "beta", "gamma"), BANDS_HZ, strict=True))
BANDS["high gamma"] = (63.0, 97.0)  # between the mains' lines, at 50 Hz and at 60 Hz
LAG_S = 0.04
# The family of each thing that is measured on a channel, in order.
MEASURES = (
    *["band power"] * len(BANDS),
    *["relative band power"] * len(BANDS),
    "spectral entropy",
    "line length",
    "variance",
    "autocorrelation",  # of successive samples
    "autocorrelation",  # over LAG_S
)
SLOWING = (13, 14, 15)  # line length, variance and the first autocorrelation, as places in MEASURES
MOST_PAIRED = 32  # channels; their pairs grow with the square
SHRINKAGE = 1e-3  # of the mean variance, so that flat and identical channels leave a matrix invertible
ALMOST_ONE = 1 - 1e-5


def paired_channels(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, MOST_PAIRED)).round().astype(int)


def measure(signal: Array, rate_hz: float) -> Array:
    """(n, channels, samples) -> (n, width): each channel's MEASURES, then the covariance's upper triangle."""
    count, channels, samples = signal.shape
    signal = signal - signal.mean(axis=-1, keepdims=True)
    hz, power = power_spectrum(signal, rate_hz)
    bands = np.stack([power[..., slice(*np.searchsorted(hz, b))].sum(axis=-1) for b in BANDS.values()], -1)
    bands += FLOOR
    shares = power[..., slice(*np.searchsorted(hz, (BANDS_HZ[0][0], BANDS_HZ[-1][1])))] + FLOOR
    shares /= shares.sum(axis=-1, keepdims=True)
    variance = np.vecdot(signal, signal) / samples + FLOOR
    lagged = [np.vecdot(signal[..., k:], signal[..., :-k]) for k in (1, max(2, round(LAG_S * rate_hz)))]
    others = (
        -np.vecdot(shares, np.log(shares)),
        np.log(np.abs(np.diff(signal)).mean(axis=-1) + FLOOR),
        np.log(variance),
        *(np.arctanh(np.clip(sums / samples / variance, -ALMOST_ONE, ALMOST_ONE)) for sums in lagged),
    )
    relative = bands / bands.sum(axis=-1, keepdims=True)
    each = np.concatenate([np.log(bands), np.log(relative), np.stack(others, axis=-1)], axis=-1)
    paired = signal[:, paired_channels(channels)]
    rows, columns = np.triu_indices(paired.shape[1])
    covariance = (paired @ paired.swapaxes(1, 2))[:, rows, columns] / samples
    return np.hstack([each.reshape(count, channels * len(MEASURES)), covariance], dtype=np.float32)


def by_channel(measured: Array, channels: int) -> Array:
    """(n, channels + 1, measures). The last row is the mean over channels."""
    each = measured[:, : channels * len(MEASURES)].reshape(-1, channels, len(MEASURES)).astype(np.float64)
    return np.concatenate([each, each.mean(axis=1, keepdims=True)], axis=1)


def covariances(measured: Array, channels: int) -> Array:
    size = len(paired_channels(channels))
    rows, columns = np.triu_indices(size)
    matrices = np.empty((len(measured), size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = measured[:, channels * len(MEASURES) :]
    ridge = SHRINKAGE * np.trace(matrices, axis1=1, axis2=2) / size + FLOOR
    return matrices + ridge[:, None, None] * np.eye(size)


def reference(matrices: Array) -> Array:
    """The inverse square root of the log-Euclidean mean, which `tangent` takes."""
    return _of_eigenvalues(_of_eigenvalues(matrices, np.log).mean(axis=0), lambda logs: np.exp(-logs / 2))


def tangent(matrices: Array, whitening: Array) -> Array:
    """Barachant et al., IEEE TBME 2012: the upper triangle of log(W C W). Trees need no weights on it."""
    rows, columns = np.triu_indices(len(whitening))
    return _of_eigenvalues(whitening @ matrices @ whitening, np.log)[:, rows, columns]


def correlation(matrices: Array) -> Array:
    """Each pair's, then the logarithms of the correlation matrix's eigenvalues."""
    deviations = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    matrices = matrices / deviations[:, None] / deviations[:, :, None]
    rows, columns = np.triu_indices(matrices.shape[1], 1)
    return np.hstack([matrices[:, rows, columns], np.log(np.linalg.eigvalsh(matrices))])


def _of_eigenvalues(matrices: Array, function: Callable[[Array], Array]) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
