"""What a plug-in makes of each window: its frozen encoder's embedding, its own features, or band power."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from preictal_models.base import Problem
from preictal_models.baselines.bandpower import band_power_feature
from preictal_models.errors import ModelError
from preictal_models.plugins.constructor import Constructor
from preictal_models.plugins.plugin import Plugin
from preictal_models.windows import Array, Feature

ENCODED_AT_ONCE = 64


def feature_of(plugin: Plugin, problem: Problem, device: str = "cpu") -> Feature:
    key = f"plugin-{plugin.digest}-{problem.rate_hz:g}"
    if encoder := _encoder_of(plugin, problem):
        return Feature(f"{key}-{encoder.weights.hex()}", partial(encoder.embed, device=device))
    if callable(getattr(plugin.module, "features", None)):
        return Feature(key, partial(_own_features, plugin, problem.rate_hz))
    return band_power_feature(problem.rate_hz)


def encoder_state(plugin: Plugin, problem: Problem) -> dict[str, Array]:
    """Only the weights' hash is stored with what learned on them."""
    encoder = _encoder_of(plugin, problem)
    return {"encoder": np.frombuffer(encoder.weights, np.uint8).copy()} if encoder else {}


def encoder_hash(plugin: Plugin, problem: Problem) -> str | None:
    encoder = _encoder_of(plugin, problem)
    return encoder.weights.hex() if encoder else None


def forget_encoders() -> None:
    """So that their weights are read again: a notebook outlives a change to them."""
    _built.cache_clear()


def encoder_notes(plugin: Plugin, problem: Problem) -> list[str]:
    encoder = _encoder_of(plugin, problem)
    return (
        [f"It learns on a frozen encoder, whose weights' hash is {encoder.weights.hex()[:12]}."]
        if encoder
        else []
    )


def require_same_encoder(plugin: Plugin, problem: Problem, state: dict[str, Array]) -> None:
    if (now := encoder_state(plugin, problem)) and not np.array_equal(
        now["encoder"], state.get("encoder", ())
    ):
        forget_encoders()  # the right ones may be put back
        raise ModelError(f"Model {plugin.name}: its encoder's weights are not those that it was trained on.")


def _own_features(plugin: Plugin, rate_hz: float, signal: Array) -> Array:
    # One window at a time: nothing can then pass from a test window to a training one.
    with plugin.blamed():
        return np.stack([np.atleast_1d(plugin.module.features(w, rate_hz)) for w in signal], dtype=np.float32)


@dataclass(frozen=True)
class _Encoder:
    plugin: Plugin
    module: Any
    weights: bytes  # their hash

    def embed(self, signal: Array, device: str) -> Array:
        import torch

        from preictal_models.training.devices import Precision
        from preictal_models.training.neural import within_memory

        def in_batches(size: int) -> Array:
            parts = []
            for batch in torch.tensor(signal).split(size):
                output = self.module.to(device)(batch.to(device))
                if not isinstance(output, torch.Tensor) or output.shape[:1] != batch.shape[:1]:
                    raise ModelError(
                        f"Model {self.plugin.name}: its encoder must return a tensor with a row for each window."
                    )
                parts.append(output.reshape(len(batch), -1).float().cpu().numpy())
            return np.concatenate(parts)

        with self.plugin.blamed("in its encoder"), torch.no_grad(), Precision(device, torch.float32).step():
            return within_memory(in_batches, ENCODED_AT_ONCE)


def _encoder_of(plugin: Plugin, problem: Problem) -> _Encoder | None:
    return _built(plugin, problem) if "encoder" in plugin.settings else None


@lru_cache(2)  # every trial builds its model afresh, and an encoder is slow to load
def _built(plugin: Plugin, problem: Problem) -> _Encoder:
    import torch

    build, module = plugin.settings["encoder"], None
    if callable(build) and not isinstance(build, torch.nn.Module):
        constructor = Constructor.of(plugin, build, {})
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)  # so that a layer which no checkpoint fills is the same in every process
            module = constructor(problem, constructor.defaults)
            if isinstance(module, torch.nn.Module):  # this sizes lazy layers
                noise = 30 * torch.randn(2, len(problem.channels), problem.samples)
                _Encoder(plugin, module.eval(), b"").embed(noise.numpy(), "cpu")
    if not isinstance(module, torch.nn.Module):
        raise ModelError(
            f"Model {plugin.name}: its encoder must be a function or class that builds an nn.Module."
        )
    hashed = hashlib.sha256()
    for name, value in module.state_dict().items():
        if isinstance(value, torch.Tensor):
            hashed.update(name.encode() + value.contiguous().flatten().view(torch.uint8).numpy().tobytes())
    return _Encoder(plugin, module, hashed.digest()[:16])
