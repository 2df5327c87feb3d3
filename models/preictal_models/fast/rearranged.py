"""Layers that do their parent's arithmetic in a cheaper order. They need no compiler."""

import torch
from torch import Tensor
from torch.nn import functional

from preictal_models.fast.folding import FoldedEmbedding
from preictal_models.fast.library import is_suited
from preictal_models.layers.conv_blocks import ConvBlock, LongConvBlock, SplitConvBlock
from preictal_models.layers.pyramids import Pyramids
from preictal_models.layers.spectrogram import NormConvBlock


def channels_last(x: Tensor) -> Tensor:
    """Unlike `contiguous`, this also sets the strides of a single map, which decide the output's layout."""
    moved = x.permute(0, 2, 3, 1)
    return moved.reshape(-1).view(moved.shape).permute(0, 3, 1, 2)


class QuickPyramids(Pyramids):
    def transformed(self, x: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        if x.shape[1] > 1 or not is_suited(x):
            return super().transformed(x)
        folded = FoldedEmbedding(self.embedding, x)
        return folded.rhythms(self.wavelet) if self.spectral else [], list(map(folded.strided, self.strided))


class QuickConvBlock(ConvBlock):
    """Maps are kept channels-last. Pooling precedes the activation, which never decreases."""

    def forward(self, x: Tensor) -> Tensor:
        x = self.norm(self.convolved(x))
        return self.activation(self.pooled(x), inplace=not x.requires_grad)

    def convolved(self, x: Tensor) -> Tensor:
        return self.conv(channels_last(x))


class QuickSplitConvBlock(QuickConvBlock, SplitConvBlock):
    """Nothing stands between the two sets of filters, so they run as one, and the large map between never exists."""

    def convolved(self, x: Tensor) -> Tensor:
        both = torch.einsum("omc,mt->oct", self.conv.weight[..., 0], self.temporal.weight[:, 0, 0])
        return functional.conv2d(channels_last(x.transpose(1, 2)), both[:, :, None])


class QuickLongConvBlock(QuickConvBlock, LongConvBlock):
    """A convolution wastes most of its vector width on so few maps.

    Here each run of `pool` samples becomes the input maps of a short convolution, whose output maps are every
    filter's value at each of those samples.
    """

    def convolved(self, x: Tensor) -> Tensor:
        weight = self.conv.weight
        step, length = self.pool[1], weight.shape[-1]
        shifted = functional.pad(weight[:, 0, 0], (step - 1, step)).unfold(1, length + step, 1).flip(1)
        kernel = shifted.transpose(0, 1).reshape(-1, 1, length // step + 1, step).permute(0, 3, 1, 2)
        runs = x[:, 0].unfold(2, step, step).permute(0, 3, 1, 2)
        y = functional.conv2d(runs, kernel, padding=(0, length // 2 // step))
        return y.permute(0, 2, 3, 1).reshape(len(x), x.shape[2], -1, len(weight)).permute(0, 3, 1, 2)


class QuickNormConvBlock(NormConvBlock):
    def forward(self, x: Tensor) -> Tensor:
        return super().forward(channels_last(x))
