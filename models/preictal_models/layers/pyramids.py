"""The front end that CE-stSENet, STS-HGCN and STS-Net share, and the grouped units that follow it."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from preictal_models.base import Problem
from preictal_models.layers.along_time import NormElu, StridedConv, TimeConv, norm_without_shift
from preictal_models.layers.wavelet import RHYTHMS, WaveConv

EMBEDDED = 8
UNIT_TAPS = {"gamma": 7, "beta": 7, "alpha": 3, "theta": 3, "delta": 3}


class TemporalEmbedding(nn.Module):
    """Learned sub-bands, followed by the input itself: `ins` maps -> 8 + `ins`. It has no activation."""

    def __init__(self, ins: int) -> None:
        super().__init__()
        self.stem, self.first = TimeConv(ins, 4, 3, wrap=True), TimeConv(4, EMBEDDED, 3, wrap=True)
        self.second, self.shortcut = TimeConv(EMBEDDED, EMBEDDED, 3, wrap=True), TimeConv(4, EMBEDDED, 1)
        # The last norm would remove any shift made by the others.
        self.norms = nn.ModuleList(
            [norm_without_shift(4), norm_without_shift(EMBEDDED), nn.BatchNorm2d(EMBEDDED)]
        )

    def forward(self, x: Tensor) -> Tensor:
        stem = self.norms[0](self.stem(x))
        residual = self.second(self.norms[1](self.first(stem)))
        return torch.cat([self.norms[2](residual + self.shortcut(stem)), x], dim=1)


class Pyramids(nn.Module):
    """(batch, ins, electrodes, time) -> for each rhythm its wavelet maps, then its learned strided maps."""

    def __init__(
        self,
        problem: Problem,
        ins: int = 1,
        rhythms: Sequence[str] = RHYTHMS,
        spectral: bool = True,
        temporal: bool = True,
    ) -> None:
        super().__init__()
        maps = EMBEDDED + ins
        self.embedding = TemporalEmbedding(ins)
        self.wavelet = WaveConv(problem)
        self.kept, self.spectral = [RHYTHMS.index(rhythm) for rhythm in rhythms], spectral
        self.groups = spectral + temporal
        self.maps = self.groups * maps
        strides = [self.wavelet.strides[i] for i in self.kept] if temporal else []
        self.strided = nn.ModuleList(StridedConv(maps, maps, stride) for stride in strides)
        self.activations = nn.ModuleList(NormElu(maps) for _ in strides)

    def forward(self, x: Tensor) -> list[Tensor]:
        bands, scales = self.transformed(self.wavelet.trim(x))
        spectral = [bands[i] for i in self.kept] if bands else []
        temporal = [activation(scale) for activation, scale in zip(self.activations, scales, strict=True)]
        if spectral and temporal:
            return [torch.cat(pair, dim=1) for pair in zip(spectral, temporal, strict=True)]
        return spectral or temporal

    def transformed(self, x: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        x = self.embedding(x)
        return self.wavelet(x) if self.spectral else [], [conv(x) for conv in self.strided]


class RhythmBranches(nn.Module):
    """For each rhythm: three grouped convolutions, each with an `activation`, a time mean and a projection.

    The pyramids' maps -> (batch, rhythms, electrodes, features).
    """

    def __init__(
        self, pyramids: Pyramids, maps: int, features: int, activation: Callable[[], nn.Module]
    ) -> None:
        super().__init__()
        self.maps, self.branches = maps, nn.ModuleList()
        for index in pyramids.kept:
            units = nn.Sequential()
            for ins in (pyramids.maps, maps, maps):
                units.append(TimeConv(ins, maps, UNIT_TAPS[RHYTHMS[index]], pyramids.groups))
                units.append(activation())
            self.branches.append(units)
        count = len(self.branches)
        self.projection = nn.Sequential(
            TimeConv(count * maps, count * features, 1, count), NormElu(count * features)
        )

    def forward(self, rhythms: list[Tensor]) -> Tensor:
        means = [branch(x).mean(dim=3) for branch, x in zip(self.branches, rhythms, strict=True)]
        projected = self.projection(torch.cat(means, dim=1)[:, :, None])
        return projected.squeeze(2).unflatten(1, (len(means), -1)).transpose(2, 3)
