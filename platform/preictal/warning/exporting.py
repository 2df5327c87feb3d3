"""Training a sweep's chosen configuration on all of a patient's data, for a bundle."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from preictal.errors import InputError, unknown
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.calibration import calibrated
from preictal.evaluation.chance import LEVEL, caveats
from preictal.evaluation.cohort import EVERYTHING
from preictal.evaluation.train_data import open_data
from preictal.results.analysis.rescoring import fold_predictions, rescore
from preictal.results.leaderboard.budget_notes import SATURATED
from preictal.results.leaderboard.tables import TWO_RULES
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import FoldResult, StoredSweep, read_sweeps
from preictal.search.plan.entries import stored_code
from preictal.search.plan.weights import require_as_swept
from preictal.search.run.fitting import Fitting
from preictal.search.run.jobs import Context, Job, Member
from preictal.search.run.refit import Final, evidence_of, train_members
from preictal.search.run.trial import pretrain
from preictal.storage.artifacts import FolderStore
from preictal.storage.damage import damage_of
from preictal.storage.records import Entry, Plan
from preictal.storage.workspace import Workspace
from preictal.warning.bundle import CARD, Bundle, check_target, sha256, write_bundle
from preictal.warning.card import model_card
from preictal.warning.flavor import mlflow_files
from preictal.windows.checked import file_contents, fingerprint
from preictal.wording import counted
from preictal_datasets.timeline import Patient
from preictal_models.base import NO_NETWORK

Candidate = tuple[StoredSweep, Entry, str]


def export_bundle(
    workspace: Workspace,
    folder: str | Path | None,
    sweep: str | None,
    model: str | None,
    patient: str | None,
    protocol: str | None,
    data: str | Path | None,
) -> Path:
    stored, entry, patient = _choose(read_sweeps(store_of(workspace), sweep), model, patient, protocol)
    target = Path(folder or re.sub(r"[^\w.-]+", "_", f"{entry.model}-{patient}") + ".bundle")
    check_target(target)
    folds = [fold for fold in stored.folds.get(entry.key, []) if fold.patient == patient]
    if len(folds) < entry.folds[patient]:
        raise InputError(
            f"Only {len(folds)} of {entry.folds[patient]} folds of {entry.model} on {patient} are done, so "
            "there is no result for the model card. Run the sweep again to finish it."
        )
    bundle = _train(workspace, stored, entry, folds, data)
    write_bundle(bundle, target, {CARD: model_card(bundle)} | mlflow_files(bundle))
    return target


def _choose(
    sweeps: list[StoredSweep], model: str | None, patient: str | None, protocol: str | None
) -> Candidate:
    sweeps = list({sweep.plan.name: sweep for sweep in sweeps}.values())  # of one name, the newest
    found = [
        (sweep, entry, name)
        for sweep in sweeps
        for entry in sweep.plan.entries
        for name in entry.folds
        if not (entry.external or entry.control or entry.protocol.leaks or entry.values)
        and entry == sweep.plan.seeds_of(entry)[0]  # the first seed's, never the one that tested best
        and (not sweep.plan.audit or entry.protocol.split == "chronological")
    ]
    if not found:
        raise InputError(
            "There is no result to export. Run `preictal sweep` first, with a split that does not leak and no grid."
        )
    names: dict[str, Callable[[Candidate], str]] = {
        "model": lambda candidate: candidate[1].model,
        "patient": lambda candidate: candidate[2],
        "sweep": lambda candidate: candidate[0].plan.name,
        "protocol": lambda candidate: candidate[1].protocol.name,
    }
    for option, given in (("model", model), ("patient", patient), ("protocol", protocol)):
        if given is not None:
            offered = dict.fromkeys(map(names[option], found))
            if not (found := [candidate for candidate in found if names[option](candidate) == given]):
                raise unknown(option, given, offered)
    found = [candidate for candidate in found if not candidate[0].plan.audit] or found
    for option, name_of in names.items():
        if len(offered := dict.fromkeys(map(name_of, found))) > 1:
            raise InputError(f"Say which --{option} to export: {'; '.join(offered)}.")
    return found[0]


def _chosen_fold(entry: Entry, folds: list[FoldResult]) -> FoldResult:
    """The one that learned from the most recent data, or else the best on validation. Never by test score."""
    if entry.protocol.split == "chronological":
        return folds[-1]
    return max(folds, key=lambda fold: fold.metrics.get("validation_score", float("-inf")))


def _train(
    workspace: Workspace, sweep: StoredSweep, entry: Entry, folds: list[FoldResult], data: str | Path | None
) -> Bundle:
    plan, chosen = sweep.plan, _chosen_fold(entry, folds)
    dataset, name = open_data(data or plan.dataset["root"], plan.train_data.get("root")), chosen.patient
    patients, pretraining_cases = {p.id: p for p in dataset.patients}, tuple(chosen.details["sources"])
    for needed in (name, *pretraining_cases):
        if needed not in patients:
            raise unknown(f"patient in {dataset.root}:", needed, patients)
    used = [
        p for p in dataset.patients if p.id in (name, *pretraining_cases) or entry.protocol.trains_on_others
    ]
    contents = file_contents(dataset, used, workspace.cache)
    with tempfile.TemporaryDirectory() as scratch:
        context = Context(plan, dataset, contents, FolderStore(Path(scratch)), workspace.cache)
        cohort = context.cohort(entry)
        if reason := cohort.excluded(name):
            raise InputError(f"{name} cannot be trained on: {reason}.")
        fold = cohort.fold(name, EVERYTHING)
        job = Job(
            "export",
            "refit",
            "export",
            entry.key,
            ((name, EVERYTHING),),
            entry.params,
            pretraining_cases=pretraining_cases,
        )
        fitting = Fitting(job, context, fold)
        require_as_swept(entry, fitting.model.problem)
        members = [_supplied(workspace, fitting, member) for member in _members(plan, entry, chosen)]
        final = train_members(fitting, members)
        rule = AlarmRule.of(entry.protocol, final.fitted.learned_preictal_min)
        rule = replace(rule, filter_length_s=chosen.rule.filter_length_s, threshold=chosen.rule.threshold)
        if rule.budget_per_hour:
            rule = calibrated(rule, evidence_of(fitting, final), entry.protocol)
    fitted, parts = final.fitted, [part.member for part in final.parts]
    results = rescore(fold_predictions(store_of(workspace, plan.name), folds), entry.protocol)
    trained_on = [patients[case] for case, rows in fold.train.items() if len(rows)]
    sources = dict.fromkeys(case for part in parts if part.pretrained for case in part.pretraining_cases)
    pretrained_on = [patients[case] for case in sources]
    changed = any(
        fingerprint(p, contents) != plan.fingerprints.get(p.id)
        for p in (patients[name], *trained_on, *pretrained_on)
    )
    seen = cohort.amounts(fold.train)
    about = {
        "label": entry.model,
        "source": fitting.model.citation,
        "patient": name,
        "dataset": (dataset.train_data or dataset).name,
        "tested_on": dataset.name if dataset.train_data else None,
        **_amounts(trained_on),
        "pretraining": _amounts(pretrained_on) if pretrained_on else None,
        "pretrained_on": entry.pretrained_on,
        "across_patients": entry.protocol.pools_patients,
        "searched": chosen.details.get("chosen_trial") is not None,
        "sweep": plan.name,
        "protocol": entry.protocol.name,
        "folds": len(folds),
        "chosen_fold": chosen.fold,
        "epochs": fitted.epochs,
        "network": fitting.model.route(fitting.device).reason != NO_NETWORK,
        "results": results,
        "caveats": _caveats(entry, name, results, dataset.simulated, changed)
        + [
            f"Of that data, the protocol let these weights see {counted(seen['train_seizures'], 'seizure')}"
            f", with {counted(seen['train_windows_per_class'], 'window')} of the rarest class."
        ]
        * entry.protocol.limits_training
        + [f"The sweep ran several seeds. These results and weights are of seed {plan.seed_of(entry)} alone."]
        * (len(plan.seeds_of(entry)) > 1)
        + _fit_notes(final)
        + [f"Here {SATURATED}"] * bool(rule.budget_per_hour and rule.threshold >= 1),
        "preictal": version("preictal"),
    }
    return Bundle(
        entry.name,
        parts[0].params,
        parts[0].seed,
        entry.protocol.task,
        entry.protocol.window_s,
        entry.protocol.step_s,
        fitting.model_input.preprocessing[name],
        rule,
        about,
        final.model.state(),
        entry.plugin_source and sha256(entry.plugin_source.encode()),
        [{"params": part.params, "seed": part.seed} for part in parts if len(parts) > 1],
        plugin_files=replace(code, named={}).checksums() if (code := stored_code(entry)) else None,
        from_python="source" in entry.given,
    )


def _amounts(cases: list[Patient]) -> dict[str, float]:
    return {
        "patients": len(cases),
        "hours": sum(case.hours for case in cases),
        "seizures": sum(len(case.seizures) for case in cases),
    }


def _members(plan: Plan, entry: Entry, chosen: FoldResult) -> list[Member]:
    details = chosen.details
    if "members" not in details:  # a fold of 0.2.0 is its own only member
        params, cases = {name: chosen.params[name] for name in entry.params}, tuple(details["sources"])
        return [
            Member(params, plan.seed_of(entry), pretraining_cases=cases, pretrained=details["pretrained"])
        ]
    return [
        Member(
            one["params"], one["seed"], pretraining_cases=tuple(one["sources"]), pretrained=one["pretrained"]
        )
        for one in details["members"]
    ]


def _supplied(workspace: Workspace, fitting: Fitting, member: Member) -> Member:
    """With its pretrained weights at hand."""
    if not member.pretrained:
        return member
    context = fitting.context
    weights = context.artifacts.get(member.pretrained) or workspace.sweep(context.plan.name).get(
        member.pretrained
    )
    if not weights or damage_of(member.pretrained, weights):  # the sweep may have run in another workspace
        job = replace(
            fitting.job, kind="pretraining", params=member.params, pretraining_cases=member.pretraining_cases
        )
        (record,) = pretrain(Fitting(job, context, fitting.fold))
        weights = context.artifacts.get(record.files["pretrained.safetensors"]) or b""
    context.artifacts.put(member.pretrained, weights)
    return member


def _fit_notes(final: Final) -> list[str]:
    nothing = "These weights learned nothing: they cannot tell their own training windows apart."
    return final.model.notes() + [nothing] * (not final.parts[0].learned)


def _caveats(
    entry: Entry, patient: str, results: dict[str, Any], simulated: bool, changed: bool
) -> list[str]:
    p_value = results["surrogate_p_value"]
    stated = {
        "The data is simulated: these metrics say nothing about real EEG.": simulated,
        "The data has changed since the metrics were measured.": changed,
        "These results are not significantly above chance.": p_value is not None and p_value >= LEVEL,
        "The folds trained on later data than they tested, which flatters a warning system.": entry.protocol.split
        == "leave-one-seizure-out",
        "Its scaling looks ahead over each recording, so it cannot run on a stream.": entry.looks_ahead,
        f"{TWO_RULES} This card gives the second, and the leaderboard the first.": entry.protocol.task
        == "detect",
    }
    return [text for text, holds in stated.items() if holds] + caveats([results | {"patient": patient}])
