"""A dry run: the plan, and what it would cost, from each model's measured speed on this machine."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import torch

from preictal.evaluation.cohort import Cohort
from preictal.evaluation.train_data import open_data
from preictal.read_notes import mark_warnings
from preictal.search.cost.catalogue import timings
from preictal.search.cost.footprint import SAMPLE, footprint
from preictal.search.cost.seconds import OVERHEAD_S, Cost, batch_range, preprocessing_s
from preictal.search.plan.entries import model_class, model_input, pretraining_group
from preictal.search.plan.planning import Study, Work, plan_sweep
from preictal.search.plan.selection import MOST_MEMBERS
from preictal.search.plan.sweepfile import Sweep
from preictal.search.workers.machine import usable_cpus, usable_memory_bytes
from preictal.storage.records import Entry
from preictal.typed import DryRun, PlannedModel, Speed
from preictal_models.base import Model, Run
from preictal_models.training.neural import NeuralModel
from preictal_models.training.timing import time_training

START_S = 15.0  # for imports, Ray and MLflow
ESTIMATOR_WINDOWS = 32  # that a model which is no network is fitted on, to time it
NEGLIGIBLE_FIT_S = 2.0  # one that may take longer is timed again, on more windows
TIMED_FIT_S, TIMED_SAMPLES = 4.0, 2**23  # at most, in that second timing
LARGEST_TIMED_BATCH = 512  # beyond it, time is taken to grow in proportion
RECORD_BYTES = 40_000  # of a job, in the ledger and MLflow together


def dry_run_of(sweep: Sweep) -> DryRun:
    work = plan_sweep(sweep, open_data(sweep.data, sweep.train_data), workspace=None)
    return cost_of(sweep, work, {})


def cost_of(sweep: Sweep, work: Work, caches: dict[Any, float]) -> DryRun:
    """`caches` has the size of each cache entry that is counted already, and gains this sweep's."""
    studies = defaultdict(list)
    for study in work.studies:
        studies[study.entry].append(study)
    trained: dict[str, PlannedModel] = {}
    entries = []
    for entry in work.plan.entries:
        if entry.fit in trained:
            entries.append(_rescored(trained[entry.fit], entry, studies[entry.key]))
        else:
            entries.append(
                trained.setdefault(entry.fit, _entry(sweep, work, entry, studies[entry.key], caches))
            )
    workers = max(1, int(usable_cpus() / sweep.resources.cpus))
    slots = max(1, int(torch.cuda.device_count() / (sweep.resources.gpus or 1)))
    return {
        "sweep": work.plan.name,
        "dataset": work.dataset.name,
        "models": entries,
        "workers": workers,
        "warnings": mark_warnings(work.dataset, list(work.plan.fingerprints)),
        "time_s": wall_s(entries, workers, slots),
        "time_s_at_most": wall_s(entries, workers, slots, at_most=True),
        "memory_bytes_per_worker": max(entry["memory_bytes"] for entry in entries),
        "cache_bytes": round(sum(caches.values())),
        "results_bytes": sum(entry["results_bytes"] for entry in entries),
    }


def wall_s(models: list[PlannedModel], workers: int, gpu_slots: int, at_most: bool = False) -> float:
    """Workers share all the work, but networks on a GPU wait for a slot there, and a study's jobs queue."""
    work_s = [m["worker_s_at_most"] if at_most else m["worker_s"] for m in models]
    on_gpu_s = sum(
        model_s for model_s, m in zip(work_s, models, strict=True) if m.get("device", "cpu") != "cpu"
    )
    studies_s = (m["longest_study_s_at_most"] if at_most else m["longest_study_s"] for m in models)
    return START_S + max(sum(work_s) / workers, on_gpu_s / gpu_slots, *studies_s)


def _rescored(trained: PlannedModel, entry: Entry, studies: list[Study]) -> PlannedModel:
    """A grid's point that takes another's fit. At most it scores some of the training side again."""
    window_s = min(entry.trials, MOST_MEMBERS) * trained.get("infer_ms_per_window", 0) / 1000
    each_s = [OVERHEAD_S + study.calibration_windows * window_s for study in studies]
    return trained | {
        "values": entry.values,
        "protocol": entry.protocol.name,
        "trials": 0,
        "worker_s": sum(each_s),
        "worker_s_at_most": sum(each_s),
        "longest_study_s": max(each_s, default=0),
        "longest_study_s_at_most": max(each_s, default=0),
        "results_bytes": RECORD_BYTES * 10 * trained["folds"],
    }


def _entry(
    sweep: Sweep, work: Work, entry: Entry, studies: list[Study], caches: dict[Any, float]
) -> PlannedModel:
    about: PlannedModel = {
        "model": entry.model,
        "values": entry.values,
        "protocol": entry.protocol.name,
        "patients": list(entry.folds),
        "excluded": entry.excluded,
        "folds": sum(entry.folds.values()),
        "trials": sum(study.trials for study in studies),
        "search": entry.search,
        "worker_s": 0,
        "worker_s_at_most": 0,
        "longest_study_s": 0,
        "longest_study_s_at_most": 0,
        "memory_bytes": 0,
        "results_bytes": 0,
    }
    if not studies:
        return about
    problem = max((study.problem for study in studies), key=lambda problem: len(problem.channels))
    model = model_class(entry)(problem, entry.params)
    memory_bytes, features = footprint(model, entry, studies, work.dataset)
    speed, cost = _timed(model, entry, sweep, studies, memory_bytes)
    cohort = Cohort(work.dataset, entry.protocol)
    filling_s = dict.fromkeys([*entry.folds, *work.plan.learned_from[entry.key]], 0.0)
    for name in filling_s:
        patient, windows = cohort.patients[name], len(cohort.table(name).label)
        settings = model_input(entry, patient.channels, [patient]).preprocessing[name]
        if (name, settings) not in caches:
            caches[name, settings] = 4 * patient.hours * 3600 * settings.rate_hz * len(settings.channels)
            filling_s[name] += preprocessing_s(patient, settings)
        if (key := (name, settings, *features, entry.protocol.name)) not in caches:
            caches[key] = sum(features.values()) * windows
            filling_s[name] += cost.feature_s * windows

    pretraining = (pretraining_group(entry), repr(model.pretraining_params(entry.params)))
    cost = replace(cost, pretrains=pretraining not in caches)
    caches[pretraining] = 0

    def times_s(assumed: Cost) -> tuple[float, float]:
        longest_s = max(filling_s[study.tests[0][0]] + assumed.span_s(study) for study in studies)
        return sum(filling_s.values()) + assumed.total_s(studies), longest_s

    about["worker_s"], about["longest_study_s"] = times_s(cost)
    about["worker_s_at_most"], about["longest_study_s_at_most"] = times_s(replace(cost, whole=True))
    weights_bytes = 2 * 4 * model.parameter_count() * about["folds"] * min(entry.trials, MOST_MEMBERS)
    about["results_bytes"] = weights_bytes + RECORD_BYTES * (about["trials"] + 10 * about["folds"])
    return {**about, **speed, "memory_bytes": memory_bytes}


def _timed(
    model: Model, entry: Entry, sweep: Sweep, studies: list[Study], memory_bytes: int
) -> tuple[Speed, Cost]:
    """A network is timed at the smallest and the largest batch that it will use. The speed is the latter's."""
    used = batch_range(entry, studies) if isinstance(model, NeuralModel) else (ESTIMATOR_WINDOWS,) * 2
    # A batch that is too large for this machine's memory must get an estimate that says so, not end the process.
    fitting = max(SAMPLE, used[1] * usable_memory_bytes() // (2 * memory_bytes))
    smallest, largest = (min(batch, fitting, LARGEST_TIMED_BATCH) for batch in used)
    speed = timings(model, sweep.resources.threads, sweep.resources.gpus != 0, largest)
    train_ms = {largest: speed["train_ms_per_window"]}
    if smallest < largest:
        train_ms[smallest] = time_training(model, Run(device=speed["device"]), smallest)
    if not isinstance(model, NeuralModel):
        window_s, size = train_ms[largest] / 1000, len(model.problem.channels) * model.problem.samples
        balanced = max(study.epoch_windows for study in studies)
        if balanced * window_s > NEGLIGIBLE_FIT_S:
            many = min(balanced, LARGEST_TIMED_BATCH, int(TIMED_FIT_S / window_s), TIMED_SAMPLES // size)
            if many >= 2 * largest:
                train_ms[many] = time_training(model, Run(device=speed["device"]), many)
    return speed, Cost.of(model, entry, sweep, train_ms, speed["infer_ms_per_window"])
