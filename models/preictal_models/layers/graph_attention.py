"""PyG's graph attention, arranged for many small graphs that share their edges."""

import torch
from torch import Tensor, nn
from torch_geometric.nn import DenseGATConv


def edge_bias(edges: Tensor) -> Tensor:
    """(batch, nodes, nodes) booleans -> 0 on an edge or a self-loop and -inf elsewhere."""
    loops = torch.eye(edges.shape[-1], dtype=torch.bool, device=edges.device)
    return torch.where(edges | loops, 0.0, -torch.inf)


class GraphAttention(DenseGATConv):
    """Averaged heads, with the parameters and results of `GATConv`.

    Both the scores and the neighbour sums are linear in the input. So the scores come straight from it, the
    sums are taken before the projection, and the heads' projections and their mean are one matrix product.
    """

    def __init__(self, inputs: int, outputs: int, heads: int) -> None:
        super().__init__(inputs, outputs, heads, concat=False, negative_slope=0.2)

    def forward(self, x: Tensor, bias: Tensor) -> Tensor:
        """(batch, steps, nodes, inputs) and `edge_bias` -> (batch, steps, nodes, outputs)."""
        batch, steps, nodes, inputs = x.shape
        sums = self.coefficients(x, bias).view(-1, nodes * self.heads, nodes) @ x.flatten(0, 1)
        weight = self._weight().transpose(1, 2).flatten(0, 1) / self.heads
        return torch.addmm(self.bias, sums.view(-1, self.heads * inputs), weight).view(
            batch, steps, nodes, -1
        )

    def coefficients(self, x: Tensor, bias: Tensor) -> Tensor:
        """(batch, steps, target, head, source), summing to 1 over the sources."""
        directions = torch.cat([self.att_dst[0], self.att_src[0]])[:, :, None] @ self._weight()
        target, source = (x @ directions.flatten(0, 2).T).chunk(2, dim=-1)
        scores = target[..., None] + source.transpose(2, 3).contiguous()[:, :, None]
        scores = nn.functional.leaky_relu(scores, self.negative_slope, inplace=True)
        return (scores + bias[:, None, :, None]).softmax(dim=-1)

    def _weight(self) -> Tensor:
        return self.lin.weight.view(self.heads, self.out_channels, self.in_channels)
