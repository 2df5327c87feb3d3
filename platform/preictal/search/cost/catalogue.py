"""The models on offer: sources, search spaces, sizes and, on request, speed on this device."""

from collections.abc import Sequence

from preictal.search.plan.entries import read_model, space_to_json
from preictal.search.plan.sweepfile import ModelChoice
from preictal.search.run.devices import device_for
from preictal.search.run.fitting import limit_threads
from preictal.typed import Catalogue, ModelFacts, Speed
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_models.base import Model, Problem, Run
from preictal_models.registry import find, names
from preictal_models.training.timing import time_inference, time_training

REFERENCE = Problem(DOUBLE_BANANA, 256.0, 1280)


def describe_models(only: Sequence[ModelChoice] | None, timed: bool) -> Catalogue:
    models: list[ModelFacts] = []
    for choice in only or [ModelChoice(name=name) for name in names()]:
        model_class, fixed = find(choice.name, *read_model(choice))
        model = model_class(REFERENCE, fixed | choice.params)
        route = model.route(device_for(model.uses_gpu, None))
        about: ModelFacts = {
            "name": choice.name,
            "source": model.citation,
            "parameters": model.parameter_count(),
            "params": model.params,
            "search": space_to_json({k: axis for k, axis in model.space.items() if k not in fixed}),
            "variants": [] if fixed else [f"{choice.name}/{variant}" for variant in model.variants],
            "path": route.path,
            "path_reason": route.reason,
        }
        models.append({**about, **timings(model)} if timed else about)
    return {"models": models}


def timings(model: Model, threads: int = 1, gpu: bool = True, batch: int = 32) -> Speed:
    """As a trial would run: on a GPU where there is one, else on its own share of threads."""
    limit_threads(threads, type(model).__name__)
    device = device_for(model.uses_gpu and gpu, None)
    train_ms, infer_ms = time_training(model, Run(device=device), batch), time_inference(model, device)
    return {"train_ms_per_window": train_ms, "infer_ms_per_window": infer_ms, "device": device}
