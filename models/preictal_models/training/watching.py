"""The papers' ways to choose the training windows and to stop, for a recipe that does not take Preictal's."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from preictal_models.base import Arrays
from preictal_models.recipe import Recipe
from preictal_models.training.objective import validation_metrics
from preictal_models.windows import Array, Windows


def sides(train: Windows, recipe: Recipe, seed: int) -> tuple[Windows, Windows]:
    """The windows to learn from, and those that are held back: a random share of each class."""
    rng = np.random.default_rng(seed)
    if recipe.sampling == "balanced-once":
        train = train.balanced(rng)
    held = np.zeros(len(train), bool)
    for label in np.unique(train.labels) if recipe.validation_share else ():
        members = np.flatnonzero(train.labels == label)
        held[rng.choice(members, int(recipe.validation_share * len(members)), replace=False)] = True
    return (train[~held] if held.any() else train), train[held]


def plain_batches(count: int, size: int) -> list[Array]:
    """Whole batches and then the rest. A lone last window joins the batch before, as batch norm needs two."""
    return np.split(np.arange(count), np.arange(size, count - 1, size))


@dataclass
class Watch:
    """Counts the epochs since the training accuracy last rose, or the held-back loss last fell."""

    best: float = -np.inf
    waited: int = 0
    kept: Arrays = field(default_factory=dict)  # the model at its lowest held-back loss

    def training_accuracy(self, train: Windows, predict: Callable[[Windows], Array]) -> dict[str, float]:
        accuracy = float(np.mean(predict(train).argmax(axis=1) == train.labels))
        self._improved(accuracy)
        return {"training_accuracy": accuracy}

    def held_loss(
        self, held: Windows, predict: Callable[[Windows], Array], state: Callable[[], Arrays]
    ) -> dict[str, float]:
        loss = validation_metrics(held.labels, predict(held))["validation_loss"]
        if self._improved(-loss):
            self.kept = state()
        return {"held_loss": loss}

    def _improved(self, score: float) -> bool:
        self.waited = 0 if score > self.best else self.waited + 1
        self.best = max(self.best, score)
        return not self.waited
