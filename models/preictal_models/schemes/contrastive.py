"""CLEP: supervised contrastive pretraining on other people (CLEP-STS-Net, section II-A)."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.base import Arrays, Run, TrainingData
from preictal_models.schemes.wavelet_model import StagedNetwork, WaveletModel
from preictal_models.windows import Windows

WINDOWS_PER_EPOCH = 4096
LEAST_TEMPERATURE = 0.01


def contrastive_losses(embedding: Tensor, labels: Tensor, temperature: Tensor | float) -> Tensor:
    """Eq. 2 for each window, as printed: it is its own positive, and its class's count divides the logarithm."""
    with torch.autocast("cuda", enabled=False):
        unit = functional.normalize(embedding.float(), dim=1)
        scores = unit @ unit.T / temperature  # Eq. 1
    same = labels[:, None] == labels
    return (scores.logsumexp(dim=1) - scores.masked_fill(~same, -torch.inf).logsumexp(dim=1)) / same.sum(
        dim=1
    )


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
    """A Curriculum that gives every epoch a new draw of bounded size."""

    settled = True

    def __init__(self, others: Windows, seed: int) -> None:
        self.others, self.seed, self.drawn = others, seed, 0

    def windows(self) -> Windows:
        self.drawn += 1
        return self.others.balanced(np.random.default_rng([self.seed, self.drawn]))[:WINDOWS_PER_EPOCH]

    def advance(self) -> None:
        """Never called: the draws are settled from the start."""

    def state(self) -> Arrays:
        return {"drawn": np.array([self.drawn])}

    def load_state(self, state: Arrays) -> None:
        self.drawn = int(state["drawn"][0])


class Pretraining(WaveletModel):
    """Trains another model's network in place with the hybrid loss. The temperature is learned alongside."""

    def __init__(self, model: WaveletModel) -> None:
        self.encoder = model.network
        rate = model.params["pretraining_learning_rate"]
        super().__init__(model.problem, model.params | {"learning_rate": rate}, model.seed)

    def build(self) -> nn.Module:
        return _WithTemperature(self.encoder, self.params["temperature"])

    def loss(self, output: tuple[Tensor, Tensor, Tensor], labels: Tensor) -> Tensor:
        (embedding, logits, temperature), weight = output, self.params["contrastive_weight"]
        contrastive = contrastive_losses(embedding, labels, temperature).sum()
        return weight * contrastive + (1 - weight) * super().loss(logits, labels)  # Eqs. 3 and 4

    def learn(self, others: Windows, run: Run) -> Arrays:
        """The encoder's state under `encoder.`, and `log_temperature`."""
        data = TrainingData(others)
        self.prepare(data, run)
        self.train(data, run, _Draws(others, self.seed))
        return self.state()
