"""CLEP-STS-Net's triple attention layer, on (batch, maps, electrodes, time)."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class NormAttentionElu(nn.Module):
    def __init__(self, maps: int) -> None:
        super().__init__()
        self.norm = nn.BatchNorm2d(maps)
        self.gates = nn.Conv2d(6, 3, 7, padding=3, groups=3)  # a group for each axis that is pooled away

    def forward(self, x: Tensor) -> Tensor:
        x = self.norm(x)
        return functional.elu(gated(x, *self.attention(x)), inplace=True)

    def attention(self, x: Tensor) -> list[Tensor]:
        weight, bias, gates = self.gates.weight, self.gates.bias, []
        assert bias is not None
        for i, axis in enumerate((1, 2, 3)):
            pooled = torch.stack([x.max(dim=axis).values, x.mean(dim=axis)], dim=1)  # Eq. 6
            gate = functional.conv2d(pooled, weight[i, None], bias[i, None], padding=3).sigmoid()
            gates.append(gate.squeeze(1).unsqueeze(axis) / 3)
        return gates


def gated(x: Tensor, first: Tensor, second: Tensor, third: Tensor) -> Tensor:
    return x * (first + second + third)  # Eq. 7
