"""STGAT: Wang et al., IEEE JBHI 2023, doi:10.1109/JBHI.2022.3221211."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch_geometric.nn import DenseGATConv

from preictal_models.neural import NeuralModel, Scaler
from preictal_models.space import Choice, Range, Space
from preictal_models.synchrony import SYNCHRONY
from preictal_models.windows import Array, Windows

STEPS = 12


class Network(nn.Module):
    def __init__(self, channels: int, classes: int, heads: int, hidden: int, dropout: float) -> None:
        super().__init__()
        self.scaler = Scaler(channels)
        self.filter = nn.Conv1d(1, 1, 17, padding=8)
        self.attention = nn.ModuleList(DenseGATConv(n, hidden, heads, concat=False) for n in (1, hidden))
        self.dropout = nn.Dropout(dropout)
        self.gru = nn.GRU(2 * hidden, 2 * hidden, batch_first=True)
        self.output = nn.Linear(2 * hidden, classes)

    def forward(self, x: Tensor, edges: Tensor) -> Tensor:
        batch, channels, samples = x.shape
        x = self.filter(self.scaler(x).reshape(-1, 1, samples)).relu()
        x = nn.functional.adaptive_avg_pool1d(x, STEPS).view(batch, channels, STEPS)
        x = x.transpose(1, 2).reshape(-1, channels, 1)
        edges = edges.repeat_interleave(STEPS, dim=0).float()
        first = self.attention[0](x, edges).relu()
        second = self.attention[1](first, edges).relu()
        pooled = torch.cat([first, second], dim=-1).mean(dim=1).view(batch, STEPS, -1)
        return self.output(self.dropout(self.gru(pooled)[1][0]))


class Stgat(NeuralModel):
    source = "Wang et al., IEEE JBHI 2023"
    defaults: ClassVar[dict[str, Any]] = {
        "graph": "plv",
        "plv_threshold": 0.4,
        "heads": 4,
        "hidden": 64,
        "dropout": 0.3,
        "l2_weight": 1e-5,
        "learning_rate": 1e-3,
        "batch_size": 256,
        "patience": 10,
    }
    space: ClassVar[Space] = {
        "plv_threshold": Range(0.1, 0.9),
        "l2_weight": Range(1e-7, 1e-3, log=True),
        "heads": Choice((2, 4, 8)),
        "learning_rate": Range(3e-4, 1e-2, log=True),
    }
    allowed: ClassVar[Space] = {"graph": Choice(tuple(SYNCHRONY)), "plv_threshold": Range(0, 1)}
    variants: ClassVar[dict[str, dict[str, Any]]] = {"pearson": {"graph": "pearson"}}

    def build(self) -> nn.Module:
        p, problem = self.params, self.problem
        return Network(len(problem.channels), len(problem.classes), p["heads"], p["hidden"], p["dropout"])

    def inputs(self, windows: Windows) -> tuple[Array, ...]:
        return windows.read(), windows.features(SYNCHRONY[self.params["graph"]]) > self.params[
            "plv_threshold"
        ]

    def loss(self, output: Any, labels: Tensor) -> Tensor:
        squares = torch.stack([p.square().sum() for p in self.network.parameters()]).sum()
        return super().loss(output, labels) + self.params["l2_weight"] * squares
