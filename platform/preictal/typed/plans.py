"""The models on offer, and what a sweep of them would cost."""

from typing import Any, Literal, TypedDict


class Speed(TypedDict, total=False):
    train_ms_per_window: float
    infer_ms_per_window: float
    device: str


class ModelFacts(Speed):
    name: str
    source: str  # a citation
    parameters: int
    params: dict[str, Any]
    search: dict[str, Any]
    variants: list[str]
    path: Literal["kernels", "rearranged", "plain", "gpu", "fallback"]
    path_reason: str


class Catalogue(TypedDict):
    """The models on offer.

    Examples
    --------
    >>> catalogue: preictal.Catalogue = preictal.models("bandpower")
    >>> catalogue["models"][0]["name"]
    'bandpower'
    """

    models: list[ModelFacts]


class PlannedModel(Speed):
    model: str
    values: dict[str, Any]  # its place in a grid
    protocol: str
    patients: list[str]
    excluded: dict[str, str]
    folds: int
    trials: int
    search: dict[str, Any]
    worker_s: float
    worker_s_at_most: float
    longest_study_s: float
    longest_study_s_at_most: float
    memory_bytes: int
    results_bytes: int


class DryRun(TypedDict):
    """A sweep's plan, and what it would cost.

    Examples
    --------
    >>> plan: preictal.DryRun = preictal.sweep(data="eeg", models="bandpower", dry_run=True)
    >>> plan["models"][0]["folds"]
    2
    """

    sweep: str
    dataset: str
    models: list[PlannedModel]
    workers: int
    warnings: list[str]
    time_s: float
    time_s_at_most: float
    memory_bytes_per_worker: int
    cache_bytes: int
    results_bytes: int


class Reproduction(DryRun):
    """What `preictal reproduce` would run, over all its sweeps. `sweep` is the first one's name."""

    paper: str
    sweeps: list[str]
    differences: list[str]
    unavoidable: list[str]
    not_run: list[str]
