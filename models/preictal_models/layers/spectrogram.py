"""A log spectrogram, and the blocks that read it."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.layers.conv_blocks import affine, channels_last, max_pool
from preictal_models.layers.kernels.library import empty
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
        return self.in_numpy(frames) if x.device.type == "cpu" else self.in_torch(frames)

    def in_torch(self, frames: Tensor) -> Tensor:
        return torch.fft.rfft(frames * self.taper)[..., self.bins].abs().clamp_min(1).log10()

    def in_numpy(self, frames: Tensor) -> Tensor:
        """NumPy's magnitude and logarithm are the quicker, and one window's frames stay in the cache."""
        batch, channels, count, _ = frames.shape
        result = empty(batch, count, len(self.bins), channels)  # channels last
        tapered, magnitude = empty(*frames.shape[1:]), empty(channels, count, len(self.taper) // 2 + 1)
        for window, into in zip(frames, result.numpy(), strict=True):
            np.abs(torch.fft.rfft(torch.mul(window, self.taper, out=tapered)).numpy(), out=magnitude.numpy())
            floored = magnitude.clamp_min_(1).numpy().transpose(1, 2, 0)
            np.take(floored, self.bins.numpy(), axis=1, out=into, mode="clip")
            np.log10(into, out=into)
        return result.permute(0, 3, 1, 2)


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
        x = channels_last(x)
        if self.training:
            x = self.conv(self.norm(x))
        else:
            gain, offset = affine(self.norm)
            assert self.conv.bias is not None
            bias = self.conv.weight.sum(dim=(2, 3)) @ offset + self.conv.bias
            x = functional.conv2d(x, self.conv.weight * gain[:, None, None], bias, self.conv.stride)
        return (functional.max_pool2d(x, 2, ceil_mode=True) if self.round_up else max_pool(x, (2, 2))).relu()
