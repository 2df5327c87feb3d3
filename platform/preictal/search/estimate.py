"""A dry run: the plan, and what it would cost, from each model's measured speed on this machine."""

import math
import os
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from preictal.search.catalogue import timings
from preictal.search.cluster import threads
from preictal.search.entries import model_class
from preictal.search.inputs import Reading
from preictal.search.planning import Study, Work, plan_sweep
from preictal.search.sampling import KEPT_PERCENT, RIVALS_NEEDED, WARMUP_EPOCHS
from preictal.search.sweepfile import Sweep
from preictal.storage.records import Entry
from preictal_datasets.discover import open_dataset
from preictal_models.base import Model, Run, TrainingData
from preictal_models.convergence import USUAL_EPOCH_STEPS
from preictal_models.schemes.contrastive import WINDOWS_PER_EPOCH
from preictal_models.timing import CachedSource
from preictal_models.training import WATCHED_PER_CLASS
from preictal_models.windows import Windows

USUAL_EPOCHS = 20  # before early stopping
OVERHEAD_S = 0.3  # per job, for Ray, Optuna and MLflow
PRUNED_SHARE = 1 - KEPT_PERCENT / 100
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
    workers = max(1, int((os.cpu_count() or 1) / sweep.resources.cpus))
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
    memory_bytes, features = _footprint(model, max(study.epoch_windows for study in studies))
    patients = {patient.id: patient for patient in work.dataset.patients}
    for name in {*entry.folds, *work.plan.learned_from[entry.key]}:
        settings = Reading.of(entry, patients[name].channels, [patients[name]]).preprocessing[name]
        seconds = patients[name].hours * 3600
        caches[name, settings] = 4 * seconds * settings.rate_hz * len(settings.channels)
        for key, window_bytes in features.items():
            caches[name, settings, key, entry.protocol.step_s] = (
                window_bytes * seconds / entry.protocol.step_s
            )
    epochs = (min(sweep.max_epochs, USUAL_EPOCHS), sweep.max_epochs) if model.uses_gpu else (1, 1)
    pretraining_s = (
        _pretraining_windows(entry, studies, sweep.max_epochs) * speed["train_ms_per_window"] / 1000
    )
    spared = RIVALS_NEEDED + sweep.parallel_trials - 1 if sweep.prune else sweep.trials
    usual_s, longest_s = (
        pretraining_s + _seconds(studies, speed, count, whole)
        for count, whole in zip(epochs, (spared, sweep.trials), strict=True)
    )
    weights_bytes = 2 * 4 * model.parameter_count() * about["folds"]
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


def _footprint(model: Model, epoch_windows: int) -> tuple[int, dict[str, int]]:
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


def _seconds(studies: list[Study], speed: dict[str, Any], epochs: int, spared: int) -> float:
    """A study's first `spared` trials are never pruned."""
    train_s, infer_s = speed["train_ms_per_window"] / 1000, speed["infer_ms_per_window"] / 1000
    total = 0.0
    for study in studies:
        trials = study.trials
        cut_short = max(0, trials - spared) * PRUNED_SHARE if epochs > WARMUP_EPOCHS else 0
        epoch_s = study.epoch_windows * train_s
        watched_s = min(study.validation_windows, WATCHED_PER_CLASS * len(study.problem.classes)) * infer_s
        total += (trials - cut_short) * (epochs * (epoch_s + watched_s) + study.validation_windows * infer_s)
        total += cut_short * WARMUP_EPOCHS * (epoch_s + watched_s)
        total += epochs * epoch_s + study.test_windows * infer_s + OVERHEAD_S * (trials + 1)
    return total


def _pretraining_windows(entry: Entry, studies: list[Study], max_epochs: int) -> int:
    """Every epoch of every configuration that a person's studies can ask for between them."""
    relevant = model_class(entry).pretraining_params(entry.params) or {}
    axes = [axis for name, axis in entry.search.items() if name in relevant]
    possible = math.prod(len(axis["choices"]) if "choices" in axis else math.inf for axis in axes)
    total = 0
    for sources in {study.sources for study in studies} - {()}:
        own = [study for study in studies if study.sources == sources]
        configurations = int(min(possible, 1 + len(own) * (entry.trials - 1)))
        per_epoch = min(WINDOWS_PER_EPOCH, len(sources) * max(study.epoch_windows for study in own))
        total += configurations * max_epochs * per_epoch
    return total
