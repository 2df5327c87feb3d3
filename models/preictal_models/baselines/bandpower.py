"""Log band power of each channel and a logistic regression: the floor that a network has to beat."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import fft, special

from preictal_models.base import Arrays, Fitted, Model, Params, Problem, Run, SignalSettings, TrainingData
from preictal_models.errors import Diverged
from preictal_models.features import history
from preictal_models.past import NO_LOOKBACK, Lookback
from preictal_models.space import Range, Space
from preictal_models.windows import Array, Feature, Windows

BANDS_HZ = ((0.5, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 47.0))  # delta to gamma, below mains
FLOOR = 1e-6  # µV², so that a flat channel has a logarithm
MOST_PER_CLASS = 20_000
MOST_VALUES = 2**25  # of a training table with history
BATCH = 1024


def power_spectrum(signal: Array, rate_hz: float) -> tuple[Array, Array]:
    """Welch's estimate from half-overlapping 2 s Hann frames: the frequencies, and the µV² at each."""
    length = min(signal.shape[-1], round(2 * rate_hz))
    frames = np.lib.stride_tricks.sliding_window_view(signal, length, axis=-1)[..., :: length // 2, :]
    taper = np.hanning(length + 1)[:-1].astype(np.float32)
    spectrum = fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * taper)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2) * (2 / (length * (taper**2).sum()))
    return fft.rfftfreq(length, 1 / rate_hz), power


def log_band_power(signal: Array, rate_hz: float) -> Array:
    """(..., samples) -> (..., bands), ln µV²."""
    hz, power = power_spectrum(signal, rate_hz)
    bands = [power[..., (low <= hz) & (hz < high)].sum(axis=-1) for low, high in BANDS_HZ]
    return np.log(np.stack(bands, axis=-1) + FLOOR).astype(np.float32)


def band_power_feature(rate_hz: float) -> Feature:
    return Feature(f"log-band-power-1-{rate_hz:g}", partial(log_band_power, rate_hz=rate_hz))


class Bandpower(Model):
    citation = "Preictal's reference baseline"
    defaults: ClassVar[dict[str, Any]] = {"l2_weight": 1.0} | NO_LOOKBACK
    space: ClassVar[Space] = {"l2_weight": Range(1e-2, 1e3, log=True)}
    allowed: ClassVar[Space] = {"l2_weight": Range(1e-9, math.inf)}

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        problem.require_samples("bandpower", round(problem.rate_hz / 2))  # to resolve the delta band
        self.feature = band_power_feature(problem.rate_hz)
        powers = len(problem.channels) * len(BANDS_HZ)
        statistics, self.bounded = history.context_widths(self.lookback, powers)
        width = powers + statistics + self.bounded
        self.fitted: Arrays = {
            "centre": np.zeros(width),
            "scale": np.ones(width),
            "weight": np.zeros((len(problem.classes), width)),
            "bias": np.zeros(len(problem.classes)),
        }

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        return SignalSettings(rate_hz=None)

    @classmethod
    def lookback_of(cls, params: Params) -> Lookback:
        return Lookback.of(params)

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        from sklearn.linear_model import LogisticRegression

        most = MOST_VALUES // self.fitted["weight"].size if self.lookback.history_min else MOST_PER_CLASS
        train = data.train.thinned(min(most, MOST_PER_CLASS))
        train.require_two_classes()
        power = self._power(train)
        centre, spread = power.mean(axis=0), power.std(axis=0)
        scale = np.where(spread > 1e-6, spread, 1)
        scale[len(scale) - self.bounded :] = 1  # else a gap longer than any in training would be an outlier
        regression = LogisticRegression(
            C=1 / self.params["l2_weight"], class_weight="balanced", max_iter=1000
        )
        regression.fit((power - centre) / scale, train.labels)
        # A class that training lacks gets no probability; of two classes, the first is the reference.
        weight = np.zeros_like(self.fitted["weight"])
        bias = np.full(len(weight), -1e3)
        bias[regression.classes_] = 0
        learned = regression.classes_[-len(regression.coef_) :]
        weight[learned], bias[learned] = regression.coef_, regression.intercept_
        self.fitted = {"centre": centre, "scale": scale, "weight": weight, "bias": bias}
        return Fitted()

    def predict(self, windows: Windows) -> Array:
        result = np.empty((len(windows), len(self.problem.classes)), np.float32)
        for start in range(0, len(windows), BATCH):
            scaled = self._scaled(windows[start : start + BATCH])
            logits = scaled @ self.fitted["weight"].T + self.fitted["bias"]
            result[start : start + BATCH] = special.softmax(logits, axis=1)
        return result

    def internals(self, windows: Windows) -> Arrays:
        return {"embedding": self._scaled(windows).astype(np.float32)}

    def state(self) -> Arrays:
        return {name: value.copy() for name, value in self.fitted.items()}

    def load_state(self, state: Arrays) -> None:
        self.fitted = {name: np.array(state[name]).reshape(like.shape) for name, like in self.fitted.items()}

    def parameter_count(self) -> int:
        classes = len(self.problem.classes)
        return (self.fitted["centre"].size + 1) * (classes if classes > 2 else 1)

    def _power(self, windows: Windows) -> Array:
        power = windows.features_in_batches(self.feature).astype(np.float64)
        if not np.isfinite(power).all():
            raise Diverged("a window's band power is not finite (NaN or infinity in the signal)")
        return np.hstack([history.flat(power), history.context(windows, self.feature, self.lookback)])

    def _scaled(self, windows: Windows) -> Array:
        return (self._power(windows) - self.fitted["centre"]) / self.fitted["scale"]
