"""CLEP-STS-Net: Guo et al., IEEE TNSRE 2023, doi:10.1109/TNSRE.2023.3322275.

docs/models/clep-sts-net.md lists what the paper leaves open, and what was chosen.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from torch import Tensor, nn
from torch.nn import functional

from preictal_models.base import Arrays, Params, Problem, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.features.positions import positions
from preictal_models.layers.along_time import NormElu
from preictal_models.layers.gated_graph import (
    AdjacencyGate,
    GraphConv,
    NodePooling,
    dense_head,
    normalised,
    position_prior,
)
from preictal_models.layers.pyramids import Pyramids, RhythmBranches
from preictal_models.layers.scaler import Scaler
from preictal_models.layers.triple_attention import NormAttentionElu
from preictal_models.layers.wavelet import RHYTHMS
from preictal_models.schemes.contrastive import LEAST_TEMPERATURE, Pretraining
from preictal_models.schemes.grad_cam import grad_cam
from preictal_models.schemes.wavelet_model import StagedNetwork, WaveletModel
from preictal_models.space import Choice, Range, Space
from preictal_models.windows import Windows

MAPS, FEATURES, HIDDEN = 48, 96, 48
SWAMPED_BELOW = 0.15  # a temperature at which a window's match with itself outweighs a whole batch
FINE_TUNING_ONLY = ("learning_rate", "patience")


class SdGcn(nn.Module):
    """The spatio dynamic graph convolution, on (batch, rhythms, electrodes, features)."""

    def __init__(self, channels: tuple[str, ...], ratio: int) -> None:
        super().__init__()
        self.gate = AdjacencyGate(position_prior(channels), ratio, "relu")  # Eqs. 8 and 9
        self.conv = GraphConv(len(RHYTHMS), FEATURES)

    def forward(self, x: Tensor) -> Tensor:
        return functional.elu(self.conv(x, normalised(self.gate())))  # Eq. 10


class StsNet(StagedNetwork):
    def __init__(self, problem: Problem, p: Params) -> None:
        super().__init__()
        if not p["spectral_pyramid"] and not p["temporal_pyramid"]:
            raise ModelError("At least one of spectral_pyramid and temporal_pyramid must be true.")
        electrodes = len(problem.channels)
        self.scaler = Scaler(electrodes)
        self.pyramids = Pyramids(problem, spectral=p["spectral_pyramid"], temporal=p["temporal_pyramid"])
        activation = NormAttentionElu if p["triple_attention"] else NormElu
        self.fusion = RhythmBranches(self.pyramids, MAPS, FEATURES, lambda: activation(MAPS))
        self.sdgcn = SdGcn(problem.channels, p["reduction_ratio"]) if p["sdgcn"] else None
        self.pooling = NodePooling(len(RHYTHMS), electrodes)
        self.head = dense_head(len(RHYTHMS) * FEATURES, HIDDEN, len(problem.classes))

    def maps(self, x: Tensor) -> list[Tensor]:
        return self.pyramids(self.scaler(x)[:, None])  # for each rhythm (batch, 18, electrodes, length)

    def embed(self, maps: list[Tensor], *context: Tensor) -> Tensor:
        fused = self.fusion(maps)  # (batch, 5, electrodes, 96)
        return self.pooling(self.sdgcn(fused) if self.sdgcn else fused)

    def graph(self, *context: Tensor) -> Tensor | None:
        return self.sdgcn.gate() if self.sdgcn else None


class ClepStsNet(WaveletModel):
    citation = "Guo et al., IEEE TNSRE 2023"
    defaults: ClassVar[dict[str, Any]] = {
        "reduction_ratio": 16,
        "temperature": 0.5,  # the paper gives no start
        "contrastive_weight": 0.5,
        "self_match": True,
        "pretraining": True,
        "pretraining_learning_rate": 1e-3,
        "spectral_pyramid": True,
        "temporal_pyramid": True,
        "triple_attention": True,
        "sdgcn": True,
        "precision": "float32",  # bfloat16 scored lower on the real excerpts: see docs/models/fast-paths.md
        "learning_rate": 1e-3,
        "batch_size": 128,
        "patience": 15,
    }
    # Each combination of the first three is one pretraining, so they are grids.
    space: ClassVar[Space] = {
        "reduction_ratio": Choice((1, 2, 4, 8, 16, 32)),
        "temperature": Choice((0.2, 0.5)),
        "contrastive_weight": Choice((0.25, 0.5, 0.75)),
        "learning_rate": Range(1e-4, 3e-3, log=True),
    }
    allowed: ClassVar[Space] = WaveletModel.allowed | {
        "reduction_ratio": Range(1, math.inf),
        "temperature": Range(LEAST_TEMPERATURE, math.inf),
        "contrastive_weight": Range(0, 1),
        "pretraining_learning_rate": Range(0, math.inf),
    }
    # A variant also pins the searched parameters that it makes idle.
    variants: ClassVar[dict[str, dict[str, Any]]] = {
        "without-spectral-pyramid": {"spectral_pyramid": False},
        "without-temporal-pyramid": {"temporal_pyramid": False},
        "without-clep": {"pretraining": False, "temperature": 0.5, "contrastive_weight": 0.5},
        "without-sdgcn": {"sdgcn": False, "reduction_ratio": 16},
        "without-tal": {"triple_attention": False},
    }
    without_pretraining = "without-clep"
    inference_batch = 32
    _missed_pretraining = False

    def build(self) -> nn.Module:
        return StsNet(self.problem, self.params)

    @classmethod
    def pretraining_params(cls, params: Params) -> dict[str, Any] | None:
        full = {**cls.defaults, **params}
        return {k: v for k, v in full.items() if k not in FINE_TUNING_ONLY} if full["pretraining"] else None

    def pretrain_on(self, people: Sequence[Windows], run: Run) -> Arrays:
        return Pretraining(type(self)(self.problem, self.params, self.seed)).learn(people, run)

    def prepare(self, data: TrainingData, run: Run) -> None:
        self._missed_pretraining = self.params["pretraining"] and not data.pretrained
        if self.params["pretraining"] and data.pretrained:
            encoder = {k: v for k, v in data.pretrained.items() if k.startswith("encoder.")}
            self.load_state({k.removeprefix("encoder."): v for k, v in encoder.items()})
        super().prepare(data, run)  # the scaling is this person's own

    def internals(self, windows: Windows) -> Arrays:
        return super().internals(windows) | {"grad_cam": grad_cam(self, windows)}  # Fig. 9

    def notes(self) -> list[str]:
        notes = super().notes() + (positions(self.problem.channels)[1] if self.params["sdgcn"] else [])
        if self._missed_pretraining:
            notes.append("There was nobody to pretrain on: this is clep-sts-net/without-clep.")
        elif (
            self.params["pretraining"]
            and self.params["self_match"]
            and self.params["temperature"] < SWAMPED_BELOW
        ):
            notes.append(
                f"At a temperature below {SWAMPED_BELOW} each window's match with itself swamps the contrastive "
                "loss. Raise it, or set self_match to false."
            )
        return notes
