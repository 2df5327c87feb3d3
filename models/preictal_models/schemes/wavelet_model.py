"""What the four wavelet models share: the stages of their networks, and explanations."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays
from preictal_models.layers.wavelet import WaveConv
from preictal_models.schemes.grad_cam import evidence, shares
from preictal_models.training.neural import NeuralModel, within_memory
from preictal_models.windows import Array, Windows

EXPLAINED_WINDOWS = 128
EXPLAINED_BATCH = 16
LEAST_AMPLITUDE = 1e-3  # so that a flat channel has a logarithm


def _in_batches(work: Callable[[Windows], Array], windows: Windows) -> Array:
    return np.concatenate(within_memory(lambda size: list(map(work, windows.batches(size))), EXPLAINED_BATCH))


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

    def explain(self, windows: Windows) -> Arrays:
        """The embedding covers every window; the rest comes from at most EXPLAINED_WINDOWS of them."""
        if not len(windows):
            return {}
        self.network.eval()
        few = windows.thinned(EXPLAINED_WINDOWS // len(np.unique(windows.labels)))
        pull, size = np.moveaxis(_in_batches(self._pull_and_size, few), 1, 0)

        def class_mean(values: Array) -> Array:
            return np.mean([values[few.labels == label].mean(axis=0) for label in np.unique(few.labels)], 0)

        # A rhythm counts as far as it departs from its usual size in the direction that helps its window's class.
        heat = class_mean(pull * (size - class_mean(size))).clip(min=0)
        found = {
            "embedding": _in_batches(self._embedding, windows),
            "channel_attribution": shares(heat.sum(axis=1)[None]),
            "rhythm_attribution": shares(heat.sum(axis=0)[None]),
        }
        with torch.no_grad():
            graph = self.network.graph(*map(self.tensor, self.inputs(few)[1:]))
        return found if graph is None else found | {"graph": graph.cpu().numpy().copy()}

    @torch.no_grad()
    def _embedding(self, batch: Windows) -> Array:
        x, *context = map(self.tensor, self.inputs(batch))
        return self.network.embed(self.network.maps(x), *context).cpu().numpy()

    def _pull_and_size(self, batch: Windows) -> Array:
        """The evidence's gradient by each rhythm's log amplitude, and that: (windows, 2, channels, delta to gamma).

        Deeper maps would mislead, since a rhythm's strided convolution hears every frequency. The transform is
        orthogonal, so it carries the gradient as it does the signal.
        """
        x, *context = map(self.tensor, self.inputs(batch))
        with torch.enable_grad():
            logits = self.network(x.requires_grad_(), *context)
            (gradient,) = torch.autograd.grad(evidence(logits, self.tensor(batch.labels)), x)
        wavelet, x = WaveConv(self.problem), x.detach().cpu()
        bands = wavelet(wavelet.trim(torch.stack([x - x.mean(dim=2, keepdim=True), gradient.cpu()])))
        pull = torch.stack([band.prod(dim=0).sum(dim=2) for band in reversed(bands)], dim=2)
        amplitude = torch.stack([band[0].norm(dim=2) for band in reversed(bands)], dim=2)
        return torch.stack([pull, (amplitude + LEAST_AMPLITUDE).log()], dim=1).numpy()

    def notes(self) -> list[str]:
        used = WaveConv(self.problem).samples
        if dropped := self.problem.samples - used:
            return [
                f"The wavelet transform halves {used} samples evenly: each window's first {dropped} go unused."
            ]
        return []
