"""`training: published`: whose recipe a model follows, and at which parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from preictal.errors import InputError
from preictal.evaluation.protocol import Protocol
from preictal.results.published.record import PAPERS, Paper
from preictal.search.plan.sweepfile import ModelChoice
from preictal.storage.records import Entry


def paper_of(choice: ModelChoice, fixed: Mapping[str, Any], protocol: Protocol) -> Paper | None:
    """Of several papers that report a baseline: the one named, else one with this network and this preset."""
    base = choice.name.partition("/")[0]
    papers = [
        paper for paper in PAPERS.values() if base in paper.models and not (choice.file or choice.source)
    ]
    if choice.paper:
        if choice.paper not in (names := [paper.name for paper in papers]):
            known = f"Choose from: {', '.join(names)}." if names else "None of the five does."
            raise InputError(f"{choice.name}: the paper {choice.paper!r} does not report it. {known}")
        return PAPERS[choice.paper]

    def distance(paper: Paper) -> tuple[bool, bool]:
        stated = paper.params(base)
        return any(
            stated.get(name, value) != value for name, value in fixed.items()
        ), paper.preset != protocol.base

    return min(papers, key=distance, default=None)


def published_params(paper: Paper | None, model: str, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Those that replace the model's defaults. Half precision is an addition of ours."""
    stated = paper.params(model.partition("/")[0]) if paper else {}
    stated |= {"precision": "float32"} if defaults.get("precision") == "auto" else {}
    return {name: value for name, value in stated.items() if name in defaults}


def with_candidates(entry: Entry) -> list[Entry]:
    """Where a paper gives each patient their best value of a parameter, every value has to be trained."""
    if not entry.recipe or entry.paper != entry.name or entry.trials > 1 or entry.protocol.leaks:
        return [entry]
    for name, stated in PAPERS[entry.name].chosen_on_test.items():
        if name not in entry.given.get("params", ()):
            others = (
                replace(
                    entry,
                    model=f"{entry.model} [candidate {name}={value:g}]",
                    params=entry.params | {name: value},
                    candidate_for=entry.model,
                )
                for value in stated.value
                if value != entry.params[name]
            )
            return [replace(entry, chosen_on_test=name), *others]
    return [entry]
