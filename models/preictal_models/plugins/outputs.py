"""A logit for each class, from whatever a user's network returns."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

SQUASHES = ("softmax", "special_softmax", "sigmoid", "special_expit")


class Squashes(TorchFunctionMode):
    """Remembers what went into each softmax and sigmoid. The logarithm of what came out has lost digits."""

    def __init__(self) -> None:
        super().__init__()
        self.calls: list[tuple[Tensor, Tensor]] = []

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **(kwargs or {}))
        if getattr(func, "__name__", "") in SQUASHES and args:
            self.calls.append((result, args[0]))
        return result

    def undone(self, scores: Tensor) -> Tensor | None:
        for result, given in reversed(self.calls):
            if result.data_ptr() == scores.data_ptr() and result.numel() == scores.numel():
                return given.reshape(scores.shape)
        return None


def heads_in(output: Any, count: int, classes: int) -> list[Tensor]:
    """The parts that hold a score for each class, or else one for the second of two classes."""
    if isinstance(output, Mapping):
        parts = [output["logits"]] if "logits" in output else list(output.values())
    elif hasattr(output, "logits"):
        parts = [output.logits]
    else:
        parts = list(output) if isinstance(output, list | tuple) else [output]
    for width in (classes, 1) if classes == 2 else (classes,):
        wanted = [size for size in (count, width) if size != 1]
        tensors = (part for part in parts if isinstance(part, Tensor) and part.is_floating_point())
        if heads := [part for part in tensors if list(part.squeeze().shape) == wanted]:
            return heads
    return []


def scores_in(output: Any, count: int, classes: int, head: int = 0) -> Tensor | None:
    """As (count, classes) or (count, 1)."""
    heads = heads_in(output, count, classes)
    return heads[head if head < len(heads) else 0].reshape(count, -1) if heads else None


def trained_head(output: Any, loss: Callable[[Any, Tensor], Tensor], count: int, classes: int) -> int:
    """Of several heads, the first that the model's own loss reaches."""
    heads = heads_in(output, count, classes)
    places = [place for place, head in enumerate(heads) if head.requires_grad]
    value = loss(output, torch.arange(count) % classes).mean()
    gradients = torch.autograd.grad(value, [heads[place] for place in places], allow_unused=True)
    return next((place for place, found in zip(places, gradients, strict=True) if found is not None), 0)


def are_probabilities(scores: Tensor) -> bool:
    return scores.shape[1] > 1 and bool((scores >= 0).all() and ((scores.sum(dim=1) - 1).abs() < 1e-4).all())


def as_logits(scores: Tensor, squashes: Squashes | None) -> Tensor:
    """With `squashes`, the scores are probabilities."""
    if squashes is not None:
        if (before := squashes.undone(scores)) is not None:
            scores = before
        else:
            scores = scores.logit(1e-7) if scores.shape[1] == 1 else scores.clamp_min(1e-30).log()
    return torch.cat([torch.zeros_like(scores), scores], dim=1) if scores.shape[1] == 1 else scores


def described(output: Any) -> str:
    return str(tuple(output.shape)) if isinstance(output, Tensor) else f"a {type(output).__name__}"
