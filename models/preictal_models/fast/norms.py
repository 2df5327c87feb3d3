"""A batch norm as a scale and a shift, for the next step to apply."""

import torch
from torch import Tensor, nn

from preictal_models.fast.functions import Moments


def line(norm: nn.BatchNorm2d, batch: tuple[Tensor, Tensor, int] | None) -> tuple[Tensor, Tensor]:
    """Each map's scale and shift. Training needs the batch's mean, variance and values per map."""
    mean, variance, count = map(norm.get_buffer, ("running_mean", "running_var", "num_batches_tracked"))
    if batch:
        with torch.no_grad():
            count += 1
            share = 1 / int(count) if norm.momentum is None else norm.momentum
            mean.lerp_(batch[0].float(), share)
            variance.lerp_(batch[1].float() * (batch[2] / max(batch[2] - 1, 1)), share)
        mean, variance, _ = batch
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return scale, -mean * scale if norm.bias is None else norm.bias - mean * scale


def measured(
    norm: nn.BatchNorm2d, x: Tensor, means: bool = False
) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
    """x for one kernel to use, the scale, the shift and, in training or on request, each window's means."""
    if not norm.training and not means:
        return x, *line(norm, None), None
    x, mean, variance = Moments.apply(x)
    batch = None
    if norm.training:
        batch = mean.mean(0), variance.mean(0) + mean.var(0, correction=0), x.numel() // x.shape[1]
    return x, *line(norm, batch), mean
