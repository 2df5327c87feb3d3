"""The kernels that only score, and so give no gradient. A weight that they multiply by is `packed` first."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from preictal_models.layers.kernels.library import call, empty

PANEL = 32  # as in products.h
BLOCK, WORDS = 128, 65  # as in fixed.c
MEAN_MAPS = 8  # as in fused.c


def packed(weight: Tensor) -> Tensor:
    """(outs, depth) -> (panels, depth, PANEL)."""
    whole = functional.pad(weight, (0, 0, 0, -len(weight) % PANEL))
    return whole.view(-1, PANEL, weight.shape[1]).mT.contiguous()


def rounded(weight: Tensor) -> Tensor:
    """(outs, depth) -> 16-bit fixed point, packed."""
    words = torch.zeros(len(weight), _words(weight.shape[1]), dtype=torch.int32)
    call("round_rows", weight, words, *weight.shape, group="fixed")
    return packed(words)


def _words(depth: int) -> int:
    return WORDS * math.ceil(depth / BLOCK)


def _require(fits: bool, x: Tensor, weight: Tensor) -> None:
    if not fits:
        raise ValueError(f"a weight of {tuple(weight.shape)} does not fit an input of {tuple(x.shape)}")


def dense(x: Tensor, weight: Tensor, ins: int, outs: int, elu: bool) -> Tensor:
    """The weight is `rounded` from (outs, ins)."""
    _require(x.shape[-1] == ins and weight.shape[1] == _words(ins), x, weight)
    y = empty(*x.shape[:-1], outs)
    call("dense", x, weight, y, x.shape[:-1].numel(), ins, outs, elu, group="fixed")
    return y


def strided(x: Tensor, weight: Tensor, outs: int, stride: int) -> Tensor:
    batch, ins, rows, time = x.shape
    _require(ins * stride == weight.shape[1] and not time % stride, x, weight)
    y = empty(batch, outs, rows, time // stride)
    call("strided", x, weight, y, batch, ins, outs, rows * time // stride, stride)
    return y


def strided_means(x: Tensor, weight: Tensor, shift: Tensor, bins: int) -> Tensor:
    """(batch, 1, rows, time) and a plain weight of (MEAN_MAPS, stride) -> (batch, MEAN_MAPS, rows, bins)."""
    (batch, ins, rows, time), (maps, stride) = x.shape, weight.shape
    _require(ins == 1 and maps == MEAN_MAPS and not time % stride and time >= bins * stride, x, weight)
    y = empty(batch, rows, bins, maps)
    call("strided_means", x, weight.T, shift, y, batch * rows, time, bins, time // stride // bins, stride)
    return y.permute(0, 3, 1, 2)


def mixed_means(x: Tensor, weight: Tensor, shift: Tensor, bins: int) -> Tensor:
    """(batch, ins, 1, time) and a plain weight of (outs, ins) -> (batch, outs, 1, bins)."""
    (batch, ins, rows, time), outs = x.shape, len(weight)
    _require(ins == weight.shape[1] and rows == 1 and time >= bins, x, weight)
    y = empty(batch, outs, 1, bins)
    call("mixed_means", x, weight, shift, y, batch, ins, outs, time, bins, time // bins)
    return y


def gathered_elu(graph: Tensor, h: Tensor, x: Tensor) -> Tensor:
    """ELU(graph @ h + x), written over h."""
    _require(h.shape == x.shape and graph.shape == (x.shape[1], x.shape[1]), x, graph)
    call("gathered_elu", graph, h := h.contiguous(), x, *x.shape)
    return h


def excited_elu(x: Tensor, scale: Tensor, shift: Tensor, narrow: Tensor, widen: Tensor) -> Tensor:
    """Written over x. Both of the excitation's weights are (hidden, maps)."""
    _require(x.shape[1] == narrow.shape[1], x, narrow)
    x, length = x.contiguous(), math.prod(x.shape[2:])
    call("excited_elu", x, scale, shift, narrow, widen, *x.shape[:2], length, len(narrow))
    return x


def largest(x: Tensor, size: int) -> Tensor:
    """Max-pooling along time."""
    y = empty(*x.shape[:-1], x.shape[-1] // size)
    call("largest", x, y, x.shape[:-1].numel(), x.shape[-1], size)
    return y


def rhythms(x: Tensor, taps: Tensor, levels: int) -> Tensor:
    """The last four details and the approximation, end to end."""
    samples = x.shape[-1]
    if levels < 4 or samples % 2**levels or samples >> levels < 2:
        raise ValueError(f"{samples} samples do not halve {levels} times")
    y = empty(*x.shape[:-1], samples >> (levels - 4))
    call("wavelet_rhythms", x, taps, y, x.shape[:-1].numel(), samples, levels)
    return y


def log_spectrogram(x: Tensor, taper: Tensor, hop: int, bins: Tensor) -> Tensor:
    """(batch, channels, samples) -> (batch, channels, frames, bins), stored with the channels last."""
    (batch, channels, samples), size = x.shape, len(taper)
    _require(samples >= size and not math.log2(size) % 2, x, taper)
    turns = torch.view_as_real(torch.exp(torch.arange(size // 2).double() * (-2j * math.pi / size))).float()
    y = empty(batch, (samples - size) // hop + 1, len(bins), channels)
    call("log_spectrogram", x, taper, turns, bins.int(), y, *x.shape, size, hop, len(bins), group="spectra")
    return y.permute(0, 3, 1, 2)


def step_input(
    x: Tensor, centre: Tensor, scale: Tensor, weight: Tensor, bias: Tensor, mixing: Tensor, frames: int
) -> Tensor:
    """(batch, channels, samples) -> (batch, channels, frames), from the frames that end each row."""
    sizes = _frame_sizes(x, centre, weight, bias, frames, length=weight.shape[1])
    y = empty(*x.shape[:2], frames)
    call("step_input", x, centre, scale, weight, bias, mixing, y, *sizes, group="steps")
    return y


def rounded_step_input(
    x: Tensor,
    centre: Tensor,
    scale: Tensor,
    weight: Tensor,
    bias: Tensor,
    mixing: Tensor,
    levels: Tensor,
    frames: int,
    length: int,
) -> Tensor:
    """As `step_input`. `levels` weighs a frame's first sample, and the `rounded` weight its rises."""
    _require(weight.shape[1] == _words(length - 1), x, weight)
    sizes = _frame_sizes(x, centre, weight, bias, frames, length)
    y = empty(*x.shape[:2], frames)
    call("rounded_step_input", x, centre, scale, weight, bias, mixing, levels, y, *sizes, group="fixed")
    return y


def _frame_sizes(
    x: Tensor, centre: Tensor, weight: Tensor, bias: Tensor, frames: int, length: int
) -> tuple[int, ...]:
    batch, channels, samples = x.shape
    _require(
        frames * length <= samples and channels == len(centre) and len(bias) == len(weight) * PANEL, x, weight
    )
    return batch * channels, channels, samples, frames, length, len(bias)


def gru(x: Tensor, into: Tensor, bias: Tensor, recurrent: Tensor, recurrent_bias: Tensor) -> Tensor:
    _require(x.shape[2] == into.shape[1], x, into)
    y = empty(len(x), hidden := recurrent.shape[1])
    call("gru", x, into, bias, recurrent, recurrent_bias, y, *x.shape, hidden, group="steps")
    return y
