"""EMD+SVM: Riaz et al., IEEE TNSRE 2016. Its single-channel features are joined across channels."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy import fft, optimize, signal, special
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from preictal_models.base import Arrays, Fitted, Model, Params, Problem, Run, TrainingData
from preictal_models.errors import Diverged
from preictal_models.features.empirical_modes import empirical_modes
from preictal_models.space import Range, Space
from preictal_models.windows import Array, Feature, Windows

MODES, STATISTICS = 3, 6
MOST_WINDOWS = 4000  # the kernel matrix grows with the square of this
ROWS_AT_ONCE = 18  # so that sifting stays in the processor's cache
BATCH = 256
TINY = 1e-12


def _moments(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The weighted mean, standard deviation and skewness along the last axis."""
    weights = weights / (weights.sum(axis=-1, keepdims=True) + TINY)
    mean = (values * weights).sum(axis=-1)
    centred = values - mean[..., None]
    weighted_squares = centred * centred * weights
    deviation = np.sqrt(weighted_squares.sum(axis=-1) + TINY)
    return mean, deviation, (weighted_squares * centred).sum(axis=-1) / deviation**3


def mode_statistics(modes: Array) -> Array:
    """(..., samples) -> (..., 6): three moments of the analytic amplitude, then three of the spectrum."""
    mean, deviation, skewness = _moments(np.abs(signal.hilbert(modes)), np.ones(modes.shape[-1]))
    centroid, spread, skew = _moments(fft.rfftfreq(modes.shape[-1]), np.abs(fft.rfft(modes)) ** 2)
    statistics = np.log(mean + TINY), np.log(deviation), skewness, centroid, spread / (centroid + 1e-6), skew
    return np.stack(statistics, axis=-1)


def emd_features(windows: Array) -> Array:
    """(n, channels, samples) -> (n, channels x 18)."""
    rows = windows.reshape(-1, windows.shape[-1])
    parts = np.array_split(rows, max(1, len(rows) // ROWS_AT_ONCE))
    statistics = np.concatenate([mode_statistics(empirical_modes(part, MODES)) for part in parts], axis=1)
    return statistics.swapaxes(0, 1).reshape(len(windows), -1).astype(np.float32)


EMD_FEATURES = Feature("emd-1", emd_features)


class EmdSvm(Model):
    citation = "Riaz et al., IEEE TNSRE 2016"
    defaults: ClassVar[dict[str, Any]] = {"penalty": 1.0, "kernel_sharpness": 1.0}
    space: ClassVar[Space] = {
        "penalty": Range(1e-1, 1e3, log=True),
        "kernel_sharpness": Range(1e-2, 1e1, log=True),
    }
    allowed: ClassVar[Space] = dict.fromkeys(defaults, Range(1e-9, math.inf))
    costly_features = True

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        problem.require_samples("emd-svm", 64)
        width, classes = len(problem.channels) * MODES * STATISTICS, len(problem.classes)
        self.gamma = self.params["kernel_sharpness"] / width
        self.fitted: Arrays = {
            "centre": np.zeros(width),
            "scale": np.ones(width),
            "support": np.zeros((1, width)),
            "dual": np.zeros((1, classes)),
            "bias": np.zeros(classes),
        }

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        train = data.train.thinned(MOST_WINDOWS // len(self.problem.classes))
        train.require_two_classes()
        table = self._table(train)
        centre, spread = table.mean(axis=0), table.std(axis=0)
        scale = np.where(spread > 1e-6, spread, 1)
        table = (table - centre) / scale
        kernel = rbf_kernel(table, gamma=self.gamma)
        dual, bias = self._machines(kernel, train.labels)
        slope, used = self._slope(kernel, train.labels), dual.any(axis=1)
        self.fitted = {"centre": centre, "scale": scale, "support": table[used]}
        self.fitted |= {"dual": slope * dual[used], "bias": slope * bias}
        return Fitted()

    def predict(self, windows: Windows) -> Array:
        fitted = self.fitted
        result = np.empty((len(windows), len(self.problem.classes)), np.float32)
        for start in range(0, len(windows), BATCH):
            table = (self._table(windows[start : start + BATCH]) - fitted["centre"]) / fitted["scale"]
            margins = rbf_kernel(table, fitted["support"], self.gamma) @ fitted["dual"] + fitted["bias"]
            result[start : start + BATCH] = special.softmax(margins, axis=1)
        return result

    def state(self) -> Arrays:
        return {name: value.copy() for name, value in self.fitted.items()}

    def load_state(self, state: Arrays) -> None:
        self.fitted = {name: np.array(state[name]) for name in self.fitted}

    def parameter_count(self) -> int:
        """The support vectors' coefficients and the intercepts, so it grows with the training set."""
        return int(np.count_nonzero(self.fitted["dual"]) + self.fitted["bias"].size)

    def _table(self, windows: Windows) -> Array:
        table = windows.features_in_batches(EMD_FEATURES).astype(np.float64)
        if not np.isfinite(table).all():
            raise Diverged("a window's mode statistics are not finite (NaN or infinity in the signal)")
        return table

    def _machines(self, kernel: Array, labels: Array) -> tuple[Array, Array]:
        """Each class against the rest, as weights on the kernel's columns. Two classes need one machine."""
        classes, present = len(self.problem.classes), np.unique(labels)
        dual, bias = np.zeros((len(labels), classes)), np.full(classes, -1e3)
        bias[present] = 0
        for label in present[1:] if len(present) == 2 else present:
            machine = SVC(C=self.params["penalty"], kernel="precomputed", class_weight="balanced")
            machine.fit(kernel, labels == label)
            dual[machine.support_, label], bias[label] = machine.dual_coef_[0], machine.intercept_[0]
        return dual, bias

    def _slope(self, kernel: Array, labels: Array) -> float:
        """Platt's slope from margin to log odds, fitted where each half of a class scores the other."""
        counts = np.bincount(labels)
        if (counts == 1).any():
            return 2.0
        early = np.zeros(len(labels), bool)
        for label in np.unique(labels):
            early[np.flatnonzero(labels == label)[: counts[label] // 2]] = True
        margins = np.empty((len(labels), len(self.problem.classes)))
        for seen in (early, ~early):
            dual, bias = self._machines(kernel[np.ix_(seen, seen)], labels[seen])
            margins[~seen] = kernel[np.ix_(~seen, seen)] @ dual + bias

        def loss(slope: float) -> float:
            right = special.log_softmax(slope * margins, axis=1)[np.arange(len(labels)), labels]
            return -(right / counts[labels]).sum()

        return float(optimize.minimize_scalar(loss, bounds=(0.25, 6), method="bounded").x)
