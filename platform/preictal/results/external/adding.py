"""Putting predictions that were made elsewhere on the leaderboard."""

import json
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from preictal.errors import InputError
from preictal.results.external.given import Given
from preictal.storage.artifacts import digest
from preictal.storage.ledger import Ledger, LostPlanError
from preictal.storage.probabilities import scored, to_parquet
from preictal.storage.records import Entry, Plan, Record, dataset_facts, refit_key, timelines_to_json
from preictal.storage.workspace import Workspace
from preictal.tracking.publisher import publishing
from preictal_datasets.timeline import Dataset


def add_external(
    entry: Entry,
    dataset: Dataset,
    given: Mapping[str, Sequence[Given]],
    fingerprints: dict[str, str],
    workspace: Workspace,
) -> str:
    """A sweep of its own, named for its content: adding the same table again changes nothing."""
    if not 0 < len(entry.model.strip()) <= 150:
        raise InputError("The name for the leaderboard must have 1 to 150 characters.")
    contents = {
        patient: [
            a.tobytes().hex()
            for g in folds
            for a in (g.probabilities, g.table.start_s[g.rows], g.table.label[g.rows])
        ]
        for patient, folds in given.items()
    }
    absent = [patient for patient in entry.folds if patient not in given]
    mark = digest(dataset.root, entry.protocol.name, absent, contents, *entry.pretrained_on)
    if entry.on_folds:
        mark = digest(
            mark, fingerprints, [(g.fold, asdict(g.rule)) for folds in given.values() for g in folds]
        )
    name = f"external-{entry.model}-{mark[:6]}"
    plan = Plan(uuid.uuid4().hex, name, dataset_facts(dataset), [entry], fingerprints=fingerprints)
    workspace.create()
    ledger = Ledger(workspace.sweep(plan.name))
    with ledger.held(plan.name), publishing(workspace, ledger, lambda text: None) as publisher:
        with suppress(LostPlanError):  # the name says what it was
            plan = ledger.plan() or plan
        whole = ledger.whole(ledger.records())
        ledger.write_plan(plan, timelines_to_json(dataset))
        for patient, folds in given.items():
            for fold in folds:
                if refit_key(entry.key, patient, fold.fold) not in whole:
                    ledger.add(_record(ledger, entry, patient, fold))
        publisher.begin(plan, ledger.records().values())
    return plan.name


def _record(ledger: Ledger, entry: Entry, patient: str, given: Given) -> Record:
    key, now_s = refit_key(entry.key, patient, given.fold), time.time()
    files = {"probabilities.parquet": f"files/{key}/probabilities.parquet"}
    content = to_parquet(given.table, given.rows, given.probabilities, given.tested)
    ledger.artifacts.put(files["probabilities.parquet"], content)
    if given.spans:
        files["spans.json"] = f"files/{key}/spans.json"
        ledger.artifacts.put(files["spans.json"], json.dumps(given.spans, default=np.ndarray.tolist).encode())
    metrics, details = scored(content, given.rule, entry.protocol)
    details |= {"uncovered_hours": given.uncovered_hours, "events": given.events, "notes": list(given.notes)}
    details["signal"] = {patient: {"said": list(given.table.patient.changes), "files": 0}}
    return Record(
        key,
        "refit",
        entry.key,
        patient,
        given.fold,
        "done",
        1,
        {},
        metrics,
        [],
        details,
        files,
        None,
        now_s,
        now_s,
    )
