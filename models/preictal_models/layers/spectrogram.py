"""A log spectrogram, and the blocks that read it."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.windows import Array


class LogSpectrogram(nn.Module):
    """log10 of the Hann STFT's magnitude, at least 0: (batch, channels, samples) -> (.., frames, bins)."""

    taper: Tensor
    bins: Tensor

    def __init__(self, frame: int, hop: int, bins: Array) -> None:
        super().__init__()
        self.hop = hop
        self.register_buffer("taper", torch.hann_window(frame), persistent=False)
        self.register_buffer("bins", torch.tensor(bins), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        frames = x.unfold(-1, len(self.taper), self.hop)
        return torch.fft.rfft(frames * self.taper)[..., self.bins].abs().clamp_min(1).log10()


class NormConvBlock(nn.Module):
    """Batch norm, a convolution without padding, ReLU and 2 x 2 max pooling."""

    def __init__(
        self, inputs: int, outputs: int, kernel: int, stride: int = 1, round_up: bool = False
    ) -> None:
        super().__init__()
        self.norm = nn.BatchNorm2d(inputs)
        self.conv = nn.Conv2d(inputs, outputs, kernel, stride)
        self.round_up = round_up

    def forward(self, x: Tensor) -> Tensor:
        return functional.max_pool2d(self.conv(self.norm(x)), 2, ceil_mode=self.round_up).relu()
