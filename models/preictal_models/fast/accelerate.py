"""Swapping a network's plain layers for quick ones, and saying which path it then takes."""

import sys

from torch import nn

from preictal_models.base import Route
from preictal_models.fast import compiled, rearranged
from preictal_models.fast.library import compiler, fault

# Each is a subclass of the plain layer that it replaces, and adds no weight.
COMPILED: tuple[type[nn.Module], ...] = (
    compiled.QuickTimeConv,
    compiled.QuickStridedConv,
    compiled.QuickPointwise,
    compiled.QuickNormElu,
    compiled.QuickAttention,
    compiled.QuickWaveConv,
    compiled.QuickSpectrogram,
)
REARRANGED: tuple[type[nn.Module], ...] = (
    rearranged.QuickPyramids,
    rearranged.QuickConvBlock,
    rearranged.QuickSplitConvBlock,
    rearranged.QuickLongConvBlock,
    rearranged.QuickNormConvBlock,
)


def accelerate(network: nn.Module, bfloat16: bool = False) -> nn.Module:
    """In place. The weights keep their names, so they load into either network."""
    swaps = {quick.__bases__[-1]: quick for quick in _quick_layers()}
    for layer in network.modules():
        layer.__class__ = swaps.get(type(layer), type(layer))
        if isinstance(layer, compiled.Rounding):
            layer.rounds = bfloat16
    return network


def route(network: nn.Module, device: str) -> Route:
    """This builds the kernels, if the network has a use for them."""
    kinds = {type(layer) for layer in network.modules()}
    if device != "cpu":
        return Route("gpu", "PyTorch's own kernels run on the GPU")
    if kinds.isdisjoint(_quick_layers()):
        return Route("plain", "it has no layer with a quicker form")
    if kinds.isdisjoint(COMPILED):
        return Route("rearranged", "its quick layers need no compiler")
    if cause := fault():
        return Route("fallback", f"it is slower without the C kernels, and {cause}")
    return Route("kernels", f"`{compiler()}` built the C kernels")


def _quick_layers() -> tuple[type[nn.Module], ...]:
    if "preictal_models.layers.graph_attention" not in sys.modules:  # so no network can hold its layer
        return COMPILED + REARRANGED
    from preictal_models.fast.graph_attention import QuickGraphAttention

    return (*COMPILED, *REARRANGED, QuickGraphAttention)
