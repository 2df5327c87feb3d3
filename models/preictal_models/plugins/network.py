"""A user's `nn.Module`, trained like the built-in networks."""

import inspect
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from preictal_models.base import Model, Params, SignalSettings
from preictal_models.errors import ModelError
from preictal_models.layers.scaler import Scaler
from preictal_models.plugins.plugin import Plugin, json_defaults
from preictal_models.training.neural import NeuralModel
from preictal_models.windows import Windows

SUPPLIED = ("channels", "samples", "classes", "rate_hz", "channel_names")
BRAINDECODE = {"n_chans": "channels", "n_times": "samples", "n_outputs": "classes", "sfreq": "rate_hz"}
# Float32, since some operations fail in 16 bits, such as an FFT after a convolution.
TRAINING = {"learning_rate": 1e-3, "batch_size": 64, "patience": 10, "precision": "float32"}


class PluginNetwork(NeuralModel):
    plugin: ClassVar[Plugin]
    module_class: ClassVar[type[nn.Module]]
    arguments: ClassVar[dict[str, Any]]  # those that it is given, with their defaults

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        return SignalSettings(rate_hz=cls.plugin.rate_hz)

    def build(self) -> nn.Module:
        problem = self.problem
        channels, classes = len(problem.channels), len(problem.classes)
        supplied = (channels, problem.samples, classes, problem.rate_hz, problem.channels)
        known = self.params | dict(zip(SUPPLIED, supplied, strict=True))
        known |= {theirs: known[ours] for theirs, ours in BRAINDECODE.items() if known.get(theirs) is None}
        given: dict[str, Any] = {name: known[name] for name in self.arguments}
        if self.plugin.by_path:  # JSON turned these into lists
            tuples = [name for name, default in self.arguments.items() if type(default) is tuple]
            given |= {name: tuple(given[name]) for name in tuples if isinstance(given[name], list)}
        with self.plugin.blamed(), torch.no_grad():
            module = self.module_class(**given).eval()
            output = module(torch.randn(3, channels, problem.samples))  # this also sizes lazy layers
        if not isinstance(output, Tensor) or output.shape != (3, classes):
            found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise ModelError(
                f"Model {self.plugin.name} must return a logit per class: for 3 windows, a tensor of shape "
                f"(3, {classes}), not {found}."
            )
        if not any(parameter.requires_grad for parameter in module.parameters()):
            raise ModelError(f"Model {self.plugin.name} has no parameters to train.")
        return nn.Sequential(Scaler(channels), module)

    def forward(self, windows: Windows) -> Any:
        (signal,) = self.inputs(windows)
        with self.plugin.blamed():
            return self.network(self.tensor(signal))


def network_model(plugin: Plugin, module_class: Any) -> type[Model]:
    named = [
        argument
        for argument in inspect.signature(module_class).parameters.values()
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    ]
    # In a plug-in, one of braindecode's names that has a default stays a parameter. None there means ours.
    supplied = {*SUPPLIED} | {
        a.name for a in named if a.name in BRAINDECODE and (plugin.by_path or a.default is a.empty)
    }
    declared = {argument.name: argument.default for argument in named if argument.name not in supplied}
    for name, default in declared.items():
        if default is inspect.Parameter.empty and name not in TRAINING:
            raise ModelError(
                f"Model {plugin.name}: the argument {name!r} needs a default. "
                f"Preictal supplies only: {', '.join([*SUPPLIED, *BRAINDECODE])}."
            )
    defaults = TRAINING | json_defaults(declared)
    members = {
        "citation": plugin.name if plugin.by_path else "the user's own network",
        "defaults": defaults,
        "space": plugin.space(defaults),
        "allowed": {} if "precision" in declared else NeuralModel.allowed,  # its own may mean anything
        "plugin": plugin,
        "module_class": module_class,
        "arguments": {a.name: a.default for a in named if a.name in supplied or a.name in defaults},
    }
    return type(module_class.__name__, (PluginNetwork,), members)
