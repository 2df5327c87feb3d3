"""A dry run: the plan, and what it would cost, from each model's measured speed on this machine."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from preictal.accounting import mark_warnings
from preictal.evaluation.cohort import Cohort
from preictal.search.cost.catalogue import timings
from preictal.search.cost.seconds import Cost, preprocessing_s
from preictal.search.plan.entries import model_class
from preictal.search.plan.model_input import ModelInput
from preictal.search.plan.planning import Study, Work, plan_sweep
from preictal.search.plan.selection import MOST_MEMBERS
from preictal.search.plan.sweepfile import Sweep
from preictal.search.workers.machine import usable_cpus
from preictal.storage.records import Entry
from preictal_datasets.discover import open_dataset
from preictal_models.base import Model, Run, TrainingData
from preictal_models.training.convergence import USUAL_EPOCH_STEPS
from preictal_models.training.timing import MemorySource
from preictal_models.windows import Windows

START_S = 15.0  # for imports, Ray and MLflow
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
    usual_s, longest_s = (_wall_s(entries, workers, case) for case in ("", "_at_most"))
    return {
        "sweep": work.plan.name,
        "dataset": work.dataset.name,
        "models": entries,
        "workers": workers,
        "warnings": mark_warnings(work.dataset, list(work.plan.fingerprints)),
        "time_s": usual_s,
        "time_s_at_most": longest_s,
        "memory_bytes_per_worker": max(entry["memory_bytes"] for entry in entries),
        "cache_bytes": round(sum(caches.values())),
        "results_bytes": sum(entry["results_bytes"] for entry in entries),
    }


def _wall_s(entries: list[dict[str, Any]], workers: int, case: str) -> float:
    """Workers share the work, but one study's jobs wait for each other."""
    shared_s = sum(entry[f"worker_s{case}"] for entry in entries) / workers
    return float(START_S + max(shared_s, *(entry[f"longest_study_s{case}"] for entry in entries)))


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
        costs = ("worker_s", "worker_s_at_most", "longest_study_s", "longest_study_s_at_most")
        return about | dict.fromkeys((*costs, "memory_bytes", "results_bytes"), 0)
    problem = max((study.problem for study in studies), key=lambda problem: len(problem.channels))
    model = model_class(entry)(problem, entry.params)
    speed = timings(model, sweep.resources.threads)
    memory_bytes, features = footprint(model, max(study.epoch_windows for study in studies))
    patients = {patient.id: patient for patient in work.dataset.patients}
    cohort, cost = Cohort(work.dataset, entry.protocol), Cost.of(model, speed, sweep)
    filling_s = dict.fromkeys([*entry.folds, *work.plan.learned_from[entry.key]], 0.0)
    for name in filling_s:
        patient, windows = patients[name], len(cohort.table(name).label)
        settings = ModelInput.of(entry, patient.channels, [patient]).preprocessing[name]
        if (name, settings) not in caches:
            caches[name, settings] = 4 * patient.hours * 3600 * settings.rate_hz * len(settings.channels)
            filling_s[name] += preprocessing_s(patient, settings)
        if (key := (name, settings, *features, entry.protocol.name)) not in caches:
            caches[key] = sum(features.values()) * windows
            filling_s[name] += cost.feature_s * windows
    times = {}
    for case, own in (("", cost), ("_at_most", replace(cost, whole=True))):
        times[f"worker_s{case}"] = sum(filling_s.values()) + own.total_s(entry, studies)
        times[f"longest_study_s{case}"] = max(filling_s[s.tests[0][0]] + own.span_s(s) for s in studies)
    weights_bytes = 2 * 4 * model.parameter_count() * about["folds"] * min(entry.trials, MOST_MEMBERS)
    return (
        about
        | speed
        | times
        | {
            "memory_bytes": memory_bytes,
            "results_bytes": weights_bytes + RECORD_BYTES * (about["trials"] + 10 * about["folds"]),
        }
    )


def footprint(model: Model, epoch_windows: int) -> tuple[int, dict[str, int]]:
    """A worker's memory, from what a small batch keeps for its backward pass; and each feature's size."""
    shape = (SAMPLE, len(model.problem.channels), model.problem.samples)
    source = MemorySource(30 * np.random.default_rng(0).standard_normal(shape))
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
