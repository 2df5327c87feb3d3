"""waveConv: the Db4 wavelet transform as fixed convolutions, read as the five clinical rhythms."""

import math

import pywt
import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.base import Problem
from preictal_models.errors import ModelError

RHYTHMS = ("gamma", "beta", "alpha", "theta", "delta")
LOWEST_RATE_HZ = 128
FEWEST_COEFFICIENTS = 8


class WaveConv(nn.Module):
    """(..., time) -> one (..., time / stride) for each of RHYTHMS. The window wraps around at its ends."""

    taps: Tensor

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        if problem.rate_hz < LOWEST_RATE_HZ:
            raise ModelError(
                f"Five wavelet rhythms need at least {LOWEST_RATE_HZ} Hz; the signal has {problem.rate_hz:g}."
            )
        self.levels = math.floor(math.log2(problem.rate_hz)) - 3
        coarsest = 2**self.levels
        if problem.samples < FEWEST_COEFFICIENTS * coarsest:
            needed_s = FEWEST_COEFFICIENTS * coarsest / problem.rate_hz
            raise ModelError(
                f"Five wavelet rhythms need windows of at least {needed_s:g} s; "
                f"these have {problem.samples / problem.rate_hz:g} s."
            )
        self.strides = [coarsest // 8, coarsest // 4, coarsest // 2, coarsest, coarsest]
        self.samples = problem.samples - problem.samples % coarsest
        wavelet = pywt.Wavelet("db4")
        # A buffer is out of reach of initialisers and optimisers.
        taps = torch.tensor([wavelet.dec_lo, wavelet.dec_hi]).flip(1)[:, None]
        self.register_buffer("taps", taps, persistent=False)

    def trim(self, x: Tensor) -> Tensor:
        """Drop the few oldest samples that would not halve evenly."""
        return x[..., -self.samples :]

    def forward(self, x: Tensor) -> list[Tensor]:
        details = []
        for _ in range(self.levels):
            x, detail = self.step(x)
            details.append(detail)
        return [*details[-4:], x]

    def step(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The approximation and the detail (CLEP, Eq. 5)."""
        rows = functional.pad(x.reshape(-1, 1, x.shape[-1]), (3, 3), mode="circular")
        low, high = functional.conv1d(rows, self.taps, stride=2).unbind(1)
        return low.reshape(*x.shape[:-1], -1), high.reshape(*x.shape[:-1], -1)
