"""What the PyTorch models share: seeded construction, scaling, the loss, inference and state."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Fitted, Model, Params, Problem, Route, Run, TrainingData
from preictal_models.errors import Diverged
from preictal_models.fast.accelerate import accelerate, route
from preictal_models.layers.gated_graph import AdjacencyGate, NodePooling
from preictal_models.layers.scaler import Scaler
from preictal_models.space import Choice, Space
from preictal_models.training import artefacts
from preictal_models.training.batch_statistics import batch_norms, even_draw, measuring
from preictal_models.training.earlier_weights import adapted
from preictal_models.training.loop import Curriculum, Trainer
from preictal_models.training.optimization import Optimization
from preictal_models.windows import Array, Feature, Windows

GPU_INFERENCE_BATCH = 64
SCALING_WINDOWS = 128  # per class
CALIBRATION_WINDOWS, CALIBRATION_BATCH = 512, 64
T = TypeVar("T")


def within_memory(work: Callable[[int], T], size: int, smallest: int = 1) -> T:
    """`work(size)`, begun again with half the batch size whenever memory runs out."""
    while True:
        try:
            return work(size)
        except torch.OutOfMemoryError:
            if size // 2 < smallest:
                raise
        size //= 2
        torch.cuda.empty_cache()


class NeuralModel(Model):
    """A subclass gives `build`, and overrides the hooks where its paper differs.

    Its `defaults` hold `learning_rate`, `batch_size`, `patience` and `precision`. Whatever is fitted before
    training lives in the network's buffers, so the model's state is the network's and the limiter's.
    """

    uses_gpu: ClassVar[bool] = True
    allowed: ClassVar[Space] = {"precision": Choice(("auto", "float32"))}
    inference_batch: ClassVar[int] = 64  # on a processor, where it should fit the cache
    limiter: artefacts.Limiter | None = None

    def __init__(self, problem: Problem, params: Params | None = None, seed: int = 0) -> None:
        super().__init__(problem, params, seed)
        self.network: nn.Module = self.built()

    @abstractmethod
    def build(self) -> nn.Module:
        """The network, in plain layers."""

    def built(self) -> Any:
        """The network as the seed makes it, of whatever class the subclass declares."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            network = self.build().eval()
            for module in () if self.recipe(self.params).tuned_start else network.modules():
                if isinstance(module, AdjacencyGate | NodePooling):
                    module.start_plainly()
            return accelerate(network, bfloat16=self.params.get("precision") == "auto")

    def prepare(self, data: TrainingData, run: Run) -> None:
        """Fit preprocessing on the training windows."""
        recipe = self.recipe(self.params)
        self.limiter = limiter = artefacts.Limiter.fit(data.train) if recipe.limiter else None
        if recipe.scaler:
            sample = data.train.thinned(SCALING_WINDOWS)
            ordinary = limiter.ordinary(sample) if limiter else sample
            self.fit_scaling(ordinary, limiter.limited(ordinary) if limiter else ordinary, run)

    def fit_scaling(self, ordinary: Windows, limited: Windows, run: Run) -> None:
        """Given a sample of training windows free of artefacts: as stored, and as the network meets them."""
        for module in self.network.modules():
            if isinstance(module, Scaler):
                module.fit(limited)

    def read(self, windows: Windows) -> Array:
        return self.limiter(windows.read()) if self.limiter else windows.read()

    def features(self, windows: Windows, feature: Feature) -> Array:
        return self.limiter.features(windows, feature) if self.limiter else windows.features(feature)

    def inputs(self, windows: Windows) -> tuple[Array, ...]:
        """The network's arguments for one batch."""
        return (self.read(windows),)

    def loss(self, output: Any, labels: Tensor) -> Tensor:
        return nn.functional.cross_entropy(output.float(), labels)

    def batch_loss(self, windows: Windows) -> Tensor:
        """Override this, not `loss`, when the loss needs more of a window than its label."""
        return self.loss(self.forward(windows), self.tensor(windows.labels))

    def probabilities(self, output: Any) -> Tensor:
        return output.float().softmax(dim=1)

    def optimizer(self) -> torch.optim.Optimizer:
        trainable = [p for p in self.network.parameters() if p.requires_grad]
        return torch.optim.Adam(trainable, lr=self.params["learning_rate"], fused=True)

    def optimization(self) -> Optimization:
        configure = self.recipe(self.params).optimizers
        return Optimization(configure(self.network) if configure else self.optimizer())

    @property
    def device(self) -> torch.device:
        return next(self.network.parameters()).device

    def tensor(self, array: Array) -> Tensor:
        tensor = torch.from_numpy(array)
        if self.device.type == "cuda":
            tensor = tensor.pin_memory()
        return tensor.to(self.device, non_blocking=True)

    def forward(self, windows: Windows) -> Any:
        return self.network(*map(self.tensor, self.inputs(windows)))

    def fit(self, data: TrainingData, run: Run) -> Fitted:
        self.prepare(data, run)
        return Fitted(self.train(data, run))

    def train(self, data: TrainingData, run: Run, curriculum: Curriculum | None = None) -> int:
        return Trainer(self, run).fit(data.train, data.validation, curriculum)

    def calibrate(self, train: Windows, most: int = CALIBRATION_WINDOWS) -> None:
        """Measure the batch norms with the weights as they now are, on at most so many training windows."""
        norms, drawn = batch_norms(self.network), even_draw(train, most, self.seed)

        def measure(size: int) -> None:
            with measuring(self.network, norms):
                for part in np.array_split(np.arange(len(drawn)), -(-len(drawn) // size)):
                    self.forward(drawn[part])

        self.network.eval()
        if norms and self.recipe(self.params).recalibration:
            within_memory(measure, CALIBRATION_BATCH, smallest=4)  # each part then has two windows or more

    def training_step(self, data: TrainingData, run: Run) -> Callable[[], object]:
        self.prepare(data, run)
        trainer = Trainer(self, run)
        self.network.train()
        return lambda: trainer.step(data.train).item()

    def predict(self, windows: Windows) -> Array:
        self.network.eval()
        result = np.empty((len(windows), len(self.problem.classes)), np.float32)
        done, size = 0, self.inference_batch if self.device.type == "cpu" else GPU_INFERENCE_BATCH
        with torch.no_grad():
            while done < len(windows):
                try:
                    batch = self.probabilities(self.forward(windows[done : done + size]))
                except torch.OutOfMemoryError:
                    if size == 1:
                        raise
                    size //= 2
                    continue
                result[done : done + size] = batch.cpu().numpy()
                done += size
        if not np.isfinite(result).all():
            raise Diverged("the network's output is not finite (NaN or infinity)")
        return result

    @torch.no_grad()
    def embeddings(self, embed: Callable[..., Tensor], windows: Windows) -> Array:
        """`embed` takes the network's arguments."""

        def embedded(batch: Windows) -> Array:
            return embed(*map(self.tensor, self.inputs(batch))).float().cpu().numpy()

        self.network.eval()
        parts = within_memory(lambda size: list(map(embedded, windows.batches(size))), self.inference_batch)
        return np.concatenate(parts)

    def state(self) -> Arrays:
        weights = {name: value.cpu().numpy().copy() for name, value in self.network.state_dict().items()}
        return weights | (self.limiter.state() if self.limiter else {})

    def load_state(self, state: Arrays) -> None:
        state = adapted(self, state)
        self.limiter = artefacts.Limiter.from_state(state)
        self.network.load_state_dict(
            {name: torch.tensor(v) for name, v in state.items() if not name.startswith(artefacts.PREFIX)}
        )
        self.route(self.device.type)  # a live monitor should not wait for the compiler at its first window

    def route(self, device: str) -> Route:
        return route(self.network, device)

    def parameter_count(self) -> int:
        return sum(p.numel() for p in self.network.parameters() if p.requires_grad)
