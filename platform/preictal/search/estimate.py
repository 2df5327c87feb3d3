"""A dry run: the plan, and what it would cost, from each model's measured speed on this machine."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from preictal.search.catalogue import timings
from preictal.search.cluster import threads
from preictal.search.entries import model_class
from preictal.search.fitting import RECALLED_PER_CLASS, TRIAL_EPOCH_WINDOWS
from preictal.search.inputs import Reading
from preictal.search.machine import usable_cpus
from preictal.search.planning import Study, Work, plan_sweep
from preictal.search.selection import MOST_MEMBERS
from preictal.search.sweepfile import Sweep
from preictal.storage.records import Entry
from preictal_datasets.discover import open_dataset
from preictal_models.base import Model, Run, TrainingData
from preictal_models.convergence import USUAL_EPOCH_STEPS, Epoch
from preictal_models.neural import CALIBRATION_WINDOWS, NeuralModel
from preictal_models.schemes.contrastive import WINDOWS_PER_EPOCH
from preictal_models.timing import CachedSource
from preictal_models.training import WATCHED_CALIBRATION, WATCHED_PER_CLASS
from preictal_models.windows import Windows

USUAL_STEPS = 320  # until a training loss has converged; 200 on a plain signal, 800 on a faint one
FEWEST_EPOCHS = 3  # convergence shows only when a whole epoch brings nothing
OVERHEAD_S = 0.3  # per job, for Ray, Optuna and MLflow
WORKER_BYTES = 600_000_000  # Python, Ray and PyTorch before any data
SAMPLE = 8
RECORD_BYTES = 40_000  # of a job, in the ledger and MLflow together


def dry_run_of(sweep: Sweep) -> dict[str, Any]:
    work = plan_sweep(sweep, open_dataset(sweep.data), workspace=None)
    studies = defaultdict(list)
    for study in work.studies:
        studies[study.entry].append(study)
    caches: dict[Any, float] = {}
    entries = [_entry(sweep, work, entry, studies[entry.key], caches) for entry in work.plan.entries]
    workers = max(1, int(usable_cpus() / sweep.resources.cpus))
    usual_s, longest_s = (sum(entry[name] for entry in entries) for name in ("worker_s", "worker_s_at_most"))
    return {
        "sweep": work.plan.name,
        "dataset": work.dataset.name,
        "models": entries,
        "workers": workers,
        "time_s": usual_s / workers,
        "time_s_at_most": longest_s / workers,
        "memory_bytes_per_worker": max(entry["memory_bytes"] for entry in entries),
        "cache_bytes": round(sum(caches.values())),
        "results_bytes": sum(entry["results_bytes"] for entry in entries),
    }


def _entry(
    sweep: Sweep, work: Work, entry: Entry, studies: list[Study], caches: dict[Any, float]
) -> dict[str, Any]:
    about: dict[str, Any] = {
        "model": entry.model,
        "protocol": entry.protocol.name,
        "patients": list(entry.folds),
        "excluded": entry.excluded,
        "folds": sum(entry.folds.values()),
        "trials": sum(study.trials for study in studies),
        "search": entry.search,
    }
    if not studies:
        return about | dict.fromkeys(("worker_s", "worker_s_at_most", "memory_bytes", "results_bytes"), 0)
    problem = max((study.problem for study in studies), key=lambda problem: len(problem.channels))
    model = model_class(entry)(problem, entry.params)
    speed = timings(model, threads(sweep.resources))
    memory_bytes, features = footprint(model, max(study.epoch_windows for study in studies))
    patients = {patient.id: patient for patient in work.dataset.patients}
    for name in {*entry.folds, *work.plan.learned_from[entry.key]}:
        settings = Reading.of(entry, patients[name].channels, [patients[name]]).preprocessing[name]
        seconds = patients[name].hours * 3600
        caches[name, settings] = 4 * seconds * settings.rate_hz * len(settings.channels)
        for key, window_bytes in features.items():
            caches[name, settings, key, entry.protocol.step_s] = (
                window_bytes * seconds / entry.protocol.step_s
            )
    usual_s, longest_s = (
        _Cost(model, speed, sweep.max_epochs, whole).of(entry, studies) for whole in (False, True)
    )
    weights_bytes = 2 * 4 * model.parameter_count() * about["folds"] * min(entry.trials, MOST_MEMBERS)
    return (
        about
        | speed
        | {
            "worker_s": usual_s,
            "worker_s_at_most": longest_s,
            "memory_bytes": memory_bytes,
            "results_bytes": weights_bytes + RECORD_BYTES * (about["trials"] + 10 * about["folds"]),
        }
    )


def footprint(model: Model, epoch_windows: int) -> tuple[int, dict[str, int]]:
    """A worker's memory, from what a small batch keeps for its backward pass; and each feature's size."""
    shape = (SAMPLE, len(model.problem.channels), model.problem.samples)
    source = CachedSource(30 * np.random.default_rng(0).standard_normal(shape))
    windows = Windows.from_array(source.signal, np.arange(SAMPLE) % len(model.problem.classes))
    step = model.training_step(TrainingData(replace(windows, source=source)), Run())
    kept: dict[int, int] = {}

    def note(tensor: torch.Tensor) -> torch.Tensor:
        if not isinstance(tensor, torch.nn.Parameter):
            kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        step()
    batch = min(model.params.get("batch_size", SAMPLE), max(2 * SAMPLE, epoch_windows // USUAL_EPOCH_STEPS))
    # Gradients of the activations add about half; a weight comes with its gradient, Adam's state and a copy.
    memory = WORKER_BYTES + 1.5 * sum(kept.values()) * batch / SAMPLE + 20 * model.parameter_count()
    return round(memory), {key: values.nbytes // SAMPLE for key, values in source.cache.items()}


@dataclass(frozen=True)
class _Cost:
    """Seconds of one worker. Pruning saves too little to count."""

    model: Model
    speed: dict[str, Any]
    max_epochs: int
    whole: bool  # every fit runs all its epochs

    def of(self, entry: Entry, studies: list[Study]) -> float:
        return sum(map(self._study, studies)) + self._pretrainings(entry, studies)

    def _study(self, study: Study) -> float:
        watched = min(study.validation_windows, WATCHED_PER_CLASS * len(study.problem.classes))
        trial_s = self._fit(study.epoch_windows, TRIAL_EPOCH_WINDOWS, watched + WATCHED_CALIBRATION)
        trial_s += self._scoring(study.validation_windows) + OVERHEAD_S
        members = min(max(study.trials, 1), MOST_MEMBERS)
        scorings = members + (members > 1)  # the paper's settings once more, for the report
        refit_s = members * self._fit(study.epoch_windows) + self._scoring(scorings * study.test_windows)
        return study.trials * trial_s + refit_s + OVERHEAD_S

    def _fit(self, balanced: int, most: int | None = None, watched: int = 0) -> float:
        train_s = self.speed["train_ms_per_window"] / 1000
        recalled = min(balanced, RECALLED_PER_CLASS * len(self.model.problem.classes))
        if not isinstance(self.model, NeuralModel):
            return balanced * train_s + self._scoring(recalled)
        epoch = Epoch.of(balanced, self.model.params["batch_size"], self.max_epochs, most)
        usual = max(FEWEST_EPOCHS, math.ceil(USUAL_STEPS / epoch.steps))
        epochs = self.max_epochs if self.whole else min(self.max_epochs, usual)
        scored = epochs * watched + recalled + min(balanced, CALIBRATION_WINDOWS)
        return epochs * epoch.windows * train_s + self._scoring(scored)

    def _scoring(self, windows: int) -> float:
        return windows * self.speed["infer_ms_per_window"] / 1000

    def _pretrainings(self, entry: Entry, studies: list[Study]) -> float:
        """The paper's for each person, and for each group every rival's that its studies can ask for."""
        relevant = model_class(entry).pretraining_params(entry.params) or {}
        axes = [axis for name, axis in entry.search.items() if name in relevant]
        possible = math.prod(len(axis["choices"]) if "choices" in axis else math.inf for axis in axes)
        rivals: Counter[tuple[str, ...]] = Counter()
        for study in studies:
            rivals[study.shared_sources] += max(0, study.trials - 1)
        counts = [(sources, 1.0) for sources in {study.sources for study in studies}]
        counts += [(sources, min(possible - 1, asked)) for sources, asked in rivals.items()]
        each = max(study.epoch_windows for study in studies)
        return sum(n * self._fit(min(WINDOWS_PER_EPOCH, len(cases) * each)) for cases, n in counts if cases)
