"""The kinds of argument that the public functions share."""

from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, signature
from pathlib import Path
from typing import Any, Literal, TypedDict, TypeVar

Location = str | Path
Names = str | Sequence[str]
SweepArgument = Location | Mapping[str, Any] | None
ProtocolArgument = str | Path | Mapping[str, Any]
ModelsArgument = str | Path | Sequence[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


class SweepFields(TypedDict, total=False):
    """Those of a sweep file. None leaves the file's value, or the default."""

    data: Location | None
    models: ModelsArgument | None
    protocol: ProtocolArgument | Sequence[ProtocolArgument] | None
    train_data: Location | None
    name: str | None
    patients: Names | None
    trials: int | None
    max_epochs: int | None
    training: Literal["preictal", "published"] | None
    seed: int | None
    seeds: str | Sequence[int] | None
    grid: Mapping[str, Sequence[Any]] | None
    parallel_trials: int | None
    prune: bool | None
    sampler: Literal["tpe", "random", "qmc", "gp"] | None
    resources: Mapping[str, float | None] | None
    trial_timeout_min: float | None


def showing_fields(function: Function) -> Function:
    """An editor reads `**fields` from `SweepFields`. This shows them to `help` and to notebooks too."""
    stated = signature(function)
    file, *launch, _ = stated.parameters.values()
    fields = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        for name, hint in SweepFields.__annotations__.items()
    ]
    vars(function)["__signature__"] = stated.replace(parameters=[file, *fields, *launch])
    return function


def names(given: Names | None) -> list[str] | None:
    from preictal.search.plan.sweepfile import as_list

    return as_list(given) if given else None
