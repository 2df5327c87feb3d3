"""Fitting one model for one job: its data, device, learning curve, pruning and checkpoints."""

import json
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from preictal.errors import WorkError
from preictal.evaluation.cohort import Fold, RowsByPatient
from preictal.evaluation.history import Side, hidden_spans
from preictal.search.plan.entries import model_class, model_input, stored_code
from preictal.search.run.batching import is_batch_stated, trial_epoch_windows, used_batch
from preictal.search.run.devices import device_for
from preictal.search.run.jobs import Context, Job, Member
from preictal.search.run.sampling import pruner
from preictal.storage.arrays import pack, unpack
from preictal.storage.artifacts import digest
from preictal.storage.live import LiveCurve
from preictal.storage.records import RULES
from preictal_models.base import Arrays, Fitted, Model, Run, TrainingData
from preictal_models.errors import Diverged
from preictal_models.training.objective import learned_nothing
from preictal_models.windows import UNLABELLED, Array, Windows

CURVE = "job/curve"
RECALLED_PER_CLASS = 128  # training windows that show whether anything was learned


class Fitting:
    """The state of one job's fit. It is also that fit's store of checkpoints."""

    def __init__(self, job: Job, context: Context, fold: Fold, seed: int | None = None) -> None:
        self.job, self.context, self.fold = job, context, fold
        self.entry = context.entries[job.entry]
        self.cohort = context.cohort(self.entry)
        self.curve: list[dict[str, float]] = []
        self.pruned = False
        self.resumed_at_epoch: int | None = None
        self._hopeless = pruner(job.completed_curves, job.noise)
        self._members: list[Fitting] = []
        seed = context.plan.seed_of(self.entry) if seed is None else seed
        self._saved_s = time.monotonic()
        code = stored_code(self.entry)  # a model that is mended starts afresh
        version = [self.entry.plugin_source, code.checksums()] if code else []
        self._checkpoint = f"checkpoints/{job.key}-{digest(job.params, seed, RULES, *version)}"
        self._has_checkpoint = False
        involved = [*fold.train, *(patient for patient, _ in job.tests)]
        involved += job.pretraining_cases if job.kind == "pretraining" else []
        self.model_input = model_input(self.entry, fold.channels, (self.cohort.patients[p] for p in involved))
        self.source = context.source(self.cohort, self.model_input)
        self.model = model_class(self.entry)(self.model_input.problem, job.params, seed)
        limit_threads(context.threads, self.entry.name)
        self.device = device_for(self.model.uses_gpu, context.gpu)
        self._live = LiveCurve(context.artifacts, job.record(job.tests[0]), context.checkpoint_every_s)

    def of_member(self, member: Member, as_trial: bool = False) -> "Fitting":
        """Its checkpoint is kept until the whole job is done."""
        job = replace(self.job, params=member.params, pretrained=member.pretrained)
        if as_trial:
            job = replace(job, kind="trial", key=f"{job.key}-trial")
        self._members.append(Fitting(job, self.context, self.fold, member.seed))
        self._members[-1]._live = self._live
        return self._members[-1]

    def windows(self, rows: RowsByPatient, side: Side | None = None, model: Model | None = None) -> Windows:
        """With the past that this side may see, if the model looks back. The default is the side that it fits."""
        if not (model or self.model).lookback:
            return self.source.windows(rows)
        side = side or ("inner" if self.job.kind == "trial" else "train")
        return self.source.windows(rows, self.source.past(hidden_spans(self.cohort, self.fold, side)))

    def labelled(self, rows: RowsByPatient, side: Side | None = None) -> Windows:
        windows = self.windows(rows, side)
        return windows[windows.labels != UNLABELLED]

    def run(self) -> Run:
        run = Run(self.context.plan.max_epochs, self.device, self._report, self._shared, self)
        if not isinstance(asked := self.model.params.get("batch_size"), int):
            return run
        if self.job.kind == "pretraining":  # on other people, so this fold's size has no say
            return replace(run, batch_size=asked if is_batch_stated(self.entry) else None)
        labels = self.cohort.labels(self.fold.train)
        counts = np.unique(labels[labels >= 0], return_counts=True)[1].tolist()
        batch = used_batch(self.entry, asked, min(counts, default=0) * len(counts))
        most = trial_epoch_windows(batch) if self.job.kind == "trial" else None
        return replace(run, batch_size=batch, epoch_windows=most)

    def fit(self, train: RowsByPatient, validation: RowsByPatient | None) -> Fitted:
        protocol, windows = self.entry.protocol, self.windows(train)
        pretrained = unpack(self.context.artifacts.get(self.job.pretrained)) if self.job.pretrained else None
        if self.job.pretrained and pretrained is None:
            raise WorkError(f"The pretrained weights {self.job.pretrained} are missing from the workspace.")
        data = TrainingData(
            train=windows[windows.labels != UNLABELLED],
            validation=self.labelled(validation, "validation") if validation else None,
            pool=windows[windows.labels == UNLABELLED],
            preictal_min=protocol.preictal_min + protocol.horizon_min,
            pretrained=pretrained,
        )
        return self.model.fit(data, self.run())

    def learned_nothing(self, train: RowsByPatient) -> bool:
        sample = self.labelled(train).thinned(RECALLED_PER_CLASS)
        return learned_nothing(sample.labels, finite_probabilities(self.model, sample))

    def store(self, prefix: str, files: Mapping[str, bytes]) -> dict[str, str]:
        for name, content in files.items():
            self.context.artifacts.put(f"files/{prefix}/{name}", content)
        return {name: f"files/{prefix}/{name}" for name in files}

    def _report(self, epoch: int, metrics: dict[str, float]) -> bool:
        self.curve.append({"epoch": epoch} | metrics)
        self._live.update(self.curve)
        scores = [point["validation_score"] for point in self.curve if "validation_score" in point]
        self.pruned = epoch < self.context.plan.max_epochs and self._hopeless(scores)
        return self.pruned

    def _shared(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        # A trial and a refit train on different data, so they must not share what was fitted to it.
        place = f"shared/{digest(self.job.study, self.job.kind, key)}"
        arrays = unpack(self.context.artifacts.get(place))
        if arrays is None:
            arrays = compute()
            self.context.artifacts.put(place, pack(arrays))
        return arrays

    def load(self) -> Arrays | None:
        state = unpack(self.context.artifacts.get(self._checkpoint))
        if state:
            self.curve = json.loads(state.pop(CURVE).tobytes())
            self.resumed_at_epoch, self._has_checkpoint = len(self.curve), True
        return state

    def due(self) -> bool:
        return time.monotonic() - self._saved_s >= self.context.checkpoint_every_s

    def save(self, state: Arrays) -> None:
        curve = np.frombuffer(json.dumps(self.curve).encode(), np.uint8)
        self.context.artifacts.put(self._checkpoint, pack(state | {CURVE: curve}))
        self._saved_s, self._has_checkpoint = time.monotonic(), True

    def discard_checkpoint(self) -> None:
        if self._has_checkpoint:
            self.context.artifacts.delete(self._checkpoint)
        for member in self._members:
            member.discard_checkpoint()


def finite_probabilities(model: Model, windows: Windows) -> Array:
    probabilities = model.predict(windows)
    if not np.isfinite(probabilities).all():
        raise Diverged("the model's probabilities are not finite (NaN or infinity)")
    return probabilities


@lru_cache(1)
def limit_threads(threads: int, model: str) -> None:
    """One budget for every thread pool. Another model may have loaded another library, so it runs again."""
    threadpool_limits(threads)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(threads)
