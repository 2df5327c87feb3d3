"""The convolution blocks of the baselines."""

from collections.abc import Callable

from torch import Tensor, nn
from torch.nn import functional

Pair = tuple[int, int]


class ConvBlock(nn.Module):
    """Convolution, batch norm, activation and max pooling."""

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
        return self.pooled(self.activation(self.norm(self.convolved(x))))

    def convolved(self, x: Tensor) -> Tensor:
        return self.conv(x)

    def pooled(self, x: Tensor) -> Tensor:
        return x if self.pool == (1, 1) else functional.max_pool2d(x, self.pool)


class SplitConvBlock(ConvBlock):
    """Temporal filters, then spatial ones across all channels: (batch, 1, channels, samples) in."""

    def __init__(
        self, channels: int, maps: int, length: int, activation: Callable[..., Tensor], pool: Pair
    ) -> None:
        super().__init__(maps, maps, (channels, 1), activation, pool)
        self.temporal = nn.Conv2d(1, maps, (1, length), bias=False)

    def convolved(self, x: Tensor) -> Tensor:
        return self.conv(self.temporal(x))


class LongConvBlock(ConvBlock):
    """A few long filters along the time of a single map, keeping its length before pooling."""

    def __init__(self, outputs: int, length: int, pool: int) -> None:
        if length % (2 * pool):
            raise ValueError(f"the filter's length, {length}, must be a multiple of {2 * pool}")
        super().__init__(1, outputs, (1, length), pool=(1, pool), padding=(0, length // 2))

    def convolved(self, x: Tensor) -> Tensor:
        samples = x.shape[-1] // self.pool[1] * self.pool[1]
        return self.conv(x[..., :samples])[..., :samples]
