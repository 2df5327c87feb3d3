"""A user's class that does all of its own training, in its `fit` and `predict`."""

import inspect
import random
import sys
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from preictal_models.base import Arrays, Fitted, Model, Params, Problem, Run, SignalSettings, TrainingData
from preictal_models.errors import Diverged, ModelError
from preictal_models.plugins.constructor import Constructor
from preictal_models.plugins.hooks import unused_hooks
from preictal_models.plugins.plugin import Plugin
from preictal_models.windows import UNLABELLED, Array, Feature, Windows

TRAINING_BYTES = 2**30  # of signal, for a `fit` that takes arrays; a larger training set is thinned
BATCH = 256
OFFERED = ("validation", "max_epochs", "device")  # to a `fit` that names them
METHODS = ("fit", "predict", "predict_proba", "state", "load_state")


@dataclass(frozen=True)
class _Only:
    """Some windows as a source, so that no row number leads to any other."""

    _windows: Windows

    def read(self, rows: Array) -> Array:
        return self._windows[rows].read()

    def features(self, feature: Feature, rows: Array) -> Array:
        return feature.compute(self.read(rows))


def _apart(windows: Windows) -> Windows:
    rows = np.arange(len(windows))
    return Windows(
        _Only(windows), rows, windows.labels[rows], windows.seizure[rows], windows.to_onset_s[rows]
    )


class SelfTrained(Model):
    plugin: ClassVar[Plugin]
    constructor: ClassVar[Constructor]
    takes_arrays: ClassVar[bool]  # `fit(x, y)` and `predict(x)`, in place of windows that are read on demand
    offered: ClassVar[tuple[str, ...]]

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        self._seed_everything()
        self.method = self.constructor(problem, self.params | {"seed": seed})
        self._thinned = False

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        return cls.plugin.signal

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        data.train.require_two_classes()
        validation = (
            self._given(data.validation) if data.validation and "validation" in self.offered else None
        )
        offers = {"max_epochs": run.max_epochs, "device": run.device}
        offers["validation"] = validation if validation is None or self.takes_arrays else validation[0]
        train = self._given(data.train)
        self._seed_everything()
        with self.plugin.blamed():
            self.method.fit(*train, **{name: offers[name] for name in self.offered})
        return Fitted()

    def _given(self, windows: Windows) -> tuple[Any, ...]:
        if not self.takes_arrays:
            return (_apart(windows),)
        problem = self.problem
        most = TRAINING_BYTES // (4 * len(problem.channels) * problem.samples)
        if len(windows) > most:
            windows, self._thinned = windows.thinned(max(2, most // len(problem.classes))), True
        return windows.read(), windows.labels.copy()

    def predict(self, windows: Windows) -> Array:
        result = np.empty((len(windows), len(self.problem.classes)), np.float32)
        predict = getattr(self.method, "predict_proba", None) or self.method.predict
        for start in range(0, len(windows), BATCH):
            signal = windows[start : start + BATCH].read()  # and so no label
            unlabelled = Windows.from_array(signal, np.full(len(signal), UNLABELLED))
            with self.plugin.blamed():
                output = _array(predict(signal if self.takes_arrays else unlabelled))
            result[start : start + BATCH] = self._probabilities(output, len(signal))
        return result

    def _probabilities(self, output: Array, count: int) -> Array:
        classes = len(self.problem.classes)
        wanted = (
            f"Model {self.plugin.name}: `predict` must return probabilities of shape ({count}, {classes})"
        )
        if output.dtype.kind != "f":
            raise ModelError(f"{wanted}, not values of type {output.dtype}.")
        if classes == 2 and output.size == count:
            output = np.c_[1 - output.ravel(), output.ravel()]
        if np.atleast_2d(output).shape != (count, classes):
            raise ModelError(f"{wanted}, not {output.shape}.")
        if not np.isfinite(output).all():
            raise Diverged("the model's output is not finite (NaN or infinity)")
        if output.min() < -1e-6 or np.abs(output.sum(axis=-1) - 1).max() > 1e-3:
            raise ModelError(f"{wanted}, from 0 to 1 and summing to 1 for each window. Is a softmax missing?")
        return output

    def state(self) -> Arrays:
        with self.plugin.blamed("in state(), which must return a dict of numeric arrays"):
            state = {str(name): np.array(_array(value)) for name, value in self.method.state().items()}
        for name, value in state.items():
            if value.dtype.kind not in "biuf":
                raise ModelError(
                    f"Model {self.plugin.name}: {name!r} in its `state()` is no array of numbers."
                )
        return state

    def load_state(self, state: Arrays) -> None:
        with self.plugin.blamed("in load_state(), which gets NumPy arrays"):
            self.method.load_state({name: np.array(value) for name, value in state.items()})

    def parameter_count(self) -> int:
        try:
            return sum(value.size for value in self.state().values())
        except ModelError:  # it has none before it is fitted
            return 0

    def notes(self) -> list[str]:
        said = "It trains itself, from microvolts, with none of Preictal's defaults."
        said += " Its training windows were thinned to 1 GB." * self._thinned
        return [said, *unused_hooks(self.plugin, self.method, (*METHODS, "loss", "configure_optimizers"))]

    def _seed_everything(self) -> None:
        random.seed(self.seed)
        np.random.seed(self.seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            torch.manual_seed(self.seed)


def _array(value: Any) -> Array:
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


def self_trained_model(plugin: Plugin, kind: Any) -> type[Model]:
    if not all(hasattr(kind, name) for name in ("state", "load_state")):
        raise ModelError(
            f"Model {plugin.name} has its own `fit`, so it must save itself: give it `state()`, which returns a "
            "dict of arrays, and `load_state(arrays)`."
        )
    plugin.refuse_settings("a class with its own `fit`")
    if plugin.needs_features:
        raise ModelError(
            f"Model {plugin.name}: a history, the clock and an encoder are for a network or an estimator, "
            "not for a class with its own `fit`."
        )
    arguments = list(inspect.signature(kind.fit).parameters.values())[1:]
    positional = [a for a in arguments if a.kind <= a.POSITIONAL_OR_KEYWORD and a.name not in OFFERED]
    constructor = Constructor.of(plugin, kind, {}, ("seed",))
    offered = tuple(a.name for a in arguments if a.name in OFFERED)
    members = {
        "citation": "the user's own method",
        "defaults": constructor.defaults,
        "space": plugin.space(constructor.defaults),
        "uses_gpu": "device" in offered,
        "plugin": plugin,
        "constructor": constructor,
        "takes_arrays": sum(a.default is a.empty or a.name == "y" for a in positional) > 1,
        "offered": offered,
    }
    return type(kind.__name__, (SelfTrained,), members)
