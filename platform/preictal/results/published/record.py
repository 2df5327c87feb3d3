"""Each paper's record, from stated/NAME.yaml: what it prints, kept apart from what Preictal chose."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from preictal.evaluation.protocol import PRESETS, Protocol
from preictal_models.recipe import SWITCHES

NAMES = ("sts-hgcn-al", "stgat", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet")
# None of Preictal's additions: every window, the model's own batch, and the last of max_epochs epochs.
PLAIN: dict[str, Any] = dict.fromkeys((*SWITCHES, "tuned_start", "cautious_labelling"), False) | {
    "sampling": "all",
    "watched": "training-loss",
    "validation_share": 0.0,
}


class Stated(NamedTuple):
    value: Any
    section: str


Statements = dict[str, Stated]


@dataclass(frozen=True)
class Experiment:
    """One sweep of a reproduction. A model that starts with a slash is a variant of the paper's own."""

    title: str
    models: list[str] = field(default_factory=lambda: [""])
    protocols: list[dict[str, Any]] = field(default_factory=lambda: [{}])  # departures from the paper's
    grid: dict[str, list[Any]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Paper:
    name: str
    citation: str
    doi: str
    preset: str  # the nearest one
    # What it states.
    protocol: Statements
    recipe: Statements
    models: dict[str, Statements]  # its own and its baselines, with their parameters
    chosen_on_test: Statements  # a parameter's values, of which each patient gets the best
    # What is taken where it is silent, or where a rule contradicts its count of seizures.
    chosen: dict[str, Any]
    tables: list[Experiment]
    curves: list[Experiment]
    not_run: list[str]
    seizures: int | None = None  # of CHB-MIT, in all
    hours: int | None = None
    seizures_by_patient: dict[str, int] = field(default_factory=dict)  # as far as they are known
    missed_lead_is_zero: bool = False  # in its mean prediction time
    only_in_chbmit: list[str] = field(default_factory=list)  # rules with which it screens that corpus alone
    contradiction: str = ""
    reached: list[int] = field(default_factory=list)  # seizures of the whole CHB-MIT that its readings test
    unstated: list[str] = field(default_factory=list)  # protocol fields, and its own model's parameters
    silences: list[str] = field(default_factory=list)  # that bear on any model
    network_silences: list[str] = field(default_factory=list)  # on any network
    model_silences: list[str] = field(default_factory=list)  # on its own model
    unlike: dict[str, str] = field(default_factory=dict)  # metric -> why it cannot be measured alike

    def reading(self, as_printed: bool = False) -> Protocol:
        """Its protocol. A rule that contradicts its count gives way, unless `as_printed`."""
        stated, chosen = _values(self.protocol), self.chosen.get("protocol", {})
        return PRESETS[self.preset].changed(**(chosen | stated if as_printed else stated | chosen))

    @property
    def switches(self) -> dict[str, Any]:
        """The fields of its training recipe."""
        return PLAIN | _values(self.recipe) | self.chosen.get("recipe", {})

    def params(self, model: str) -> dict[str, Any]:
        return _values(self.models[model])


def _values(statements: Statements) -> dict[str, Any]:
    return {name: stated.value for name, stated in statements.items()}


def _statements(pairs: dict[str, list[Any]]) -> Statements:
    return {name: Stated(*pair) for name, pair in pairs.items()}


def _read(name: str) -> Paper:
    text = (Path(__file__).with_name("stated") / f"{name}.yaml").read_text(encoding="utf-8")
    record = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    stated = record.pop("stated")
    record |= {part: _statements(stated.get(part, {})) for part in ("protocol", "recipe", "chosen_on_test")}
    record["models"] = {model: _statements(params) for model, params in stated["models"].items()}
    for part in ("tables", "curves"):
        record[part] = [
            replace(one, models=[name + m if m[:1] in "/" else m for m in one.models])
            for one in (Experiment(**fields) for fields in record[part])
        ]
    return Paper(name, **record)


PAPERS = {name: _read(name) for name in NAMES}
