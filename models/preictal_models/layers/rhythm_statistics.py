"""The handcrafted node features with which STS-HGCN-AL's section IV-C replaces ST-SENet."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from preictal_models.base import Problem
from preictal_models.layers.along_time import NormElu, TimeConv, norm_without_shift
from preictal_models.layers.wavelet import RHYTHMS, WaveConv

STATISTICS = 7
FLOOR = 1e-6


class Bands(nn.Module):
    """(batch, 1, nodes, time) -> the wavelet coefficients of some rhythms."""

    def __init__(self, problem: Problem, rhythms: Sequence[str]) -> None:
        super().__init__()
        self.wavelet, self.kept = WaveConv(problem), [RHYTHMS.index(rhythm) for rhythm in rhythms]

    def forward(self, x: Tensor) -> list[Tensor]:
        bands = self.wavelet(self.wavelet.trim(x))
        return [bands[i] for i in self.kept]


def statistics(x: Tensor) -> Tensor:
    """Log power, mean, log variance, skewness, kurtosis, mobility and complexity: (batch, 7, nodes)."""
    x = x[:, 0].float()
    variance, slope, curve = (x.diff(n).var(dim=2, correction=0) + FLOOR for n in range(3))
    mean, mobility = x.mean(dim=2), (slope / variance).sqrt()
    z = (x - mean[..., None]) / variance.sqrt()[..., None]
    moments = [(variance + mean**2).log(), mean, variance.log(), (z**3).mean(dim=2), (z**4).mean(dim=2)]
    return torch.stack([*moments, mobility, (curve / slope).sqrt() / mobility], dim=1)


class RhythmStatistics(nn.Module):
    """The bands -> (batch, rhythms, nodes, features): standardised, and widened to what the graph layers take."""

    def __init__(self, rhythms: int, features: int) -> None:
        super().__init__()
        ins, outs = rhythms * STATISTICS, rhythms * features
        self.widen = nn.Sequential(norm_without_shift(ins), TimeConv(ins, outs, 1, rhythms), NormElu(outs))

    def forward(self, bands: list[Tensor]) -> Tensor:
        wide = self.widen(torch.cat([statistics(band) for band in bands], dim=1)[:, :, None])
        return wide.squeeze(2).unflatten(1, (len(bands), -1)).transpose(2, 3)
