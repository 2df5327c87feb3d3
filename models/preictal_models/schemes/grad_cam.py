"""Grad-CAM on each rhythm's maps, for an input that joins windows of different classes."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from preictal_models.schemes.wavelet_model import WaveletModel
from preictal_models.training.neural import within_memory
from preictal_models.windows import Array, Windows

INPUTS = 8
STEPS = 24


def grad_cam(model: WaveletModel, windows: Windows) -> Array:
    """(classes present, delta to gamma, STEPS): where the evidence for each class lies, as a mean of some inputs.

    An input is one window long, and each class fills an equal stretch of it, in their order.
    """
    few, network = windows.thinned(INPUTS), model.network.eval()
    classes = np.unique(few.labels).tolist()
    stretches = [
        np.array_split(
            model.read(few[np.resize(np.flatnonzero(few.labels == label), INPUTS)]), len(classes), 2
        )[i]
        for i, label in enumerate(classes)
    ]
    joined = np.concatenate(stretches, axis=2)

    def heat(signal: Array) -> Tensor:
        with torch.enable_grad():
            maps = network.maps(model.tensor(signal).requires_grad_())  # each (batch, maps, electrodes, time)
            logits = network.head(network.embed(maps))
            scores = (logits - logits.mean(dim=1, keepdim=True)).sum(dim=0)
            gradients = [torch.autograd.grad(scores[label], maps, retain_graph=True) for label in classes]
        rows = [torch.stack(list(map(_over_time, maps, each))[::-1], dim=1) for each in gradients]
        return torch.stack(rows, dim=1)

    def in_batches(size: int) -> list[Tensor]:
        return [heat(joined[start : start + size]) for start in range(0, INPUTS, size)]

    return torch.cat(within_memory(in_batches, INPUTS)).mean(dim=0).cpu().numpy()


@torch.no_grad()
def _over_time(maps: Tensor, gradient: Tensor) -> Tensor:
    """The gradient is summed, not averaged, so that rhythms of different lengths share one scale."""
    weighted = (gradient.sum(dim=(2, 3), keepdim=True) * maps).sum(dim=1).relu()
    return functional.adaptive_avg_pool1d(weighted.mean(dim=1).float(), STEPS)
