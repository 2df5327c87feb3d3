"""STGAT: Wang et al., IEEE JBHI 2023, doi:10.1109/JBHI.2022.3221211.

The graph (Eqs. 1-4), the input and output layers and the loss (Eq. 13) are in `schemes/step_model.py`, as
the paper's baselines share them. docs/models/stgat.md lists what the paper leaves open.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from preictal_models.base import Params, Problem
from preictal_models.layers.graph_attention import GraphAttention
from preictal_models.schemes.step_model import GraphStepModel, StepNetwork
from preictal_models.space import Choice, Space


class Network(StepNetwork):
    """Table IV. Shapes are those of the paper's settings."""

    def __init__(self, problem: Problem, p: Params) -> None:
        hidden, width = p["hidden"], p["layers"] * p["hidden"]
        super().__init__(problem, p, width)
        heads = [p["heads"], *[p["heads"] * p["later_heads_factor"]] * (p["layers"] - 1)]
        self.attention = nn.ModuleList(
            GraphAttention(hidden if layer else 1, hidden, count) for layer, count in enumerate(heads)
        )
        self.gru = nn.GRU(width, width, batch_first=True)

    def embedding(self, steps: Tensor, *edges: Tensor) -> Tensor:
        nodes = steps  # 12 x channels x 1
        skips = []
        for layer in self.attention:
            nodes = layer(nodes, *edges).relu()  # Eqs. 5-8: 12 x channels x 64
            skips.append(self.pooled(nodes))  # pooling each part equals pooling them joined
        sequence = self.dropout(torch.cat(skips, dim=-1))  # 12 x 128
        return self.gru(sequence)[1][0]  # Eqs. 9-12: its last state, 128


class Stgat(GraphStepModel):
    defaults: ClassVar[dict[str, Any]] = {
        "heads": 4,
        "later_heads_factor": 1,
        "layers": 2,
    } | GraphStepModel.defaults
    space: ClassVar[Space] = {"heads": Choice((2, 4, 8)), **GraphStepModel.space}
    variants: ClassVar[dict[str, dict[str, Any]]] = {
        "pearson": {"graph": "pearson"},  # Fig. 8; the rest are Table VIII
        **{f"layers={n}": {"layers": n} for n in (1, 3)},
        "heads=4+8": {"heads": 4, "later_heads_factor": 2},
        "heads=8": {"heads": 8},
        **{f"hidden={n}": {"hidden": n} for n in (2, 4, 8, 16, 32, 128)},
    }

    def build(self) -> nn.Module:
        return Network(self.problem, self.params)
