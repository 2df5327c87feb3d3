"""How closely each pair of channels moves together within a window."""

from functools import partial

import numpy as np
from scipy import fft

from preictal_models.windows import Array, Feature

BAND_HZ = (0.5, 45.0)  # drift and mains hum reach all channels alike, and would join them all
CHUNK = 4  # windows at a time, so that the analytic signal stays in the processor's cache


def _spectrum(signal: Array, rate_hz: float | None) -> Array:
    """The Fourier coefficients of BAND_HZ, or with no rate of all but the mean, which would pin the phase."""
    spectrum = fft.rfft(signal - signal[..., :1])  # a flat channel then leaves no rounding error to lock to
    spectrum[..., 0] = 0
    if rate_hz is not None:
        hz = np.arange(spectrum.shape[-1]) * rate_hz / signal.shape[-1]
        spectrum[..., : np.searchsorted(hz, BAND_HZ[0])] = 0
        spectrum[..., np.searchsorted(hz, BAND_HZ[1], "right") :] = 0
    return spectrum


def phase_locking(signal: Array, rate_hz: float | None = None) -> Array:
    """Phase-locking values from the Hilbert phase: (n, channels, samples) -> (n, channels, channels).

    Given the rate, each window is first limited to BAND_HZ.
    """
    count, channels, samples = signal.shape
    locking = np.empty((count, channels, channels), np.float32)
    for start in range(0, count, CHUNK):
        spectrum = _spectrum(signal[start : start + CHUNK], rate_hz)
        if samples % 2 == 0:
            spectrum[..., -1] /= 2  # the analytic signal doubles every frequency but this one
        phasor = fft.ifft(spectrum, samples)
        phasor *= 1 / (np.abs(phasor) + 1e-12)  # a flat channel has no phase, and locks to nothing
        locking[start : start + CHUNK] = np.abs(phasor @ phasor.conj().swapaxes(1, 2)) / samples
    return locking


def absolute_correlation(signal: Array, rate_hz: float | None = None) -> Array:
    """The size of Pearson's coefficient, whose sign only reflects a channel's polarity."""
    centred = fft.irfft(_spectrum(signal, rate_hz), signal.shape[-1])
    unit = centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-6)
    return np.abs(unit @ unit.swapaxes(1, 2))


MEASURES = {"plv": phase_locking, "pearson": absolute_correlation}


def synchrony(measure: str, rate_hz: float) -> Feature:
    return Feature(f"{measure}-2-{rate_hz:g}", partial(MEASURES[measure], rate_hz=rate_hz))
