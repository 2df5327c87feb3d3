"""Optimizers and their schedules, from any of the forms that Lightning's `configure_optimizers` returns."""

import inspect
import json
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from preictal_models.base import Arrays
from preictal_models.errors import ModelError

FORMS = (
    "an optimizer, a list of them, two lists (optimizers, schedulers), "
    "a dict with `optimizer` and perhaps `lr_scheduler`, a list of such dicts, or None"
)


@dataclass
class Schedule:
    scheduler: Any
    interval: str = "epoch"
    frequency: int = 1
    ticks: int = 0

    @classmethod
    def of(cls, given: Any) -> "Schedule":
        config = given if isinstance(given, Mapping) else {"scheduler": given}
        schedule = cls(config.get("scheduler"), config.get("interval", "epoch"), config.get("frequency", 1))
        if not callable(getattr(schedule.scheduler, "step", None)):
            raise ModelError(f"configure_optimizers gave {given!r:.80} where a scheduler belongs.")
        if schedule.interval not in ("epoch", "step"):
            raise ModelError(f"A scheduler's interval is 'epoch' or 'step', not {schedule.interval!r}.")
        if not isinstance(schedule.frequency, int) or schedule.frequency < 1:
            raise ModelError(f"A scheduler's frequency is a whole number from 1, not {schedule.frequency!r}.")
        return schedule

    @property
    def watches_loss(self) -> bool:
        return isinstance(self.scheduler, ReduceLROnPlateau)

    def tick(self, loss: float) -> None:
        self.ticks += 1
        steps, scheduler = self.ticks // self.frequency, self.scheduler
        if self.ticks % self.frequency or steps >= getattr(scheduler, "total_steps", math.inf):
            return  # one cycle that has ended stays at its last rate
        if self.watches_loss:  # the training loss, as a final fit has no validation data
            scheduler.step(loss if scheduler.mode == "min" else 1 / (1 + max(loss, 0)))
        elif "epoch" in _required(scheduler.step):  # as timm's are
            scheduler.step(epoch=steps)
        else:
            scheduler.step()


class Optimization:
    """Every optimizer steps on the one loss."""

    def __init__(self, configured: Any) -> None:
        self.optimizers, schedulers = _parsed(configured)
        self.schedules = list(map(Schedule.of, schedulers))
        self._closes = ["closure" in _required(optimizer.step) for optimizer in self.optimizers]
        self._ticks: list[tuple[bool, float]] = []  # whether each ended an epoch, and its loss

    def zero_grad(self) -> None:
        for optimizer in self.optimizers:
            optimizer.zero_grad()

    def step(self, scaler: torch.amp.GradScaler, gather: Callable[[], Tensor]) -> None:
        """`gather` computes the loss and its gradients again, for an optimizer such as L-BFGS."""
        for optimizer, closes in zip(self.optimizers, self._closes, strict=True):
            optimizer.step(gather) if closes else scaler.step(optimizer)
        if self.optimizers:
            scaler.update()

    def tick(self, interval: str, loss: Tensor | float) -> None:
        if due := [schedule for schedule in self.schedules if schedule.interval == interval]:
            value = float(loss) if any(schedule.watches_loss for schedule in due) else 0.0
            self._ticks.append((interval == "epoch", value))
            for schedule in due:
                schedule.tick(value)

    def state(self) -> dict[str, Arrays]:
        """A scheduler's state may hold anything, so its ticks are kept, and played again."""
        parts = {"schedule": {"ticks": np.array(self._ticks, float)}} if self._ticks else {}
        for number, optimizer in enumerate(self.optimizers):
            for index, slots in optimizer.state_dict()["state"].items():
                parts[f"{_prefix(number)}{index}"] = dict(_stored(*slot) for slot in slots.items())
        return parts

    def load_state(self, parts: Mapping[str, Arrays]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that no optimizer has stepped yet
            for epoch, loss in parts["schedule"]["ticks"] if "schedule" in parts else ():
                self.tick("epoch" if epoch else "step", loss)
        for number, optimizer in enumerate(self.optimizers):
            slots = {
                int(part.removeprefix(_prefix(number))): dict(_restored(*slot) for slot in arrays.items())
                for part, arrays in parts.items()
                if part.startswith(_prefix(number))
            }
            optimizer.load_state_dict(optimizer.state_dict() | {"state": slots})
            for parameter, kept in optimizer.state.items():
                # A fused optimiser walks raw memory, so its moments need the parameter's own layout.
                shaped = {
                    k: v for k, v in kept.items() if getattr(v, "shape", 0) == parameter.shape and v.dim() > 1
                }
                kept.update({k: torch.empty_like(parameter).copy_(v) for k, v in shaped.items()})


def _parsed(configured: Any) -> tuple[list[Any], list[Any]]:
    several = isinstance(configured, list | tuple)
    items = list(configured) if several else [] if configured is None else [configured]
    schedulers = []
    if len(items) == 2 and isinstance(items[0], list | tuple):
        items, schedulers = (
            list(items[0]),
            list(items[1]) if isinstance(items[1], list | tuple) else items[1:],
        )
    optimizers = []
    for item in items:
        if isinstance(item, Mapping):
            if unused := sorted(
                item.keys() - {"optimizer", "lr_scheduler", "monitor", "frequency", "interval"}
            ):
                raise ModelError(f"configure_optimizers gave the key {unused[0]!r}. It must return {FORMS}.")
            if (scheduler := item.get("lr_scheduler")) is not None:
                beside = {name: item[name] for name in ("interval", "frequency") if name in item}
                schedulers.append(
                    scheduler if isinstance(scheduler, Mapping) else {"scheduler": scheduler} | beside
                )
            item = item.get("optimizer")
        if hasattr(item, "param_groups"):
            optimizers.append(item)
        elif optimizers and hasattr(item, "optimizer"):  # `return optimizer, scheduler`
            schedulers.append(item)
        else:
            raise ModelError(f"configure_optimizers gave {item!r:.80}. It must return {FORMS}.")
    return optimizers, schedulers


def _required(function: Callable[..., Any]) -> list[str]:
    return [name for name, p in inspect.signature(function).parameters.items() if p.default is p.empty]


def _prefix(number: int) -> str:
    return f"{number or ''}optimizer"


def _stored(slot: str, value: Any) -> tuple[str, Any]:
    if isinstance(value, Tensor):
        return slot, value.cpu().numpy().copy()
    text = json.dumps(value, default=lambda tensor: {"tensor": tensor.tolist()})
    return f"{slot}.json", np.frombuffer(text.encode(), np.uint8)


def _restored(slot: str, value: Any) -> tuple[str, Any]:
    if not slot.endswith(".json"):
        return slot, torch.tensor(value)
    held = json.loads(
        value.tobytes(), object_hook=lambda d: torch.tensor(d["tensor"]) if "tensor" in d else d
    )
    return slot.removesuffix(".json"), held
