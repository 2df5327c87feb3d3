"""What a record holds besides its parameters and metrics. The keys are stored, so they never change."""

from collections.abc import Sequence
from typing import Any, TypedDict


class MemberDetails(TypedDict):
    """Enough to train one configuration of a refit again."""

    params: dict[str, Any]
    seed: int
    sources: Sequence[str]  # the cases that it was pretrained on
    pretrained: str | None  # where the sweep's artifacts have those weights
    trial: int | None
    rules: int  # that its trial followed


class Details(TypedDict, total=False):
    # Of any job.
    rules: int
    node: str
    device: str
    gpu: str
    route: dict[str, str]
    resumed_at_epoch: int | None
    traceback: str
    peak_memory_mb: int
    peak_gpu_memory_mb: int
    rebuilt_cache_entries: int
    sources: Sequence[str]
    learned_nothing: bool
    # Of a trial.
    validation: dict[str, str]  # a file's name -> its key among the sweep's artifacts
    repeats: int  # the earlier trial with the same settings
    # Of a refit.
    job: str
    chosen_trial: int | None
    channels: Sequence[str]
    pretrained: str | None
    members: list[MemberDetails]
    notes: list[str]
    batch_size: int | None  # that a network was trained at
    amounts: dict[str, int]  # under a limit on training: its seizures, and windows of its rarest class
    signal: dict[str, dict[str, Any]]  # by patient: what changed or removed it
    dependence: str | None  # how a probability depends on other windows
    unexplained: str  # why it has no explanation
    unsearched: list[float | None]  # each class's AUC at the paper's settings
    # Of a refit, and of predictions that were made elsewhere.
    rule: dict[str, Any]  # an `AlarmRule`
    tally: dict[str, Any]  # a `Tally` of the fold alone
    scorer: int
    uncovered_hours: float
    events: dict[str, float | None]
