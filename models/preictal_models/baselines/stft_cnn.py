"""STFT+CNN: Truong et al., Neural Networks 2018."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.errors import ModelError
from preictal_models.layers.spectrogram import LogSpectrogram, NormConvBlock
from preictal_models.space import Choice, Range, Space
from preictal_models.training.neural import NeuralModel

RATE_HZ = 256  # a frame is 1 s, so a bin is 1 Hz
FEWEST_FRAMES = 41  # three blocks then leave one time step
HIDDEN = 128


class Network(nn.Module):
    def __init__(self, channels: int, samples: int, classes: int, mains_hz: int, dropout: float) -> None:
        super().__init__()
        hz = np.arange(RATE_HZ // 2 + 1)
        kept = hz[(hz > 0) & (abs(hz - mains_hz) > 3) & (abs(hz - 2 * mains_hz) > 3)]  # 114 bins
        hop = min(RATE_HZ // 2, (samples - RATE_HZ) // (FEWEST_FRAMES - 1))
        self.spectrogram = LogSpectrogram(RATE_HZ, hop, kept)
        self.blocks = nn.Sequential(
            NormConvBlock(channels, 16, 5, stride=2, round_up=True),
            NormConvBlock(16, 32, 3),
            NormConvBlock(32, 64, 3),
        )
        with torch.no_grad():
            features = self.blocks.eval()(self.spectrogram(torch.zeros(1, channels, samples))).numel()
        self.head = nn.Sequential(
            nn.Dropout(dropout),
            nn.Linear(features, HIDDEN),
            nn.Sigmoid(),
            nn.Dropout(dropout),
            nn.Linear(HIDDEN, classes),
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.blocks(self.spectrogram(x)).flatten(1))


class StftCnn(NeuralModel):
    network: Network
    citation = "Truong et al., Neural Networks 2018"
    defaults: ClassVar[dict[str, Any]] = {
        "mains_hz": 60,
        "dropout": 0.5,
        "learning_rate": 5e-4,
        "batch_size": 32,
        "patience": 10,
        "precision": "auto",
    }
    space: ClassVar[Space] = {"dropout": Range(0.1, 0.7), "learning_rate": Range(1e-4, 3e-3, log=True)}
    allowed: ClassVar[Space] = NeuralModel.allowed | {"mains_hz": Choice((50, 60))}
    inference_batch = 16

    def build(self) -> nn.Module:
        problem, p = self.problem, self.params
        if problem.rate_hz != RATE_HZ:
            raise ModelError(f"stft-cnn's bins are defined at {RATE_HZ} Hz, not {problem.rate_hz:g} Hz.")
        problem.require_samples("stft-cnn", RATE_HZ + FEWEST_FRAMES - 1)
        return Network(
            len(problem.channels), problem.samples, len(problem.classes), p["mains_hz"], p["dropout"]
        )

    def notes(self) -> list[str]:
        hop = self.network.spectrogram.hop
        if hop == RATE_HZ // 2:
            return []
        return [f"The window is under 21 s, so the 1 s frames are {hop} samples apart, not {RATE_HZ // 2}."]
