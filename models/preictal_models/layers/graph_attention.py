"""PyG's graph attention, for graphs that keep their edges over several time steps."""

from torch import Tensor
from torch_geometric.nn import DenseGATConv


class GraphAttention(DenseGATConv):
    def __init__(self, inputs: int, outputs: int, heads: int) -> None:
        super().__init__(inputs, outputs, heads, concat=False, negative_slope=0.2)

    def forward(self, x: Tensor, edges: Tensor) -> Tensor:
        """(batch, steps, nodes, inputs) and (batch, nodes, nodes) booleans -> (batch, steps, nodes, outputs)."""
        each_step = edges.repeat_interleave(x.shape[1], dim=0)
        return super().forward(x.flatten(0, 1), each_step).unflatten(0, x.shape[:2])
