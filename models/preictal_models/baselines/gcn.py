"""The STGAT paper's two-layer GCN: a node's features are its 12 steps, and nothing models their order."""

from torch import Tensor, nn
from torch_geometric.nn import DenseGCNConv

from preictal_models.base import Params, Problem
from preictal_models.layers.step_input import STEPS
from preictal_models.schemes.step_model import GraphStepModel, StepNetwork


class Network(StepNetwork):
    def __init__(self, problem: Problem, p: Params) -> None:
        super().__init__(problem, p, p["hidden"])
        self.layers = nn.ModuleList(DenseGCNConv(n, p["hidden"]) for n in (STEPS, p["hidden"]))

    def embedding(self, steps: Tensor, *edges: Tensor) -> Tensor:
        nodes, adjacency = steps[..., 0].transpose(1, 2), edges[0].float()  # channels x 12
        for layer in self.layers:
            nodes = layer(nodes, adjacency).relu()
        return self.pooled(nodes)


class Gcn(GraphStepModel):
    def build(self) -> nn.Module:
        return Network(self.problem, self.params)
