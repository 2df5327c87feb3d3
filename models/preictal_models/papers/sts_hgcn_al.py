"""STS-HGCN-AL: Li et al., IEEE Trans. Cybernetics 2022, doi:10.1109/TCYB.2021.3071860.

docs/models/sts-hgcn-al.md lists what the paper leaves open, and what was chosen.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from preictal_models.base import Arrays, Fitted, Params, Problem, Run, TrainingData
from preictal_models.features.synchrony import phase_locking
from preictal_models.layers.along_time import NormElu
from preictal_models.layers.gated_graph import (
    AdjacencyGate,
    GraphConv,
    NodePooling,
    RhythmLinear,
    dense_head,
    normalised,
)
from preictal_models.layers.ica import Ica
from preictal_models.layers.pyramids import Pyramids, RhythmBranches
from preictal_models.layers.rhythm_statistics import Bands, RhythmStatistics
from preictal_models.layers.scaler import Scaler
from preictal_models.layers.wavelet import RHYTHMS
from preictal_models.schemes.active_learning import ActiveInterval
from preictal_models.schemes.wavelet_model import StagedNetwork, WaveletModel
from preictal_models.space import Choice, Range, Space
from preictal_models.training.neural import SCALING_WINDOWS
from preictal_models.windows import Array, Windows

MAPS, FEATURES, LAYERS, HIDDEN = 32, 64, 4, 32


class RhythmAffinity(nn.Module):
    """rhythmAtt-A (Eq. 4): the pooling vectors, (rhythms, nodes) -> L, (rhythms, rhythms)."""

    def __init__(self, rhythms: int, nodes: int, width: int) -> None:
        super().__init__()
        self.gain, self.shift = nn.Parameter(torch.ones(rhythms, 1)), nn.Parameter(torch.zeros(rhythms, 1))
        self.query, self.key = nn.Linear(nodes, width, bias=False), nn.Linear(nodes, width, bias=False)

    def forward(self, pooling: Tensor) -> Tensor:
        m = self.gain * functional.layer_norm(pooling, pooling.shape[1:]) + self.shift
        return (self.query(m) @ self.key(m).T / self.key.out_features**0.5).softmax(dim=1)


class Hgcn(nn.Module):
    """(batch, rhythms, nodes, 64) -> (batch, rhythms x 64). Other `kind`s are the baselines of Table IV."""

    def __init__(self, rhythms: int, nodes: int, kind: str, attention_dim: int, symmetric: bool) -> None:
        super().__init__()
        self.kind, self.symmetric = kind, symmetric
        layer = RhythmLinear if kind == "gcn" else GraphConv
        self.layers = nn.ModuleList(layer(rhythms, FEATURES) for _ in range(0 if kind == "mlp" else LAYERS))
        self.mixers = nn.ModuleList(
            RhythmLinear(rhythms, FEATURES) for _ in range(LAYERS + 1) if kind == "hgcn"
        )
        self.pooling = NodePooling(rhythms, nodes)
        self.affinity = RhythmAffinity(rhythms, nodes, attention_dim) if self.mixers and rhythms > 1 else None

    def forward(self, h: Tensor, graph: Tensor | None) -> Tensor:
        if graph is None:
            return self.pooling(h)
        if self.kind == "gcn":  # Kipf and Welling's layer
            graph = normalised(graph + torch.eye(h.shape[2], device=h.device), symmetric=True)
            for layer in self.layers:
                h = functional.elu(graph @ layer(h))
            return self.pooling(h)
        graph = normalised(graph, self.symmetric)
        affinity = self.affinity(self.pooling.weight) if self.affinity else h.new_ones(1, 1)
        h, earlier = self.rhythm_attention(0, h, affinity), h.new_zeros(())
        for k, layer in enumerate(self.layers):
            h, earlier = functional.elu(layer(h, graph) + earlier), earlier + h  # resGCN, Eq. 3
            h = self.rhythm_attention(k + 1, h, affinity)
        return self.pooling(h)

    def rhythm_attention(self, k: int, h: Tensor, affinity: Tensor) -> Tensor:
        if not self.mixers:
            return h
        return functional.elu(torch.einsum("ij,bjnf->binf", affinity, h) + self.mixers[k](h))  # Eq. 5


class StsHgcn(StagedNetwork):
    random_graph: Tensor | None

    def __init__(self, problem: Problem, p: Params) -> None:
        super().__init__()
        nodes, rhythms = len(problem.channels), RHYTHMS if p["rhythm"] == "all" else (p["rhythm"],)
        self.sources = Ica(nodes) if p["projection"] == "ica" else Scaler(nodes)
        self.projection = nn.Parameter(torch.eye(nodes)) if p["projection"] == "learned" else None

        # ST-SENet
        self.pyramids: nn.Module
        self.branches: nn.Module
        if p["features"] == "st-senet":
            self.pyramids = Pyramids(problem, rhythms=rhythms)
            self.branches = RhythmBranches(self.pyramids, MAPS, FEATURES, lambda: NormElu(MAPS, 8))  # gcSE
        else:
            self.pyramids = Bands(problem, rhythms)
            self.branches = RhythmStatistics(len(rhythms), FEATURES)

        # GATENet (Eq. 2), or the fixed graphs of section IV-D
        kind = "none" if p["hgcn"] == "mlp" else p["graph"]
        self.gate = None
        if kind in ("gate", "sigmoid"):
            ones = torch.ones(nodes, nodes)
            self.gate = AdjacencyGate(
                ones, p["reduction_ratio"], "tanh-relu" if kind == "gate" else "sigmoid"
            )
        upper = (torch.rand(nodes, nodes) < 0.5).triu(1)
        self.register_buffer("random_graph", upper + upper.T + torch.eye(nodes) if kind == "random" else None)

        symmetric = p["normalisation"] == "symmetric"
        self.hgcn = Hgcn(len(rhythms), nodes, p["hgcn"], p["attention_dim"], symmetric)
        self.head = dense_head(len(rhythms) * FEATURES, HIDDEN, len(problem.classes))

    def components(self, x: Tensor) -> Tensor:
        return self.sources(x) if self.projection is None else self.projection @ self.sources(x)

    def maps(self, x: Tensor) -> list[Tensor]:
        return self.pyramids(self.components(x)[:, None])

    def adjacency(self, *locking: Tensor) -> Tensor | None:
        if locking:
            return locking[0][:, None]
        return self.gate() if self.gate else self.random_graph

    def embed(self, maps: list[Tensor], *context: Tensor) -> Tensor:
        return self.hgcn(self.branches(maps), self.adjacency(*context))

    def graph(self, *context: Tensor) -> Tensor | None:
        return context[0].mean(dim=0) if context else self.adjacency()


class StsHgcnAl(WaveletModel):
    network: StsHgcn
    citation = "Li et al., IEEE Trans. Cybernetics 2022"
    defaults: ClassVar[dict[str, Any]] = {
        "reduction_ratio": 128,
        "attention_dim": 16,
        "projection": "ica",
        "features": "st-senet",
        "rhythm": "all",
        "graph": "gate",
        "normalisation": "row",
        "hgcn": "hgcn",
        "active_learning": True,
        "confidence_threshold": 1.0,
        "uncertainty_threshold": 0.9,
        "precision": "auto",
        "learning_rate": 1e-3,
        "batch_size": 128,
        "patience": 15,
    }
    space: ClassVar[Space] = {
        "reduction_ratio": Choice((4, 8, 16, 32, 64, 128, 256)),
        "attention_dim": Choice((2, 4, 8, 16)),
        "learning_rate": Range(2e-4, 3e-3, log=True),
    }
    allowed: ClassVar[Space] = WaveletModel.allowed | {
        "reduction_ratio": Range(1, np.inf),
        "attention_dim": Range(1, 1024),
        "projection": Choice(("ica", "none", "learned")),
        "features": Choice(("st-senet", "handcrafted")),
        "rhythm": Choice(("all", *RHYTHMS)),
        "graph": Choice(("gate", "sigmoid", "random", "plv")),
        "normalisation": Choice(("row", "symmetric")),
        "hgcn": Choice(("hgcn", "resgcn", "gcn", "mlp")),
        "confidence_threshold": Range(0, 2),
        "uncertainty_threshold": Range(0, 1),
    }
    # A variant also pins the searched parameters that it makes idle.
    variants: ClassVar[dict[str, dict[str, Any]]] = {
        **{f"{rhythm}-only": {"rhythm": rhythm, "attention_dim": 16} for rhythm in reversed(RHYTHMS)},
        **{f"d={d}": {"attention_dim": d} for d in (2, 4, 8, 16)},
        "mlp": {"hgcn": "mlp", "attention_dim": 16, "reduction_ratio": 128},
        "gcn": {"hgcn": "gcn", "attention_dim": 16},
        "resgcn": {"hgcn": "resgcn", "attention_dim": 16},
        "random-graph": {"graph": "random", "reduction_ratio": 128},
        "plv-graph": {"graph": "plv", "reduction_ratio": 128},
        "sigmoid-graph": {"graph": "sigmoid"},
        "symmetric-normalisation": {"normalisation": "symmetric"},
        "without-ica": {"projection": "none"},
        "learned-projection": {"projection": "learned"},
        "without-st-senet": {"features": "handcrafted"},
        "fixed-interval": {"active_learning": False},
        "without-auxiliary-samples": {"uncertainty_threshold": 1.0},
    }
    inference_batch = 32
    _never_ready = False

    def build(self) -> nn.Module:
        return StsHgcn(self.problem, self.params)

    def prepare(self, data: TrainingData, run: Run) -> None:
        super().prepare(data, run)
        if isinstance(self.network.sources, Ica) and not self.recipe(self.params).scaler:
            self.network.sources.fit(data.train.thinned(SCALING_WINDOWS), run)  # ICA is the paper's own

    def fit_scaling(self, ordinary: Windows, limited: Windows, run: Run) -> None:
        super().fit_scaling(ordinary, limited, run)
        if isinstance(self.network.sources, Ica):
            self.network.sources.fit(limited, run)

    def inputs(self, windows: Windows) -> tuple[Array, ...]:
        signal = self.read(windows)
        if self.params["graph"] != "plv" or self.params["hgcn"] == "mlp":
            return (signal,)
        with torch.no_grad():
            return signal, phase_locking(self.network.components(self.tensor(signal)).float().cpu().numpy())

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        p = self.params
        if not p["active_learning"] or self.problem.task != "predict":
            return super().fit(data, run)
        self.prepare(data, run)
        thresholds = p["confidence_threshold"], p["uncertainty_threshold"]
        scheme = ActiveInterval(data, self.predict, *thresholds, self.seed, self.recipe(p).cautious_labelling)
        epochs = self.train(data, run, scheme)
        self._never_ready = scheme.never_ready
        return Fitted(epochs, scheme.interval_min)

    def internals(self, windows: Windows) -> Arrays:
        found = super().internals(windows)
        if isinstance(self.network.sources, Ica):
            found["node_mixing"] = self.network.sources.mixing.cpu().numpy().copy()
        return found

    def notes(self) -> list[str]:
        notes, sources, channels = super().notes(), self.network.sources, len(self.problem.channels)
        if isinstance(sources, Ica) and sources.rank < channels:
            notes.append(
                f"The {channels} channels hold {sources.rank} independent components; the other nodes are zero."
            )
        if self._never_ready:
            notes.append(
                "The network never told held-back preictal windows from interictal ones, so active learning "
                "labelled nothing and the protocol's preictal span stands."
            )
        return notes
