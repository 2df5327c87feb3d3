"""Finds the seconds in which a channel does not move: a loose electrode, or a gap filled with zeros."""

import numpy as np


class FlatSeconds:
    def __init__(self, channels: int) -> None:
        self.per_channel_s = np.zeros(channels)
        self.spans_s: list[list[float]] = []  # where every channel is flat
        self._rest = np.empty((channels, 0), np.float32)
        self._done = 0

    def observe(self, chunk: np.ndarray, rate_hz: float) -> None:
        size = max(2, round(rate_hz))
        if self._rest.shape[1]:
            chunk = np.concatenate([self._rest, chunk], axis=1)
        count = chunk.shape[1] // size
        self._rest = chunk[:, count * size :].copy()
        seconds = chunk[:, : count * size].reshape(len(chunk), count, size)
        # Three samples rule out nearly every second. Comparisons are negated so that NaN counts as flat.
        probes = seconds[:, :, [0, size // 2, -1]]
        tolerance = 1e-6 * np.abs(probes[:, :, 0])
        with np.errstate(invalid="ignore"):
            flat = ~(np.ptp(probes, axis=2) > tolerance)
            flat[flat] = ~(np.ptp(seconds[flat], axis=1) > tolerance[flat])
        self.per_channel_s += flat.sum(axis=1) * size / rate_hz
        for second in self._done + np.flatnonzero(flat.all(axis=0)):
            start_s, end_s = float(second * size / rate_hz), float((second + 1) * size / rate_hz)
            if self.spans_s and self.spans_s[-1][1] == start_s:
                self.spans_s[-1][1] = end_s
            else:
                self.spans_s.append([start_s, end_s])
        self._done += count
