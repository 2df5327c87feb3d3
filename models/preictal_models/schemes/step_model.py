"""What STGAT and its paper's three baselines treat alike: input layer, graph, output, loss and training."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Params, Problem, Run
from preictal_models.features.synchrony import MEASURES, synchrony
from preictal_models.layers.scaler import Scaler
from preictal_models.layers.step_input import INPUT_LAYERS, STEPS, SharedInput
from preictal_models.space import Choice, Range, Space
from preictal_models.training.neural import NeuralModel
from preictal_models.windows import Array, Windows


class StepNetwork(nn.Module, ABC):
    def __init__(self, problem: Problem, p: Params, width: int) -> None:
        super().__init__()
        classes = len(problem.classes)
        self.scaler = Scaler(len(problem.channels))
        self.input = INPUT_LAYERS[p["input_layer"]](problem.samples, problem.rate_hz)
        self.dropout = nn.Dropout(p["dropout"])
        self.output = nn.Linear(width, classes if classes > 2 else 1)
        self.pooling = p.get("pooling")

    @abstractmethod
    def embedding(self, steps: Tensor, *edges: Tensor) -> Tensor:
        """(batch, steps, channels, 1) -> (batch, width)."""

    def steps(self, x: Tensor) -> Tensor:
        return self.input(self.scaler(x)).transpose(1, 2).contiguous()[..., None]

    def pooled(self, nodes: Tensor) -> Tensor:
        return nodes.mean(dim=-2) if self.pooling == "mean" else nodes.amax(dim=-2)

    def logits(self, embedding: Tensor) -> Tensor:
        logits = self.output(self.dropout(embedding))
        # The softmax of (0, z) is the paper's sigmoid of z.
        return nn.functional.pad(logits, (1, 0)) if logits.shape[1] == 1 else logits

    def forward(self, x: Tensor, *edges: Tensor) -> Tensor:
        return self.logits(self.embedding(self.steps(x), *edges))


class StepModel(NeuralModel):
    network: StepNetwork
    citation = "Wang et al., IEEE JBHI 2023"
    defaults: ClassVar[dict[str, Any]] = {
        "input_layer": "shared",
        "hidden": 64,
        "dropout": 0.3,
        "l2_weight": 1e-5,
        "learning_rate": 1e-3,
        "batch_size": 256,
        "patience": 10,
        "precision": "auto",
    }
    space: ClassVar[Space] = {
        "l2_weight": Range(1e-7, 1e-3, log=True),
        "learning_rate": Range(3e-4, 1e-2, log=True),
    }
    allowed: ClassVar[Space] = NeuralModel.allowed | {
        "input_layer": Choice(tuple(INPUT_LAYERS)),
        "graph": Choice(tuple(MEASURES)),
        "pooling": Choice(("mean", "max")),
        "plv_threshold": Range(0, 1),
        "l2_weight": Range(0, math.inf),
        **dict.fromkeys(("hidden", "heads", "later_heads_factor", "layers"), Range(1, math.inf)),
    }
    inference_batch = 32

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        problem.require_samples(type(self).__name__.lower(), 8 * STEPS)
        super().__init__(problem, params, seed)

    def fit_scaling(self, ordinary: Windows, limited: Windows, run: Run) -> None:
        super().fit_scaling(ordinary, limited, run)
        if isinstance(self.network.input, SharedInput):
            self.network.input.fit(self.network.scaler(self.tensor(limited.read())))

    def loss(self, output: Any, labels: Tensor) -> Tensor:
        theta = torch.cat([parameter.flatten() for parameter in self.network.parameters()])
        return super().loss(output, labels) + self.params["l2_weight"] * theta.square().sum()  # Eq. 13

    def internals(self, windows: Windows) -> Arrays:
        def embed(x: Tensor, *edges: Tensor) -> Tensor:
            return self.network.embedding(self.network.steps(x), *edges)

        return {"embedding": self.embeddings(embed, windows)}


class GraphStepModel(StepModel):
    defaults: ClassVar[dict[str, Any]] = {
        "graph": "plv",
        "plv_threshold": 0.4,
        "pooling": "mean",
    } | StepModel.defaults
    space: ClassVar[Space] = {
        "plv_threshold": Range(0.1, 1.0),
        "pooling": Choice(("mean", "max")),
        **StepModel.space,
    }

    def edges(self, windows: Windows) -> Array:
        """Eqs. 1-4, from each window alone. Synchrony is cached, and only the threshold is a trial's own."""
        measure = synchrony(self.params["graph"], self.problem.rate_hz)
        return windows.features(measure) > self.params["plv_threshold"]

    def inputs(self, windows: Windows) -> tuple[Array, ...]:
        return self.read(windows), self.edges(windows)

    def internals(self, windows: Windows) -> Arrays:
        return super().internals(windows) | {"graph": self.edges(windows).mean(axis=0, dtype=np.float32)}
