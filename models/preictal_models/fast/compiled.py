"""Layers that call the C kernels. On a GPU, or without a compiler, each is its plain parent."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

from preictal_models.fast.functions import Convolve, Phases, ScaledElu, TripleAttentionElu, WaveletStep
from preictal_models.fast.library import call, empty, is_suited, kernels_take
from preictal_models.fast.norms import measured
from preictal_models.layers.along_time import NormElu, Pointwise, StridedConv, TimeConv
from preictal_models.layers.spectrogram import LogSpectrogram
from preictal_models.layers.triple_attention import NormAttentionElu, gated
from preictal_models.layers.wavelet import WaveConv


class Rounding(nn.Module):
    rounds = False  # whether training rounds the factors to bfloat16, where the processor multiplies those

    def convolve(self, x: Tensor, weight: Tensor, wrap: bool = False) -> Tensor:
        return Convolve.apply(x, weight, wrap, self.training and self.rounds)


class QuickTimeConv(Rounding, TimeConv):
    def forward(self, x: Tensor) -> Tensor:
        if not kernels_take(x):
            return super().forward(x)
        return self.convolve(x, self.weight, self.padding_mode == "circular")


class QuickStridedConv(Rounding, StridedConv):
    def forward(self, x: Tensor) -> Tensor:
        if not kernels_take(x):
            return super().forward(x)
        return self.convolve(Phases.apply(x, self.stride[1]), self.weight.flatten(1)[..., None, None])


class QuickPointwise(Rounding, Pointwise):
    def forward(self, x: Tensor) -> Tensor:
        if not kernels_take(x):
            return super().forward(x)
        return self.convolve(x.mT[:, :, None], self.weight[..., None, None]).squeeze(2).mT


class QuickNormElu(NormElu):
    """Without a gradient it overwrites its input."""

    def forward(self, x: Tensor) -> Tensor:
        if not kernels_take(x):
            return super().forward(x)
        x, scale, shift, mean = measured(self.norm, x, means=self.excitation is not None)
        if self.excitation is not None and mean is not None:
            gate = self.excitation(torch.addcmul(shift, mean, scale))
            scale, shift = scale * gate, shift * gate
        scale, shift = scale.expand(x.shape[:2]), shift.expand(x.shape[:2])
        return ScaledElu.apply(x, scale, shift, not torch.is_grad_enabled())


class QuickAttention(NormAttentionElu):
    """Without a gradient it overwrites its input."""

    def forward(self, x: Tensor) -> Tensor:
        if kernels_take(x):
            x, scale, shift, _ = measured(self.norm, x)
            gates = self.gates.weight, self.gates.bias
            return TripleAttentionElu.apply(x, scale, shift, *gates, not torch.is_grad_enabled())
        if not (is_suited(x) and x.requires_grad):
            return super().forward(x)
        x = self.norm(x)  # the product is computed twice, to keep a paper's batch near 4 GB
        return functional.elu(checkpoint(gated, x, *self.attention(x), use_reentrant=False), inplace=True)


class QuickWaveConv(WaveConv):
    def step(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return WaveletStep.apply(x, self.taps) if kernels_take(x) else super().step(x)


class QuickSpectrogram(LogSpectrogram):
    """Its output is stored with the channels last. The kernel takes frames of a power of 4, and has no gradient."""

    def forward(self, x: Tensor) -> Tensor:
        size, bins = len(self.taper), len(self.bins)
        if x.requires_grad or x.shape[2] < size or math.log2(size) % 2 or not kernels_take(x):
            return super().forward(x)
        turns = torch.view_as_real(torch.exp(torch.arange(size // 2).double() * (-2j * math.pi / size)))
        y = empty(len(x), (x.shape[2] - size) // self.hop + 1, bins, x.shape[1])
        call(
            "log_spectrogram",
            x,
            self.taper,
            turns.float(),
            self.bins.int(),
            y,
            *x.shape,
            size,
            self.hop,
            bins,
        )
        return y.permute(0, 3, 1, 2)
