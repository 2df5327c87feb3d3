"""The training loop: balanced epochs, averaged weights, checkpoints, and the GPU's precision and memory."""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Params, Run
from preictal_models.errors import Diverged
from preictal_models.recipe import Recipe
from preictal_models.training.convergence import Descent, Epoch, shrunk_batch
from preictal_models.training.devices import Precision, avoid_triton, batches_of
from preictal_models.training.objective import validation_metrics
from preictal_models.training.optimization import Optimization
from preictal_models.training.watching import Watch, plain_batches, sides
from preictal_models.windows import Array, Windows

WATCHED_PER_CLASS = 64  # validation windows scored after every epoch, for the learning curve
WATCHED_CALIBRATION = 32  # training windows that set the batch statistics for that
LABELLING_CALIBRATION = 128  # and those that do before a curriculum asks the network
RECENCY = 4  # step t counts in the averaged weights as t to this power: the last quarter makes three quarters


class Trainable(Protocol):
    """What the loop needs of a `NeuralModel`."""

    params: dict[str, Any]
    seed: int

    @property
    def device(self) -> torch.device: ...
    def recipe(self, params: Params) -> Recipe: ...
    def optimization(self) -> Optimization: ...
    def batch_loss(self, windows: Windows) -> Tensor: ...
    def calibrate(self, train: Windows, most: int = ...) -> None: ...
    def predict(self, windows: Windows) -> Array: ...
    def state(self) -> Arrays: ...
    def load_state(self, state: Arrays) -> None: ...
    @property
    def network(self) -> nn.Module: ...


class Curriculum(Protocol):
    """Changes the training set between epochs. Epochs count only once it has settled."""

    @property
    def settled(self) -> bool: ...
    def windows(self) -> Windows: ...
    def advance(self) -> None: ...
    def state(self) -> Arrays: ...
    def load_state(self, state: Arrays) -> None: ...


def epoch_of(model: Trainable, run: Run, balanced: int) -> Epoch:
    """For a training set of which one class-balanced draw has `balanced` windows."""
    batch = model.params["batch_size"]
    if model.recipe(model.params).shrunken_batch:
        batch = shrunk_batch(batch, balanced)
    return Epoch.of(balanced, run.batch_size or batch, run.max_epochs, run.epoch_windows)


class Trainer:
    def __init__(self, model: Trainable, run: Run, loss: Callable[[Windows], Tensor] | None = None) -> None:
        self.model, self.run = model, run
        self.loss = loss or model.batch_loss
        avoid_triton()
        model.network.to(run.device)
        self.recipe, self.optimization = model.recipe(model.params), model.optimization()
        self.on_gpu = model.device.type == "cuda"
        self.precision = Precision.of(model.device.type, model.params)
        self.scaler = self.precision.scaler()
        self.pieces = 1  # a batch is cut into this many when memory runs out
        self.passes = self.epoch = self.batch_size = 0
        self.descent, self.watch = Descent(), Watch()
        self.weights = [p.detach() for p in model.network.parameters() if p.requires_grad]
        self.average = [weight.clone() for weight in self.weights]

    def fit(self, train: Windows, validation: Windows | None, curriculum: Curriculum | None = None) -> int:
        """Train until the recipe stops it, and return the epochs."""
        train.require_two_classes()
        train, held = sides(train, self.recipe, self.model.seed)
        checkpoints = self.run.checkpoints
        if checkpoints and (saved := checkpoints.load()):
            self._restore(saved, curriculum)
        watched = validation.thinned(WATCHED_PER_CLASS) if validation else None
        while self.epoch < self.run.max_epochs:
            counts = curriculum is None or curriculum.settled
            current = curriculum.windows() if curriculum else train
            loss = self._pass(current, counts)
            if curriculum and not counts:
                self.model.calibrate(train, LABELLING_CALIBRATION)
                curriculum.advance()
            elif self._end_epoch(loss, train, watched, self._watched(current, held)):
                break
            if checkpoints and checkpoints.due():
                checkpoints.save(self._snapshot(curriculum))
        if self.recipe.weight_averaging:
            torch._foreach_copy_(self.weights, self.average)
        if self.watch.kept:
            self.model.load_state(self.watch.kept)
        self.model.calibrate(train)
        return self.epoch

    def step(self, batch: Windows) -> Tensor:
        """One update. After running out of memory, its gradient is gathered from smaller pieces."""
        while True:
            try:
                with self.precision.step():
                    total = self._gather(batch)
                break
            except torch.OutOfMemoryError:
                if len(batch) < 4 * self.pieces:  # batch norm needs two windows in a piece
                    raise
            self.pieces *= 2
            torch.cuda.empty_cache()
        self.optimization.step(self.scaler, lambda: self._gather(batch))
        self.optimization.tick("step", total)
        return total

    def _gather(self, batch: Windows) -> Tensor:
        self.optimization.zero_grad()
        total = torch.zeros((), device=self.model.device)
        for index in np.array_split(np.arange(len(batch)), max(1, min(self.pieces, len(batch) // 2))):
            with self.precision.forward():
                loss = self.loss(batch[index]) * (len(index) / len(batch))
            self.scaler.scale(loss).backward()
            total += loss.detach()
        return total

    def _pass(self, train: Windows, counts: bool) -> float:
        # Seeding each pass makes a resumed fit equal an unbroken one without storing generator states.
        self.passes += 1
        rng = np.random.default_rng([self.model.seed, self.passes])
        torch.manual_seed(int(rng.integers(2**31)))
        drawn, batches = self._drawn(train, rng)
        self.model.network.train()
        losses = []
        for batch in batches_of(drawn, batches, ahead=self.on_gpu):
            losses.append(self.step(batch))
            step = self.descent.steps + len(losses)
            if self.recipe.weight_averaging:
                torch._foreach_lerp_(self.average, self.weights, (RECENCY + 1) / (RECENCY + step))
        loss = float(torch.stack(losses).mean())
        if not np.isfinite(loss):
            raise Diverged(f"the training loss is {loss} in epoch {self.passes}")
        if self.passes == 1:
            self.descent.first = float(losses[0])
        if counts:
            self.descent.add(loss, len(batches))
        return loss

    def _drawn(self, train: Windows, rng: np.random.Generator) -> tuple[Windows, list[Array]]:
        """One epoch's windows, and each batch's places among them."""
        afresh = self.recipe.sampling == "balanced"
        drawn = (
            train.balanced(rng) if afresh else train[rng.permutation(len(train))[: self.run.epoch_windows]]
        )
        size = epoch_of(self.model, self.run, len(drawn))
        self.batch_size = size.batch
        if not afresh:
            return drawn, plain_batches(len(drawn), size.batch)
        while len(drawn) < size.windows:
            drawn = drawn.joined(train.balanced(rng))
        return drawn, np.array_split(np.arange(size.windows), size.steps)

    def _watched(self, train: Windows, held: Windows) -> dict[str, float]:
        if self.recipe.watched == "training-accuracy":
            return self.watch.training_accuracy(train, self.model.predict)
        if self.recipe.watched == "validation-loss" and len(held):
            return self.watch.held_loss(held, self.model.predict, self.model.state)
        return {}

    def _has_converged(self) -> bool:
        patience = self.model.params["patience"]
        if self.recipe.watched == "training-loss":
            return self.descent.converged(patience)
        return bool(self.watch.waited >= patience)

    def _end_epoch(
        self, loss: float, train: Windows, watched: Windows | None, seen: dict[str, float]
    ) -> bool:
        self.epoch += 1
        self.optimization.tick("epoch", loss)
        metrics = {"training_loss": loss, "steps": self.descent.steps, "batch_size": self.batch_size} | seen
        if watched:
            self.model.calibrate(train, WATCHED_CALIBRATION)
            metrics |= validation_metrics(watched.labels, self.model.predict(watched))
        converged = self.recipe.early_stopping and self._has_converged()
        return self.run.report(self.epoch, metrics) or converged

    def _snapshot(self, curriculum: Curriculum | None) -> Arrays:
        counters = (self.passes, self.epoch, self.pieces)
        state = {"counters": np.array(counters), "descent": np.array(astuple(self.descent), float)}
        state["watch"] = np.array([self.watch.best, self.watch.waited])
        parts = {"now": self.model.state(), "kept": self.watch.kept}
        parts["average"] = {str(i): weight.cpu().numpy().copy() for i, weight in enumerate(self.average)}
        parts["curriculum"] = curriculum.state() if curriculum else {}
        parts["scaler"] = {name: np.array([value]) for name, value in self.scaler.state_dict().items()}
        parts |= self.optimization.state()
        return state | {f"{part}/{k}": v for part, arrays in parts.items() for k, v in arrays.items()}

    def _restore(self, state: Arrays, curriculum: Curriculum | None) -> None:
        parts: dict[str, Arrays] = {}
        for name, value in state.items():
            part, _, key = name.partition("/")
            parts.setdefault(part, {})[key] = value
        self.passes, self.epoch, self.pieces = state["counters"].tolist()
        self.descent = Descent(*state["descent"].tolist())
        if "watch" in state:
            self.watch = Watch(float(state["watch"][0]), int(state["watch"][1]), parts.get("kept", {}))
        for index, weight in enumerate(self.average):
            weight.copy_(torch.tensor(parts["average"][str(index)]))
        self.model.load_state(parts["now"])
        if "scaler" in parts:  # only half precision has one
            self.scaler.load_state_dict({name: value.item() for name, value in parts["scaler"].items()})
        self.optimization.load_state(parts)
        if curriculum:
            curriculum.load_state(parts.get("curriculum", {}))
