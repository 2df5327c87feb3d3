"""Ordinary layers that take a faster path on a CPU. Each `forward` shows the plain computation last.

Tensors are (batch, maps, electrodes, time). docs/models/fast-paths.md gives the method and the tolerances.
"""

from typing import Literal, cast

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

from preictal_models.layers.kernels import scoring
from preictal_models.layers.kernels.functions import (
    Convolve,
    Moments,
    Phases,
    ScaledElu,
    TripleAttentionElu,
)
from preictal_models.layers.paths import Tuned


class TimeConv(Tuned, nn.Conv2d):
    """Convolves each electrode along time, keeping the length. Batch norm follows, so there is no bias."""

    def __init__(self, ins: int, outs: int, taps: int, groups: int = 1, wrap: bool = False) -> None:
        mode: Literal["circular", "zeros"] = "circular" if wrap else "zeros"
        super().__init__(ins, outs, (1, taps), 1, (0, taps // 2), 1, groups, bias=False, padding_mode=mode)

    def forward(self, x: Tensor) -> Tensor:
        if self.has_kernels(x):
            return Convolve.apply(x, self.weight, self.padding_mode == "circular", self.rounds)
        return super().forward(x)


class StridedConv(Tuned, nn.Conv2d):
    """Convolves along time with a kernel as long as its stride."""

    def __init__(self, ins: int, outs: int, stride: int) -> None:
        super().__init__(ins, outs, (1, stride), (1, stride), bias=False)

    def forward(self, x: Tensor) -> Tensor:
        if self.only_scores(x):
            weight = self.derived(lambda: scoring.packed(self.weight.flatten(1)))
            return scoring.strided(x, weight, self.out_channels, self.stride[1])
        if self.has_kernels(x):
            phases = Phases.apply(x, self.stride[1])
            return Convolve.apply(phases, self.weight.flatten(1)[..., None, None], False, self.rounds)
        return super().forward(x)


class Norm(Tuned, nn.BatchNorm2d):
    """Batch norm that can hand over its scale and shift, for the next step to apply."""

    running_mean: Tensor
    running_var: Tensor
    num_batches_tracked: Tensor

    def __init__(self, maps: int, shifts: bool = True) -> None:
        super().__init__(maps)
        if not shifts:
            self.register_parameter("bias", None)

    def line(self, batch: tuple[Tensor, Tensor, int] | None) -> tuple[Tensor, Tensor]:
        """Each map's scale and shift. Training needs the batch's mean, variance and values per map."""
        mean, variance = self.running_mean, self.running_var
        if batch:
            with torch.no_grad():
                self.num_batches_tracked += 1
                share = 1 / int(self.num_batches_tracked) if self.momentum is None else self.momentum
                mean.lerp_(batch[0].float(), share)
                variance.lerp_(batch[1].float() * (batch[2] / max(batch[2] - 1, 1)), share)
            mean, variance, _ = batch
        scale = self.weight * (variance + self.eps).rsqrt()
        return scale, -mean * scale if self.bias is None else self.bias - mean * scale

    def measured(self, x: Tensor, means: bool = False) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
        """x for one kernel to use, the scale, the shift and, in training or on request, each window's means."""
        if not self.training and not means:
            return x, *self.line(None), None
        x, mean, variance = Moments.apply(x)
        batch = None
        if self.training:
            batch = mean.mean(0), variance.mean(0) + mean.var(0, correction=0), x.numel() // x.shape[1]
        return x, *self.line(batch), mean


class NormElu(Tuned):
    """Batch norm, squeeze-and-excitation if a ratio is given, and ELU. Scoring overwrites the input."""

    def __init__(self, maps: int, excitation_ratio: int | None = None) -> None:
        super().__init__()
        self.norm = Norm(maps)
        self.excitation = None
        if excitation_ratio:
            narrow = maps // excitation_ratio
            self.excitation = nn.Sequential(
                nn.Linear(maps, narrow, bias=False),
                nn.ELU(),
                nn.Linear(narrow, maps, bias=False),
                nn.Sigmoid(),
            )

    def forward(self, x: Tensor) -> Tensor:
        if self.excitation is not None and self.only_scores(x):
            narrow, widen = self.excitation.parameters()
            weights = self.derived(lambda: (*self.norm.line(None), narrow, widen.T.contiguous()))
            return scoring.excited_elu(x, *weights)
        if self.has_kernels(x):
            x, scale, shift, mean = self.norm.measured(x, means=self.excitation is not None)
            if self.excitation is not None and mean is not None:
                gate = self.excitation(torch.addcmul(shift, mean, scale))
                scale, shift = scale * gate, shift * gate
            scale, shift = scale.expand(x.shape[:2]), shift.expand(x.shape[:2])
            return ScaledElu.apply(x, scale, shift, not torch.is_grad_enabled())
        x = self.norm(x)
        if self.excitation is not None:
            x = x * self.excitation(x.mean(dim=(2, 3)))[..., None, None]
        return functional.elu(x, inplace=True)


class NormAttentionElu(Tuned):
    """Batch norm, triple attention (CLEP, Eqs. 6 and 7) and ELU. Scoring overwrites the input."""

    def __init__(self, maps: int) -> None:
        super().__init__()
        self.norm = Norm(maps)
        self.gates = nn.Conv2d(6, 3, 7, padding=3, groups=3)  # a group for each axis that is pooled away

    def forward(self, x: Tensor) -> Tensor:
        weight, bias = self.gates.weight, self.gates.bias
        assert bias is not None
        if self.has_kernels(x):
            x, scale, shift, _ = self.norm.measured(x)
            return TripleAttentionElu.apply(x, scale, shift, weight, bias, not torch.is_grad_enabled())
        x, gates = self.norm(x), []
        for i, axis in enumerate((1, 2, 3)):
            # amax is quicker forwards, as it finds no indices, and slower backwards.
            top = x.amax(dim=axis) if self.rearranges(x) and not x.requires_grad else x.max(dim=axis).values
            pooled = torch.stack([top, x.mean(dim=axis)], dim=1)  # Eq. 6
            gate = functional.conv2d(pooled, weight[i, None], bias[i, None], padding=3).sigmoid()
            gates.append(gate.squeeze(1).unsqueeze(axis) / 3)
        if self.rearranges(x) and x.requires_grad:  # computed twice, to keep a paper's batch near 4 GB
            return functional.elu(checkpoint(_gated, x, *gates, use_reentrant=False), inplace=True)
        return functional.elu(_gated(x, *gates), inplace=True)


def _gated(x: Tensor, first: Tensor, second: Tensor, third: Tensor) -> Tensor:
    return x * (first + second + third)  # Eq. 7


class TimeMaxPool(Tuned):
    """The maximum of each `size` samples, or of all where there are fewer."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size

    def forward(self, x: Tensor) -> Tensor:
        size = min(self.size, x.shape[3])
        if size == 1:
            return x
        if self.has_kernels(x) and not x.requires_grad:
            return scoring.largest(x, size)
        return functional.max_pool2d(x, (1, size))


class Dense(Tuned, nn.Linear):
    """A wide linear layer without bias, on (batch, electrodes, features), then ELU if asked."""

    scoring_kernels = "fixed"

    def __init__(self, ins: int, outs: int, elu: bool = False) -> None:
        super().__init__(ins, outs, bias=False)
        self.elu = elu

    def forward(self, x: Tensor) -> Tensor:
        if self.only_scores(x):
            weight = self.derived(lambda: scoring.rounded(self.weight))
            return scoring.dense(x, weight, self.in_features, self.out_features, self.elu)
        if self.has_kernels(x):
            y = Convolve.apply(x.mT[:, :, None], self.weight[..., None, None], False, self.rounds)
            y = y.squeeze(2).mT
        else:
            y = super().forward(x)
        return functional.elu(y) if self.elu else y


class ResidualElu(Tuned):
    """ELU(graph @ h + x), on (batch, electrodes, features). Scoring overwrites h."""

    def forward(self, graph: Tensor, h: Tensor, x: Tensor) -> Tensor:
        if self.only_scores(x):
            return scoring.gathered_elu(graph, h, x)
        return functional.elu(graph @ h + x)


class BinnedConv(Tuned, nn.Sequential):
    """A convolution, batch norm, ELU, and the mean of each of a few equal spans that end the row."""

    def __init__(self, conv: TimeConv | StridedConv, bins: int) -> None:
        super().__init__(conv, NormElu(conv.out_channels))
        self.bins = bins

    def forward(self, x: Tensor) -> Tensor:
        conv, _ = self
        if self.only_scores(x):
            if isinstance(conv, StridedConv) and conv.weight.shape[:2] == (scoring.MEAN_MAPS, 1):
                return scoring.strided_means(x, *self.derived(self._folded), self.bins)
            if conv.kernel_size == (1, 1) and conv.groups == x.shape[2] == 1:
                return scoring.mixed_means(x, *self.derived(self._folded), self.bins)
        x = super().forward(x)
        return x[..., x.shape[3] % self.bins :].unflatten(3, (self.bins, -1)).mean(dim=4)

    def _folded(self) -> tuple[Tensor, Tensor]:
        conv, activation = cast(tuple[nn.Conv2d, NormElu], tuple(self))
        scale, shift = activation.norm.line(None)
        return conv.weight.flatten(1) * scale[:, None], shift
