"""Convolution, batch norm, activation and max pooling, in the cheapest order that gives the same result.

Maps are kept channels-last. Pooling precedes the activation, which never decreases. In evaluation the batch
norm is folded into the convolution's weights.
"""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor, nn
from torch.nn import functional

Pair = tuple[int, int]


def affine(norm: nn.BatchNorm2d) -> tuple[Tensor, Tensor]:
    """The gain and the offset that a batch norm applies in evaluation."""
    assert norm.running_mean is not None
    assert norm.running_var is not None
    gain = norm.weight * (norm.running_var + norm.eps).rsqrt()
    return gain, norm.bias - norm.running_mean * gain


def channels_last(x: Tensor) -> Tensor:
    """Unlike `contiguous`, this also sets the strides of a single map, which decide the output's layout."""
    moved = x.permute(0, 2, 3, 1)
    return moved.reshape(-1).view(moved.shape).permute(0, 3, 1, 2)


def max_pool(x: Tensor, size: Pair) -> Tensor:
    if x.requires_grad or x.device.type != "cpu":
        return functional.max_pool2d(x, size)
    # `max_pool2d` spends most of its time on indices that only a gradient needs.
    for dim, step in zip((2, 3), size, strict=True):
        x = x.unfold(dim, step, step)
        while x.shape[-1] % 4 == 0:  # halving keeps the runs of adjacent memory long
            x = torch.maximum(*x.chunk(2, dim=-1))
        x = reduce(torch.maximum, x.unbind(-1))
    return x


class ConvBlock(nn.Module):
    def __init__(
        self,
        inputs: int,
        outputs: int,
        kernel: Pair,
        activation: Callable[..., Tensor] = functional.relu,
        pool: Pair = (1, 1),
        padding: Pair = (0, 0),
        dilation: int = 1,
    ) -> None:
        super().__init__()
        self.conv = nn.Conv2d(inputs, outputs, kernel, padding=padding, dilation=dilation, bias=False)
        self.norm = nn.BatchNorm2d(outputs)
        self.activation, self.pool = activation, pool

    def forward(self, x: Tensor) -> Tensor:
        x = self.normalised(x, self.conv.weight)
        return self.activation(
            x if self.pool == (1, 1) else max_pool(x, self.pool), inplace=not x.requires_grad
        )

    def normalised(self, x: Tensor, weight: Tensor) -> Tensor:
        if self.training:
            return self.norm(self.convolved(x, weight, None))
        gain, offset = affine(self.norm)
        return self.convolved(x, weight * gain[:, None, None, None], offset)

    def convolved(self, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        return functional.conv2d(channels_last(x), weight, bias, 1, self.conv.padding, self.conv.dilation)


class SplitConvBlock(ConvBlock):
    """Temporal filters, then spatial ones across all channels: (batch, 1, channels, samples) in.

    Nothing stands between the two, so they run as one convolution and the large map between them never exists.
    """

    def __init__(
        self, channels: int, maps: int, length: int, activation: Callable[..., Tensor], pool: Pair
    ) -> None:
        super().__init__(maps, maps, (channels, 1), activation, pool)
        self.temporal = nn.Conv2d(1, maps, (1, length), bias=False)

    def normalised(self, x: Tensor, weight: Tensor) -> Tensor:
        both = torch.einsum("omc,mt->oct", weight[..., 0], self.temporal.weight[:, 0, 0])
        return super().normalised(x.transpose(1, 2), both[:, :, None])


class LongConvBlock(ConvBlock):
    """A few long filters along the time of a single map, keeping its length before pooling.

    A convolution wastes most of its vector width on so few maps. Here each run of `pool` samples becomes the
    input maps of a short convolution, whose output maps are every filter's value at each of those samples.
    """

    def __init__(self, outputs: int, length: int, pool: int) -> None:
        if length % (2 * pool):
            raise ValueError(f"the filter's length, {length}, must be a multiple of {2 * pool}")
        super().__init__(1, outputs, (1, length), pool=(1, pool), padding=(0, length // 2))

    def convolved(self, x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
        step, length = self.pool[1], weight.shape[-1]
        shifted = functional.pad(weight[:, 0, 0], (step - 1, step)).unfold(1, length + step, 1).flip(1)
        kernel = shifted.transpose(0, 1).reshape(-1, 1, length // step + 1, step).permute(0, 3, 1, 2)
        runs = x[:, 0].unfold(2, step, step).permute(0, 3, 1, 2)
        bias = None if bias is None else bias.repeat(step)
        y = functional.conv2d(runs, kernel, bias, padding=(0, length // 2 // step))
        return y.permute(0, 2, 3, 1).reshape(len(x), x.shape[2], -1, len(weight)).permute(0, 3, 1, 2)
