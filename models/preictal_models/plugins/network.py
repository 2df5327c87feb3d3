"""A user's `nn.Module`, trained by the one loop: its own way where it has one, and otherwise Preictal's."""

import copy
import inspect
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from preictal_models.base import Fitted, Model, Params, Run, SignalSettings, TrainingData
from preictal_models.errors import ModelError
from preictal_models.layers.scaler import Scaler
from preictal_models.plugins.checkpoint import load_checkpoint
from preictal_models.plugins.constructor import Constructor
from preictal_models.plugins.hooks import unused_hooks
from preictal_models.plugins.outputs import (
    Squashes,
    are_probabilities,
    as_logits,
    described,
    heads_in,
    scores_in,
    trained_head,
)
from preictal_models.plugins.plugin import Plugin
from preictal_models.recipe import SWITCHES, Recipe
from preictal_models.training.loop import epoch_of
from preictal_models.training.neural import NeuralModel
from preictal_models.training.optimization import Optimization
from preictal_models.windows import Windows

# Float32, since some operations fail in 16 bits, such as an FFT after a convolution.
TRAINING = {"learning_rate": 1e-3, "batch_size": 64, "patience": 10, "precision": "float32"}
PROBED = 3  # windows of noise, which size lazy layers and show what the network returns


class _Scaled(nn.Sequential):
    """The scaler, and the user's module."""

    frozen_norms: frozenset[nn.Module] = frozenset()

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for norm in self.frozen_norms:
            norm.eval()
        return self


class PluginNetwork(NeuralModel):
    plugin: ClassVar[Plugin]
    module_class: ClassVar[type[nn.Module]]
    constructor: ClassVar[Constructor]
    supplied: ClassVar[tuple[str, ...]] = ()  # to the constructor, besides the usual
    network: _Scaled
    _head = 0  # among the outputs that could be logits

    @classmethod
    def signal(cls, params: Params, lookahead: bool) -> SignalSettings:
        return cls.plugin.signal

    @classmethod
    def recipe(cls, params: Params) -> Recipe:
        return replace(Recipe(), **{k: v for k, v in cls.plugin.settings.items() if k in SWITCHES})

    @property
    def device(self) -> torch.device:
        return next(self.network.buffers()).device

    def build(self) -> nn.Module:
        self._remarks: list[str] = []
        self._trains = self.plugin.settings.get("train", True)
        module, unlearning = self._probed()
        if path := self.plugin.checkpoint:
            with self.plugin.blamed():
                self._remarks += load_checkpoint(module, path, self.plugin.name, whole=not self._trains)
        if self._trains and not any(parameter.requires_grad for parameter in module.parameters()):
            raise ModelError(
                f"Model {self.plugin.name} has no parameters to train. "
                'To test it as it is, write PREICTAL = {"train": False} in its file.'
            )
        network = _Scaled(Scaler(len(self.problem.channels)), module)
        network.frozen_norms = unlearning | _frozen_norms(module, lambda weight: weight.requires_grad)
        return network

    def _probed(self) -> tuple[nn.Module, frozenset[nn.Module]]:
        """The module, on the first layout of input that suits it, and its norms that run under `no_grad`."""
        faults = []
        state = torch.get_rng_state()
        for self._as_image in (False, True):
            torch.set_rng_state(state)
            with torch.no_grad():
                module = self._module()
            module.eval()
            probe = self._probe()
            unlearning: set[nn.Module] = set()

            def watch(norm: nn.Module, _: object, found: set[nn.Module] = unlearning) -> None:
                found.update(() if torch.is_grad_enabled() else [norm])

            norms = [part for part in module.modules() if isinstance(part, _BatchNorm)]
            hooks = [norm.register_forward_pre_hook(watch) for norm in norms]
            try:
                with Squashes() as squashes, torch.set_grad_enabled(bool(norms) and self._trains):
                    output = self._called(module, probe)
                    self._choose_head(module, probe, output)
                    scores = self._scores(output, PROBED, False)
            except ModelError as error:
                faults.append(error)
                continue
            for hook in hooks:
                hook.remove()
            self._squashed = squashes.undone(scores) is not None or are_probabilities(scores)
            self._remarks += ["It gets windows as (batch, 1, channels, samples)."] * self._as_image
            self._remarks += ["It returns probabilities, so it gets no further softmax."] * self._squashed
            return module, frozenset(unlearning)
        raise ModelError(f"{str(faults[0]).rstrip('.')}. It was given {self._layout(probe)}.") from faults[0]

    def _choose_head(self, module: Any, probe: Tensor, output: Any) -> None:
        classes = len(self.problem.classes)
        if (count := len(heads_in(output, PROBED, classes))) > 1:
            with (
                suppress(Exception),
                torch.enable_grad(),
            ):  # it may have no loss, or one for training mode alone
                self._head = trained_head(self._called(module, probe), module.loss, PROBED, classes)
            self._remarks.append(
                f"{count} of its outputs could be logits, and number {self._head + 1} is scored."
            )

    def _module(self) -> nn.Module:
        return self.constructor(self.problem, self.params)

    def _probe(self) -> Tensor:
        return torch.randn(PROBED, len(self.problem.channels), self.problem.samples)

    def _layout(self, probe: Tensor) -> str:
        shape = tuple(probe.shape)
        return f"(batch, channels, samples), here {shape}, and did no better on (batch, 1, channels, samples)"

    def _called(self, module: nn.Module, signal: Tensor) -> Any:
        with self.plugin.blamed():
            return module(signal[:, None] if self._as_image else signal)

    def _scores(self, output: Any, count: int, training: bool) -> Tensor:
        classes, mode = len(self.problem.classes), " in training mode" * training
        if (scores := scores_in(output, count, classes, self._head)) is None:
            raise ModelError(
                f"Model {self.plugin.name} must return a logit per class{mode}: for {count} windows, a tensor of "
                f"shape ({count}, {classes}), not {described(output)}."
            )
        if not isinstance(output, Tensor):
            remark = f"It returns {described(output)}{mode}, of which Preictal uses only the logits."
            self._remarks += [remark] * (remark not in self._remarks)
        return scores

    def _scaled(self, windows: Windows) -> Tensor:
        return self.network[0](self.tensor(*self.inputs(windows)))

    def _logits(self, signal: Tensor) -> Tensor:
        squashes = Squashes() if self._squashed else None
        with squashes or nullcontext():
            output = self._called(self.network[1], signal)
        return as_logits(self._scores(output, len(signal), self.network.training), squashes)

    def forward(self, windows: Windows) -> Any:
        if len(windows) > 1:
            return self._logits(self._scaled(windows))
        with suppress(ModelError):
            return self._logits(self._scaled(windows))
        return self._logits(self._scaled(windows[np.zeros(2, int)]))[:1]  # a `squeeze()` ate the batch

    def _hook(self, name: str, arguments: int) -> Callable[..., Any] | None:
        """The module's own, if it can be called with so many arguments."""
        hook = getattr(self.network[1], name, None)
        home = (getattr(hook, "__module__", None) or "").partition(".")[0]
        if not callable(hook) or home in ("lightning", "pytorch_lightning"):  # their placeholder
            return None
        try:
            inspect.signature(hook.forward if isinstance(hook, nn.Module) else hook).bind(*range(arguments))
        except TypeError:
            return None
        return hook

    def batch_loss(self, windows: Windows) -> Tensor:
        if (loss := self._hook("loss", 2)) is None:
            return super().batch_loss(windows)
        output = self._called(self.network[1], self._scaled(windows))
        with self.plugin.blamed("in loss(logits, labels)"):
            value = loss(output, self.tensor(windows.labels))
        if not isinstance(value, Tensor) or not value.requires_grad:
            raise ModelError(f"Model {self.plugin.name}: `loss` must return a tensor that has a gradient.")
        return value.mean()

    def prepare(self, data: TrainingData, run: Run) -> None:
        super().prepare(data, run)
        counts = np.unique(data.train.labels, return_counts=True)[1]
        steps = epoch_of(self, run, int(counts.min()) * len(counts)).steps * run.max_epochs
        self._trainer = SimpleNamespace(max_epochs=run.max_epochs, estimated_stepping_batches=steps)

    def optimization(self) -> Optimization:
        module, configure = self.network[1], self._hook("configure_optimizers", 0)
        if configure is None:
            return super().optimization()
        with self.plugin.blamed("in configure_optimizers()"):
            if "trainer" not in vars(module) and hasattr(self, "_trainer"):  # a schedule needs its length
                module.trainer = self._trainer  # type: ignore[assignment]
            optimization = Optimization(configure())
        if "learning_rate" in self.constructor.declared:
            if self._ignores_learning_rate():
                self._remarks.append(
                    "`learning_rate` had no effect on its optimizer: `configure_optimizers` sets the same rates "
                    "whatever it is."
                )
        elif "learning_rate" in self.space or self.params["learning_rate"] != TRAINING["learning_rate"]:
            self._remarks.append(
                "`learning_rate` had no effect: its optimizer is its own, and its constructor does not take one."
            )
        stepped = {id(p) for one in optimization.optimizers for g in one.param_groups for p in g["params"]}
        self.network.frozen_norms |= _frozen_norms(module, lambda weight: id(weight) in stepped)
        if any(schedule.watches_loss for schedule in optimization.schedules):
            self._remarks.append("Its plateau schedule follows the training loss, whatever it monitors.")
        return optimization

    def _ignores_learning_rate(self) -> bool:
        """Found by trying two values, as a rate may reach an optimizer in any way. What cannot be tried may use it."""
        rate = self.params["learning_rate"] or 1.0
        with suppress(Exception), _randomness_kept(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that no optimizer has stepped yet
            return self._rates_at(rate) == self._rates_at(rate / 2)
        return False

    def _rates_at(self, learning_rate: float) -> list[float]:
        """Of a module that is made for this, at the start and after each of its schedules' first ticks."""
        twin = copy.copy(self)
        twin.params = self.params | {"learning_rate": learning_rate}
        module: Any = twin._module()
        if "trainer" not in vars(module):
            module.trainer = self._trainer
        optimization, rates = Optimization(module.configure_optimizers()), []
        for interval in ("step", "epoch") * 2:
            rates += [float(group["lr"]) for one in optimization.optimizers for group in one.param_groups]
            optimization.tick(interval, 1.0)
        return rates or [learning_rate]

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        if self._trains:
            return super().fit(data, run)
        self.prepare(data, run)
        self.network.to(run.device)
        return Fitted(0)

    def training_step(self, data: TrainingData, run: Run) -> Callable[[], object]:
        return super().training_step(data, run) if self._trains else lambda: self.fit(data, run)

    def notes(self) -> list[str]:
        recipe, hooks = self.recipe(self.params), {"loss": 2, "configure_optimizers": 0}
        used = [name for name, arguments in hooks.items() if self._trains and self._hook(name, arguments)]
        relevant = list(SWITCHES.values())[: None if self._trains else 2]
        on, off = (
            [words for words in recipe.switches(state) if words in relevant] for state in (True, False)
        )
        theirs = ["band-pass"] * bool(self.plugin.settings.get("band_hz"))
        for name, mine, default in (
            ("loss", "loss", "cross-entropy"),
            ("configure_optimizers", "optimizer", "Adam"),
        ):
            theirs += [mine] * (name in used)
            on += [default] * (self._trains and name not in used)
        lists = {"Its own": theirs, "Preictal's defaults that it used": on, "Turned off": off}
        said = ["It is tested untrained."] * (not self._trains)
        said += [f"{heading}: {', '.join(items)}." for heading, items in lists.items() if items]
        if self._trains and self.network.frozen_norms:
            said.append("The batch norms of its frozen layers stay as they are.")
        return [
            " ".join(said),
            *dict.fromkeys(self._remarks),
            *unused_hooks(self.plugin, self.network[1], used),
        ]


@contextmanager
def _randomness_kept() -> Iterator[None]:
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def _frozen_norms(module: nn.Module, learns: Callable[[Tensor], bool]) -> frozenset[nn.Module]:
    """Those in a part whose weights are all frozen."""
    parts = (
        part
        for part in module.modules()
        if list(part.parameters()) and not any(map(learns, part.parameters()))
    )
    return frozenset(norm for part in parts for norm in part.modules() if isinstance(norm, _BatchNorm))


def network_model(
    plugin: Plugin, module_class: Any, kind: type[PluginNetwork] = PluginNetwork
) -> type[Model]:
    constructor = Constructor.of(plugin, module_class, TRAINING | plugin.lookback_params, kind.supplied)
    members = {
        "citation": plugin.name if plugin.by_path else "the user's own network",
        "defaults": constructor.defaults,
        "space": plugin.space(constructor.defaults),
        "allowed": {} if "precision" in constructor.declared else NeuralModel.allowed,  # it may mean anything
        "plugin": plugin,
        "module_class": module_class,
        "constructor": constructor,
    }
    return type(module_class.__name__, (kind,), members)
