"""DCNN+Bi-LSTM: Daoud and Bayoumi, IEEE TBioCAS 2019.

Two networks go by this name. The default steps through time and has about 0.03 M parameters. `wide` steps
through the 32 maps and ends in three dense layers.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.layers.conv_blocks import ConvBlock
from preictal_models.layers.recurrent import BiLstm
from preictal_models.layers.scaler import Scaler
from preictal_models.space import Range, Space
from preictal_models.training.neural import NeuralModel

MAPS, UNITS = 32, 20
BLOCKS = ((1, 2), (1, 2), (0, 2), (0, 1))  # each one's padding and pooling
INPUT_DROPOUT = 0.1
FEWEST_SAMPLES = 32


class Network(nn.Module):
    def __init__(self, channels: int, samples: int, classes: int, wide: bool, dropout: float) -> None:
        super().__init__()
        self.scaler, self.wide = Scaler(channels), wide
        self.blocks = nn.Sequential()
        height, activation = channels, functional.elu if wide else functional.relu
        for padding, pool in BLOCKS:
            # With few channels the height runs out, and kernel and pooling become one row high.
            rows = min(2, height + 2 * padding)
            height += 2 * padding - rows + 1
            pools = min(pool, height), pool
            inputs = MAPS if len(self.blocks) else 1
            self.blocks.append(ConvBlock(inputs, MAPS, (rows, 3), activation, pools, (padding, padding)))
            height, samples = height // pools[0], (samples + 2 * padding - 2) // pool
        self.output: nn.Module
        if wide:
            self.lstm = nn.LSTM(height * samples, UNITS, batch_first=True, bidirectional=True)
            self.output = nn.Sequential(
                nn.Linear(MAPS * 2 * UNITS, 300),
                nn.ELU(),
                nn.Linear(300, 100),
                nn.ELU(),
                nn.Linear(100, classes),
            )
        else:
            self.last_states = BiLstm(MAPS * height, UNITS, INPUT_DROPOUT, dropout)
            self.output = nn.Linear(2 * UNITS, classes)

    def forward(self, x: Tensor) -> Tensor:
        maps = self.blocks(self.scaler(x)[:, None])  # 32 x 1 x 157 at 18 x 1280
        if self.wide:
            return self.output(self.lstm(maps.flatten(2))[0].flatten(1))
        return self.output(self.last_states(maps.flatten(1, 2).transpose(1, 2)))


class DcnnBiLstm(NeuralModel):
    citation = "Daoud and Bayoumi, IEEE TBioCAS 2019"
    defaults: ClassVar[dict[str, Any]] = {
        "wide": False,
        "dropout": 0.5,
        "learning_rate": 1e-3,
        "batch_size": 64,
        "patience": 10,
        "precision": "auto",
    }
    space: ClassVar[Space] = {"dropout": Range(0.0, 0.6), "learning_rate": Range(1e-4, 5e-3, log=True)}
    variants: ClassVar[dict[str, dict[str, Any]]] = {"wide": {"wide": True, "dropout": 0.0}}
    inference_batch = 4

    def build(self) -> nn.Module:
        problem, p = self.problem, self.params
        problem.require_samples("dcnn-bilstm", FEWEST_SAMPLES)
        return Network(len(problem.channels), problem.samples, len(problem.classes), p["wide"], p["dropout"])

    def optimizer(self) -> torch.optim.Optimizer:
        if self.params["wide"]:
            return super().optimizer()
        return torch.optim.RMSprop(self.network.parameters(), lr=self.params["learning_rate"], alpha=0.9)
