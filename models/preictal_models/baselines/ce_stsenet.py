"""CE-stSENet: Li et al., IEEE TNSRE 2020, 28(4):782-794.

docs/models/ce-stsenet.md lists what is known of the network, and what was chosen.
"""

from itertools import pairwise
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from preictal_models.base import Problem
from preictal_models.layers.along_time import NormElu, TimeConv, TimeMaxPool
from preictal_models.layers.pyramids import UNIT_TAPS, Pyramids
from preictal_models.layers.scaler import Scaler
from preictal_models.layers.wavelet import RHYTHMS
from preictal_models.schemes.wavelet_model import StagedNetwork, WaveletModel
from preictal_models.space import Range, Space

MAPS, POOLS, HIDDEN = (64, 128, 64, 32), (4, 4, 2, 1), 32


class Network(StagedNetwork):
    """Channels are the input maps, so every tensor has a single row."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        channels = len(problem.channels)
        self.scaler = Scaler(channels)
        self.pyramids = Pyramids(problem, ins=channels)  # channel embedding, spectral and temporal maps
        self.branches = nn.ModuleList()
        for rhythm in RHYTHMS:
            units = nn.Sequential()  # gcSE
            for (ins, outs), pool in zip(pairwise((self.pyramids.maps, *MAPS)), POOLS, strict=True):
                units += nn.Sequential(
                    TimeConv(ins, outs, UNIT_TAPS[rhythm], 2), NormElu(outs, 8), TimeMaxPool(pool)
                )
            self.branches.append(units)
        self.head = nn.Sequential(
            nn.Linear(len(RHYTHMS) * MAPS[-1], HIDDEN, bias=False),
            nn.BatchNorm1d(HIDDEN),
            nn.Linear(HIDDEN, len(problem.classes), bias=False),
        )

    def maps(self, x: Tensor) -> list[Tensor]:
        return self.pyramids(self.scaler(x)[:, :, None])

    def embed(self, maps: list[Tensor], *context: Tensor) -> Tensor:
        means = [branch(x).mean(dim=(2, 3)) for branch, x in zip(self.branches, maps, strict=True)]
        return torch.cat(means, dim=1)


class CeStSeNet(WaveletModel):
    citation = "Li et al., IEEE TNSRE 2020"
    defaults: ClassVar[dict[str, Any]] = {
        "precision": "float32",
        "learning_rate": 1e-3,
        "batch_size": 128,
        "patience": 15,
    }
    space: ClassVar[Space] = {"learning_rate": Range(2e-4, 5e-3, log=True)}

    def build(self) -> nn.Module:
        return Network(self.problem)
