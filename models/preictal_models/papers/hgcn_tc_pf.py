"""HGCN+TC+PF: Zeng et al., IEEE TCDS 2021, doi:10.1109/TCDS.2020.3012278.

The paper gives no widths and no training settings; docs/models/hgcn-tc-pf.md lists what we chose.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Fitted, Params, Run, SignalSettings, TrainingData
from preictal_models.errors import ModelError
from preictal_models.features.montage_graphs import montage_graphs
from preictal_models.features.segment_features import FEATURES, RATE_HZ, SEGMENT, SEGMENT_FEATURES
from preictal_models.layers import tree
from preictal_models.layers.montage_conv import MontageConv
from preictal_models.space import Choice, Range, Space
from preictal_models.training.neural import NeuralModel
from preictal_models.windows import Array, Windows

MODULES = 2
PREICTAL, ICTAL = 1, 2  # of three classes
BOUND = (
    6.0  # standard deviations; signal within the limiter's range can still give a feature far outside its own
)
VOTE_SHARPNESS = 25  # a segment splits its vote only in a near tie, so rounding cannot flip a whole vote
# Without the tree the task weights are idle, so they are pinned and not searched.
NO_TREE = {"tree": False, "fuzziness": 0.0, "task_weights": [1.0, 1.5, 2.0]}


class Branches(nn.Module):
    """Eqs. 14-16 or 17-21: branches of graph layers, joined by a dense layer."""

    def __init__(self, branches: list[list[Array]], inputs: int, width: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList(
            nn.Sequential(
                *(MontageConv(g, width if depth else inputs, width) for depth, g in enumerate(graphs))
            )
            for graphs in branches
        )
        self.join = nn.Linear(len(branches) * width, width, bias=False)

    def forward(self, h: Tensor) -> Tensor:
        return self.join(torch.cat([branch(h) for branch in self.branches], dim=-1)).tanh_()


def graph_module(kind: str, along: Array, across: Array, inputs: int, width: int) -> nn.Module:
    """Fig. 3: (a) one layer on all edges, (b) a branch per graph, (c) both graphs, in either order."""
    if kind == "gcn":
        return MontageConv(along | across, inputs, width)
    return Branches(
        [[across], [along]] if kind == "m-hgcn" else [[along, across], [across, along]], inputs, width
    )


def courses(windows: Windows) -> Array:
    """Interictal, preictal or ictal, by the time to an onset."""
    return np.select([windows.to_onset_s == 0, np.isfinite(windows.to_onset_s)], [ICTAL, PREICTAL], 0)


class Network(nn.Module):
    centre: Tensor
    scale: Tensor
    bound: Tensor

    def __init__(self, along: Array, across: Array, outputs: int, p: Params) -> None:
        super().__init__()
        channels, width = len(along), p["width"]
        self.register_buffer("centre", torch.zeros(channels, FEATURES))
        self.register_buffer("scale", torch.ones(channels, FEATURES))
        self.register_buffer("bound", torch.tensor([BOUND]))
        self.graph_modules = nn.Sequential(
            *(
                graph_module(p["module"], along, across, n, width)
                for n in [FEATURES] + [width] * (MODULES - 1)
            )
        )
        self.dense = nn.Linear(channels * width, p["dense_width"])
        self.dropout = nn.Dropout(p["dropout"])
        self.output = nn.Linear(p["dense_width"], outputs)
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                nn.init.xavier_uniform_(layer.weight)  # TensorFlow's default, which the paper used

    def scaled(self, features: Tensor) -> Tensor:
        return ((features - self.centre) / self.scale).clamp(-self.bound, self.bound)

    def nodes(self, scaled: Tensor) -> Tensor:
        """(batch, segments, channels, 274) -> (batch, segments, channels, width)."""
        h = self.graph_modules(scaled.flatten(0, 1).transpose(0, 1).contiguous())
        return h.transpose(0, 1).unflatten(0, scaled.shape[:2])

    def embedding(self, nodes: Tensor) -> Tensor:
        return self.dense(nodes.flatten(2)).tanh()

    def forward(self, features: Tensor) -> Tensor:
        """Logits for each segment, (batch, segments, outputs)."""
        return self.output(self.dropout(self.embedding(self.nodes(self.scaled(features)))))


class HgcnTcPf(NeuralModel):
    network: Network
    citation = "Zeng et al., IEEE TCDS 2021"
    defaults: ClassVar[dict[str, Any]] = {
        "module": "hgcn",
        "tree": True,
        "fuzziness": 0.1,
        "task_weights": [1.0, 1.5, 2.0],
        "vote": "majority",
        "scaling": "auto",
        "width": 64,
        "dense_width": 128,
        "dropout": 0.5,
        "l2_weight": 1e-4,
        "l1_weight": 1e-4,
        "learning_rate": 1e-3,
        "batch_size": 64,
        "patience": 10,
        "precision": "auto",
    }
    space: ClassVar[Space] = {
        "task_weights": Choice(([1.0, 1.5, 2.0], [1.0, 1.0, 1.0], [2.0, 1.5, 1.0], [1.0, 2.0, 0.5])),
        "width": Choice((32, 64, 128)),
        "dropout": Range(0.1, 0.7),
        "l2_weight": Range(1e-6, 1e-2, log=True),
        "learning_rate": Range(1e-4, 3e-3, log=True),
    }
    allowed: ClassVar[Space] = NeuralModel.allowed | {
        "module": Choice(("hgcn", "m-hgcn", "gcn")),
        "vote": Choice(("majority", "mean")),
        "scaling": Choice(("auto", "training", "recording")),
        "fuzziness": Range(0, 0.5),
        **dict.fromkeys(("task_weights", "l2_weight", "l1_weight"), Range(0, math.inf)),
        **dict.fromkeys(("width", "dense_width"), Range(1, math.inf)),
    }
    variants: ClassVar[dict[str, dict[str, Any]]] = {
        "gcn": {"module": "gcn", **NO_TREE},
        "m-hgcn": {"module": "m-hgcn", **NO_TREE},
        "hgcn": NO_TREE,
        "gcn-tc": {"module": "gcn", "fuzziness": 0.0},
        "gcn-tc-pf": {"module": "gcn"},
        "hgcn-tc": {"fuzziness": 0.0},
    }
    inference_batch = 16
    graphs_of = staticmethod(montage_graphs)
    preictal_span_s = (0.0, 0.0)  # the training windows' nearest and furthest time to an onset
    whole_tree = False  # a task of two classes has windows for all three heads, as under `tree_labels`

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        scaling = params.get("scaling", "auto")
        by_recording = scaling == "recording" or (scaling == "auto" and lookahead)  # Eq. 1
        # The paper's upper edge, 128 Hz, is this rate's own limit.
        return SignalSettings(RATE_HZ, highpass_hz=0.5, notch_mains=True, standardize_recording=by_recording)

    def build(self) -> nn.Module:
        problem = self.problem
        if problem.rate_hz != RATE_HZ:
            raise ModelError(
                f"hgcn-tc-pf's features are defined at {RATE_HZ:g} Hz, not {problem.rate_hz:g} Hz."
            )
        problem.require_samples("hgcn-tc-pf", SEGMENT)
        if len(self.params["task_weights"]) != len(tree.HEADS):
            raise ModelError("task_weights needs three numbers: for seizure, preictal and preictal third.")
        along, across, self.graph_notes = self.graphs_of(problem.channels)
        outputs = tree.LOGITS if self.params["tree"] else len(problem.classes)
        return Network(along, across, outputs, self.params)

    def fit_scaling(self, ordinary: Windows, limited: Windows, run: Run) -> None:
        moments = np.zeros((2, *self.network.centre.shape))
        for batch in ordinary.batches(32):
            features = batch.features(SEGMENT_FEATURES).astype(np.float64)
            moments += np.stack([features, features**2]).mean(axis=2).sum(axis=1) / len(ordinary)
        spread = np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0))
        self.network.centre.copy_(torch.from_numpy(moments[0]))
        self.network.scale.copy_(torch.from_numpy(np.where(spread > 1e-4, spread, 1)))

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        if (
            self.params["tree"]
            and data.pool is not None
            and len(ictal := data.pool[data.pool.to_onset_s == 0])
        ):
            data = replace(data, train=data.train.joined(ictal.relabelled(np.full(len(ictal), ICTAL))))
        return super().fit(data, run)

    def prepare(self, data: TrainingData, run: Run) -> None:
        super().prepare(data, run)
        if not self.recipe(self.params).scaler:  # the bound is in standard deviations
            self.network.bound.fill_(torch.finfo(torch.float32).max)
        train, course = data.train, courses(data.train)
        third_class = {"detect": (course == PREICTAL) & (train.labels == 0), "predict": train.labels == ICTAL}
        self.whole_tree = bool(np.any(third_class.get(self.problem.task, False)))
        labels = course if self.whole_tree else train.labels
        ahead_s = train.to_onset_s[(labels == PREICTAL) & np.isfinite(train.to_onset_s)]
        self.preictal_span_s = (ahead_s.min(), ahead_s.max()) if len(ahead_s) else (0.0, 0.0)

    def inputs(self, windows: Windows) -> tuple[Array, ...]:
        return (self.features(windows, SEGMENT_FEATURES),)

    def targets(self, windows: Windows) -> Array:
        """The weight of each output's log probability in the loss, (windows, outputs)."""
        task, epsilon = self.problem.task, self.params["fuzziness"]
        if not self.params["tree"]:
            soft = np.eye(len(self.problem.classes), dtype=np.float32)
            if task == "5-class":
                soft[1:4, 1:4] = tree.fuzzy_thirds(epsilon)
            return soft[windows.labels]
        nearest, furthest = self.preictal_span_s
        thirds = np.digitize(windows.to_onset_s, np.linspace(furthest, nearest, 4)[1:3])
        thirds[~np.isfinite(windows.to_onset_s) | (nearest == furthest)] = -1
        weights = np.repeat(np.array(self.params["task_weights"], np.float32), tree.HEADS)
        if self.whole_tree:
            return tree.branch_targets("3-class", courses(windows), thirds, epsilon) * weights
        return tree.branch_targets(task, windows.labels, thirds, epsilon) * weights

    def batch_loss(self, windows: Windows) -> Tensor:
        logits = self.forward(windows).float()
        log_p = tree.branch_log_probabilities(logits) if self.params["tree"] else logits.log_softmax(dim=-1)
        fit = -(self.tensor(self.targets(windows))[:, None] * log_p).sum(dim=-1).mean()  # Eq. 22
        layers = list(self.network.modules())
        l2 = sum(layer.weight.square().sum() for layer in layers if isinstance(layer, nn.Linear))
        l1 = sum(layer.edge_weights.abs().sum() for layer in layers if isinstance(layer, MontageConv))
        return fit + self.params["l2_weight"] * l2 + self.params["l1_weight"] * l1

    def class_log_probabilities(self, logits: Tensor) -> Tensor:
        if not self.params["tree"]:
            return logits.float().log_softmax(dim=-1)
        return tree.branch_log_probabilities(logits) @ self.tensor(tree.path_matrix(self.problem.task)).T

    def probabilities(self, output: Any) -> Tensor:
        """The segments vote. Their mean probability counts as one more vote, which settles ties."""
        log_p = self.class_log_probabilities(output)
        mean = log_p.exp().mean(dim=1)
        if self.params["vote"] == "mean":
            return mean
        return ((VOTE_SHARPNESS * log_p).softmax(dim=-1).sum(dim=1) + mean) / (log_p.shape[1] + 1)

    def internals(self, windows: Windows) -> Arrays:
        network = self.network.eval()

        def embed(features: Tensor) -> Tensor:
            return network.embedding(network.nodes(network.scaled(features))).mean(dim=1)

        first = [m for m in network.graph_modules[0].modules() if isinstance(m, MontageConv)][:2]
        if self.params["module"] == "m-hgcn":
            first.reverse()  # longitudinal first
        graphs = torch.stack([layer.propagation() for layer in first]).detach().cpu().numpy()
        return {"embedding": self.embeddings(embed, windows), "graph": graphs}

    def notes(self) -> list[str]:
        notes = list(self.graph_notes)
        if self.params["scaling"] == "recording":
            notes.append("Each recording is z-scored as a whole, so a window depends on later signal.")
        return notes
