"""What a user asks for: a sweep file, and the options that override it."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from preictal.errors import InputError
from preictal.evaluation.protocol import PRESETS, Protocol, load_protocol, stated_fields
from preictal.search.plan.limits import check_size
from preictal.settings import Settings
from preictal.storage.workspace import is_uri

Seed = Annotated[int, Field(ge=0, lt=2**31)]


class ModelChoice(Settings):
    name: str = Field(min_length=1)
    file: str | None = None  # a user's own model
    source: str | None = None  # in place of a file, the text that stands for an object from Python
    label: str | None = Field(default=None, min_length=1, max_length=200)
    params: dict[str, Any] = Field(default_factory=dict)
    search: dict[str, Any] = Field(default_factory=dict)
    pretrained_on: str | tuple[str, ...] = ()  # corpora that it has seen
    paper: str | None = None  # whose baseline it is, where several papers report it


class Resources(Settings):
    cpus: float = Field(default=1, gt=0)
    gpus: float | None = Field(default=None, ge=0)  # None: one where the cluster has any

    @property
    def threads(self) -> int:
        return math.ceil(self.cpus)


class Sweep(Settings):
    data: str
    models: tuple[ModelChoice, ...] = Field(min_length=1)
    protocol: tuple[Protocol, ...] = Field(min_length=1)
    train_data: str | None = None
    name: str | None = Field(default=None, min_length=1, max_length=200)
    patients: tuple[str, ...] | None = Field(default=None, min_length=1)
    trials: int = Field(default=1, ge=1, le=100_000)
    max_epochs: int = Field(default=50, ge=1)
    seed: Seed = 0
    seeds: tuple[Seed, ...] | None = Field(default=None, min_length=1)  # in place of `seed`
    parallel_trials: int = Field(default=2, ge=1)
    prune: bool = True
    sampler: Literal["tpe", "random", "qmc", "gp"] = "tpe"
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    training: Literal["preictal", "published"] = "preictal"
    resources: Resources = Resources()
    trial_timeout_min: float | None = Field(
        default=None, gt=0, le=30_000
    )  # about the longest that poll() waits

    _implied_fields: frozenset[str] = frozenset()
    _stated_protocols: tuple[dict[str, Any], ...] = ()

    @property
    def stated_protocols(self) -> tuple[dict[str, Any], ...]:
        """As the user wrote them, so that a grid's values can be written in."""
        return self._stated_protocols or tuple(map(stated_fields, self.protocol))

    @property
    def implied_fields(self) -> frozenset[str]:
        """Those of its protocols that the user did not give, and that follow from a changed horizon."""
        return self._implied_fields

    @property
    def all_seeds(self) -> list[int]:
        return list(dict.fromkeys(self.seeds or [self.seed]))


def load_sweep(file: str | Path | Mapping[str, Any] | None = None, **options: Any) -> Sweep:
    """Paths in a file are relative to that file; paths in options, to the working folder."""
    fields: Any = file or {}
    folder = Path()
    if isinstance(file, str | Path):
        from preictal_datasets.tables.documents import read_document

        fields, folder = read_document(Path(file).expanduser()), Path(file).expanduser().parent
    if not isinstance(fields, Mapping):
        raise InputError(f"{file} is not a sweep file: it should hold fields such as `data:` and `models:`.")
    options = {name: value for name, value in options.items() if value is not None}
    stated = {name: value for name, value in fields.items() if name not in options and value is not None}
    if options.keys() & {"seed", "seeds"}:  # either option overrides either field
        stated = {name: value for name, value in stated.items() if name not in ("seed", "seeds")}
    merged = {"protocol": "prospective"} | stated | options
    if "train_data" in merged:
        merged["protocol"] = _across_data_sets(
            merged["protocol"], Path() if "protocol" in options else folder
        )
    if "seed" in merged and "seeds" in merged:
        raise InputError("Give either seed or seeds, not both.")
    written = _stated(merged["protocol"], Path() if "protocol" in options else folder)
    as_given = _protocols(written, folder, False)
    for name, read in _READERS.items():
        if name in merged:
            merged[name] = read(merged[name], Path() if name in options else folder)
    if not (missing := [name for name in ("data", "models") if name not in merged]) or set(merged) - set(
        Sweep.model_fields
    ):
        sweep = Sweep.checked(merged, "sweep")
        pairs = zip(as_given, sweep.protocol, strict=False)
        sweep._implied_fields = frozenset(name for old, new in pairs for name, _ in set(old) - set(new))
        sweep._stated_protocols = tuple(written)
        return sweep
    raise InputError(
        f"The sweep names no {missing[0]}. Give --{missing[0]}, or `{missing[0]}:` in a sweep file."
    )


def _across_data_sets(value: Any, folder: Path) -> list[dict[str, Any]]:
    """`train_data` takes the place of a preset's split."""
    pairs = ((fields, load_protocol(fields)) for fields in _stated(value, folder))
    return [
        fields | {"split": "train-data"} if p.split == PRESETS[p.base].split else fields
        for fields, p in pairs
    ]


def inline(value: Any) -> Any:
    """An option may be JSON, so that one command can say all that a file can."""
    if not isinstance(value, str) or not value.lstrip().startswith(("{", "[")):
        return value
    try:
        return json.loads(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{value!r:.80} starts like JSON but is not: {error}.") from None


def as_list(value: Any) -> list[Any]:
    value = inline(value)
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return list(value) if isinstance(value, list | tuple) else [value]


def _data(value: Any, folder: Path, field: str = "data") -> str:
    if not isinstance(value, str | Path):
        raise InputError(f"{field} is the path or URI of one folder, not {value!r:.80}.")
    return str(value) if is_uri(value) else str(folder / Path(value).expanduser())


def _protocols(value: Any, folder: Path, follow_horizon: bool = True) -> list[Protocol]:
    return list(dict.fromkeys(load_protocol(one, folder, follow_horizon) for one in _stated(value, folder)))


def _stated(protocols: Any, folder: Path) -> list[dict[str, Any]]:
    given = inline(protocols)
    return [stated_fields(one, folder) for one in (given if isinstance(given, list | tuple) else [given])]


def _grid(value: Any, folder: Path) -> dict[str, list[Any]]:
    if not isinstance(value := inline(value), Mapping):
        raise InputError(
            f"A grid gives each name a list of values, as in {{threshold: [0.4, 0.6]}}, not {value!r:.80}."
        )
    grid = {}
    for name, values in value.items():
        listed = values.tolist() if hasattr(values, "tolist") else values  # of NumPy or pandas
        if not isinstance(listed, list | tuple | range) or not listed:
            raise InputError(f"In the grid, {name} needs a list of one or more values, not {values!r:.80}.")
        check_size({f"values of {name}": len(listed)}, 1)
        grid[str(name)] = [one.tolist() if hasattr(one, "tolist") else one for one in listed]
    return grid


def model_choices(value: Any, folder: Path = Path()) -> list[ModelChoice]:
    choices = [_model(one, folder) for one in as_list(value)]
    for index, choice in enumerate(choices):  # two pipelines have one class's name
        alike = [c for c in choices[:index] if c.name == choice.name and c.source != choice.source]
        if alike and choice.source and not choice.label:
            choices[index] = choice.model_copy(update={"label": f"{choice.name}-{len(alike) + 1}"})
    return choices


def _is_object(given: Any) -> bool:
    return isinstance(given, type) or hasattr(given, "fit") or hasattr(given, "forward")


def _model(given: Any, folder: Path) -> ModelChoice:
    if isinstance(given, str | Path):
        given = {"name": str(given)}
    elif _is_object(given):
        given = {"name": given}
    if isinstance(given, Mapping) and _is_object(given.get("name")):
        from preictal_models.plugins.objects import as_choice

        given = as_choice(given["name"]) | {field: v for field, v in given.items() if field != "name"}
    if isinstance(given, Mapping):
        given = {field: value for field, value in given.items() if value is not None}
        stem, suffix, attribute = str(given.get("file") or given.get("name", "")).rpartition(".py")
        if suffix and (not attribute or attribute.startswith(":")):
            name = given["name"] if "file" in given and "name" in given else Path(stem).name
            given |= {
                "name": f"{name}{attribute}",
                "file": str((folder / Path(stem + suffix).expanduser()).resolve()),
            }
    return ModelChoice.checked(given, "model")


_READERS: dict[str, Callable[[Any, Path], Any]] = {
    "data": _data,
    "train_data": lambda value, folder: _data(value, folder, "train_data"),
    "protocol": _protocols,
    "models": model_choices,
    "grid": _grid,
    "patients": lambda value, folder: as_list(value),
    "seeds": lambda value, folder: [int(s) if str(s).isdecimal() else s for s in as_list(value)],
    "resources": lambda value, folder: Resources.checked(inline(value), "resources"),
}
