"""Putting predictions that were made elsewhere on the leaderboard."""

import time
import uuid
from collections.abc import Mapping
from contextlib import suppress

from preictal.errors import InputError
from preictal.evaluation.alarms import AlarmRule
from preictal.results.external.given import Given
from preictal.storage.artifacts import digest
from preictal.storage.ledger import Ledger, LostPlanError
from preictal.storage.probabilities import scored, to_parquet
from preictal.storage.records import Entry, Plan, Record, dataset_facts, refit_key, timelines_to_json
from preictal.storage.workspace import Workspace
from preictal.tracking.publisher import publishing
from preictal_datasets.timeline import Dataset


def add_external(entry: Entry, dataset: Dataset, given: Mapping[str, Given], workspace: Workspace) -> str:
    """A sweep of its own, named for its content: adding the same table again changes nothing."""
    if not 0 < len(entry.model.strip()) <= 150:
        raise InputError("The name for the leaderboard must have 1 to 150 characters.")
    contents = {
        patient: [
            a.tobytes().hex() for a in (g.probabilities, g.table.start_s[g.rows], g.table.label[g.rows])
        ]
        for patient, g in given.items()
    }
    absent = [patient for patient in entry.folds if patient not in given]
    mark = digest(dataset.root, entry.protocol.name, absent, contents, *entry.pretrained_on)
    plan = Plan(uuid.uuid4().hex, f"external-{entry.model}-{mark[:6]}", dataset_facts(dataset), [entry])
    workspace.create()
    ledger = Ledger(workspace.sweep(plan.name))
    with ledger.held(plan.name), publishing(workspace, ledger, lambda text: None) as publisher:
        with suppress(LostPlanError):  # the name says what it was
            plan = ledger.plan() or plan
        whole = ledger.whole(ledger.records())
        ledger.write_plan(plan, timelines_to_json(dataset))
        for patient, of_patient in given.items():
            if refit_key(entry.key, patient, 0) not in whole:
                ledger.add(_record(ledger, entry, patient, of_patient))
        publisher.begin(plan, ledger.records().values())
    return plan.name


def _record(ledger: Ledger, entry: Entry, patient: str, given: Given) -> Record:
    key, now_s = refit_key(entry.key, patient, 0), time.time()
    files = {"probabilities.parquet": f"files/{key}/probabilities.parquet"}
    content = to_parquet(given.table, given.rows, given.probabilities, given.tested)
    ledger.artifacts.put(files["probabilities.parquet"], content)
    metrics, details = scored(content, AlarmRule.of(entry.protocol), entry.protocol)
    details |= {"uncovered_hours": given.uncovered_hours, "events": given.events, "notes": list(given.notes)}
    details["signal"] = {patient: {"said": list(given.table.patient.changes), "files": 0}}
    return Record(
        key, "refit", entry.key, patient, 0, "done", 1, {}, metrics, [], details, files, None, now_s, now_s
    )
