"""How closely each pair of channels moves together within a window."""

import numpy as np
from scipy import fft

from preictal_models.windows import Array, Feature

CHUNK = 8  # windows at a time, so that the analytic signal stays in the processor's cache


def phase_locking(signal: Array) -> Array:
    """Phase-locking values from the Hilbert phase: (n, channels, samples) -> (n, channels, channels)."""
    count, channels, samples = signal.shape
    locking = np.empty((count, channels, channels), np.float32)
    for start in range(0, count, CHUNK):
        real = signal[start : start + CHUNK]
        real = real - real.mean(axis=-1, keepdims=True)  # an offset would pin the phase
        spectrum = fft.rfft(real)
        spectrum *= -1j  # the inverse transform drops what this makes imaginary at 0 Hz and Nyquist
        phasor = np.empty((len(real), 2, channels, samples), np.float32)
        phasor[:, 0], phasor[:, 1] = real, fft.irfft(spectrum, samples)
        amplitude = np.einsum("npct,npct->nct", phasor, phasor)
        amplitude += 1e-12  # a flat channel has no phase, and locks to nothing
        phasor /= np.sqrt(amplitude, out=amplitude)[:, None]
        stacked = phasor.reshape(len(real), 2 * channels, samples)
        sums = (stacked @ stacked.swapaxes(1, 2)).reshape(-1, 2, channels, 2, channels)
        cosine, sine = sums[:, 0, :, 0] + sums[:, 1, :, 1], sums[:, 1, :, 0] - sums[:, 0, :, 1]
        locking[start : start + CHUNK] = np.hypot(cosine, sine) / samples
    return locking


def absolute_correlation(signal: Array) -> Array:
    """The size of Pearson's coefficient, whose sign only reflects a channel's polarity."""
    centred = signal - signal.mean(axis=-1, keepdims=True)
    unit = centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-6)
    return np.abs(unit @ unit.swapaxes(1, 2))


SYNCHRONY = {"plv": Feature("plv-1", phase_locking), "pearson": Feature("pearson-1", absolute_correlation)}
