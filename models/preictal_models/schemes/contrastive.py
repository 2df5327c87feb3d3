"""CLEP: supervised contrastive pretraining on other people (CLEP-STS-Net, section II-A)."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.base import Arrays, Params, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.layers.scaler import Scaler
from preictal_models.recipe import Recipe
from preictal_models.schemes.wavelet_model import StagedNetwork, WaveletModel
from preictal_models.training.artefacts import Limiter, changed
from preictal_models.training.neural import SCALING_WINDOWS
from preictal_models.windows import Array, Windows

WINDOWS_PER_EPOCH = 4096
LEAST_TEMPERATURE = 0.01


def contrastive_losses(
    embedding: Tensor, labels: Tensor, temperature: Tensor | float, self_match: bool = True
) -> Tensor:
    """Eq. 2 for each window. As printed it is its own positive, and its class's count divides the logarithm.

    That match has a cosine of 1 whatever the weights. At a low temperature it outweighs all other pairs, and
    the loss is near 0 with nothing learned.
    """
    with torch.autocast("cpu" if embedding.is_cpu else "cuda", enabled=False):
        unit = functional.normalize(embedding.float(), dim=1)
        scores = unit @ unit.T / temperature  # Eq. 1
    same = labels[:, None] == labels
    count = same.sum(dim=1)
    if not self_match:  # a window that is alone in its class has no other positive
        scores = scores.masked_fill(torch.diag(count > 1), -torch.inf)
    return (scores.logsumexp(dim=1) - scores.masked_fill(~same, -torch.inf).logsumexp(dim=1)) / count


def scaled_apart(people: Sequence[Windows], recipe: Recipe = Recipe()) -> list[Windows]:  # noqa: B008
    """Each person limited and scaled by their own windows, as the one who is fine-tuned will be."""
    pooled, fitted = reduce(Windows.joined, people), []
    owner = np.zeros(pooled.rows.max() + 1, np.int32)
    for index, person in enumerate(people):
        limiter = Limiter.fit(person)
        scaler = Scaler(len(limiter.centre))
        sample = person.thinned(SCALING_WINDOWS)
        if recipe.scaler:
            scaler.fit(limiter.limited(limiter.ordinary(sample)) if recipe.limiter else sample)
        fitted.append(
            (limiter if recipe.limiter else np.asarray, scaler.centre.numpy(), scaler.scale.numpy())
        )
        owner[person.rows] = index

    def scale(signal: Array, rows: Array) -> Array:
        for index in np.unique(owner[rows]):
            (limiter, centre, spread), of_person = fitted[index], owner[rows] == index
            signal[of_person] = (limiter(signal[of_person]) - centre) / spread
        return signal

    scaled = changed(pooled, scale)
    return [scaled[owner[pooled.rows] == index] for index in range(len(people))]


class _WithTemperature(nn.Module):
    def __init__(self, encoder: StagedNetwork, temperature: float) -> None:
        super().__init__()
        self.encoder = encoder
        self.log_temperature = nn.Parameter(torch.tensor(math.log(temperature)))

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        embedding = self.encoder.embed(self.encoder.maps(x))
        return (
            embedding,
            self.encoder.head(embedding),
            self.log_temperature.exp().clamp(min=LEAST_TEMPERATURE),
        )


class _Draws:
    """A Curriculum that gives every epoch a new draw of bounded size, balanced within each person.

    Balanced only as a whole, it would hold more of one class from some people, and who a window is from
    would tell its label.
    """

    settled = True

    def __init__(self, people: Sequence[Windows], seed: int) -> None:
        self.people, self.seed, self.drawn = people, seed, 0

    def windows(self) -> Windows:
        self.drawn += 1
        rng, parts = np.random.default_rng([self.seed, self.drawn]), []
        for person in self.people:
            even = person.balanced(rng)
            classes = np.unique(even.labels)
            parts.append(even.thinned(max(1, WINDOWS_PER_EPOCH // len(self.people) // len(classes))))
        return reduce(Windows.joined, parts)

    def advance(self) -> None:
        """Never called: the draws are settled from the start."""

    def state(self) -> Arrays:
        return {"drawn": np.array([self.drawn])}

    def load_state(self, state: Arrays) -> None:
        self.drawn = int(state["drawn"][0])


class Pretraining(WaveletModel):
    """Trains another model's network in place with the hybrid loss. The temperature is learned alongside."""

    def __init__(self, model: WaveletModel) -> None:
        self.encoder, self._recipe = model.network, model.recipe(model.params)
        rate = model.params["pretraining_learning_rate"]
        super().__init__(model.problem, model.params | {"learning_rate": rate}, model.seed)

    def recipe(self, params: Params) -> Recipe:  # type: ignore[override]
        return self._recipe

    def build(self) -> nn.Module:
        return _WithTemperature(self.encoder, self.params["temperature"])

    def loss(self, output: tuple[Tensor, Tensor, Tensor], labels: Tensor) -> Tensor:
        (embedding, logits, temperature), weight = output, self.params["contrastive_weight"]
        contrastive = contrastive_losses(embedding, labels, temperature, self.params["self_match"]).sum()
        return weight * contrastive + (1 - weight) * super().loss(logits, labels)  # Eqs. 3 and 4

    def learn(self, people: Sequence[Windows], run: Run) -> Arrays:
        """The encoder's state under `encoder.`, and `log_temperature`. Its own scaling stays unfitted."""
        classes = [len(np.unique(person.labels)) for person in people]
        if max(classes, default=0) < 2:
            raise ModelError("Pretraining needs a person with windows of two classes; the others have none.")
        # Whoever lacks a class cannot be balanced.
        people = [p for p, count in zip(people, classes, strict=True) if count == max(classes)]
        people = scaled_apart(people, self.recipe(self.params))
        if self._recipe.sampling == "balanced":
            self.train(TrainingData(_Draws(people, self.seed).windows()), run, _Draws(people, self.seed))
        else:
            rng = np.random.default_rng(self.seed)
            self.train(TrainingData(reduce(Windows.joined, [p.balanced(rng) for p in people])), run)
        return self.state()
