"""Graph attention for many small graphs. It has a file of its own, as PyG takes seconds to import."""

import torch
from torch import Tensor
from torch.nn import functional

from preictal_models.layers.graph_attention import GraphAttention


class QuickGraphAttention(GraphAttention):
    """Both the scores and the neighbour sums are linear in the input.

    So the scores come straight from it, the sums are taken before the projection, and the heads' projections
    and their mean are one matrix product.
    """

    def forward(self, x: Tensor, edges: Tensor) -> Tensor:
        batch, steps, nodes, inputs = x.shape
        sums = self._shares(x, edges).view(-1, nodes * self.heads, nodes) @ x.flatten(0, 1)
        weight = self._weight().transpose(1, 2).flatten(0, 1) / self.heads
        joined = torch.addmm(self.bias, sums.view(-1, self.heads * inputs), weight)
        return joined.view(batch, steps, nodes, -1)

    def _shares(self, x: Tensor, edges: Tensor) -> Tensor:
        """(batch, steps, node, head, neighbour), summing to 1 over the neighbours."""
        directions = torch.cat([self.att_dst[0], self.att_src[0]])[:, :, None] @ self._weight()
        of_target, theirs = (x @ directions.flatten(0, 2).T).chunk(2, dim=-1)
        scores = of_target[..., None] + theirs.transpose(2, 3).contiguous()[:, :, None]
        scores = functional.leaky_relu(scores, self.negative_slope, inplace=True)
        loops = torch.eye(edges.shape[-1], dtype=torch.bool, device=edges.device)
        return (scores + torch.where(edges | loops, 0.0, -torch.inf)[:, None, :, None]).softmax(dim=-1)

    def _weight(self) -> Tensor:
        return self.lin.weight.view(self.heads, self.out_channels, self.in_channels)
