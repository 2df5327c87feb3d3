"""Which channels and rhythms a network's decision rests on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from preictal_models.base import Arrays
from preictal_models.training.neural import within_memory
from preictal_models.windows import Array, Windows

RHYTHM_EDGES_HZ = (0.0, 4.0, 8.0, 13.0, 30.0, np.inf)  # delta to gamma
BATCH = 32


@contextmanager
def gradients_in_evaluation() -> Iterator[None]:
    with torch.enable_grad(), torch.backends.cudnn.flags(enabled=False):  # cuDNN's GRU would refuse
        yield


def evidence(logits: Tensor, labels: Tensor) -> Tensor:
    """The log odds of each window's label, or of its likeliest class where it has none, summed."""
    chosen = torch.where(labels >= 0, labels, logits.argmax(dim=1))[:, None]
    return (logits.gather(1, chosen)[:, 0] - logits.scatter(1, chosen, -torch.inf).logsumexp(dim=1)).sum()


def channel_map(activation: Tensor, gradient: Tensor) -> Tensor:
    """Grad-CAM with each position's own gradient: (windows, steps, channels, width) -> (windows, channels)."""
    return (activation * gradient).sum(dim=-1).relu().sum(dim=1)


def rhythm_matrix(hz: Array) -> Array:
    """(len(hz), 5): 1 where a frequency lies in a rhythm. NaN lies in none."""
    edges = np.array(RHYTHM_EDGES_HZ)
    return ((edges[:-1] < hz[:, None]) & (hz[:, None] <= edges[1:])).astype(np.float32)


def shares(weights: Array) -> Array:
    """(windows, parts) -> (parts,), summing to 1. Every window has the same say."""
    totals = weights.sum(axis=1, keepdims=True)
    mean = (weights / np.maximum(totals, 1e-30)).mean(axis=0, dtype=np.float64) + 1e-12
    return mean / mean.sum()


def gathered(explained: Callable[[Windows], tuple[Tensor, Tensor, Tensor]], windows: Windows) -> Arrays:
    """`explained` gives a batch's embeddings, and each window's weights on the channels and on the rhythms."""
    found = within_memory(lambda size: list(map(explained, windows.batches(size))), BATCH)
    embedding, channels, rhythms = (
        torch.cat(part).detach().cpu().numpy() for part in zip(*found, strict=True)
    )
    return {
        "embedding": embedding,
        "channel_attribution": shares(channels),
        "rhythm_attribution": shares(rhythms),
    }
