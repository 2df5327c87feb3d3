"""A user's scikit-learn estimator, on log band power or on features of their own."""

import inspect
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import skops.io
from scipy import special
from sklearn.base import clone

from preictal_models.base import Arrays, Fitted, Model, Params, Problem, Run, SignalSettings, TrainingData
from preictal_models.baselines.bandpower import band_power_feature
from preictal_models.errors import Diverged, ModelError
from preictal_models.plugins.plugin import Plugin, json_defaults
from preictal_models.windows import Array, Feature, Windows

TRAINING_BYTES = 2**29  # of features; a larger training set is thinned
BATCH = 1024
# What fitting adds to scikit-learn's common classifiers, beyond the types that skops trusts by itself.
FITTED_PARTS = (
    "sklearn._loss._loss.CyHalfBinomialLoss",
    "sklearn._loss._loss.CyHalfMultinomialLoss",
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.calibration._SigmoidCalibration",
    "sklearn.ensemble._hist_gradient_boosting.binning._BinMapper",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.metrics._dist_metrics.EuclideanDistance64",
    "sklearn.neighbors._ball_tree.BallTree",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.neural_network._stochastic_optimizers.SGDOptimizer",
    "sklearn.tree._tree.Tree",
)


class PluginEstimator(Model):
    typed_params = False  # many of scikit-learn's take a word or a number; it checks them itself
    plugin: ClassVar[Plugin]
    template: ClassVar[Any]

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        with self.plugin.blamed():
            self.estimator = clone(self.template)
            changed = {k: v for k, v in self.params.items() if v != self.defaults.get(k)}
            self.estimator.set_params(**changed)
            unseeded = [k for k, v in self.params.items() if k.endswith("random_state") and v is None]
            self.estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))
        if callable(getattr(self.plugin.module, "features", None)):
            self.feature = Feature(f"plugin-{self.plugin.digest}-{problem.rate_hz:g}", self._own_features)
        else:
            self.feature = band_power_feature(problem.rate_hz)

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        return SignalSettings(rate_hz=cls.plugin.rate_hz)

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        data.train.require_two_classes()
        per_class = TRAINING_BYTES // (self._table(data.train[:1]).nbytes * len(self.problem.classes))
        train = data.train.thinned(max(per_class, 2)).balanced(np.random.default_rng(self.seed))
        table = self._table(train)
        with self.plugin.blamed():
            self.estimator.fit(table, train.labels)
        return Fitted()

    def predict(self, windows: Windows) -> Array:
        result = np.zeros((len(windows), len(self.problem.classes)), np.float32)
        for start in range(0, len(windows), BATCH):
            table = self._table(windows[start : start + BATCH])
            with self.plugin.blamed():
                learned = getattr(self.estimator, "classes_", slice(None))
                result[start : start + BATCH, learned] = self._probabilities(table)
        if not np.isfinite(result).all():
            raise Diverged("the estimator's output is not finite (NaN or infinity)")
        return result

    def state(self) -> Arrays:
        with self.plugin.blamed():
            stored = skops.io.dumps(self.estimator)
        self._trusted_types(stored)  # better to fail now than to store what can never be loaded
        return {"skops": np.frombuffer(stored, np.uint8).copy()}

    def load_state(self, state: Arrays) -> None:
        stored = state["skops"].tobytes()
        with self.plugin.blamed():
            self.estimator = skops.io.loads(stored, trusted=self._trusted_types(stored))

    def parameter_count(self) -> int:
        """Linear weights, where the estimator or its parts have any."""
        return sum(np.size(weights) for weights in _linear_weights(self.estimator))

    def _own_features(self, signal: Array) -> Array:
        # One window at a time: nothing can then pass from a test window to a training one.
        with self.plugin.blamed():
            compute = self.plugin.module.features
            return np.stack(
                [np.atleast_1d(compute(w, self.problem.rate_hz)) for w in signal], dtype=np.float32
            )

    def _table(self, windows: Windows) -> Array:
        return windows.features_in_batches(self.feature).reshape(len(windows), -1)

    def _probabilities(self, table: Array) -> Array:
        if hasattr(self.estimator, "predict_proba"):
            return self.estimator.predict_proba(table)
        margins = self.estimator.decision_function(table)
        return special.softmax(np.c_[np.zeros(len(table)), margins] if margins.ndim == 1 else margins, axis=1)

    def _trusted_types(self, stored: bytes) -> list[str]:
        """The types in `stored` that skops asks about, provided that the user's own file vouches for each."""
        asked = skops.io.get_untrusted_types(data=stored)
        vouched = {*FITTED_PARTS, *getattr(self.plugin.module, "TRUSTED_TYPES", ())}
        vouched.update(skops.io.get_untrusted_types(data=skops.io.dumps(self.template)))
        if strangers := sorted(set(asked) - vouched):
            raise ModelError(
                f"Model {self.plugin.name}: its fitted state holds types that are not trusted: "
                f"{', '.join(strangers)}. If they belong there, list them in the file's TRUSTED_TYPES."
            )
        return asked


def _linear_weights(estimator: Any) -> Iterator[Array]:
    for part in (estimator, *estimator.get_params().values()):
        fitted = getattr(part, "__dict__", {})
        yield from (fitted[name] for name in ("coef_", "intercept_") if name in fitted)


def estimator_model(plugin: Plugin, estimator: Any) -> type[Model]:
    with plugin.blamed():
        template = clone(estimator() if inspect.isclass(estimator) else estimator)  # never a fitted one
    if not any(hasattr(template, method) for method in ("predict_proba", "decision_function")):
        raise ModelError(f"Model {plugin.name} needs a `predict_proba` or a `decision_function` method.")
    defaults = json_defaults(template.get_params())
    members = {
        "citation": "the user's own estimator",
        "defaults": defaults,
        "space": plugin.space(defaults),
        "plugin": plugin,
        "template": template,
    }
    return type(type(template).__name__, (PluginEstimator,), members)
