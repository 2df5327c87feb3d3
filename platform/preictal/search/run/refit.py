"""A study's last job: train what was selected on the whole training side, fix the alarm rule, then test."""

import hashlib
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from preictal.errors import WorkError
from preictal.evaluation.alarm_search import AlarmSearch
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.calibration import Evidence, Predict, calibrated, gather_evidence, predictions_for
from preictal.evaluation.cohort import Fold
from preictal.evaluation.independence import dependence
from preictal.evaluation.leaks import fold_spans
from preictal.evaluation.stream import Predictions
from preictal.search.run.alarm_study import study_alarms
from preictal.search.run.figures import draw_predictions
from preictal.search.run.fitting import Fitting, finite_probabilities
from preictal.search.run.jobs import Member
from preictal.search.run.sampling import seed_from
from preictal.search.run.signal_report import signal_report
from preictal.storage.arrays import pack
from preictal.storage.details import Details, MemberDetails
from preictal.storage.probabilities import read_parquet, scored, to_parquet
from preictal.storage.records import RULES, UNSEARCHED, Record
from preictal_models.attribution import MOST_PER_CLASS
from preictal_models.base import Arrays, Fitted, Model
from preictal_models.ensemble import joint, together
from preictal_models.errors import Diverged
from preictal_models.windows import UNLABELLED

WEIGHTS, ALARM_SEARCH, PROBABILITIES = "weights.safetensors", "alarm-search.json", "probabilities.parquet"


@dataclass(frozen=True)
class Trained:
    member: Member
    fitting: Fitting
    fitted: Fitted
    learned: bool


@dataclass(frozen=True)
class Final:
    """What predicts, and what it is made of."""

    model: Model
    fitted: Fitted
    parts: list[Trained]
    paper: Model | None  # the fit at the paper's settings, unless it diverged


def train_members(fitting: Fitting, members: Sequence[Member]) -> Final:
    """A member that diverges or learns nothing is left out, as long as another does better."""
    trained, fault = [], None
    for member in members:
        member_fit = fitting.of_member(member)
        try:
            fitted = member_fit.fit(member_fit.fold.train, None)
            trained.append(
                Trained(member, member_fit, fitted, not member_fit.learned_nothing(member_fit.fold.train))
            )
        except Diverged as error:
            fault = error
        fitting.resumed_at_epoch = member_fit.resumed_at_epoch or fitting.resumed_at_epoch
    selected = [one for one in trained if one.member.selected]
    if not (parts := [one for one in selected if one.learned] or selected):
        raise fault or WorkError("The refit was given nothing to train.")
    paper = next((one.fitting.model for one in trained if one.member is members[0]), None)
    model = together([part.fitting.model for part in parts])
    return Final(model, joint([part.fitted for part in parts]), parts, paper)


def refit(fitting: Fitting) -> list[Record]:
    job, fold = fitting.job, fitting.fold
    started_s = time.perf_counter()
    final = train_members(fitting, job.members)
    metrics = {
        "epochs": final.fitted.epochs,
        "training_s": time.perf_counter() - started_s,
        "parameters": final.model.parameter_count(),
    }
    if final.fitted.learned_preictal_min is not None:
        metrics["learned_preictal_min"] = final.fitted.learned_preictal_min
    trials = [part.member.trial for part in final.parts if part.member.trial]
    best = max(trials, key=lambda trial: trial.metrics["validation_score"], default=None)
    lead = next(part for part in final.parts if part.member.trial is best)
    validation = _mean_validation(fitting, trials)
    rule, tried, held_out = alarm_rule(fitting, final.fitted, lambda: final, validation)
    common = {WEIGHTS: pack(final.model.state()), ALARM_SEARCH: json.dumps(tried).encode()}
    # A refit runs again for a test that it has not met, and must not replace what the others were made with.
    content = hashlib.sha256(b"".join(common.values())).hexdigest()[:12]
    files = fitting.store(f"{job.key}/{content}", common | validation)
    notes = final.model.notes()
    if best:
        metrics |= {name: value for name, value in best.metrics.items() if name.startswith("validation_")}
    elif fitting.entry.trials > 1:
        notes.append(
            f"{fold.patient} fold {fold.index} has too few windows of one class to spare any "
            "for validation, so it used the starting settings."
        )
    details: Details = {
        "job": job.key,
        "chosen_trial": None if best is None else best.number,
        "channels": fold.channels,
        "pretrained": lead.member.pretrained,
        "sources": job.pretraining_cases,
        "members": [_described(part.member) for part in final.parts],
        "learned_nothing": not lead.learned,
        "batch_size": next((int(at["batch_size"]) for at in lead.fitting.curve if "batch_size" in at), None),
    }
    if fitting.entry.protocol.limits_training:
        details["amounts"] = fitting.cohort.amounts(fold.train)
    # Everything is chosen by now. Only from here on is test signal read.
    folds = tested_folds(fitting, held_out)
    records = [_test(fitting, final, tested, rule, notes) for tested in folds]
    # Last of all, or a model that keeps a state or draws random numbers would score otherwise for it.
    records = [_explained(fitting, final.model, *each) for each in zip(folds, records, strict=True)]
    return [
        replace(
            record,
            params=lead.member.params | rule.params,
            curve=lead.fitting.curve,
            metrics=metrics | record.metrics,
            files=files | record.files,
            details=details | record.details,
        )
        for record in records
    ]


def tested_folds(fitting: Fitting, held_out: bool) -> list[Fold]:
    """Without their validation cut, where that had no say."""
    folds = [fitting.cohort.fold(*test) for test in fitting.job.tests]
    if fitting.entry.trials == 1 and not held_out:
        return [replace(tested, inner={}, validation={}) for tested in folds]
    return folds


def _described(member: Member) -> MemberDetails:
    return {
        "params": member.params,
        "seed": member.seed,
        "sources": member.pretraining_cases,
        "pretrained": member.pretrained,
        "trial": None if member.trial is None else member.trial.number,
        "rules": _rules_of(member.trial),
    }


def _rules_of(trial: Record | None) -> int:
    return trial.details.get("rules", 1) if trial else RULES


def _mean_validation(fitting: Fitting, trials: Sequence[Record]) -> dict[str, bytes]:
    """The validation probabilities of the ensemble, from those that its members' trials stored."""
    files = {}
    for index, (patient, cut) in enumerate(fitting.fold.validation.items() if trials else ()):
        name, each = f"validation-{index}.parquet", []
        for key in (trial.details["validation"][name] for trial in trials):
            if (content := fitting.context.artifacts.get(key)) is None:
                raise WorkError(f"The validation probabilities {key} are missing from the workspace.")
            each.append(read_parquet(content).probabilities)
        mean = np.mean(each, axis=0)
        files[name] = to_parquet(fitting.cohort.table(patient), cut.held, mean, cut.seizures)
    return files


def alarm_rule(
    fitting: Fitting, fitted: Fitted, final: Callable[[], Final], validation: dict[str, bytes]
) -> tuple[AlarmRule, list[dict[str, float]], bool]:
    """The rule, the trials of its study, and whether the validation cut had a say."""
    entry, plan = fitting.entry, fitting.context.plan
    rule = AlarmRule.of(entry.protocol, fitted.learned_preictal_min)
    fixed: dict[str, Any] = {name: grid[0] for name, grid in entry.alarm_search.items() if len(grid) == 1}
    rule = replace(rule, **fixed)
    if entry.protocol.leaks or not (validation or rule.budget_per_hour):
        return rule, [], False
    evidence = evidence_of(fitting, final(), list(map(read_parquet, validation.values())))
    if not validation:
        return calibrated(rule, evidence, entry.protocol), [], bool(evidence.held_out)
    search, seed = (
        AlarmSearch(evidence, rule, entry.protocol),
        seed_from(plan.seed_of(entry), fitting.job.draws),
    )
    return *study_alarms(search, entry.alarm_search, plan.sampler, seed), bool(evidence.held_out)


def evidence_of(fitting: Fitting, final: Final, validation: Sequence[Predictions] = ()) -> Evidence:
    """Without a search's `validation` probabilities, a trial is run for them where they are needed."""
    cohort, fold = fitting.cohort, fitting.fold

    def predictor(model: Model) -> Predict:
        return lambda patient, rows: finite_probabilities(
            model, fitting.windows({patient: rows}, "train", model)
        )

    def tried() -> Arrays:
        trial = fitting.of_member(final.parts[0].member, as_trial=True)
        trial.fit(fold.inner, None)
        cuts = {patient: cut.held for patient, cut in fold.validation.items() if len(cut.held)}
        return {patient: predictor(trial.model)(patient, rows) for patient, rows in cuts.items()}

    def held_out() -> Sequence[Predictions]:
        try:  # a grid's other points may need the same
            known = (
                fitting.run().shared(f"{fitting.job.key}-trial", tried) if fitting.entry.values else tried()
            )
            return predictions_for(cohort, fold.validation, lambda patient, rows: known[patient])
        except Exception:  # what trains on the whole side may fail on a part, and its result still stands
            return ()

    return gather_evidence(cohort, fold, predictor(final.model), lambda: validation or held_out())


def rule_files(fitting: Fitting, fold: Fold, rule: AlarmRule, stored: bytes) -> dict[str, bytes]:
    """Those of a test's files that depend on its alarm rule, or on what was read to set that."""
    spans = {
        side: {p: s.tolist() for p, s in by.items()}
        for side, by in fold_spans(fitting.cohort, fold, fitting.entry.history_min).items()
    }
    return {
        "spans.json": json.dumps(spans).encode(),
        "probabilities.png": draw_predictions(read_parquet(stored), rule, fitting.entry.protocol),
    }


def _test(fitting: Fitting, final: Final, fold: Fold, rule: AlarmRule, notes: list[str]) -> Record:
    job, table = fitting.job, fitting.cohort.table(fold.patient)
    windows = fitting.windows({fold.patient: fold.test}, "test", final.model)
    started_s = time.perf_counter()
    probabilities = finite_probabilities(final.model, windows)
    milliseconds = 1000 * (time.perf_counter() - started_s) / len(windows)
    dependent = dependence(final.model.predict, windows, probabilities, final.model.lookback)
    stored = to_parquet(table, fold.test, probabilities, fold.seizures)
    files = {PROBABILITIES: stored} | rule_files(fitting, fold, rule, stored)
    metrics, details = scored(stored, rule, table.protocol)
    details |= {"notes": notes, "signal": signal_report(fitting.source, fold), "dependence": dependent}
    if fitting.entry.trials > 1 and final.paper:  # for the report alone
        unsearched = (
            probabilities
            if final.paper is final.model
            else finite_probabilities(
                final.paper, fitting.windows({fold.patient: fold.test}, "test", final.paper)
            )
        )
        files[UNSEARCHED] = to_parquet(table, fold.test, unsearched, fold.seizures)
        details["unsearched"] = scored(files[UNSEARCHED], rule, table.protocol)[1]["tally"]["class_aucs"]
    record = job.record((fold.patient, fold.index), details=details)
    return replace(
        record,
        metrics=metrics | {"infer_ms_per_window": milliseconds},
        files=fitting.store(f"{job.key}/{record.key}", files),
    )


def _explained(fitting: Fitting, model: Model, fold: Fold, record: Record) -> Record:
    windows = fitting.windows({fold.patient: fold.test}, "test", model)
    sample = windows[windows.labels != UNLABELLED].thinned(MOST_PER_CLASS)
    try:
        explanation = model.explain(sample)
    except Exception as error:  # a user's model may refuse shuffled signal, and its result still stands
        return replace(record, details=record.details | {"unexplained": f"{type(error).__name__}: {error}"})
    files = {"explanation.safetensors": pack(explanation | {"labels": sample.labels})} if explanation else {}
    return replace(record, files=record.files | fitting.store(f"{fitting.job.key}/{record.key}", files))
