"""A worker's peak memory: what it always holds, and the largest of a job's stages, each scaled from a few windows."""

import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch

from preictal.search.cost.seconds import batch_range
from preictal.search.plan.planning import Study
from preictal.storage.records import Entry
from preictal.windows import feature_files
from preictal.windows.source import HELD_BYTES
from preictal_datasets.timeline import Dataset
from preictal_models.base import Model, Run, TrainingData
from preictal_models.training.neural import CALIBRATION_BATCH, SCALING_WINDOWS, NeuralModel
from preictal_models.training.timing import noise_windows
from preictal_models.windows import MemorySource

SAMPLE = 8
WORKER_BYTES = 400_000_000  # Python, Ray and the libraries, before any data
NETWORK_WORKER_BYTES = 600_000_000  # with PyTorch at work
ROW_BYTES = 200  # a window's label, time and place, in the tables and in the folds


def footprint(
    model: Model, entry: Entry, studies: list[Study], dataset: Dataset
) -> tuple[int, dict[str, int]]:
    """A worker's memory, and each feature's size for one window."""
    windows = noise_windows(model.problem, SAMPLE)
    source = MemorySource(windows.read())
    kept = _kept_for_backward(model.training_step(TrainingData(replace(windows, source=source)), Run()))
    window, features = (
        source.signal.nbytes // SAMPLE,
        {k: v.nbytes // SAMPLE for k, v in source.cache.items()},
    )
    hours = {patient.id: patient.hours for patient in dataset.patients}
    read = [
        hours[study.tests[0][0]] + sum(hours[case] for case in study.pretraining_cases) for study in studies
    ]
    rows = (
        (sum(hours.values()) if entry.protocol.trains_on_others else max(read)) * 3600 / entry.protocol.step_s
    )
    held = ROW_BYTES * rows + sum(n * rows for n in (window, *features.values()) if n * rows <= HELD_BYTES)
    working = max((_peak_bytes(partial(f.compute, source.signal)) for f in source.asked.values()), default=0)
    stages = [min(feature_files.BATCH, rows) * (window + working / SAMPLE)]
    if not isinstance(model, NeuralModel):
        return round(WORKER_BYTES + held + max(stages)), features
    stages += [
        # The scaler's sample, and its deviations from the mean.
        2 * window * min(SCALING_WINDOWS * len(model.problem.classes), rows),
        # Gradients of the activations add about half.
        (window + 1.5 * sum(kept) / SAMPLE) * batch_range(entry, studies)[1],
        # Without gradients, a layer's input and output are all that is kept.
        2
        * (window + max(kept, default=0) / SAMPLE)
        * min(max(model.inference_batch, CALIBRATION_BATCH), rows),
    ]
    weights = 20 * model.parameter_count()  # each comes with its gradient, Adam's state and a copy
    return round(NETWORK_WORKER_BYTES + held + weights + max(stages)), features


def _kept_for_backward(step: Callable[[], object]) -> list[int]:
    kept: dict[int, int] = {}

    def note(tensor: torch.Tensor) -> torch.Tensor:
        if not isinstance(tensor, torch.nn.Parameter):
            kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
        step()
    return list(kept.values())


def _peak_bytes(work: Callable[[], object]) -> int:
    """Of NumPy's arrays, among others."""
    ours = not tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        work()
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if ours:
            tracemalloc.stop()
