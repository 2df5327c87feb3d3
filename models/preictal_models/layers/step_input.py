"""STGAT's input layer: each channel's window becomes one value for each of 12 time steps."""

import numpy as np
import torch
from torch import Tensor, nn

STEPS = 12
FRAME_S = 5 / STEPS  # a step of the paper's window; a longer step averages several frames
FREQUENCIES_HZ = np.geomspace(2, 45, 32)
PHASES = np.arange(4) * np.pi / 2  # after ReLU these four make up an amplitude
MIXING_GAIN = 4  # Adam's steps have a fixed size, so this sets how fast the average's weights learn


class SharedInput(nn.Module):
    """One linear layer and ReLU for all steps, then a weighted average of its units.

    (batch, channels, samples) -> (batch, channels, 12). The units start as tapered sinusoids, and are
    standardised by the training windows so that weak fast rhythms count as much as strong slow ones.
    """

    centre: Tensor
    scale: Tensor

    def __init__(self, samples: int, rate_hz: float) -> None:
        super().__init__()
        self.frames = STEPS * max(1, round(samples / STEPS / rate_hz / FRAME_S))
        length = samples // self.frames
        angles = 2 * np.pi * FREQUENCIES_HZ[:, None, None] * np.arange(length) / rate_hz + PHASES[:, None]
        waves = np.cos(angles).reshape(-1, length) * np.hanning(length + 2)[1:-1]
        self.weight = nn.Parameter(torch.tensor(waves - waves.mean(axis=1, keepdims=True)).float())
        self.bias = nn.Parameter(torch.zeros(len(waves)))
        self.mixing = nn.Parameter(torch.full((len(waves),), 1 / (MIXING_GAIN * len(waves))))
        self.register_buffer("centre", torch.zeros(len(waves)))
        self.register_buffer("scale", torch.ones(len(waves)))

    def units(self, x: Tensor) -> Tensor:
        length = self.weight.shape[1]
        frames = x[..., -self.frames * length :].reshape(-1, length)
        return torch.addmm(self.bias, frames, self.weight.T).relu_()

    @torch.no_grad()
    def fit(self, scaled: Tensor) -> None:
        spread, centre = torch.std_mean(self.units(scaled), dim=0)
        self.centre.copy_(centre)
        self.scale.copy_(torch.where(spread > 1e-6, spread, 1))

    def forward(self, x: Tensor) -> Tensor:
        weights = MIXING_GAIN * self.mixing / self.scale
        return (self.units(x) @ weights - self.centre @ weights).view(*x.shape[:2], STEPS, -1).mean(dim=-1)


class DenseInput(nn.Linear):
    """One linear map from the whole window to the 12 steps, and ReLU."""

    def __init__(self, samples: int, rate_hz: float) -> None:
        super().__init__(samples, STEPS)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x).relu()


INPUT_LAYERS = {"shared": SharedInput, "dense": DenseInput}
