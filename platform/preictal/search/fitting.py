"""Fitting one model for one job: its data, device, learning curve, pruning and checkpoints."""

import json
import sys
import time
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from preictal.errors import WorkError
from preictal.evaluation.cohort import Fold, Side
from preictal.search.entries import model_class
from preictal.search.inputs import Reading
from preictal.search.jobs import Context, Job
from preictal.search.sampling import pruner
from preictal.storage.arrays import pack, unpack
from preictal.storage.depot import digest
from preictal_models.base import Arrays, Fitted, Model, Run, TrainingData
from preictal_models.windows import UNLABELLED, Windows

CURVE = "job/curve"


class Fitting:
    """The state of one job's fit. It is also that fit's store of checkpoints."""

    def __init__(self, job: Job, context: Context, fold: Fold) -> None:
        self.job, self.context, self.fold = job, context, fold
        self.entry = context.entries[job.entry]
        self.cohort = context.cohort(self.entry)
        self.curve: list[dict[str, float]] = []
        self.pruned = False
        self.resumed_at_epoch: int | None = None
        self._hopeless = pruner(job.rivals)
        self._saved_s = time.monotonic()
        self._checkpoint = f"checkpoints/{job.key}-{digest(job.params)}"
        self._has_checkpoint = False
        involved = [*fold.train, *(patient for patient, _ in job.tests)]
        involved += job.sources if job.kind == "pretraining" else []
        self.reading = Reading.of(self.entry, fold.channels, (self.cohort.patients[p] for p in involved))
        self.source = context.source(self.cohort, self.reading)
        self.model = model_class(self.entry)(
            self.reading.problem, job.params, context.plan.seed_of(self.entry)
        )
        limit_threads(context.threads, self.entry.name)
        self.device = device_for(self.model)

    def labelled(self, side: Side) -> Windows:
        windows = self.source.windows(side)
        return windows[windows.labels != UNLABELLED]

    def run(self, epochs: int) -> Run:
        return Run(epochs, self.device, self._report, self._shared, self)

    def fit(self, train: Side, validation: Side | None, epochs: int) -> Fitted:
        protocol, windows = self.entry.protocol, self.source.windows(train)
        pretrained = unpack(self.context.depot.get(self.job.pretrained)) if self.job.pretrained else None
        if self.job.pretrained and pretrained is None:
            raise WorkError(f"The pretrained weights {self.job.pretrained} are missing from the workspace.")
        data = TrainingData(
            train=windows[windows.labels != UNLABELLED],
            validation=self.labelled(validation) if validation else None,
            pool=windows[windows.labels == UNLABELLED],
            preictal_min=protocol.preictal_min + protocol.horizon_min,
            pretrained=pretrained,
        )
        return self.model.fit(data, self.run(epochs))

    def _report(self, epoch: int, figures: dict[str, float]) -> bool:
        self.curve.append({"epoch": epoch} | figures)
        scores = [point["validation_score"] for point in self.curve if "validation_score" in point]
        self.pruned = epoch < self.context.plan.max_epochs and self._hopeless(scores)
        return self.pruned

    def _shared(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        if not self.context.share:
            return compute()
        # A trial and a refit train on different data, so they must not share what was fitted to it.
        place = f"shared/{digest(self.job.study, self.job.kind, key)}"
        arrays = unpack(self.context.depot.get(place))
        if arrays is None:
            arrays = compute()
            self.context.depot.put(place, pack(arrays))
        return arrays

    def load(self) -> Arrays | None:
        state = unpack(self.context.depot.get(self._checkpoint))
        if state:
            self.curve = json.loads(state.pop(CURVE).tobytes())
            self.resumed_at_epoch, self._has_checkpoint = len(self.curve), True
        return state

    def due(self) -> bool:
        return time.monotonic() - self._saved_s >= self.context.checkpoint_every_s

    def save(self, state: Arrays) -> None:
        curve = np.frombuffer(json.dumps(self.curve).encode(), np.uint8)
        self.context.depot.put(self._checkpoint, pack(state | {CURVE: curve}))
        self._saved_s, self._has_checkpoint = time.monotonic(), True

    def discard_checkpoint(self) -> None:
        if self._has_checkpoint:
            self.context.depot.delete(self._checkpoint)


def device_for(model: Model) -> str:
    if not model.uses_gpu:
        return "cpu"
    import torch

    # Ray shows a worker only the GPUs that it was given.
    return "cuda" if torch.cuda.is_available() else "cpu"


@lru_cache(1)
def limit_threads(threads: int, model: str) -> None:
    """One budget for every thread pool. Another model may have loaded another library, so it runs again."""
    threadpool_limits(threads)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(threads)
