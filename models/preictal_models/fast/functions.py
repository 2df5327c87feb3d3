"""The kernels as differentiable functions of (batch, maps, rows, time) tensors."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function

from preictal_models.fast.library import call, empty


class Convolve(Function):
    """Grouped convolution along time with a weight of (outs, ins / groups, 1, odd), keeping the length."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, wrap: bool, bfloat16: bool) -> Tensor:
        x = x.contiguous()
        batch, maps, rows, time = x.shape
        outs, ins, _, taps = weight.shape
        if maps % ins or outs % (maps // ins) or (wrap and time < taps):
            raise ValueError(f"a weight of {tuple(weight.shape)} does not fit an input of {tuple(x.shape)}")
        ctx.save_for_backward(x, weight)
        ctx.sizes = batch, maps // ins, ins, outs * ins // maps, rows, time, taps, wrap, bfloat16
        call("convolve", x, weight, y := empty(batch, outs, rows, time), *ctx.sizes)
        return y

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (x, weight), dy, dx = ctx.saved_tensors, gradients[0].contiguous(), None
        batch, groups, ins, outs, *rest = ctx.sizes
        if ctx.needs_input_grad[0]:
            mirrored = weight.reshape(groups, outs, ins, -1).transpose(1, 2).flip(3)
            call("convolve", dy, mirrored, dx := empty(*x.shape), batch, groups, outs, ins, *rest)
        parts = weight.new_zeros(torch.get_num_threads(), *weight.shape)
        call("weight_gradient", x, dy, parts, *ctx.sizes)
        return dx, parts.sum(0), None, None


class Phases(Function):
    """Deals each map's samples in turn to `count` maps, which makes a strided convolution a pointwise one."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, count: int) -> Tensor:
        batch, maps, rows, time = x.shape
        if time % count:
            raise ValueError(f"{time} samples cannot be dealt to {count} phases")
        ctx.count, y = count, empty(batch, maps * count, rows, time // count)
        call("transpose", x, y, batch * maps, rows * time // count, count)
        return y

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        batch, maps, rows, time = gradients[0].shape
        dx = empty(batch, maps // ctx.count, rows, time * ctx.count)
        call("transpose", gradients[0], dx, batch * maps // ctx.count, ctx.count, rows * time)
        return dx, None


class Moments(Function):
    """Gives x back, with the mean and variance of each window's maps.

    The x that comes back must feed one function of this module alone, whose gradient is added to in place.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        x = x.contiguous()
        mean, variance = empty(*x.shape[:2]), empty(*x.shape[:2])
        call("moments", x, mean, variance, *_rows(x))
        ctx.save_for_backward(x, mean)
        return x, mean, variance

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        (x, mean), dx = ctx.saved_tensors, gradients[0].contiguous()
        call("moments_gradient", x, mean, *gradients[1:], dx, *_rows(x))
        return dx


class ScaledElu(Function):
    """ELU(scale * x + shift), with a scale and a shift for each window and map. `reuse` overwrites x."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, scale: Tensor, shift: Tensor, reuse: bool) -> Tensor:
        x = x.contiguous()
        ctx.save_for_backward(x, scale, shift)
        call("scaled_elu", x, scale, shift, y := x if reuse else empty(*x.shape), *_rows(x))
        return y

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        x, scale, shift = ctx.saved_tensors
        results = empty(*x.shape), empty(*x.shape[:2]), empty(*x.shape[:2])
        call("scaled_elu_gradient", x, scale, shift, gradients[0], *results, *_rows(x))
        return *results, None


class WaveletStep(Function):
    """One level of the periodic wavelet transform along the last axis, with `taps` of (2, 1, 8)."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, taps: Tensor) -> tuple[Tensor, Tensor]:
        length = x.shape[-1] // 2
        if length < 2 or x.shape[-1] % 2:
            raise ValueError(f"a wavelet step needs an even number of samples from 4, not {x.shape[-1]}")
        ctx.taps, ctx.shape, ctx.sizes = taps, x.shape, (x.numel() // (2 * length), length)
        low, high = empty(*x.shape[:-1], length), empty(*x.shape[:-1], length)
        call("wavelet_step", x, taps, low, high, *ctx.sizes)
        return low, high

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        call("wavelet_step_gradient", *gradients, ctx.taps, dx := empty(*ctx.shape), *ctx.sizes)
        return dx, None


class TripleAttentionElu(Function):
    """ELU of triple attention on scale * x + shift, with a scale and a shift for each map.

    The gates' `weight` is (3, 2, 7, 7) and `bias` (3,), by the axis that is pooled away. `reuse` overwrites x.
    """

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, scale: Tensor, shift: Tensor, weight: Tensor, bias: Tensor, reuse: bool
    ) -> Tensor:
        x = x.contiguous()
        batch, maps, rows, time = x.shape
        planes = (rows, time), (maps, time), (maps, rows)
        pooled = [empty(batch, 2, *plane) for plane in planes]
        where = [empty(batch, *plane).view(torch.int32) for plane in planes]
        gates = [empty(batch, *plane) for plane in planes]
        call("pool", x, scale, shift, *pooled, *where, *x.shape)
        for axis, plane in enumerate(planes):
            call("convolve_planes", pooled[axis], weight[axis], gates[axis], batch, 2, 1, *plane)
            gates[axis].add_(bias[axis]).sigmoid_()
        call("gated_elu", x, scale, shift, *gates, y := x if reuse else empty(*x.shape), *x.shape)
        ctx.save_for_backward(x, scale, shift, weight, *pooled, *where, *gates)
        return y

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        x, scale, shift, weight, *saved = ctx.saved_tensors
        pooled, where, gates = saved[:3], saved[3:6], saved[6:]
        batch, dx, dgates = len(x), empty(*x.shape), [torch.zeros_like(gate) for gate in gates]
        call("gated_elu_gradient", x, scale, shift, *gates, gradients[0], dx, *dgates, *x.shape)
        dpooled, dweight = [empty(*pair.shape) for pair in pooled], empty(3, batch, 2, 7, 7)
        for axis, gate in enumerate(gates):
            plane, d = gate.shape[1:], dgates[axis].mul_(gate).mul_(1 - gate)
            call("convolve_planes", d, weight[axis].flip(1, 2), dpooled[axis], batch, 1, 2, *plane)
            call("planes_weight_gradient", pooled[axis], d, dweight[axis], batch, 2, *plane)
        dscale, dshift = empty(*x.shape[:2]), empty(*x.shape[:2])
        call("pool_gradient", x, scale, *dpooled, *where, dx, dscale, dshift, *x.shape)
        dbias = torch.stack([d.sum() for d in dgates])
        return dx, dscale.sum(0), dshift.sum(0), dweight.sum(1), dbias, None


def _rows(x: Tensor) -> tuple[int, int]:
    return x.shape[0] * x.shape[1], x.shape[2] * x.shape[3]
