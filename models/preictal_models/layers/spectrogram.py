"""A log spectrogram, and the blocks that read it."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.layers.conv_blocks import affine, channels_last, max_pool
from preictal_models.layers.kernels import scoring
from preictal_models.layers.paths import Tuned
from preictal_models.windows import Array


class LogSpectrogram(Tuned):
    """log10 of the Hann STFT's magnitude, at least 0: (batch, channels, samples) -> (.., frames, bins)."""

    scoring_kernels = "spectra"
    taper: Tensor
    bins: Tensor

    def __init__(self, frame: int, hop: int, bins: Array) -> None:
        super().__init__()
        self.hop = hop
        self.register_buffer("taper", torch.hann_window(frame), persistent=False)
        self.register_buffer("bins", torch.tensor(bins), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        if self.has_kernels(x, self.scoring_kernels) and not x.requires_grad:
            return scoring.log_spectrogram(x, self.taper, self.hop, self.bins)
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
        x = channels_last(x)
        if self.training:
            x = self.conv(self.norm(x))
        else:
            gain, offset = affine(self.norm)
            assert self.conv.bias is not None
            bias = self.conv.weight.sum(dim=(2, 3)) @ offset + self.conv.bias
            x = functional.conv2d(x, self.conv.weight * gain[:, None, None], bias, self.conv.stride)
        return (functional.max_pool2d(x, 2, ceil_mode=True) if self.round_up else max_pool(x, (2, 2))).relu()
