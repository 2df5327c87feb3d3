"""What the four wavelet models share: the choice of path, fresh batch statistics, and explanations."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Fitted, Params, Problem, Run, TrainingData
from preictal_models.grad_cam import evidence, shares
from preictal_models.layers.kernels.library import library
from preictal_models.layers.tuned import choose_path
from preictal_models.layers.wavelet import WaveConv
from preictal_models.neural import NeuralModel
from preictal_models.space import Choice, Space
from preictal_models.training import Curriculum, Trainer
from preictal_models.windows import Array, Windows

CALIBRATION_WINDOWS = 64
EXPLAINED_WINDOWS = 128
EXPLAINED_BATCH = 16
SHARED_LIMITS: Space = {"precision": Choice(("auto", "float32"))}


class StagedNetwork(nn.Module):
    """Windows -> feature maps -> an embedding -> logits. The explanations look between the stages."""

    head: nn.Module

    @abstractmethod
    def maps(self, x: Tensor) -> list[Tensor]: ...

    @abstractmethod
    def embed(self, maps: list[Tensor], *context: Tensor) -> Tensor: ...

    def graph(self, *context: Tensor) -> Tensor | None:
        return None

    def relevance(self, maps: list[Tensor], gradients: list[Tensor]) -> tuple[Tensor, Tensor | None]:
        """Grad-CAM, averaged over time: (windows, nodes), and (windows, rhythms) from gamma to delta."""
        heat = torch.stack(
            [
                (gradient.sum(dim=(2, 3), keepdim=True) * x).sum(dim=1).relu().mean(dim=2)
                for x, gradient in zip(maps, gradients, strict=True)
            ],
            dim=1,
        )
        return heat.sum(dim=1), heat.sum(dim=2)

    def forward(self, x: Tensor, *context: Tensor) -> Tensor:
        return self.head(self.embed(self.maps(x), *context))


class WaveletModel(NeuralModel):
    network: StagedNetwork
    allowed: ClassVar[Space] = SHARED_LIMITS

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        # Scoring and GPUs never take the bfloat16 kernels: each layer looks at its mode and its input.
        choose_path(self.network, "bfloat16" if self.params["precision"] == "auto" else "float32")
        self._calibration: Windows | None = None

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        self.prepare(data, run)
        return Fitted(self.train(data, run))

    def train(self, data: TrainingData, run: Run, curriculum: Curriculum | None = None) -> int:
        data.train.require_two_classes()
        self._calibration = data.train.balanced(np.random.default_rng(self.seed))[:CALIBRATION_WINDOWS]
        try:
            epochs = Trainer(self, run).fit(data.train, data.validation, curriculum)
            if not data.validation:
                self._calibrate(self._calibration)
        finally:
            self._calibration = None
        return epochs

    def predict(self, windows: Windows) -> Array:
        if self._calibration and self.network.training:
            self._calibrate(self._calibration)
        return super().predict(windows)

    def _calibrate(self, windows: Windows) -> None:
        """Measure batch statistics with the weights as they now are.

        Running averages trail the weights, and after a mean over time a small lag is many deviations.
        """
        norms = [m for m in self.network.modules() if isinstance(m, nn.BatchNorm1d | nn.BatchNorm2d)]
        momenta = [norm.momentum for norm in norms]
        for norm in norms:
            norm.momentum = 1.0
        self.network.train()
        with torch.no_grad():
            self.forward(windows)
        self.network.eval()
        for norm, momentum in zip(norms, momenta, strict=True):
            norm.momentum = momentum

    def load_state(self, state: Arrays) -> None:
        super().load_state(state)
        if self.device.type == "cpu":
            library()  # a live monitor should not wait for the compiler at its first window

    def explain(self, windows: Windows) -> Arrays:
        if not len(windows):
            return {}
        self.network.eval()
        embeddings = []
        for batch in windows.batches(EXPLAINED_BATCH):
            x, *context = map(self.tensor, self.inputs(batch))
            with torch.no_grad():
                embeddings.append(self.network.embed(self.network.maps(x), *context).cpu().numpy())
        few = windows.thinned(EXPLAINED_WINDOWS // len(np.unique(windows.labels)))
        parts = [self._attribute(batch) for batch in few.batches(EXPLAINED_BATCH)]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        result = {name: v.mean(axis=0) if name == "graph" else shares(v) for name, v in joined.items()}
        return result | {"embedding": np.concatenate(embeddings)}

    def _attribute(self, batch: Windows) -> Arrays:
        x, *context = map(self.tensor, self.inputs(batch))
        with torch.no_grad():
            maps, graph = self.network.maps(x), self.network.graph(*context)
        with torch.enable_grad():
            logits = self.network.head(self.network.embed([m.requires_grad_() for m in maps], *context))
            gradients = torch.autograd.grad(evidence(logits, self.tensor(batch.labels)), maps)
        nodes, rhythms = self.network.relevance([m.detach() for m in maps], list(gradients))
        found: dict[str, Any] = {"channel_attribution": nodes}
        if rhythms is not None:
            found["rhythm_attribution"] = rhythms.flip(1)
        if graph is not None:
            found["graph"] = graph.expand(len(batch), *graph.shape)
        return {name: value.cpu().numpy() for name, value in found.items()}

    def notes(self) -> list[str]:
        used = next(
            (m.samples for m in self.network.modules() if isinstance(m, WaveConv)), self.problem.samples
        )
        if dropped := self.problem.samples - used:
            return [
                f"The wavelet transform halves {used} samples evenly: each window's first {dropped} go unused."
            ]
        return []
