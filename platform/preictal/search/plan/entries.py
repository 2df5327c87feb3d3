"""From a model as the user named it to its parameters and search space, all checked."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from preictal.errors import InputError
from preictal.evaluation.exposure import declared
from preictal.evaluation.protocol import SCORING_FIELDS, Protocol
from preictal.results.published.record import PLAIN
from preictal.search.plan.as_published import paper_of, published_params
from preictal.search.plan.sweepfile import ModelChoice
from preictal.settings import Settings
from preictal.storage.artifacts import digest
from preictal.storage.records import Entry
from preictal.windows.model_input import ModelInput
from preictal_datasets.timeline import Patient
from preictal_models.base import Model
from preictal_models.errors import ModelError
from preictal_models.plugins.files import Code, checksums_of, read_text, weights_among
from preictal_models.registry import check_params, code_of, find, following
from preictal_models.space import Choice, Range

ALARM_SETTINGS = ("filter_length_s", "threshold")
ALARM_GRID_POINTS = 9
EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


class _Bounds(Settings):
    low: float
    high: float
    log: bool = False


def model_class(entry: Entry) -> type[Model]:
    return following(find(entry.name, entry.plugin_source, stored_code(entry))[0], **entry.recipe)


def stored_code(entry: Entry) -> Code | None:
    return Code(**entry.plugin_code) if entry.plugin_code else None


def read_model(choice: ModelChoice) -> tuple[str | None, Code | None]:
    """A user's model as it is on disk: its text, unless it is imported by name, and all the rest."""
    file = Path(choice.file) if choice.file else None
    source = read_text(file) if file else choice.source
    if (code := code_of(choice.name, source, file)) is None:
        return None, None
    return source, replace(code, named=checksums_of(weights_among([choice.params, choice.search]), Path()))


def pretraining_group(entry: Entry) -> str:
    """The points of a grid that may share a pretraining, if they agree in the parameters that it depends on."""
    if not entry.values:
        return entry.key
    # A model vouches only for what its own search varies. Any other parameter, such as patience, may matter.
    fixed = (entry.values.keys() & entry.params.keys()) - model_class(entry).space.keys()
    idle = (*SCORING_FIELDS, "train_seizures", "train_windows_per_class")  # those limit a fold alone
    return digest(entry.key_without(idle), {name: entry.values[name] for name in fixed})


def model_input(entry: Entry, channels: tuple[str, ...], patients: Iterable[Patient]) -> ModelInput:
    signal = model_class(entry).signal(entry.params, entry.protocol.lookahead)
    return ModelInput.of(signal, entry.protocol, channels, patients)


def space_to_json(space: Mapping[str, Range | Choice]) -> dict[str, Any]:
    return {
        k: asdict(v) if isinstance(v, Range) else {"choices": as_stored(v.values)} for k, v in space.items()
    }


def make_entry(
    choice: ModelChoice, protocol: Protocol, trials: int, control: bool = False, training: str = "preictal"
) -> Entry:
    source, code = read_model(choice)
    model, fixed = find(choice.name, source, code)
    paper, published = paper_of(choice, fixed, protocol), training == "published"
    defaults = model.defaults | (published_params(paper, choice.name, model.defaults) if published else {})
    stated, searched = (
        {name: as_number(v, defaults.get(name)) for name, v in given.items() if name not in ALARM_SETTINGS}
        for given in (choice.params, choice.search)
    )
    try:
        if clash := sorted(fixed.keys() & {*stated, *searched}):
            raise ModelError(f"this variant fixes {clash[0]}; name the plain model to change it.")
        if clash := sorted(choice.params.keys() & choice.search.keys()):
            raise ModelError(f"{clash[0]} is under both params and search; keep one.")
        check_params(model, stated)
        params = as_stored(defaults | fixed | stated)
        space = {name: axis for name, axis in model.space.items() if name not in fixed | stated}
        signal = model.signal(params, protocol.lookahead)
        for name, given in searched.items():
            space[name] = axis = _axis(name, given, type(params.get(name)) is int)
            for value in _ends(axis):
                check_params(model, {name: value})
                if model.signal(params | {name: value}, protocol.lookahead) != signal:
                    raise ModelError(
                        f"{name} changes preprocessing, so it cannot be searched; list the model twice."
                    )
        ends = [{name: value} for name, axis in space.items() for value in _ends(axis)]
        history_min = max(model.lookback_of(params | point).history_min for point in ({}, *ends))
        if signal.standardize_recording and not protocol.lookahead:
            raise ModelError(
                "its scaling looks ahead over each recording, which this protocol forbids. "
                "Use `scaling: training`, or set `lookahead: true` in the protocol."
            )
    except ModelError as error:
        raise InputError(f"{choice.name}: {error}") from None
    return Entry(
        model=choice.label or choice.name,
        name=choice.name,
        protocol=protocol,
        control=control,
        given={name: value for name, value in choice.model_dump(mode="json").items() if value},
        params=params,
        search=space_to_json(space),
        alarm_search=_alarm_grids(choice, protocol),
        plugin_source=source,
        plugin_code=asdict(code) if code else None,
        trials=trials,
        looks_ahead=signal.standardize_recording,
        history_min=history_min,
        pretrained_on=_pretrained_on(choice, model),
        recipe=dict(paper.switches if paper else PLAIN) if published else {},
        paper=paper.name if paper and (published or choice.paper) else None,
    )


def _pretrained_on(choice: ModelChoice, model: type[Model]) -> list[str]:
    """What the sweep file declares, and what a plug-in's own file does."""
    module = model.plugin.module if hasattr(model, "plugin") else None
    in_file = declared(getattr(module, "PRETRAINED_ON", ()), f"{choice.name}: PRETRAINED_ON")
    return list(dict.fromkeys([*in_file, *declared(choice.pretrained_on, f"{choice.name}: pretrained_on")]))


def labelled(choices: tuple[ModelChoice, ...]) -> list[ModelChoice]:
    """Give each listing of a model that is listed more than once a name of its own."""
    unique = [choice for i, choice in enumerate(choices) if choice not in choices[:i]]
    names = [choice.label or choice.name for choice in unique]
    result: list[ModelChoice] = []
    for choice, name in zip(unique, names, strict=True):
        if names.count(name) > 1 and choice.params and not choice.label:
            label = f"{name} [{', '.join(f'{k}={v}' for k, v in choice.params.items())}]"
            choice = choice.model_copy(update={"label": label})
        if any((choice.label or choice.name) == (other.label or other.name) for other in result):
            raise InputError(f"Two models are both called {name!r}. Give one a `label`.")
        result.append(choice)
    return result


def _axis(name: str, given: Any, integer: bool) -> Range | Choice:
    if isinstance(given, Mapping) and set(given) == {"choices"}:
        given = given["choices"]
    if isinstance(given, list | tuple) and given:
        return Choice(tuple(given))
    if not isinstance(given, Mapping):
        raise InputError(
            f"Search {name} over a list of choices or over {{low, high, log}}, not {given!r:.80}."
        )
    bounds = _Bounds.checked(given, f"search of {name}")
    if bounds.low > bounds.high or (bounds.log and bounds.low <= 0):
        raise InputError(
            f"In the search of {name}, low must not exceed high, and must be above 0 on a log scale."
        )
    if integer and (bounds.low % 1 or bounds.high % 1):
        raise InputError(f"{name} is a whole number, so its low and high must be too.")
    return Range(bounds.low, bounds.high, bounds.log, integer)


def _ends(axis: Range | Choice) -> tuple[Any, ...]:
    if isinstance(axis, Choice):
        return axis.values
    return (int(axis.low), int(axis.high)) if axis.integer else (axis.low, axis.high)


def _alarm_grids(choice: ModelChoice, protocol: Protocol) -> dict[str, list[float]]:
    grids = {}
    if protocol.alarm_budget_per_hour and "threshold" in choice.params | choice.search:
        raise InputError(
            f"{choice.name}: the protocol's alarm_budget_per_hour sets the threshold, so the model cannot. Keep one."
        )
    for name in ALARM_SETTINGS:
        if name in choice.params or name in choice.search:
            axis = (
                _axis(name, choice.search[name], False)
                if name in choice.search
                else Choice((choice.params[name],))
            )
            values = [getattr(protocol.changed(**{name: value}), name) for value in _ends(axis)]
            if isinstance(axis, Range):
                spaced = np.geomspace if axis.log else np.linspace
                values = np.round(spaced(axis.low, axis.high, ALARM_GRID_POINTS), 6).tolist()
            grids[name] = sorted(set(values))
    return grids


def as_number(value: Any, default: Any) -> Any:
    """PyYAML leaves `1e-3` as text, and so do quotes. For a parameter that is a number it can mean only one thing."""
    if isinstance(value, list | tuple):
        return [as_number(item, default) for item in value]
    numeric = type(default) in (int, float) and isinstance(value, str)
    return float(value) if numeric and EXPONENT.fullmatch(value) else value


def as_stored(value: Any) -> Any:
    """As JSON gives it back, so that a stored plan compares equal to a new one."""
    if isinstance(value, Mapping):
        return {name: as_stored(item) for name, item in value.items()}
    return [as_stored(item) for item in value] if isinstance(value, list | tuple) else value
