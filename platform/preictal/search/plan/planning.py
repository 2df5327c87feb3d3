"""From a sweep to its plan and its studies. Every fold passes the leak check here, before any training."""

import hashlib
import platform
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from itertools import product

import numpy as np

from preictal.errors import InputError
from preictal.evaluation.calibration import calibration_cuts
from preictal.evaluation.cohort import Cohort, RowsByPatient
from preictal.evaluation.leaks import Spans
from preictal.evaluation.protocol import SCORING_FIELDS, Protocol
from preictal.search.plan.as_published import with_candidates
from preictal.search.plan.entries import labelled, make_entry, model_class, model_input
from preictal.search.plan.grid import grid_entries, grid_of
from preictal.search.plan.limits import check_size
from preictal.search.plan.selection import score_noise
from preictal.search.plan.sweepfile import Sweep
from preictal.search.plan.weights import with_encoders
from preictal.storage.artifacts import digest
from preictal.storage.records import Entry, Plan, dataset_facts
from preictal.storage.workspace import Workspace
from preictal.windows.checked import FileFacts, asked_patients, checked_folds, fingerprint, nobody_to_test
from preictal_datasets.signal.chunks import can_supply
from preictal_datasets.timeline import TRAIN_DATA, Dataset
from preictal_models.base import Problem
from preictal_models.errors import ModelError

CONTROL_SPLIT = "chronological"  # of an audit's null control
PRETRAINING_GROUPS = 4
LIBRARIES = (
    "preictal",
    "torch",
    "torch-geometric",
    "numpy",
    "scipy",
    "scikit-learn",
    "ray",
    "optuna",
    "mlflow",
)


Arm = tuple[Protocol, bool]  # and whether it is the null control
Part = tuple[Entry, Cohort, dict[str, tuple[str, ...]]]  # with each tested patient's pretraining cases


@dataclass(frozen=True)
class Study:
    """One model on one training side. Folds that train on the very same data share a study."""

    id: str  # also that of other points of a grid that differ only in scoring
    entry: str
    tests: tuple[tuple[str, int], ...]  # (patient, fold)
    pretraining_cases: tuple[str, ...]  # other people's
    problem: Problem
    trials: int  # none without a search, or where the training side cannot spare validation data
    epoch_windows: int
    validation_windows: int
    test_windows: int
    calibration_windows: int  # of the training side, scored to set the alarms
    noise: float  # of a validation score
    shared_cases: tuple[str, ...]  # fewer cases, so that several people can share a rival's pretraining
    draws: str = ""  # seeds the search. Neither a grid nor a scoring setting changes it.


@dataclass(frozen=True)
class Work:
    plan: Plan
    dataset: Dataset
    studies: list[Study]
    contents: dict[str, str] = field(default_factory=dict)  # file -> fingerprint


def plan_sweep(
    sweep: Sweep,
    dataset: Dataset,
    workspace: Workspace | None,
    audit: bool = False,
    on_file: Callable[[int, int], None] = lambda done, total: None,
) -> Work:
    """Without a workspace no file is read past its header, so copies of a file go unnoticed."""
    asked = asked_patients(dataset, sweep.patients)
    parts = _parts(sweep, dataset, asked, audit)
    learned_from = {
        entry.key: _learned_from(cohort, pretraining_cases) for entry, cohort, pretraining_cases in parts
    }
    used = {p for entry, _, _ in parts for p in (*entry.folds, *learned_from[entry.key])}
    patients = [patient for patient in dataset.patients if patient.id in used]
    if workspace:
        workspace.create()
    files = FileFacts.of(dataset, patients, workspace.cache if workspace else None, on_file)
    studies = list(_all_studies(parts, files))
    studies.sort(key=lambda study: asked.index(study.tests[0][0]))  # a patient's files stay in memory
    problems = defaultdict[str, set[Problem]](set)
    for study in studies:
        problems[study.entry].add(study.problem)
    plan = Plan(
        id=uuid.uuid4().hex,
        name=sweep.name or default_name(sweep, dataset, audit),
        dataset=dataset_facts(dataset),
        entries=with_encoders((entry, problems[entry.key]) for entry, _, _ in parts),
        seed=sweep.all_seeds[0],
        max_epochs=sweep.max_epochs,
        parallel_trials=sweep.parallel_trials,
        prune=sweep.prune,
        sampler=sweep.sampler,
        training=sweep.training,
        grid=grid_of([entry for entry, _, _ in parts], sweep.grid),
        audit=audit,
        fingerprints={patient.id: fingerprint(patient, files.contents) for patient in patients},
        learned_from=learned_from,
        versions={name: version(name) for name in LIBRARIES} | {"python": platform.python_version()},
    )
    return Work(plan, dataset, studies, files.contents)


def _parts(sweep: Sweep, dataset: Dataset, asked: list[str], audit: bool) -> list[Part]:
    arms = [(protocol, False) for protocol in sweep.protocol]
    arms += [(protocol, True) for protocol in sweep.protocol if audit and protocol.split == CONTROL_SPLIT]
    factors = {"models": len(sweep.models), "protocols": len(arms), "seeds": len(sweep.all_seeds)}
    factors |= {f"values of {name}": len(values) for name, values in sweep.grid.items()}
    check_size(factors, sweep.trials)
    by_arm = _entries_by_arm(sweep, arms)
    cohorts: list[Cohort] = []
    parts: dict[str, Part] = {}
    for (protocol, control), seed in product(by_arm, sweep.all_seeds):
        entries = by_arm[protocol, control]
        if seed != sweep.all_seeds[0]:
            entries = [replace(entry, seed=seed) for entry in entries]
        cohorts.append(cohort := Cohort(dataset, protocol, seed, control).sharing(cohorts))
        excluded = {p: reason for p in asked if (reason := cohort.excluded(p))}
        check_size(factors, sweep.trials, sum(map(cohort.fold_count, asked)))
        if len(excluded) == len(asked) and not audit:
            raise nobody_to_test(protocol, excluded)
        for listed in entries:
            for entry, pretraining_cases in _by_pretraining(
                listed, cohort, [p for p in asked if p not in excluded]
            ):
                folds = {patient: cohort.fold_count(patient) for patient in pretraining_cases}
                untested = {
                    patient: count for patient in pretraining_cases if (count := cohort.untested(patient))
                }
                if entry.key == listed.key or entry.key not in parts:  # a listed ablation covers more
                    parts[entry.key] = (
                        replace(entry, folds=folds, excluded=excluded, untested=untested),
                        cohort,
                        pretraining_cases,
                    )
    entries = [entry for entry, _, _ in parts.values()]
    if not any(entry.folds for entry in entries):
        raise nobody_to_test(entries[0].protocol, entries[0].excluded)
    return list(parts.values())


def _entries_by_arm(sweep: Sweep, arms: list[Arm]) -> dict[Arm, list[Entry]]:
    if not sweep.grid:
        return {
            arm: [
                entry
                for choice in labelled(sweep.models)
                for entry in with_candidates(make_entry(choice, arm[0], sweep.trials, arm[1], sweep.training))
            ]
            for arm in arms
        }
    by_arm: dict[Arm, list[Entry]] = {}
    for entry in grid_entries(sweep):
        by_arm.setdefault((entry.protocol, False), []).append(entry)
    return by_arm


def default_name(sweep: Sweep, dataset: Dataset, audit: bool) -> str:
    """Whatever would have to be refused under one name gets another name."""
    protocols = [protocol.name for protocol in sweep.protocol]
    protocols += [dataset.train_data.root] if dataset.train_data else []
    seed = sweep.all_seeds[0]
    search: list[object] = [
        sweep.parallel_trials,
        sweep.prune,
        *[sweep.sampler] * (sweep.sampler != Plan.sampler),
    ]
    search += [sweep.training] * (sweep.training != Plan.training)
    fixed = digest(dataset.root, protocols, seed, sweep.max_epochs, *search, *sorted(sweep.grid))
    return f"{dataset.name[:100]}-{'audit' if audit else sweep.protocol[0].base}-{fixed[:4]}"


def _by_pretraining(
    entry: Entry, cohort: Cohort, tested: list[str]
) -> Iterator[tuple[Entry, dict[str, tuple[str, ...]]]]:
    """Each patient's pretraining cases. Those who have none get the entry of the ablation that that is."""
    model = model_class(entry)
    if model.pretraining_params(entry.params) is None or not tested:
        yield entry, dict.fromkeys(tested, ())
        return
    pretraining_cases = {}
    # Across patients these are the training people, and pretraining would read all that a limit withholds.
    withheld = cohort.protocol.pools_patients and cohort.protocol.limits_training
    for patient in tested:
        fold = cohort.fold(patient, 0)
        strangers = fold.validation.keys() - fold.inner.keys()  # people whom the search is tuned on
        others = (cohort.patients[other] for other in cohort.others(patient) if other not in strangers)
        pretraining_cases[patient] = tuple(
            o.id for o in others if not withheld and can_supply(cohort.dataset, o, fold.channels)
        )
    if accompanied := {patient: cases for patient, cases in pretraining_cases.items() if cases}:
        yield entry, accompanied
    if alone := {patient: cases for patient, cases in pretraining_cases.items() if not cases}:
        variant = model.without_pretraining or ""
        label = f"{entry.model}/{variant}"
        kept = {name: axis for name, axis in entry.search.items() if name not in model.variants[variant]}
        yield replace(entry, model=label, params=entry.params | model.variants[variant], search=kept), alone


def _learned_from(cohort: Cohort, pretraining_cases: dict[str, tuple[str, ...]]) -> list[str]:
    """Everyone whose presence decides what is trained on. It does not depend on who is tested."""
    if not cohort.protocol.trains_on_others and not any(pretraining_cases.values()):
        return []
    return [p.id for p in cohort.usable if not cohort.dataset.train_data or p.partition == TRAIN_DATA]


def _all_studies(parts: list[Part], files: FileFacts) -> Iterator[Study]:
    """Points of a grid that share a fit have the same folds, which are checked once."""
    known: dict[tuple[str, float | None], list[Study]] = {}
    for entry, cohort, pretraining_cases in parts:
        if (alike := (entry.fit, entry.protocol.alarm_budget_per_hour)) not in known:
            known[alike] = list(_studies(entry, cohort, pretraining_cases, files))
        yield from (replace(study, entry=entry.key) for study in known[alike])


def _studies(
    entry: Entry,
    cohort: Cohort,
    pretraining_cases: dict[str, tuple[str, ...]],
    files: FileFacts,
) -> Iterator[Study]:
    studies: dict[str, Study] = {}
    built: set[Problem] = set()
    unbalanced = entry.recipe.get("sampling") == "all" and "batch_size" in entry.params
    calibrates = (entry.trials > 1 or entry.protocol.alarm_budget_per_hour) and not entry.protocol.leaks
    for patient in entry.folds:
        for fold, spans in checked_folds(
            cohort, patient, files, pretraining_cases[patient], entry.history_min
        ):
            problem = model_input(entry, fold.channels, (cohort.patients[p] for p in fold.train)).problem
            if problem not in built and not entry.plugin_code:  # a user's is built in its trial run
                built.add(problem)
                try:
                    model_class(entry)(problem, entry.params)
                except ModelError as error:
                    raise InputError(f"{entry.model} cannot take {patient}'s data: {error}") from None
            training = (_training_digest(spans), pretraining_cases[patient], asdict(problem))
            name = digest(entry.fit, *training)
            counts = _class_counts(cohort, fold.train)
            held = {name: cut.held for name, cut in fold.validation.items()}
            study = studies.get(name) or Study(
                name,
                entry.key,
                (),
                pretraining_cases[patient],
                problem,
                (entry.trials if entry.search else 1) if fold.inner and entry.trials > 1 else 0,
                sum(counts) if unbalanced else min(counts) * len(counts),
                sum(map(len, held.values())),
                0,
                sum(len(cut.held) for cut in calibration_cuts(cohort, fold).values()) if calibrates else 0,
                score_noise(min(_class_counts(cohort, held), default=0)),
                _shared_cases(cohort, patient, pretraining_cases[patient]),
                digest(entry.key_without(SCORING_FIELDS), *training),
            )
            tests = (*study.tests, (patient, fold.index))
            studies[name] = replace(study, tests=tests, test_windows=study.test_windows + len(fold.test))
    yield from studies.values()


def _class_counts(cohort: Cohort, side: RowsByPatient) -> list[int]:
    labels = cohort.labels(side)
    return list(np.unique(labels[labels >= 0], return_counts=True)[1].tolist())


def _shared_cases(cohort: Cohort, patient: str, pretraining_cases: tuple[str, ...]) -> tuple[str, ...]:
    """The cases outside this person's group. Groups do not depend on who is tested."""
    if not pretraining_cases or cohort.dataset.train_data:  # which everyone shares already
        return pretraining_cases
    people = sorted({case.person for case in cohort.usable})
    group = {person: index % PRETRAINING_GROUPS for index, person in enumerate(people)}
    held_group = group[cohort.patients[patient].person]
    return (
        tuple(case for case in pretraining_cases if group[cohort.patients[case].person] != held_group)
        or pretraining_cases
    )


def _training_digest(spans: dict[str, Spans]) -> str:
    hashed = hashlib.sha256()
    for side in (name for name in spans if name != "test"):  # with their histories, where there are any
        for patient, rows in spans[side].items():
            hashed.update(f"{side}/{patient}".encode() + np.round(rows * 1000).astype("<i8").tobytes())
    return hashed.hexdigest()
