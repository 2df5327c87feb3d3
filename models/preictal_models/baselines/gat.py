"""The STGAT paper's two-layer GAT: a node's features are its 12 steps, and nothing models their order."""

from typing import Any, ClassVar

from torch import Tensor, nn

from preictal_models.base import Params, Problem
from preictal_models.layers.graph_attention import GraphAttention
from preictal_models.layers.step_input import STEPS
from preictal_models.schemes.step_model import GraphStepModel, StepNetwork
from preictal_models.space import Choice, Space


class Network(StepNetwork):
    def __init__(self, problem: Problem, p: Params) -> None:
        super().__init__(problem, p, p["hidden"])
        self.layers = nn.ModuleList(GraphAttention(n, p["hidden"], p["heads"]) for n in (STEPS, p["hidden"]))

    def embedding(self, steps: Tensor, *edges: Tensor) -> Tensor:
        nodes = steps.transpose(1, 3)  # one graph: 1 x channels x 12
        for layer in self.layers:
            nodes = layer(nodes, *edges).relu()
        return self.pooled(nodes[:, 0])


class Gat(GraphStepModel):
    defaults: ClassVar[dict[str, Any]] = {"heads": 4} | GraphStepModel.defaults
    space: ClassVar[Space] = {"heads": Choice((2, 4, 8)), **GraphStepModel.space}

    def build(self) -> nn.Module:
        return Network(self.problem, self.params)
