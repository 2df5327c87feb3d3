"""`preictal reproduce`: a paper's tables and curves as sweeps, and what they would cost and differ in."""

from collections.abc import Iterator, Mapping
from typing import Any

from preictal.errors import InputError, unknown
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import Protocol, stated_fields
from preictal.evaluation.train_data import open_data
from preictal.results.leaderboard.board import row_entries
from preictal.results.published.comparability import listed, nearest_first, of_other_model, of_row
from preictal.results.published.differences import Difference, Ran
from preictal.results.published.papers import cohort
from preictal.results.published.record import PAPERS, Experiment, Paper
from preictal.search.cost.estimate import cost_of
from preictal.search.plan.planning import Work, plan_sweep
from preictal.search.plan.sweepfile import ModelChoice, Sweep, inline, load_sweep, model_choices
from preictal.storage.artifacts import digest
from preictal.typed import Reproduction

MAX_EPOCHS = 100  # where a paper is silent
NOT_IN_NAME = {"name", "models", "patients", "trials", "seeds", "resources", "trial_timeout_min"}


def sweeps_of(name: str, options: Mapping[str, Any], curves: bool, as_printed: bool) -> dict[str, Sweep]:
    """By their titles, the tables first. `options` are a sweep's, and depart from the paper's."""
    if name not in PAPERS:
        raise unknown("paper", name, PAPERS)
    paper, given = PAPERS[name], {key: value for key, value in options.items() if value is not None}
    if "data" not in given:
        raise InputError("Give --data, the folder of CHB-MIT or of another data set.")
    asked, protocol, grid = (given.pop(key, None) for key in ("models", "protocol", "grid"))
    given = {"training": "published", "max_epochs": paper.chosen.get("max_epochs", MAX_EPOCHS)} | given
    experiments = [*paper.tables, *paper.curves * curves]
    experiments += [Experiment("Your own grid", [name], grid=inline(grid))] if grid else []
    reading = paper.reading(as_printed).changed(chbmit_patients=tuple(sorted(cohort(name, "chbmit"))))
    if open_data(load_sweep(data=given["data"], models=name).data, None).corpus != "chbmit":
        reading = reading.at_preset(["chbmit_patients", *paper.only_in_chbmit])
    sweeps: dict[str, Sweep] = {}
    stem = given.pop("name", None)
    for number, experiment in enumerate(experiments):
        fields: dict[str, Any] = given | {
            "protocol": _protocols(reading, experiment, protocol),
            "grid": experiment.grid,
        }
        if stem is None:  # whatever would be refused under one name gets another
            whole = load_sweep(models=name, **fields)
            fixed = whole.model_dump(mode="json", exclude=NOT_IN_NAME) | {"seed": whole.all_seeds[0]}
            stem = f"{name}-{digest(fixed)[:4]}"
        if models := _models(paper, experiment, model_choices(asked) if asked else None, first=not number):
            suffix = "-".join(map(str, experiment.grid)) or (str(number + 1) if number else "")
            own_grid = "-grid" * (bool(grid) and experiment is experiments[-1])
            named = stem + f"-{suffix}" * bool(suffix) + own_grid
            sweeps[experiment.title] = load_sweep(models=models, name=named, **fields)
    return sweeps


def _protocols(reading: Protocol, experiment: Experiment, given: Any) -> list[dict[str, Any]]:
    """The user's fields go on top of the paper's. With a preset or a `base` they stand alone."""
    departures = stated_fields(inline(given)) if given else {}
    if "base" in departures:
        return [departures]
    return [stated_fields(reading) | fields | departures for fields in experiment.protocols]


def _models(
    paper: Paper, experiment: Experiment, asked: list[ModelChoice] | None, first: bool
) -> list[dict[str, Any]]:
    """Of those asked for, any that the paper does not run join its first table."""
    choices = [ModelChoice(name=name) for name in experiment.models]
    if asked is not None:
        known = {name for one in (*paper.tables, *paper.curves) for name in one.models}
        choices = [
            c
            for c in asked
            if (c.name in experiment.models if c.name in known and not (c.file or c.source) else first)
        ]
    return [
        choice.model_dump(exclude_defaults=True)
        | (
            {"paper": paper.name}
            if choice.name.partition("/")[0] in paper.models and not (choice.file or choice.source)
            else {}
        )
        for choice in choices
    ]


def plan_reproduction(name: str, sweeps: Mapping[str, Sweep]) -> Reproduction:
    """The differences are those of the tables, since a curve departs from the paper's settings by design."""
    first = next(iter(sweeps.values()))
    dataset = open_data(first.data, first.train_data)
    found: list[Difference] = []
    costs = []
    caches: dict[Any, float] = {}
    for sweep in sweeps.values():
        work = plan_sweep(sweep, dataset, workspace=None)
        found += _differences(name, work)
        costs.append(cost_of(sweep, work, caches))
    if not any(model.paper for sweep in sweeps.values() for model in sweep.models):
        found.insert(0, Difference("models: none of the paper's is run"))
    differences, unavoidable = listed(found)
    return {
        **costs[0],
        "models": [model for cost in costs for model in cost["models"]],
        "time_s": sum(cost["time_s"] for cost in costs),
        "time_s_at_most": sum(cost["time_s_at_most"] for cost in costs),
        "memory_bytes_per_worker": max(cost["memory_bytes_per_worker"] for cost in costs),
        "cache_bytes": costs[-1]["cache_bytes"],  # they share one
        "results_bytes": sum(cost["results_bytes"] for cost in costs),
        "paper": name,
        "sweeps": [cost["sweep"] for cost in costs],
        "differences": differences,
        "unavoidable": unavoidable,
        "not_run": PAPERS[name].not_run,
    }


def _differences(paper: str, work: Work) -> Iterator[Difference]:
    cohorts = {
        entry.protocol: Cohort(work.dataset, entry.protocol, work.plan.seed) for entry in work.plan.entries
    }
    planned: dict[Any, Ran] = {}
    for entry in row_entries(work.plan):
        if (key := (entry.protocol, *entry.folds)) not in planned:
            planned[key] = _planned(cohorts[entry.protocol], entry.folds)
        values = [one for one in nearest_first(work.plan, entry) if one.paper == paper]
        if not values:
            yield from of_other_model(paper, work.plan, entry, planned[key])
        for published in (one for one in values if one.experiment == values[0].experiment):
            yield from of_row(published, work.plan, entry, planned[key])


def _planned(tested: Cohort, counts: Mapping[str, int]) -> Ran:
    if tested.protocol.leaks:
        return Ran(dict.fromkeys(counts))
    folds = {name: [tested.fold(name, index) for index in range(count)] for name, count in counts.items()}
    windows = sum(len(fold.test) for of_patient in folds.values() for fold in of_patient)
    seizures = {name: sum(len(fold.seizures) for fold in of_patient) for name, of_patient in folds.items()}
    return Ran(seizures, windows * tested.protocol.step_s / 3600)
