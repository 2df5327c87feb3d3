"""The one interface behind which every model sits."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

from preictal_models.attribution import attribution
from preictal_models.errors import ModelError
from preictal_models.past import Lookback
from preictal_models.recipe import Recipe
from preictal_models.space import Space
from preictal_models.windows import Array, Windows

Task = Literal["predict", "detect", "3-class", "5-class"]
Params = Mapping[str, Any]  # JSON values
Arrays = dict[str, Array]  # numeric arrays only: they are stored as safetensors

NO_NETWORK = "it is no network"  # so it has no paths to choose from
CLASSES: dict[str, tuple[str, ...]] = {
    "predict": ("interictal", "preictal"),
    "detect": ("non-ictal", "ictal"),
    "3-class": ("interictal", "preictal", "ictal"),
    "5-class": ("interictal", "preictal-I", "preictal-II", "preictal-III", "ictal"),
}


@dataclass(frozen=True)
class SignalSettings:
    """What a model wants done to a recording before it is cut into windows."""

    rate_hz: float | None = 256.0  # None takes the data's own rate
    highpass_hz: float | None = None
    lowpass_hz: float | None = None
    notch_mains: bool = False  # stop 3 Hz either side of the mains frequency
    standardize_recording: bool = False  # z-score over the whole recording, which looks ahead


@dataclass(frozen=True)
class Problem:
    """What a model is built for."""

    channels: tuple[str, ...]  # canonical names: "FP1-F7", "C3", or anything for intracranial contacts
    rate_hz: float
    samples: int  # per window
    task: Task = "predict"

    @property
    def classes(self) -> tuple[str, ...]:
        return CLASSES[self.task]

    def require_samples(self, model: str, fewest: int) -> None:
        if self.samples < fewest:
            raise ModelError(
                f"{model} needs windows of at least {fewest / self.rate_hz:.3g} s ({fewest} samples), "
                f"not {self.samples / self.rate_hz:.3g} s. Raise the protocol's window_s."
            )


@dataclass(frozen=True)
class TrainingData:
    """All that a model may learn from. No test window can be reached from here."""

    train: Windows  # labelled, in time order, not balanced
    validation: Windows | None = None  # labelled; absent in the final fit
    pool: Windows | None = None  # unlabelled time between interictal and preictal, from `train`'s source
    preictal_min: float = 15.0  # how long before an onset the labelled preictal span begins
    pretrained: Arrays | None = None  # what `Model.pretrain_on` returned


class Checkpoints(Protocol):
    def load(self) -> Arrays | None: ...
    def due(self) -> bool: ...
    def save(self, state: Arrays) -> None: ...


@dataclass(frozen=True)
class Run:
    """The circumstances of one fit."""

    max_epochs: int = 50  # a network stops sooner once its training loss has converged
    device: str = "cpu"
    # Called after each epoch with its number, from 1, and its metrics; True asks training to stop.
    report: Callable[[int, dict[str, float]], bool] = lambda epoch, metrics: False
    # Computes something once for all trials on this same training data, by a key that names its settings.
    shared: Callable[[str, Callable[[], Arrays]], Arrays] = lambda key, compute: compute()
    checkpoints: Checkpoints | None = None
    epoch_windows: int | None = None  # the most that an epoch draws, afresh each time
    batch_size: int | None = None  # used as it is; without one, the model's shrinks to suit its training set


@dataclass(frozen=True)
class Fitted:
    epochs: int = 1  # how many were run
    learned_preictal_min: float | None = None


@dataclass(frozen=True)
class Route:
    """Which computation a model runs, and why."""

    path: Literal["kernels", "rearranged", "plain", "gpu", "fallback"]
    reason: str


class Model(ABC):
    """A trainable classifier of windows. Building one checks its input and raises ModelError."""

    citation: ClassVar[str]
    defaults: ClassVar[dict[str, Any]] = {}  # every parameter, at the paper's setting
    space: ClassVar[Space] = {}  # holds the defaults
    allowed: ClassVar[Space] = {}  # what a parameter may be at all, where its type does not say
    typed_params: ClassVar[bool] = True  # a parameter's value must have its default's type
    variants: ClassVar[dict[str, dict[str, Any]]] = {}  # ablations: name -> parameters that it fixes
    uses_gpu: ClassVar[bool] = False
    without_pretraining: ClassVar[str | None] = None  # the variant that this is when nobody else exists
    costly_features = False  # so attribution, which cannot take them from the cache, asks for few
    most_per_class: int = sys.maxsize  # of the training windows, where a fit thins them

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        self.problem = problem
        self.params: dict[str, Any] = {**self.defaults, **(params or {})}
        self.seed = seed
        self.lookback = self.lookback_of(self.params)

    @classmethod
    def lookback_of(cls, params: Params) -> Lookback:
        """What it reads besides each window. Only then do its windows come with their `past`."""
        return Lookback()

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        """Given all parameters, and whether the protocol allows looking ahead. No searched one may matter."""
        return SignalSettings()

    @classmethod
    def recipe(cls, params: Params) -> Recipe:
        """How a network is trained, given all parameters."""
        return Recipe()

    @classmethod
    def pretraining_params(cls, params: Params) -> dict[str, Any] | None:
        """The parameters that pretraining depends on, or None when the model does not pretrain."""
        return None

    def pretrain_on(self, people: Sequence[Windows], run: Run) -> Arrays:
        """Learn from other people's labelled windows. The result comes back as `TrainingData.pretrained`."""
        return {}

    @abstractmethod
    def fit(self, data: TrainingData, run: Run) -> Fitted: ...

    def training_step(self, data: TrainingData, run: Run) -> Callable[[], object]:
        """Something to time: it learns from each training window once, and returns when that is done."""
        return lambda: self.fit(data, run)

    @abstractmethod
    def predict(self, windows: Windows) -> Array:
        """Probabilities, (windows, classes). A row depends on its window and its `lookback` alone, to 1e-4."""

    @abstractmethod
    def state(self) -> Arrays:
        """All that was fitted, preprocessing included."""

    @abstractmethod
    def load_state(self, state: Arrays) -> None: ...

    @abstractmethod
    def parameter_count(self) -> int: ...

    def explain(self, windows: Windows) -> Arrays:
        """What the model makes of a few labelled windows: its `internals`, and the `attribution` that all share."""
        used = attribution(
            self.predict, windows, self.problem.rate_hz, self.lookback.history_min, self.costly_features
        )
        return self.internals(windows) | used if len(windows) else {}

    def internals(self, windows: Windows) -> Arrays:
        """What only the model itself can show. Each entry is optional.

        `graph` (channels, channels) or (graphs, channels, channels), weights into the row's node; `embedding`
        (windows, width); `node_mixing` (channels, nodes) where nodes are not channels; `grad_cam`.
        """
        return {}

    def route(self, device: str) -> Route:
        return Route("plain", NO_NETWORK)

    def notes(self) -> list[str]:
        """What a reader of the result should know, such as a fallback that was taken."""
        return []
