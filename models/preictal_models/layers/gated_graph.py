"""Graphs learned by a self-gating block, and the graph convolution that reads them."""

from typing import Literal

import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.features.positions import position_graph, positions

LEAST_DEGREE = 1e-6  # a node with no edges gathers nothing
START_NOISE = 0.2
PACE = 2  # how many times the learning rate an edge moves in a step, through each of the gate's two layers


def position_prior(channels: tuple[str, ...]) -> Tensor:
    """The position graph, in the unit of length that makes its edges average 1."""
    graph = position_graph(positions(channels)[0])
    return torch.tensor(graph / graph[graph > 0].mean(), dtype=torch.float32)


class AdjacencyGate(nn.Module):
    """A fixed (nodes, nodes) prior -> a learned graph, with the weights into each node in its row.

    Adam moves every weight by about the same step, so a plain gate's graph would move as many times faster as
    it has hidden units, and `ratio` would be a second learning rate. Here the pace is the same for any ratio.
    What it sets is the bottleneck: the number of patterns in which many edges can change together.
    """

    prior: Tensor
    gain: Tensor

    def __init__(self, prior: Tensor, ratio: int, ending: Literal["relu", "tanh-relu", "sigmoid"]) -> None:
        super().__init__()
        # Summed unscaled, the inputs let one Adam step flip a hidden unit's sign, and every edge with it.
        self.register_buffer("prior", prior / prior.sum())
        self.ending, self.total = ending, float(prior.sum())
        entries = prior.numel()
        units = max(1, entries // ratio)
        self.narrow, self.widen = nn.Linear(entries, units, bias=False), nn.Linear(units, entries, bias=False)
        self.register_buffer("gain", torch.tensor([PACE / units]))
        with torch.no_grad():
            hidden = self.gain * (self.narrow.weight.uniform_(0.5, 1.5) @ self.prior.flatten())
            self.widen.weight.normal_(0, units**0.5)
            start = torch.empty_like(prior).uniform_(-1, 1)
            if ending == "relu":  # near the prior, which would otherwise be lost in random weights
                start = prior + START_NOISE * start
            # ReLU never revives an edge, and a lone edge is normalised to 1: each node starts with two.
            loops = torch.eye(len(prior), dtype=torch.bool)
            start = torch.where(loops | loops.roll(1, 1), start.abs() + START_NOISE, start)
            self.widen.weight += (
                torch.outer(start.flatten() - self.widen(hidden), hidden) / hidden.square().sum()
            )

    def start_plainly(self) -> None:
        """Make a new gate the printed one: two dense layers on the prior as it is, started as PyTorch does."""
        self.prior.mul_(self.total)
        self.gain.fill_(1)
        self.narrow.reset_parameters()
        self.widen.reset_parameters()

    def forward(self) -> Tensor:
        # The output is a small difference of large terms, which half precision would lose.
        with torch.autocast("cpu" if self.prior.is_cpu else "cuda", enabled=False):
            hidden = self.gain * functional.elu(self.narrow(self.prior.flatten()))
            dense = self.widen(hidden).view_as(self.prior)
        if self.ending == "sigmoid":
            return dense.sigmoid()
        return (dense.tanh() if self.ending == "tanh-relu" else dense).relu()


def normalised(graph: Tensor, symmetric: bool = False) -> Tensor:
    """D⁻¹A, or D^-½ A D^-½, where D sums each row."""
    degree = graph.sum(dim=-1, keepdim=True)
    if not symmetric:
        return graph / degree.clamp(min=LEAST_DEGREE)
    root = degree.clamp(min=LEAST_DEGREE).rsqrt() * (degree > 0)
    return root * graph * root.transpose(-1, -2)


class RhythmLinear(nn.Module):
    """A square matrix for each rhythm, on (batch, rhythms, nodes, features)."""

    def __init__(self, rhythms: int, features: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(rhythms, features, features).uniform_(-1, 1) / features**0.5)

    def forward(self, x: Tensor) -> Tensor:
        return torch.einsum("brnf,rfg->brng", x, self.weight)


class GraphConv(nn.Module):
    """graph · ELU(x Θ₁) Θ₂, for each rhythm."""

    def __init__(self, rhythms: int, features: int) -> None:
        super().__init__()
        self.first, self.second = RhythmLinear(rhythms, features), RhythmLinear(rhythms, features)

    def forward(self, x: Tensor, graph: Tensor) -> Tensor:
        return graph @ self.second(functional.elu(self.first(x)))


class NodePooling(nn.Module):
    """A learned weighting of the nodes in each rhythm: (batch, rhythms, nodes, features) -> (batch, width)."""

    def __init__(self, rhythms: int, nodes: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(rhythms, nodes).uniform_(0.5, 1.5) / nodes)

    def start_plainly(self) -> None:
        nn.init.kaiming_uniform_(self.weight, a=5**0.5)  # as PyTorch starts a dense layer

    def forward(self, x: Tensor) -> Tensor:
        return (self.weight[..., None] * x).sum(dim=2).flatten(1)


def dense_head(width: int, hidden: int, classes: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(width, hidden), nn.ELU(), nn.Linear(hidden, classes))
