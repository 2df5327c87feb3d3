"""The scaling of each channel with which a network begins."""

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.windows import Windows


class Scaler(nn.Module):
    """Centres and scales each channel by statistics of the training windows."""

    centre: Tensor
    scale: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(channels, 1))
        self.register_buffer("scale", torch.ones(channels, 1))

    def fit(self, sample: Windows) -> None:
        signal = sample.read()
        spread = np.median(signal.std(axis=2), axis=0)
        self.centre.copy_(torch.from_numpy(np.median(signal.mean(axis=2), axis=0))[:, None])
        self.scale.copy_(torch.from_numpy(np.where(spread > 0, spread, 1))[:, None])

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.centre).div_(self.scale)
