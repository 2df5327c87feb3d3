"""A log spectrogram, and the blocks that read it."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.layers.conv_blocks import affine, channels_last, max_pool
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
        if x.device.type == "cpu":  # window by window, the frames stay in the cache
            return torch.cat([self._transform(one) for one in x.split(1)]).permute(0, 3, 1, 2)
        return self._transform(x).permute(0, 3, 1, 2)

    def _transform(self, x: Tensor) -> Tensor:
        spectrum = torch.fft.rfft(x.float().unfold(-1, len(self.taper), self.hop) * self.taper)
        parts = torch.view_as_real(spectrum).square_()
        power = (parts[..., 0] + parts[..., 1]).permute(0, 2, 3, 1).contiguous().index_select(2, self.bins)
        return power.clamp_min_(1).log_().mul_(0.5 / math.log(10))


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
            bias = self.conv.weight.sum(dim=(2, 3)) @ offset + self.conv.bias
            x = functional.conv2d(x, self.conv.weight * gain[:, None, None], bias, self.conv.stride)
        return (functional.max_pool2d(x, 2, ceil_mode=True) if self.round_up else max_pool(x, (2, 2))).relu()
