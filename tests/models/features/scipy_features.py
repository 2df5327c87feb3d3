"""Features as SciPy and PyWavelets give them, one window at a time: the reference for the fast versions."""

import numpy as np
import pywt
from scipy import fft, signal, stats

from preictal_models.windows import Array, Feature

BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (33, 55), (65, 110))


def phase_locking(window: Array) -> Array:
    """(channels, samples) at 256 Hz -> (channels, channels), with all pairs in one matrix product."""
    hz = fft.rfftfreq(window.shape[1], 1 / 256)
    band_passed = fft.irfft(fft.rfft(window) * ((hz >= 0.5) & (hz <= 45)), window.shape[1])
    phasors = np.exp(1j * np.angle(signal.hilbert(band_passed)))
    return np.abs(phasors @ phasors.conj().T) / window.shape[1]


def segment_features(window: Array) -> Array:
    """(channels, samples) at 256 Hz -> (segments, channels, 274), with all segments in each call."""
    ends = range(window.shape[1], 511, -256)
    x = np.stack([window[:, end - 512 : end] for end in reversed(ends)])
    centred = x - x.mean(axis=-1, keepdims=True)
    in_time = [
        x.mean(axis=-1),
        np.abs(x).mean(axis=-1),
        x.std(axis=-1),
        np.ptp(x, axis=-1),
        stats.kurtosis(x, axis=-1),
        stats.skew(x, axis=-1),
        np.diff(centred > 0).mean(axis=-1) * 256,
    ]
    hz, density = signal.periodogram(x, 256, "hann")
    bands = [density[..., (low <= hz) & (hz < high)].mean(axis=-1) for low, high in BANDS_HZ]
    scales = pywt.frequency2scale("morl", np.mean(BANDS_HZ, axis=1) / 256)
    tapered = centred * signal.get_window("hann", 512).astype(x.dtype)
    wavelet = (pywt.cwt(tapered, scales, "morl", method="fft")[0] ** 2).mean(axis=-1)
    in_frequency = np.concatenate([density[..., 1:-1], np.stack([*bands, *wavelet], axis=-1)], axis=-1)
    return np.concatenate([np.stack(in_time, axis=-1), np.log(in_frequency + 1e-10)], axis=-1)


class ScipySource:
    """Computes a feature window by window, whenever it is asked for."""

    def __init__(self, samples: Array) -> None:
        self.samples = samples.astype(np.float32)

    def read(self, rows: Array) -> Array:
        return self.samples[rows]

    def features(self, feature: Feature, rows: Array) -> Array:
        if feature.key.startswith("sizes"):  # the limiter's, which has no other form
            return feature.compute(self.samples[rows])
        compute = {"plv": phase_locking, "hgcn": segment_features}[feature.key.split("-")[0]]
        return np.stack([compute(self.samples[row]) for row in rows], dtype=np.float32)
