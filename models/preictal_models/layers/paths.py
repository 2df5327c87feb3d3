"""Which computation a tuned layer runs: the plain one, or a faster one for a CPU."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar, Literal, TypeVar

import torch
from torch import Tensor, nn

from preictal_models.layers.kernels.library import Group, library

Path = Literal["plain", "float32", "bfloat16"]
T = TypeVar("T")

_derived: ContextVar[dict[nn.Module, Any] | None] = ContextVar("derived", default=None)


class Tuned(nn.Module):
    path: Path = "float32"
    scoring_kernels: ClassVar[Group] = "maps"

    def rearranges(self, x: Tensor) -> bool:
        """A GPU, and any other precision, is best served by the plain computation."""
        return self.path != "plain" and x.is_cpu and x.dtype == torch.float32 and x.numel() > 0

    def has_kernels(self, x: Tensor, group: Group = "maps") -> bool:
        return self.rearranges(x) and library(group) is not None

    def only_scores(self, x: Tensor) -> bool:
        """Whether a kernel without a gradient will do."""
        return not self.training and not torch.is_grad_enabled() and self.has_kernels(x, self.scoring_kernels)

    @property
    def rounds(self) -> bool:
        """Whether convolutions round their factors to bfloat16, where the processor multiplies those."""
        return self.training and self.path == "bfloat16"

    def derived(self, compute: Callable[[], T]) -> T:
        """The one thing that this layer makes of its weights alone. Within `frozen` it is made once."""
        known = _derived.get()
        if known is None or self.path == "plain":
            return compute()
        if self not in known:
            known[self] = compute()
        return known[self]


@contextmanager
def frozen() -> Iterator[None]:
    """No gradient is taken and no weight changes in here. Nothing is kept past it, so nothing goes stale."""
    token = _derived.set({})
    try:
        with torch.no_grad():
            yield
    finally:
        _derived.reset(token)


def choose_path(network: nn.Module, path: Path) -> None:
    for module in network.modules():
        if isinstance(module, Tuned):
            module.path = path


def build_kernels(network: nn.Module) -> None:
    for group in {module.scoring_kernels for module in network.modules() if isinstance(module, Tuned)}:
        library(group)
