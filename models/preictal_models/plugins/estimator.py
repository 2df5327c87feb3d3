"""A user's scikit-learn estimator, on log band power or on features of their own."""

import inspect
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, ClassVar

import numpy as np
import skops.io
from scipy import special
from sklearn.base import clone

from preictal_models.base import Arrays, Fitted, Model, Params, Problem, Run, SignalSettings, TrainingData
from preictal_models.errors import Diverged, ModelError
from preictal_models.features import history
from preictal_models.past import NO_LOOKBACK, Lookback
from preictal_models.plugins.hooks import unused_hooks
from preictal_models.plugins.plugin import Plugin, json_defaults
from preictal_models.plugins.window_features import (
    encoder_notes,
    encoder_state,
    feature_of,
    require_same_encoder,
)
from preictal_models.windows import Array, Windows

TRAINING_BYTES = 2**29  # of features; a larger training set is thinned
BATCH = 1024
# Fitting may add these, and classes of these libraries or of any that the unfitted estimator comes from.
CONTAINERS = (
    "collections.OrderedDict",
    "collections.defaultdict",
    "collections.Counter",
    "builtins.bytearray",
)
LIBRARIES = ("sklearn", "xgboost", "lightgbm")


class PluginEstimator(Model):
    typed_params = False  # many of scikit-learn's take a word or a number; it checks them itself
    plugin: ClassVar[Plugin]
    template: ClassVar[Any]
    added: ClassVar[frozenset[str]]  # parameters that are Preictal's, and not the estimator's
    shaped = False  # it takes each window's features in their own shape, and not as a row

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        with self.plugin.blamed():
            self.estimator = clone(self.template)
            changed = {k: v for k, v in self.params.items() if v != self.defaults.get(k)}
            self.estimator.set_params(**{k: v for k, v in changed.items() if k not in self.added})
            unseeded = [k for k, v in self.params.items() if k.endswith("random_state") and v is None]
            self.estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32))
        self.feature = feature_of(self.plugin, problem)
        self.costly_features = "encoder" in self.plugin.settings

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        return cls.plugin.signal

    @classmethod
    def lookback_of(cls, params: Params) -> Lookback:
        return Lookback.of({name: value for name, value in params.items() if name in cls.added})

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        self.feature = feature_of(self.plugin, self.problem, run.device)
        data.train.require_two_classes()
        per_class = TRAINING_BYTES // (self._table(data.train[:1]).nbytes * len(self.problem.classes))
        train = data.train.thinned(max(per_class, 2)).balanced(np.random.default_rng(self.seed))
        try:
            self._fit(train)
        except ModelError as as_rows:
            flat = self.lookback or train[:1].features(self.feature).ndim < 3
            if self.shaped or flat or self._unfinite(train):
                raise
            self.shaped = True  # as pyRiemann's and MNE's pipelines need
            try:
                self._fit(train)
            except ModelError as error:
                also = f" With features in their own shape, and not as rows: {error.__cause__}"
                raise ModelError(f"{as_rows}{also * (str(error) != str(as_rows))}") from as_rows.__cause__
        return Fitted()

    def _fit(self, train: Windows) -> None:
        table = self._table(train)
        with self._located(train), self.plugin.blamed():
            self.estimator.fit(table, train.labels)

    @contextmanager
    def _located(self, windows: Windows) -> Iterator[None]:
        """Some estimators take features that are not finite, so those are looked for only after an error."""
        try:
            yield
        except ModelError as error:
            if not (cause := self._unfinite(windows)):
                raise
            raise ModelError(f"Model {self.plugin.name}: {cause} {error.__cause__}") from error.__cause__

    def _unfinite(self, windows: Windows) -> str | None:
        finite = np.isfinite(self._table(windows).reshape(len(windows), -1)).all(axis=1)
        if finite.all():
            return None
        first = windows[np.flatnonzero(~finite)[[np.argmin(windows.rows[~finite])]]]
        (signal,), (values,), channels = first.read(), first.features(self.feature), self.problem.channels
        odd, state = np.ptp(signal, axis=1) < 1e-3, "is flat"
        if not odd.any() and len(values) == len(channels):
            odd, state = ~np.isfinite(values.reshape(len(channels), -1)).all(axis=1), "has such a value"
        place = getattr(first.source, "place", lambda row: f"window {row}")(int(first.rows[0]))
        where = f", where {', '.join(np.array(channels)[odd])} {state}" if odd.any() else ""
        return (
            f"its features are not finite for {place}{where}. "
            "Guard them, as in `np.log(x + 1e-6)`, or leave the channel out."
        )

    def notes(self) -> list[str]:
        theirs = ["Its own: band-pass."] * bool(self.plugin.settings.get("band_hz"))
        return (
            theirs
            + encoder_notes(self.plugin, self.problem)
            + unused_hooks(self.plugin, None, (), in_file=("features",))
        )

    def predict(self, windows: Windows) -> Array:
        result = np.zeros((len(windows), len(self.problem.classes)), np.float32)
        for start in range(0, len(windows), BATCH):
            table = self._table(windows[start : start + BATCH])
            with self._located(windows[start : start + BATCH]), self.plugin.blamed():
                learned = getattr(self.estimator, "classes_", slice(None))
                result[start : start + BATCH, learned] = self._probabilities(table)
        if not np.isfinite(result).all():
            raise Diverged("the estimator's output is not finite (NaN or infinity)")
        return result

    def state(self) -> Arrays:
        with self.plugin.blamed():
            stored = skops.io.dumps(self.estimator)
        self._trusted_types(stored)  # better to fail now than to store what can never be loaded
        shaped = {"shaped": np.ones(1)} if self.shaped else {}
        return (
            {"skops": np.frombuffer(stored, np.uint8).copy()}
            | shaped
            | encoder_state(self.plugin, self.problem)
        )

    def load_state(self, state: Arrays) -> None:
        require_same_encoder(self.plugin, self.problem, state)
        stored, self.shaped = state["skops"].tobytes(), "shaped" in state
        with self.plugin.blamed():
            self.estimator = skops.io.loads(stored, trusted=self._trusted_types(stored))

    def parameter_count(self) -> int:
        """Linear weights, where the estimator or its parts have any."""
        return sum(np.size(weights) for weights in _linear_weights(self.estimator))

    def _table(self, windows: Windows) -> Array:
        values = windows.features_in_batches(self.feature)
        if self.shaped:
            return values.astype(float)
        return np.hstack([history.flat(values), history.context(windows, self.feature, self.lookback)])

    def _probabilities(self, table: Array) -> Array:
        if hasattr(self.estimator, "predict_proba"):
            return self.estimator.predict_proba(table)
        margins = self.estimator.decision_function(table)
        return special.softmax(np.c_[np.zeros(len(table)), margins] if margins.ndim == 1 else margins, axis=1)

    def _trusted_types(self, stored: bytes) -> list[str]:
        """The types in `stored` that skops asks about, provided that the user's own file vouches for each."""
        asked = skops.io.get_untrusted_types(data=stored)
        vouched = {*CONTAINERS, *getattr(self.plugin.module, "TRUSTED_TYPES", ())}
        vouched.update(skops.io.get_untrusted_types(data=skops.io.dumps(self.template)))
        parts = (self.template, *self.template.get_params().values())
        homes = {type(part).__module__.partition(".")[0] for part in parts if hasattr(part, "fit")}
        homes |= {*LIBRARIES, self.plugin.module.__name__}
        if strangers := sorted(name for name in set(asked) - vouched if not _is_class_of(name, homes)):
            raise ModelError(
                f"Model {self.plugin.name}: its fitted state holds types that are not trusted: "
                f"{', '.join(strangers)}. If they belong there, list them in the file's TRUSTED_TYPES."
            )
        return asked


def _is_class_of(name: str, packages: set[str]) -> bool:
    """A function, which loading could be made to call, is never trusted for its package alone."""
    if name.partition(".")[0] in packages and "__main__" not in name.split(".")[1:]:
        with suppress(Exception):
            return inspect.isclass(pkgutil.resolve_name(name))
    return False


def _linear_weights(estimator: Any) -> Iterator[Array]:
    for part in (estimator, *estimator.get_params().values()):
        fitted = getattr(part, "__dict__", {})
        yield from (fitted[name] for name in ("coef_", "intercept_") if name in fitted)


def estimator_model(plugin: Plugin, estimator: Any) -> type[Model]:
    with plugin.blamed():
        template = clone(estimator() if inspect.isclass(estimator) else estimator)  # never a fitted one
    if not any(hasattr(template, method) for method in ("predict_proba", "decision_function")):
        raise ModelError(f"Model {plugin.name} needs a `predict_proba` or a `decision_function` method.")
    plugin.refuse_settings("an estimator")
    added = {
        k: v for k, v in (NO_LOOKBACK | plugin.lookback_params).items() if k not in template.get_params()
    }
    defaults = json_defaults(template.get_params()) | added
    members = {
        "citation": "the user's own estimator",
        "defaults": defaults,
        "space": plugin.space(defaults),
        "plugin": plugin,
        "template": template,
        "added": frozenset(added),
        "uses_gpu": "encoder" in plugin.settings,
    }
    return type(type(template).__name__, (PluginEstimator,), members)
