"""Graph convolution over a fixed set of edges whose weights are learned."""

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.windows import Array


class MontageConv(nn.Module):
    """tanh(S(A) H W), Eq. 11 of Zeng et al. 2021: (nodes, graphs, inputs) -> (nodes, graphs, outputs).

    It equals PyG's `DenseGCNConv`. With nodes first, each of its two steps is one large matrix product.
    """

    placement: Tensor

    def __init__(self, graph: Array, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs, bias=False)
        self.nodes = len(graph)
        edges = np.argwhere(np.triu(graph, 1)).T
        self.register_buffer("placement", torch.tensor(edges[0] * self.nodes + edges[1]), persistent=False)
        self.edge_weights = nn.Parameter(torch.ones(len(self.placement)), requires_grad=bool(edges.size))

    def adjacency(self) -> Tensor:
        flat = self.edge_weights.new_zeros(self.nodes**2).index_add(
            0, self.placement, self.edge_weights.abs()
        )
        upper = flat.view(self.nodes, self.nodes)
        return upper + upper.T

    def propagation(self) -> Tensor:
        """S(A) of Eq. 9. Its self-loop keeps a node without edges finite."""
        looped = self.adjacency() + torch.eye(self.nodes, device=self.placement.device)
        scale = looped.sum(dim=1).rsqrt()
        return scale[:, None] * looped * scale

    def forward(self, h: Tensor) -> Tensor:
        return (self.propagation() @ self.linear(h).flatten(1)).view(*h.shape[:2], -1).tanh_()
