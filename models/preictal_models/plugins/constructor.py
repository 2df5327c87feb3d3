"""A user's constructor: which of its arguments Preictal supplies, and which are the model's parameters."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from preictal_models.base import Params, Problem
from preictal_models.errors import ModelError
from preictal_models.plugins.plugin import Plugin, json_defaults

SUPPLIED = ("channels", "samples", "classes", "rate_hz", "channel_names")
BRAINDECODE = {"n_chans": "channels", "n_times": "samples", "n_outputs": "classes", "sfreq": "rate_hz"}


@dataclass(frozen=True)
class Constructor:
    plugin: Plugin
    kind: Any
    arguments: dict[str, Any]  # those that it is given, with their defaults
    declared: frozenset[str]  # those that are not supplied
    defaults: dict[str, Any]

    @classmethod
    def of(cls, plugin: Plugin, kind: Any, always: Mapping[str, Any], further: tuple[str, ...] = ()) -> Self:
        """`always` are parameters whether it names them or not. `further` are supplied too."""
        named = [
            argument
            for argument in inspect.signature(kind).parameters.values()
            if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        ]
        # In a plug-in, one of braindecode's names that has a default stays a parameter. None there means ours.
        supplied = {*SUPPLIED, *further} | {
            a.name for a in named if a.name in BRAINDECODE and (plugin.by_path or a.default is a.empty)
        }
        declared = {argument.name: argument.default for argument in named if argument.name not in supplied}
        for name, default in declared.items():
            if default is inspect.Parameter.empty and name not in always:
                raise ModelError(
                    f"Model {plugin.name}: the argument {name!r} needs a default. "
                    f"Preictal supplies only: {', '.join([*SUPPLIED, *further, *BRAINDECODE])}."
                )
        defaults = {**always, **json_defaults(declared)}
        arguments = {a.name: a.default for a in named if a.name in supplied or a.name in defaults}
        return cls(plugin, kind, arguments, frozenset(declared), defaults)

    def __call__(self, problem: Problem, params: Params) -> Any:
        sizes = (len(problem.channels), problem.samples, len(problem.classes))
        known = {**params, **dict(zip(SUPPLIED, (*sizes, problem.rate_hz, problem.channels), strict=True))}
        known |= {theirs: known[ours] for theirs, ours in BRAINDECODE.items() if known.get(theirs) is None}
        given: dict[str, Any] = {name: known[name] for name in self.arguments}
        if self.plugin.by_path:  # JSON turned these into lists
            tuples = [name for name, default in self.arguments.items() if type(default) is tuple]
            given |= {name: tuple(given[name]) for name in tuples if isinstance(given[name], list)}
        with self.plugin.blamed():
            return self.kind(**given)
