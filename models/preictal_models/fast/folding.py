"""The temporal embedding of one map, folded into the linear layers that read it.

The embedding is linear and wraps around, so each of its nine maps is one 7-tap filter of the signal plus a
constant. Its batch statistics follow from the signal's mean and autocovariance. The nine full-length maps
are therefore never made, in training or in scoring, and the result is the same.
"""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from preictal_models.fast.norms import line
from preictal_models.layers.wavelet import WaveConv

REACH = 3
TAPS = 2 * REACH + 1
Filters = tuple[Tensor, Tensor]  # taps (maps, TAPS) and constants (maps,)


class FoldedEmbedding:
    def __init__(self, embedding: Any, x: Tensor) -> None:
        """`x` is (batch, 1, electrodes, time)."""
        self.wrapped = torch.cat([x[:, 0, :, -REACH:], x[:, 0], x[:, 0, :, :REACH]], dim=2)
        self.statistics = _statistics(self.wrapped) if embedding.norms[0].training else None
        identity = torch.eye(TAPS, dtype=torch.float64)[REACH, None], torch.zeros(1, dtype=torch.float64)
        stem = self._normalised(embedding.norms[0], _convolved(embedding.stem, identity))
        first = self._normalised(embedding.norms[1], _convolved(embedding.first, stem))
        second, shortcut = _convolved(embedding.second, first), _convolved(embedding.shortcut, stem)
        total = self._normalised(embedding.norms[2], (second[0] + shortcut[0], second[1] + shortcut[1]))
        self.taps, self.constants = (torch.cat(pair).float() for pair in zip(total, identity, strict=True))

    def rhythms(self, wavelet: WaveConv) -> list[Tensor]:
        """What `wavelet` makes of the embedding: a mixture of its transforms of seven delayed signals."""
        delayed = self.wrapped.unfold(2, self.wrapped.shape[2] - 2 * REACH, 1).transpose(1, 2)
        mixture = self.taps.expand(len(delayed), -1, -1)
        bands = [
            torch.bmm(mixture, band.flatten(2)).unflatten(2, band.shape[2:]) for band in wavelet(delayed)
        ]
        # A constant passes the approximation alone, and grows by the root of 2 at each level.
        bands[-1] = bands[-1] + 2 ** (wavelet.levels / 2) * self.constants[:, None, None]
        return bands

    def strided(self, conv: Any) -> Tensor:
        """What a convolution whose kernel is as long as its stride makes of the embedding."""
        weight = conv.weight[:, :, 0]
        kernel = functional.conv1d(weight, self.taps.flip(1)[None], padding=TAPS - 1)[:, 0]
        frames = self.wrapped.unfold(2, kernel.shape[1], weight.shape[2])
        offsets = (weight.sum(dim=2) @ self.constants)[:, None]
        maps = torch.baddbmm(
            offsets, kernel.expand(len(frames), -1, -1), frames.flatten(1, 2).transpose(1, 2)
        )
        return maps.unflatten(2, frames.shape[1:3])

    def _normalised(self, norm: Any, filters: Filters) -> Filters:
        (taps, constants), batch = filters, None
        if self.statistics:
            mean, covariance, count = self.statistics
            batch = constants + mean * taps.sum(dim=1), (taps @ covariance * taps).sum(dim=1), count
        scale, shift = line(norm, batch)
        return scale[:, None] * taps, scale * constants + shift


def _convolved(conv: Any, filters: Filters) -> Filters:
    weight = conv.weight[:, :, 0].double()
    taps = functional.conv1d(filters[0], weight.flip(2), padding=weight.shape[2] // 2)
    return taps, weight.sum(dim=2) @ filters[1]


def _statistics(wrapped: Tensor) -> tuple[Tensor, Tensor, int]:
    """The mean, the covariance of the delayed signals, and the number of samples.

    Float64, because a high-pass filter's variance is a small difference between these sums.
    """
    rows = wrapped.flatten(0, 1).double()
    time = rows.shape[1] - 2 * REACH
    mean, count = rows[:, :time].mean(), len(rows) * time
    flat, origin = rows.flatten(), functional.pad(rows[:, :time], (0, 2 * REACH)).flatten()[: -2 * REACH]
    lags = torch.stack([origin @ flat[lag : lag + len(origin)] for lag in range(TAPS)]) / count - mean**2
    index = torch.arange(TAPS)
    return mean, lags[(index[:, None] - index).abs()], count
