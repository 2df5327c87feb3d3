"""MB-dMGC-CWTFFNet: Wang et al., IEEE TNSRE 2023, doi:10.1109/TNSRE.2023.3321414.

The paper gives no sizes. docs/models/mb-dmgc-cwtffnet.md lists those that were chosen.
"""

import math
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from preictal_models.base import Params, Problem
from preictal_models.errors import ModelError
from preictal_models.features.positions import positions
from preictal_models.layers.along_time import NormElu, Pointwise, StridedConv, TimeConv
from preictal_models.layers.gated_graph import AdjacencyGate, dense_head, normalised, position_prior
from preictal_models.layers.scaler import Scaler
from preictal_models.layers.wavelet import WaveConv
from preictal_models.schemes.wavelet_model import StagedNetwork, WaveletModel
from preictal_models.space import Choice, Range, Space

TEMPORAL_MAPS, SPATIAL_MAPS, TIME_BINS, HIDDEN = 8, 2, 4, 64
MOST_SPECTRAL_FEATURES = 4096
LEAST_ENERGY = 1e-6  # of a scaled channel, so that a flat one has a logarithm


def spans(x: Tensor) -> Tensor:
    """The last axis as a few equal spans that end it."""
    return x[..., x.shape[-1] % TIME_BINS :].unflatten(-1, (TIME_BINS, -1))


def log_energy(x: Tensor) -> Tensor:
    """Of each span.

    A signed value follows its rhythm's phase, which is arbitrary: in every class its mean is about zero, and
    the dense layers that follow would have to learn to rectify each position apart.
    """
    return (spans(x).float().square().mean(dim=-1) + LEAST_ENERGY).log()


class SummarisedConv(nn.Sequential):
    """A convolution, batch norm, ELU, and each span's log energy or else its mean."""

    def __init__(self, conv: TimeConv | StridedConv, energy: bool) -> None:
        super().__init__(conv, NormElu(conv.out_channels))
        self.energy = energy

    def forward(self, x: Tensor) -> Tensor:
        x = super().forward(x)
        return log_energy(x) if self.energy else spans(x).mean(dim=-1)


class Binned(nn.Module):
    """Summaries of spans, each (batch, maps, channels, bins) -> (batch, channels, width), standardised."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.BatchNorm1d(width)

    def forward(self, *bins: Tensor) -> Tensor:
        return self.norm(torch.cat(bins, dim=1).mT.flatten(1, 2)).mT


class TemporalConv(nn.Module):
    """Parallel convolutions at five scales: (batch, channels, time) -> F_T."""

    def __init__(self, strides: list[int], energy: bool) -> None:
        super().__init__()
        self.scales = nn.ModuleList(SummarisedConv(StridedConv(1, TEMPORAL_MAPS, s), energy) for s in strides)
        self.width = len(strides) * TEMPORAL_MAPS * TIME_BINS
        self.binned = Binned(self.width)

    def forward(self, x: Tensor) -> Tensor:
        return self.binned(*(scale(x[:, None]) for scale in self.scales))


class SpectralEnergy(nn.Module):
    """The five wavelet bands' energies: (batch, channels, time) -> F_R."""

    def __init__(self, wavelet: WaveConv) -> None:
        super().__init__()
        self.wavelet, self.width = wavelet, len(wavelet.strides) * TIME_BINS
        self.binned = Binned(self.width)

    def forward(self, x: Tensor) -> Tensor:
        return self.binned(*(log_energy(band)[:, None] for band in self.wavelet(x)))


class SpectralConv(nn.Module):
    """The five wavelet bands' coefficients, joined as printed: (batch, channels, time) -> F_R."""

    def __init__(self, wavelet: WaveConv) -> None:
        super().__init__()
        self.wavelet = wavelet
        self.width = sum(wavelet.samples // stride for stride in wavelet.strides)
        if self.width > MOST_SPECTRAL_FEATURES:
            raise ModelError(
                f"The spectral graph layer grows with the square of the window, and this one gives it "
                f"{self.width} features. The most is {MOST_SPECTRAL_FEATURES}, a window of 32 s."
            )

    def forward(self, x: Tensor) -> Tensor:
        # At full size these many signed values let a small training set be learned by heart.
        return torch.cat(self.wavelet(x), dim=-1) / self.width**0.5


class SpatialEncoder(nn.Module):
    """Convolves across all channels at each instant: (batch, channels, time) -> F_S."""

    def __init__(self, channels: int, energy: bool) -> None:
        super().__init__()
        self.conv = SummarisedConv(TimeConv(channels, SPATIAL_MAPS * channels, 1), energy)
        self.width = SPATIAL_MAPS * TIME_BINS
        self.binned = Binned(self.width)

    def forward(self, x: Tensor) -> Tensor:
        return self.binned(self.conv(x[:, :, None]).view(len(x), SPATIAL_MAPS, -1, TIME_BINS))


class DynamicGraphConv(nn.Module):
    """One view of the dMGCN: F -> G and its graph."""

    def __init__(self, prior: Tensor, ratio: int, width: int) -> None:
        super().__init__()
        self.gate = AdjacencyGate(prior, ratio, "relu")  # Eqs. 2-4
        self.pointwise = nn.Sequential(Pointwise(width, width), nn.ELU(), Pointwise(width, width))

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        graph = self.gate()
        return nn.functional.elu(normalised(graph) @ self.pointwise(x) + x), graph  # Eqs. 5-7


class Cwtffnet(nn.Module):
    """Channel-weighted transformer fusion: the views' G and graphs -> (batch, channels, views x d_K)."""

    def __init__(self, widths: list[int], attention_dim: int) -> None:
        super().__init__()
        self.heads = nn.ModuleList(Pointwise(width, 3 * attention_dim) for width in widths)
        self.width = width = len(widths) * attention_dim
        self.mlp = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, width)
        )
        self.feedforward = nn.Sequential(nn.Linear(width, width), nn.ELU(), nn.Linear(width, width))

    def forward(self, views: list[tuple[Tensor, Tensor]], prior: Tensor) -> Tensor:
        units = []
        for head, (features, graph) in zip(self.heads, views, strict=True):
            query, key, value = head(features).chunk(3, dim=2)  # Eqs. 8-10
            units.append(graph @ (query @ key.mT / key.shape[2] ** 0.5).softmax(dim=2) @ value)  # Eqs. 11-13
        local = torch.cat(units, dim=2)  # Eq. 14
        whole = prior.softmax(dim=1) @ local * local.mean(dim=1, keepdim=True).softmax(dim=2)  # Eq. 15
        return self.mlp(whole) + self.feedforward(whole)  # Eq. 16


class Network(StagedNetwork):
    prior: Tensor

    def __init__(self, problem: Problem, p: Params) -> None:
        super().__init__()
        channels, energy = len(problem.channels), p["features"] == "energy"
        self.register_buffer("energies", torch.ones(1) if energy else None)  # marks the stored weights
        self.scaler, self.wavelet = Scaler(channels), WaveConv(problem)
        self.register_buffer("prior", position_prior(problem.channels))  # Eq. 1
        # Eqs. 11-13 do not normalise a graph. In this unit its rows sum to about 1, with any number of channels.
        self.unit = float(self.prior.sum(dim=1).mean()) if energy else 1.0
        branches: list[TemporalConv | SpatialEncoder | SpectralEnergy | SpectralConv] = []
        if p["temporal_conv"]:
            branches.append(TemporalConv(self.wavelet.strides, energy))
        if p["spatial_encoding"]:
            branches.append(SpatialEncoder(channels, energy))
        if p["spectral_conv"]:
            branches.append(SpectralEnergy(self.wavelet) if energy else SpectralConv(self.wavelet))
        if not branches:
            raise ModelError(
                "At least one of temporal_conv, spatial_encoding and spectral_conv must be true."
            )
        self.branches, widths = nn.ModuleList(branches), [branch.width for branch in branches]
        self.dmgcn = nn.ModuleList(
            DynamicGraphConv(self.prior, p["reduction_ratio"], w) for w in widths if p["dmgcn"]
        )
        self.fusion = Cwtffnet(widths, p["attention_dim"]) if p["cwtffnet"] else None
        width = self.fusion.width if self.fusion else sum(widths)
        self.head = dense_head(channels * width, HIDDEN, len(problem.classes))

    def maps(self, x: Tensor) -> list[Tensor]:
        x = self.wavelet.trim(self.scaler(x))
        return [branch(x) for branch in self.branches]  # each (batch, channels, width)

    def embed(self, maps: list[Tensor], *context: Tensor) -> Tensor:
        views = [(x, self.prior) for x in maps]
        if self.dmgcn:
            views = [layer(x) for layer, x in zip(self.dmgcn, maps, strict=True)]
        views = [(x, graph / self.unit) for x, graph in views]
        fused = self.fusion(views, self.prior) if self.fusion else torch.cat([x for x, _ in views], dim=2)
        return fused.flatten(1)

    def graph(self, *context: Tensor) -> Tensor | None:
        gates = [module() for module in self.modules() if isinstance(module, AdjacencyGate)]
        return torch.stack(gates) if gates else self.prior


class MbDmgcCwtffnet(WaveletModel):
    citation = "Wang et al., IEEE TNSRE 2023"
    defaults: ClassVar[dict[str, Any]] = {
        "reduction_ratio": 16,
        "attention_dim": 32,
        "l2_weight": 1e-4,
        "temporal_conv": True,
        "spatial_encoding": True,
        "spectral_conv": True,
        "features": "energy",
        "dmgcn": True,
        "cwtffnet": True,
        "precision": "float32",
        "learning_rate": 1e-3,
        "batch_size": 128,
        "patience": 15,
    }
    space: ClassVar[Space] = {
        "reduction_ratio": Choice((4, 8, 16, 32)),
        "attention_dim": Choice((8, 16, 32, 64)),
        "l2_weight": Range(1e-5, 1e-1, log=True),
        "learning_rate": Range(1e-4, 3e-3, log=True),
    }
    allowed: ClassVar[Space] = WaveletModel.allowed | {
        "reduction_ratio": Range(1, math.inf),
        "attention_dim": Range(1, 1024),
        "l2_weight": Range(0, math.inf),
        "features": Choice(("energy", "signed")),
    }
    # A variant also pins the searched parameters that it makes idle.
    variants: ClassVar[dict[str, dict[str, Any]]] = {
        "without-temporal-conv": {"temporal_conv": False},
        "without-spatial-encoding": {"spatial_encoding": False},
        "without-spectral-conv": {"spectral_conv": False},
        "signed-features": {"features": "signed"},
        "without-dmgcn": {"dmgcn": False, "reduction_ratio": 16},
        "without-cwtffnet": {"cwtffnet": False, "attention_dim": 32},
    }

    def build(self) -> nn.Module:
        return Network(self.problem, self.params)

    def loss(self, output: Any, labels: Tensor) -> Tensor:
        # Tuned gates' weights are large only to set their pace, and would be nearly all of the norm.
        tuned = self.recipe(self.params).tuned_start
        theta = [p for name, p in self.network.named_parameters() if not (tuned and ".gate." in name)]
        norm = torch.stack([p.square().sum() for p in theta]).sum().sqrt()
        return super().loss(output, labels) + self.params["l2_weight"] * norm  # Eq. 17

    def notes(self) -> list[str]:
        return super().notes() + positions(self.problem.channels)[1]
