"""Deep ConvNet: Schirrmeister et al., Human Brain Mapping 2017."""

from itertools import pairwise
from typing import Any, ClassVar

from torch import Tensor, nn
from torch.nn import functional

from preictal_models.layers.conv_blocks import ConvBlock, SplitConvBlock
from preictal_models.layers.scaler import Scaler
from preictal_models.space import Range, Space
from preictal_models.training.neural import NeuralModel

MAPS = (25, 50, 100, 200)
KERNEL, POOL = 10, 3
FEWEST_SAMPLES = 441  # four blocks then leave one time step


class Network(nn.Module):
    def __init__(self, channels: int, samples: int, classes: int, dropout: float) -> None:
        super().__init__()
        self.scaler = Scaler(channels)
        self.blocks = nn.Sequential(SplitConvBlock(channels, MAPS[0], KERNEL, functional.elu, (1, POOL)))
        for inputs, outputs in pairwise(MAPS):
            self.blocks.append(nn.Dropout(dropout))
            self.blocks.append(ConvBlock(inputs, outputs, (1, KERNEL), functional.elu, (1, POOL)))
        for _ in MAPS:
            samples = (samples - KERNEL + 1) // POOL
        self.output = nn.Linear(MAPS[-1] * samples, classes)
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d | nn.Linear):
                nn.init.xavier_uniform_(layer.weight)

    def forward(self, x: Tensor) -> Tensor:
        return self.output(self.blocks(self.scaler(x)[:, None]).flatten(1))  # 200 x 11 at 1280 samples


class DeepConvNet(NeuralModel):
    citation = "Schirrmeister et al., Human Brain Mapping 2017"
    defaults: ClassVar[dict[str, Any]] = {
        "dropout": 0.5,
        "learning_rate": 1e-3,
        "batch_size": 64,
        "patience": 10,
        "precision": "auto",
    }
    space: ClassVar[Space] = {"dropout": Range(0.1, 0.7), "learning_rate": Range(1e-4, 3e-3, log=True)}
    inference_batch = 32

    def build(self) -> nn.Module:
        problem = self.problem
        problem.require_samples("deep-convnet", FEWEST_SAMPLES)
        return Network(len(problem.channels), problem.samples, len(problem.classes), self.params["dropout"])
