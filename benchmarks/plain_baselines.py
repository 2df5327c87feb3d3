"""STGAT, HGCN and the baselines in stock PyTorch and PyG layers, in the order that their papers give.

`plain(model)` is a copy of a model with each tuned layer swapped for the ordinary one, on the same weights.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch_geometric.nn import DenseGCNConv, GATConv, GCNConv

from benchmarks import plain_features
from preictal_models.layers import conv_blocks, graph_attention, montage_conv, spectrogram, step_input
from preictal_models.layers.paths import choose_path
from preictal_models.neural import NeuralModel
from preictal_models.windows import Array, Feature

PLAIN_FEATURES = {"plv": plain_features.phase_locking, "hgcn": plain_features.segment_features}


class PlainSource:
    """Computes a feature window by window, whenever it is asked for."""

    def __init__(self, signal: Array) -> None:
        self.signal = signal.astype(np.float32)

    def read(self, rows: Array) -> Array:
        return self.signal[rows]

    def features(self, feature: Feature, rows: Array) -> Array:
        compute = PLAIN_FEATURES[feature.key.split("-")[0]]
        return np.stack([compute(self.signal[row]) for row in rows], dtype=np.float32)


def _edge_index(edges: Tensor) -> Tensor:
    """Many graphs as one sparse one, as PyG batches them."""
    graph, target, source = edges.nonzero().T
    return torch.stack([source, target]) + graph * edges.shape[1]


class SparseAttention(nn.Module):
    def __init__(self, tuned: graph_attention.GraphAttention) -> None:
        super().__init__()
        self.conv = GATConv(tuned.in_channels, tuned.out_channels, tuned.heads, concat=False)
        self.conv.load_state_dict({k: v[0] if v.dim() == 4 else v for k, v in tuned.state_dict().items()})

    def forward(self, x: Tensor, bias: Tensor) -> Tensor:
        edges = _edge_index((bias == 0).repeat_interleave(x.shape[1], dim=0))
        return self.conv(x.flatten(0, 2), edges).unflatten(0, x.shape[:3])


class SparseGcn(nn.Module):
    def __init__(self, dense: DenseGCNConv) -> None:
        super().__init__()
        self.conv = GCNConv(dense.in_channels, dense.out_channels)
        self.conv.load_state_dict(dense.state_dict())

    def forward(self, x: Tensor, adjacency: Tensor) -> Tensor:
        return self.conv(x.flatten(0, 1), _edge_index(adjacency)).unflatten(0, x.shape[:2])


def _shared_input(self: Any, x: Tensor, scaler: nn.Module) -> Tensor:
    frames = scaler(x)[..., -self.frames * self.weight.shape[1] :].unflatten(
        -1, (step_input.STEPS, -1, self.weight.shape[1])
    )
    units = (functional.linear(frames, self.weight, self.bias).relu() - self.centre) / self.scale
    return (units @ (step_input.MIXING_GAIN * self.mixing)).mean(dim=-1)


def _montage_conv(self: Any, h: Tensor) -> Tensor:
    return (self.propagation() @ self.linear(h.transpose(0, 1))).tanh().transpose(0, 1)


def _conv_block(self: Any, x: Tensor) -> Tensor:
    x = self.activation(self.norm(self.conv(x.contiguous())))
    return x if self.pool == (1, 1) else functional.max_pool2d(x, self.pool)


def _split_conv_block(self: Any, x: Tensor) -> Tensor:
    return _conv_block(self, self.temporal(x))


def _long_conv_block(self: Any, x: Tensor) -> Tensor:
    samples = x.shape[-1] // self.pool[1] * self.pool[1]
    return functional.max_pool2d(self.norm(self.conv(x[..., :samples])[..., :samples]).relu(), self.pool)


def _norm_conv_block(self: Any, x: Tensor) -> Tensor:
    return functional.max_pool2d(self.conv(self.norm(x.contiguous())).relu(), 2, ceil_mode=self.round_up)


def _log_spectrogram(self: Any, x: Tensor) -> Tensor:
    spectrum = torch.stft(
        x.flatten(0, 1), len(self.taper), self.hop, window=self.taper, center=False, return_complex=True
    )
    return spectrum.abs().log10().clamp_min(0)[:, self.bins].transpose(1, 2).unflatten(0, x.shape[:2])


REPLACED: dict[type, Callable[[Any], nn.Module]] = {
    graph_attention.GraphAttention: SparseAttention,
    DenseGCNConv: SparseGcn,
}
FORWARDS: dict[type, Callable[..., Tensor]] = {
    step_input.SharedInput: _shared_input,
    step_input.RoundedInput: _shared_input,
    montage_conv.MontageConv: _montage_conv,
    conv_blocks.ConvBlock: _conv_block,
    conv_blocks.SplitConvBlock: _split_conv_block,
    conv_blocks.LongConvBlock: _long_conv_block,
    spectrogram.NormConvBlock: _norm_conv_block,
    spectrogram.LogSpectrogram: _log_spectrogram,
}


def plain(model: NeuralModel) -> NeuralModel:
    twin: Any = copy.deepcopy(model)
    twin.inference_batch = 32
    choose_path(twin.network, "plain")
    for name, layer in list(twin.network.named_modules()):
        if type(layer) in REPLACED:
            twin.network.set_submodule(name, REPLACED[type(layer)](layer))
        elif type(layer) in FORWARDS:
            layer.forward = FORWARDS[type(layer)].__get__(layer)
    return twin
