"""Watches a recording as it is cached, for loose or bridged electrodes, zero-filled gaps, clipping and amplitude."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from preictal_datasets.signal.quality import Meter

_METERED_S = 150  # of a longer recording only some seconds are metered, as all would slow the reading
_METERED_AT_ONCE = 2**17  # samples
_WIDEST_STRIDE = 11  # odd, so that it does not keep step with a stimulator's cycle


def _spans_s(flat: np.ndarray, second_s: float) -> list[list[float]]:
    return (np.flatnonzero(np.diff(np.r_[False, flat, False])).reshape(-1, 2) * second_s).tolist()


class Condition:
    def __init__(self, duration_s: float) -> None:
        self._stride = int(np.clip(duration_s // _METERED_S, 1, _WIDEST_STRIDE))
        self._meter: Meter | None = None
        self._flat: list[np.ndarray] = []
        self._waiting: list[np.ndarray] = []
        self._done = 0

    def observe(self, chunk: np.ndarray, names: Sequence[str], rate_hz: float) -> None:
        """Unfiltered: the channels, and then any electrodes that they are derived from."""
        size = max(2, round(rate_hz))
        if self._meter is None:
            self._meter, self._second_s = Meter(names, rate_hz, self._stride), size / rate_hz
            self._rest = chunk[:, :0]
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
        self._flat.append(flat)
        self._waiting.append(
            seconds[:, -self._done % self._stride :: self._stride].copy().reshape(len(chunk), -1)
        )
        self._done += count
        if sum(part.size for part in self._waiting) > _METERED_AT_ONCE:
            self._metered()

    def _metered(self) -> Meter:
        assert self._meter is not None
        if self._waiting:
            self._meter.observe(np.concatenate(self._waiting, axis=1))
            self._waiting.clear()
        return self._meter

    def described(self) -> dict[str, Any]:
        """As `CachedSignal`'s fields."""
        flat, meter = np.concatenate(self._flat, axis=1), self._metered()
        return {
            "lost_s": {
                name: _spans_s(flat_seconds, self._second_s)
                for name, flat_seconds in zip(meter.names, flat, strict=True)
                if flat_seconds.any()
            },
            "levels_uv": meter.levels_uv(),
            "faults": [list(astuple(f)[1:]) for f in meter.findings("") if f.problem != "flat"],
        }
