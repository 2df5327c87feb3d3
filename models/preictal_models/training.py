"""The training loop: balanced epochs, early stopping, checkpoints, and the GPU's precision and memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Run
from preictal_models.errors import Diverged
from preictal_models.objective import validation_figures
from preictal_models.windows import Windows

if TYPE_CHECKING:
    from preictal_models.neural import NeuralModel

STEPS_PER_EPOCH = 8  # a paper's batch shrinks, down to SMALLEST_BATCH, until a small set gives this many
SMALLEST_BATCH = 16
WATCHED_PER_CLASS = 256  # validation windows scored after every epoch
LEAST_GAIN = 1e-3  # a smaller rise of the validation score does not renew patience


class Curriculum(Protocol):
    """Changes the training set between epochs. Epochs count only once it has settled."""

    @property
    def settled(self) -> bool: ...
    def windows(self) -> Windows: ...
    def advance(self) -> None: ...
    def state(self) -> Arrays: ...
    def load_state(self, state: Arrays) -> None: ...


@contextmanager
def _statistics_from_one_batch(network: nn.Module) -> Iterator[None]:
    """Start new batch norms from the data. A small set has too few steps to forget a start at 0 and 1."""
    kinds = nn.BatchNorm1d | nn.BatchNorm2d | nn.BatchNorm3d
    new = {m: m.momentum for m in network.modules() if isinstance(m, kinds) and not m.num_batches_tracked}
    for norm in new:
        norm.momentum = 1.0
    try:
        yield
    finally:
        for norm, momentum in new.items():
            norm.momentum = momentum


class Trainer:
    def __init__(
        self, model: "NeuralModel", run: Run, loss: Callable[[Windows], Tensor] | None = None
    ) -> None:
        self.model, self.run = model, run
        self.loss = loss or model.batch_loss
        model.network.to(run.device)
        self.optimizer = model.optimizer()
        self.on_gpu = model.device.type == "cuda"
        half = self.on_gpu and not torch.cuda.is_bf16_supported(including_emulation=False)
        self.precision = torch.float16 if half else torch.bfloat16
        self.scaler = torch.amp.GradScaler("cuda", enabled=half)
        self.pieces = 1  # a batch is cut into this many when memory runs out
        self.passes = self.epoch = self.best_epoch = self.gained_at = 0
        self.best_score = -np.inf
        self.best: Arrays = {}

    def fit(self, train: Windows, validation: Windows | None, curriculum: Curriculum | None = None) -> int:
        """Train, keep the weights of the best validation epoch, and return its number."""
        train.require_two_classes()
        checkpoints = self.run.checkpoints
        if checkpoints and (saved := checkpoints.load()):
            self._restore(saved, curriculum)
        watched = validation.thinned(WATCHED_PER_CLASS) if validation else None
        while self.epoch < self.run.max_epochs:
            loss = self._pass(curriculum.windows() if curriculum else train)
            if curriculum and not curriculum.settled:
                curriculum.advance()
            elif self._end_epoch(loss, watched):
                break
            if checkpoints and checkpoints.due():
                checkpoints.save(self._snapshot(curriculum))
        if self.best:
            self.model.load_state(self.best)
        self.model.network.eval()
        return self.best_epoch or self.epoch

    def step(self, batch: Windows) -> Tensor:
        """One update. After running out of memory, its gradient is gathered from smaller pieces."""
        while True:
            self.optimizer.zero_grad()
            try:
                total = self._gather(batch)
                break
            except torch.OutOfMemoryError:
                if len(batch) < 4 * self.pieces:  # batch norm needs two windows in a piece
                    raise
            self.pieces *= 2
            torch.cuda.empty_cache()
        self.scaler.step(self.optimizer)
        self.scaler.update()
        return total

    def _gather(self, batch: Windows) -> Tensor:
        total = torch.zeros((), device=self.model.device)
        for index in np.array_split(np.arange(len(batch)), max(1, min(self.pieces, len(batch) // 2))):
            with torch.autocast("cuda", self.precision, enabled=self.on_gpu):
                loss = self.loss(batch[index]) * (len(index) / len(batch))
            self.scaler.scale(loss).backward()
            total += loss.detach()
        return total

    def _pass(self, train: Windows) -> float:
        # Seeding each pass makes a resumed fit equal an unbroken one without storing generator states.
        self.passes += 1
        rng = np.random.default_rng([self.model.seed, self.passes])
        torch.manual_seed(int(rng.integers(2**31)))
        drawn = train.balanced(rng)
        size = min(self.model.params["batch_size"], max(SMALLEST_BATCH, len(drawn) // STEPS_PER_EPOCH))
        self.model.network.train()
        parts = np.array_split(np.arange(len(drawn)), max(1, round(len(drawn) / size)))
        with _statistics_from_one_batch(self.model.network) if self.passes == 1 else nullcontext():
            first = self.step(drawn[parts[0]])
        loss = float(torch.stack([first, *(self.step(drawn[part]) for part in parts[1:])]).mean())
        if not np.isfinite(loss):
            raise Diverged(f"the training loss is {loss} in epoch {self.passes}")
        self.model.after_pass(drawn)
        return loss

    def _end_epoch(self, loss: float, watched: Windows | None) -> bool:
        self.epoch += 1
        figures = {"training_loss": loss}
        if watched:
            figures |= validation_figures(watched.labels, self.model.predict(watched))
            score = figures["validation_score"]
            if score > self.best_score + LEAST_GAIN:
                self.gained_at = self.epoch
            if score > self.best_score:
                self.best_score, self.best_epoch, self.best = score, self.epoch, self.model.state()
        stalled = bool(watched) and self.epoch - self.gained_at >= self.model.params["patience"]
        return self.run.report(self.epoch, figures) or stalled

    def _snapshot(self, curriculum: Curriculum | None) -> Arrays:
        counters = (self.passes, self.epoch, self.best_epoch, self.gained_at, self.pieces)
        state = {"counters": np.array(counters), "best_score": np.array([self.best_score])}
        parts = {"now": self.model.state(), "best": self.best}
        parts["curriculum"] = curriculum.state() if curriculum else {}
        parts["scaler"] = {name: np.array([value]) for name, value in self.scaler.state_dict().items()}
        for index, slots in self.optimizer.state_dict()["state"].items():
            parts[f"optimizer{index}"] = {slot: value.cpu().numpy().copy() for slot, value in slots.items()}
        return state | {f"{part}/{k}": v for part, arrays in parts.items() for k, v in arrays.items()}

    def _restore(self, state: Arrays, curriculum: Curriculum | None) -> None:
        parts: dict[str, Arrays] = {}
        for name, value in state.items():
            part, _, key = name.partition("/")
            parts.setdefault(part, {})[key] = value
        self.passes, self.epoch, self.best_epoch, self.gained_at, self.pieces = state["counters"].tolist()
        self.best_score, self.best = float(state["best_score"][0]), parts.get("best", {})
        self.model.load_state(parts["now"])
        if "scaler" in parts:  # only half precision has one
            self.scaler.load_state_dict({name: value.item() for name, value in parts["scaler"].items()})
        slots = {
            int(part.removeprefix("optimizer")): {slot: torch.tensor(v) for slot, v in arrays.items()}
            for part, arrays in parts.items()
            if part.startswith("optimizer")
        }
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": slots})
        for parameter, kept in self.optimizer.state.items():
            # A fused optimiser walks raw memory, so its moments need the parameter's own layout.
            shaped = {slot: value for slot, value in kept.items() if value.dim() > 1}
            kept.update({slot: torch.empty_like(parameter).copy_(value) for slot, value in shaped.items()})
        if curriculum:
            curriculum.load_state(parts.get("curriculum", {}))
