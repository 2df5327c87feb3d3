"""The refit of a grid's point that differs from a finished one only in scoring. It sets a new alarm rule."""

import json
from dataclasses import replace

from preictal.errors import WorkError
from preictal.evaluation.scoring import Tally, patient_metrics
from preictal.search.run.fitting import Fitting
from preictal.search.run.refit import (
    ALARM_SEARCH,
    PROBABILITIES,
    WEIGHTS,
    Final,
    Trained,
    alarm_rule,
    rule_files,
    tested_folds,
)
from preictal.storage.arrays import unpack
from preictal.storage.probabilities import scored
from preictal.storage.records import Record
from preictal_models.base import Fitted
from preictal_models.ensemble import together


def rescore(fitting: Fitting) -> list[Record]:
    job, protocol, first = fitting.job, fitting.entry.protocol, fitting.job.fitted[0]
    fitted = Fitted(int(first.metrics["epochs"]), first.metrics.get("learned_preictal_min"))
    names = (f"validation-{index}.parquet" for index in range(len(fitting.fold.validation)))
    validation = {name: _file(fitting, first, name) for name in names if name in first.files}
    rule, tried, held_out = alarm_rule(fitting, fitted, lambda: _restored(fitting, first, fitted), validation)
    records = []
    for fold, earlier in zip(tested_folds(fitting, held_out), job.fitted, strict=True):
        stored, record = _file(fitting, earlier, PROBABILITIES), job.record((fold.patient, fold.index))
        metrics, details = scored(stored, rule, protocol)
        outdated = patient_metrics([Tally(**earlier.details["tally"])], protocol)
        files = rule_files(fitting, fold, rule, stored) | {ALARM_SEARCH: json.dumps(tried).encode()}
        records.append(
            replace(
                record,
                params=earlier.params | rule.params,
                curve=earlier.curve,
                metrics={name: v for name, v in earlier.metrics.items() if name not in outdated} | metrics,
                details=earlier.details | details,
                files=earlier.files | fitting.store(f"{job.key}/{record.key}", files),
            )
        )
    return records


def _restored(fitting: Fitting, record: Record, fitted: Fitted) -> Final:
    """The model that was tested, to score the training side with."""
    kept = [member["trial"] for member in record.details["members"]]
    parts = [
        Trained(member, fitting.of_member(member), fitted, learned=True)
        for member in fitting.job.members
        if member.selected and (member.trial and member.trial.number) in kept
    ]
    model = together([part.fitting.model for part in parts])
    model.load_state(unpack(_file(fitting, record, WEIGHTS)) or {})
    return Final(model, fitted, parts, paper=None)


def _file(fitting: Fitting, record: Record, name: str) -> bytes:
    if (content := fitting.context.artifacts.get(record.files[name])) is None:
        raise WorkError(f"{record.files[name]} is missing from the workspace.")
    return content
