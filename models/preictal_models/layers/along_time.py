"""Convolutions along time, and what follows them. Tensors are (batch, maps, electrodes, time)."""

from typing import Literal

from torch import Tensor, nn
from torch.nn import functional


class TimeConv(nn.Conv2d):
    """Convolves each electrode along time, keeping the length. Batch norm follows, so there is no bias."""

    def __init__(self, ins: int, outs: int, taps: int, groups: int = 1, wrap: bool = False) -> None:
        mode: Literal["circular", "zeros"] = "circular" if wrap else "zeros"
        super().__init__(ins, outs, (1, taps), 1, (0, taps // 2), 1, groups, bias=False, padding_mode=mode)


class StridedConv(nn.Conv2d):
    """Convolves along time with a kernel as long as its stride."""

    def __init__(self, ins: int, outs: int, stride: int) -> None:
        super().__init__(ins, outs, (1, stride), (1, stride), bias=False)


class Pointwise(nn.Linear):
    """A 1 x 1 convolution of (batch, electrodes, features), without bias."""

    def __init__(self, ins: int, outs: int) -> None:
        super().__init__(ins, outs, bias=False)


def norm_without_shift(maps: int) -> nn.BatchNorm2d:
    norm = nn.BatchNorm2d(maps)
    norm.register_parameter("bias", None)
    return norm


class NormElu(nn.Module):
    """Batch norm, squeeze-and-excitation if a ratio is given, and ELU."""

    def __init__(self, maps: int, excitation_ratio: int | None = None) -> None:
        super().__init__()
        self.norm = nn.BatchNorm2d(maps)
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
        x = self.norm(x)
        if self.excitation is not None:
            x = x * self.excitation(x.mean(dim=(2, 3)))[..., None, None]
        return functional.elu(x, inplace=True)


class TimeMaxPool(nn.Module):
    """The maximum of each `size` samples, or of all where there are fewer."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size

    def forward(self, x: Tensor) -> Tensor:
        size = min(self.size, x.shape[3])
        return functional.max_pool2d(x, (1, size)) if size > 1 else x
