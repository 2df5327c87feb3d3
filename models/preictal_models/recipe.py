"""The choices that the one training loop leaves to a model, as data. It imports no PyTorch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

# Each switch, and what a row calls it.
SWITCHES = {
    "limiter": "artefact limiter",
    "scaler": "channel scaling",
    "weight_averaging": "weight averaging",
    "shrunken_batch": "shrunken batch",
    "recalibration": "batch-norm recalibration",
    "early_stopping": "early stopping",
}


@dataclass(frozen=True)
class Recipe:
    """The defaults are Preictal's own way."""

    limiter: bool = True  # turns down signal that is off scale
    scaler: bool = True  # centres and scales each channel; without both, a network gets microvolts
    weight_averaging: bool = True  # keeps the average of the late weights, not the last ones
    shrunken_batch: bool = True  # a default `batch_size` shrinks to suit the training set
    recalibration: bool = True  # measures the batch norms afresh after training
    early_stopping: bool = True  # stops before `max_epochs` once the training loss has converged
    tuned_start: bool = True  # graph gates and node pooling start and learn our way, not PyTorch's
    cautious_labelling: bool = True  # active learning waits for a model that generalises, in short rounds
    # An epoch is a fresh class-balanced draw, one such draw for all epochs, or every window.
    sampling: Literal["balanced", "balanced-once", "all"] = "balanced"
    # What early stopping watches. With the last, the best epoch is kept.
    watched: Literal["training-loss", "training-accuracy", "validation-loss"] = "training-loss"
    validation_share: float = 0.0  # of the training windows, held back at random
    # From the network to what Lightning's `configure_optimizers` returns. Without it, the model's `optimizer`.
    optimizers: Callable[[Any], Any] | None = None

    def switches(self, on: bool) -> list[str]:
        return [words for name, words in SWITCHES.items() if getattr(self, name) == on]
