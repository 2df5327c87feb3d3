"""A sweep's entries. A grid's point is the entry that a separate sweep at its values would make."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from preictal.errors import InputError, unknown
from preictal.evaluation.protocol import PRESETS, Protocol, load_protocol
from preictal.results.published.papers import PAPERS
from preictal.search.plan.entries import (
    ALARM_SETTINGS,
    as_number,
    as_stored,
    labelled,
    make_entry,
    read_model,
)
from preictal.search.plan.sweepfile import ModelChoice, Sweep
from preictal.storage.records import Entry
from preictal_models.registry import find


def grid_entries(sweep: Sweep) -> list[Entry]:
    """Of the first seed. A model without one of the grid's parameters runs over the other names, or once."""
    models = [(choice, _defaults(choice)) for choice in labelled(sweep.models)]
    known = dict.fromkeys([*(name for _, defaults in models for name in defaults), *Protocol.model_fields])
    for name in sweep.grid:
        if name not in known:
            raise unknown("grid name", name, known)
    entries = (
        entry
        for stated in sweep.stated_protocols
        for choice, defaults in models
        for entry in _points(sweep, stated, choice, defaults)
    )
    return list({entry.key: entry for entry in entries}.values())


def grid_of(entries: list[Entry], names: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each name's values as the entries hold them, once each."""
    return {name: distinct([e.values[name] for e in entries if name in e.values]) for name in names}


def distinct(values: list[Any]) -> list[Any]:
    return [value for index, value in enumerate(values) if value not in values[:index]]


def _points(
    sweep: Sweep, stated: dict[str, Any], choice: ModelChoice, defaults: dict[str, Any]
) -> Iterator[Entry]:
    listed = load_protocol(stated)
    axes = {name: values for name, values in sweep.grid.items() if name in defaults | Protocol.model_fields}
    for name in axes:
        if name in choice.params | choice.search:
            raise InputError(f"{choice.name}: {name} is in the grid, and in its params or search. Keep one.")
        if name in defaults and name in Protocol.model_fields:
            raise InputError(
                f"{choice.name}: the grid's {name} is both its parameter and a protocol field. Rename the parameter."
            )
    if "channels" in axes:  # two spellings of one choice are one point, under the first
        spelt: dict[Protocol, Any] = {}
        for given in axes["channels"]:
            spelt.setdefault(listed.changed(channels=given), given)
        axes["channels"] = list(spelt.values())
    paper = PAPERS.get(choice.name.partition("/")[0])
    usual = PRESETS[paper.preset if paper else listed.base].model_dump() | defaults
    for point in product(*axes.values()):
        values = {name: as_number(v, defaults.get(name)) for name, v in zip(axes, point, strict=True)}
        protocol = load_protocol(stated | {name: v for name, v in values.items() if name not in defaults})
        for name, value in values.items():  # 1 and 1.0 are one point, as are "all" and null
            if name not in defaults and isinstance(read := getattr(protocol, name), int | float | None):
                values[name] = read
            elif type(value) is int and type(defaults.get(name)) is float:
                values[name] = float(value)
        # A search would choose the alarm settings itself, unless the model fixes them.
        params = {name: v for name, v in values.items() if name in defaults or name in ALARM_SETTINGS}
        entry = make_entry(
            choice.model_copy(update={"params": choice.params | params}),
            protocol,
            sweep.trials,
            training=sweep.training,
        )
        paper_values = as_stored({name: usual[name] for name in values})
        yield replace(
            entry, grid=listed.name if values else None, values=as_stored(values), paper_values=paper_values
        )


def _defaults(choice: ModelChoice) -> dict[str, Any]:
    return find(choice.name, *read_model(choice))[0].defaults
