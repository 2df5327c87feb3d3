"""TS-MS-DCNN: Gao et al., IEEE JTEHM 2022. The stages follow its abstract; widths and pooling are ours."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from preictal_models.layers.conv_blocks import ConvBlock, LongConvBlock
from preictal_models.layers.scaler import Scaler
from preictal_models.space import Range, Space
from preictal_models.training.neural import NeuralModel

TEMPORAL_KERNELS, TEMPORAL_MAPS, TEMPORAL_POOL = (32, 64, 128), 4, 16
SPATIAL_KERNELS, SPATIAL_MAPS, SPATIAL_POOL = (3, 5, 7), 16, 4
DILATIONS = (1, 2, 5)
STAGE_MAPS = (16, 32)


class DilatedBlock(nn.Module):
    """Three dilated 3 x 3 branches, summed with weights that attention draws from their global means."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList(
            ConvBlock(inputs, outputs, (3, 3), padding=(rate, rate), dilation=rate) for rate in DILATIONS
        )
        self.attention = nn.Linear(len(DILATIONS) * outputs, len(DILATIONS))

    def forward(self, x: Tensor) -> Tensor:
        maps = [branch(x) for branch in self.branches]
        weights = self.attention(torch.cat([m.mean(dim=(2, 3)) for m in maps], dim=1)).softmax(dim=1)
        fused = maps[0] * weights[:, 0, None, None, None]
        for index in range(1, len(maps)):
            fused = torch.addcmul(fused, maps[index], weights[:, index, None, None, None])
        return fused


class Network(nn.Module):
    def __init__(self, channels: int, classes: int, dropout: float) -> None:
        super().__init__()
        self.scaler = Scaler(channels)
        self.temporal = nn.ModuleList(
            LongConvBlock(TEMPORAL_MAPS, k, TEMPORAL_POOL) for k in TEMPORAL_KERNELS
        )
        self.temporal_fusion = DilatedBlock(len(TEMPORAL_KERNELS) * TEMPORAL_MAPS, STAGE_MAPS[0])
        self.spatial = nn.ModuleList(
            ConvBlock(STAGE_MAPS[0], SPATIAL_MAPS, (k, 1), padding=(k // 2, 0)) for k in SPATIAL_KERNELS
        )
        self.spatial_fusion = DilatedBlock(len(SPATIAL_KERNELS) * SPATIAL_MAPS, STAGE_MAPS[1])
        self.dropout = nn.Dropout(dropout)
        self.output = nn.Linear(STAGE_MAPS[1] * channels, classes)

    def forward(self, x: Tensor) -> Tensor:
        x = self.scaler(x)[:, None]
        x = torch.cat([scale(x) for scale in self.temporal], dim=1)  # 12 x 18 x 80
        x = nn.functional.max_pool2d(self.temporal_fusion(x), (1, SPATIAL_POOL))  # 16 x 18 x 20
        x = self.spatial_fusion(torch.cat([scale(x) for scale in self.spatial], dim=1))  # 32 x 18 x 20
        return self.output(self.dropout(x.mean(dim=3).flatten(1)))


class TsMsDcnn(NeuralModel):
    citation = "Gao et al., IEEE JTEHM 2022"
    defaults: ClassVar[dict[str, Any]] = {
        "dropout": 0.3,
        "learning_rate": 1e-3,
        "batch_size": 64,
        "patience": 10,
        "precision": "auto",
    }
    space: ClassVar[Space] = {"dropout": Range(0.0, 0.6), "learning_rate": Range(1e-4, 5e-3, log=True)}
    inference_batch = 8

    def build(self) -> nn.Module:
        self.problem.require_samples("ts-ms-dcnn", max(TEMPORAL_KERNELS))
        return Network(len(self.problem.channels), len(self.problem.classes), self.params["dropout"])
