"""Measuring batch norms afresh.

Running averages trail the weights and saw dropout's noise, and after a mean over time a small lag is many
deviations.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn
from torch.nn.modules.batchnorm import _BatchNorm

from preictal_models.windows import Windows


def batch_norms(network: nn.Module) -> list[_BatchNorm]:
    """Those that keep statistics, and that their network lets learn."""
    was_training = network.training
    found = [m for m in network.train().modules() if isinstance(m, _BatchNorm) and m.training]
    network.train(was_training)
    return [norm for norm in found if norm.track_running_stats]


def even_draw(train: Windows, most: int, seed: int) -> Windows:
    """The classes in turn, as evenly as training sees them. A rare class repeats, and so limits no other."""
    rng = np.random.default_rng(seed)
    classes = [np.flatnonzero(train.labels == label) for label in np.unique(train.labels)]
    count = min(max(map(len, classes)), max(1, most // len(classes)))
    return train[np.stack([np.resize(rng.permutation(c), count) for c in classes], axis=1).ravel()]


@contextmanager
def measuring(network: nn.Module, norms: list[_BatchNorm]) -> Iterator[None]:
    """In here the norms forget what they knew, and average over the batches that pass. Dropout is off."""
    momenta = [norm.momentum for norm in norms]
    network.eval()
    for norm in norms:
        norm.reset_running_stats()
        norm.training, norm.momentum = True, None
    try:
        with torch.no_grad():
            yield
    finally:
        network.eval()
        for norm, momentum in zip(norms, momenta, strict=True):
            norm.momentum = momentum
