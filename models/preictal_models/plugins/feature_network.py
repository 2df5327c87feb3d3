"""A user's network on features: a head on a frozen encoder, or a reader of each window's history."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Params, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.features import history
from preictal_models.past import Lookback
from preictal_models.plugins.network import PROBED, PluginNetwork
from preictal_models.plugins.window_features import (
    encoder_notes,
    encoder_state,
    feature_of,
    require_same_encoder,
)
from preictal_models.recipe import Recipe
from preictal_models.training.timing import noise_windows
from preictal_models.windows import Array, Windows

MARKS = 3  # columns after the features: whether the step is present, and the clock's two waves


class _Standardised(nn.Module):
    centre: Tensor
    scale: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))

    def forward(self, steps: Tensor) -> Tensor:
        values, marks = steps[..., :-MARKS], steps[..., -MARKS:]
        return torch.cat([(values - self.centre) / self.scale * marks[..., :1], marks], dim=-1)


class FeatureNetwork(PluginNetwork):
    """Inside, a batch is one tensor of (windows, steps, features + MARKS). The user's module gets its parts."""

    supplied = ("features",)

    @classmethod
    def lookback_of(cls, params: Params) -> Lookback:
        return Lookback.of({k: v for k, v in params.items() if k in cls.plugin.lookback_params})

    @classmethod
    def recipe(cls, params: Params) -> Recipe:
        return replace(super().recipe(params), limiter=False)  # features are cached from the signal as it is

    def build(self) -> nn.Module:
        self.feature = feature_of(self.plugin, self.problem)
        self.costly_features = "encoder" in self.plugin.settings
        self.width = noise_windows(self.problem, 1).features(self.feature).size
        self._window_s = self.problem.samples / self.problem.rate_hz
        network = super().build()
        assert isinstance(network, nn.Sequential)
        network[0] = _Standardised(self.width)
        return network

    def _module(self) -> nn.Module:
        module = self.constructor(self.problem, self.params | {"features": self.width})
        self._named = inspect.signature(module.forward).parameters.keys() & {"present", "clock"}
        if self.lookback.clock and "clock" not in self._named:
            raise ModelError(f"Model {self.plugin.name} asks for the clock, so `forward` must name `clock`.")
        return module

    def _probe(self) -> Tensor:
        steps = 1 + int(60 * self.lookback.history_min // self._window_s)
        return torch.cat([torch.randn(PROBED, steps, self.width), torch.ones(PROBED, steps, MARKS)], dim=-1)

    def _layout(self, probe: Tensor) -> str:
        if "history_min" in self.plugin.lookback_params:
            return f"(batch, steps, features), here {(*probe.shape[:2], self.width)}"
        return f"(batch, features), here {(PROBED, self.width)}"

    def _called(self, module: nn.Module, steps: Tensor) -> Any:
        values, marks = steps[..., :-MARKS], {"present": steps[..., -MARKS] > 0, "clock": steps[:, -1, -2:]}
        with self.plugin.blamed():
            given = values if "history_min" in self.plugin.lookback_params else values[:, -1]
            return module(given, **{name: marks[name] for name in self._named})

    def inputs(self, windows: Windows) -> tuple[Array, ...]:
        values, present = history.sequence(windows, self.feature, self.lookback.history_min, self._window_s)
        marks = np.zeros((*present.shape, MARKS), np.float32)
        marks[..., 0], marks[:, -1, 1:] = present, history.day_waves(windows) * self.lookback.clock
        return (np.concatenate([values, marks], axis=-1),)

    def prepare(self, data: TrainingData, run: Run) -> None:
        self.feature = feature_of(self.plugin, self.problem, run.device)
        super().prepare(data, run)

    def fit_scaling(self, ordinary: Windows, limited: Windows, run: Run) -> None:
        values = history.flat(ordinary.features_in_batches(self.feature)).astype(np.float64)
        spread = values.std(axis=0)
        fitted = {"centre": values.mean(axis=0), "scale": np.where(spread > 1e-6, spread, 1)}
        self.network[0].load_state_dict({name: torch.tensor(value) for name, value in fitted.items()})

    def notes(self) -> list[str]:
        return [*super().notes(), *encoder_notes(self.plugin, self.problem)]

    def state(self) -> Arrays:
        return super().state() | encoder_state(self.plugin, self.problem)

    def load_state(self, state: Arrays) -> None:
        require_same_encoder(self.plugin, self.problem, state)
        super().load_state({name: value for name, value in state.items() if name != "encoder"})
