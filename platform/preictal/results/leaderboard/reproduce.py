"""The one shell command that makes a leaderboard row again."""

import json
import re
import shlex
from typing import Any

from preictal.evaluation.protocol import Protocol, stated_fields
from preictal.storage.records import Entry, Plan

PLAIN = re.compile(r"[\w./=:-]+")


def reproduce_command(plan: Plan, entry: Entry) -> str:
    """It names no sweep and no workspace, so it can be run anywhere that the data is."""
    data = ["--data", plan.dataset["root"], "--protocol", _protocol(entry.protocol)]
    data += ["--train-data", plan.train_data["root"]] if plan.train_data else []
    patients = _listed([*entry.folds, *entry.excluded])
    if entry.external:
        words = ["score", entry.given["predictions"], *data, "--patients", patients, "--add-as", entry.model]
        words += ["--pretrained-on", _listed(entry.pretrained_on)] if entry.pretrained_on else []
        return shlex.join(["preictal", *words])
    model = _listed([entry.name]) if set(entry.given) <= {"name"} else _json(entry.given)
    words = ["audit" if entry.control else "sweep", *data, "--models", model, "--patients", patients]
    words += ["--trials", entry.trials, "--max-epochs", plan.max_epochs]
    seeds = [plan.seed_of(other) for other in plan.seeds_of(entry)]
    words += ["--seeds" if len(seeds) > 1 else "--seed", ",".join(map(str, seeds))]
    if plan.training != Plan.training:
        words += ["--training", plan.training]
    if plan.sampler != Plan.sampler:
        words += ["--sampler", plan.sampler]
    if plan.parallel_trials != Plan.parallel_trials:
        words += ["--parallel-trials", plan.parallel_trials]
    return shlex.join(["preictal", *map(str, words), *([] if plan.prune else ["--no-prune"])])


def _protocol(protocol: Protocol) -> str:
    fields = stated_fields(protocol)
    return _json(fields) if len(fields) > 1 else protocol.base


def _listed(names: list[str]) -> str:
    return ",".join(names) if all(map(PLAIN.fullmatch, names)) else _json(names)


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
