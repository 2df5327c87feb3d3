"""What the four wavelet models share: the stages of their networks, and what they show of themselves."""

from abc import abstractmethod

import torch
from torch import Tensor, nn

from preictal_models.base import Arrays
from preictal_models.layers.wavelet import WaveConv
from preictal_models.training.neural import NeuralModel
from preictal_models.windows import Windows


class StagedNetwork(nn.Module):
    """Windows -> feature maps -> an embedding -> logits."""

    head: nn.Module

    @abstractmethod
    def maps(self, x: Tensor) -> list[Tensor]: ...

    @abstractmethod
    def embed(self, maps: list[Tensor], *context: Tensor) -> Tensor: ...

    def graph(self, *context: Tensor) -> Tensor | None:
        return None

    def forward(self, x: Tensor, *context: Tensor) -> Tensor:
        return self.head(self.embed(self.maps(x), *context))


class WaveletModel(NeuralModel):
    network: StagedNetwork

    def internals(self, windows: Windows) -> Arrays:
        def embed(x: Tensor, *context: Tensor) -> Tensor:
            return self.network.embed(self.network.maps(x), *context)

        found = {"embedding": self.embeddings(embed, windows)}
        with torch.no_grad():
            graph = self.network.graph(*map(self.tensor, self.inputs(windows)[1:]))
        return found if graph is None else found | {"graph": graph.cpu().numpy().copy()}

    def notes(self) -> list[str]:
        used = WaveConv(self.problem).samples
        if dropped := self.problem.samples - used:
            return [
                f"The wavelet transform halves {used} samples evenly: each window's first {dropped} go unused."
            ]
        return []
