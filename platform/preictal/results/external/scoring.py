"""Scoring predictions that were made elsewhere. Neither torch nor Ray is imported."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from preictal.errors import InputError
from preictal.evaluation.chance import caveats
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.exposure import declared, seen
from preictal.evaluation.patients import all_metrics
from preictal.evaluation.protocol import Protocol
from preictal.read_notes import mark_warnings
from preictal.results.external.given import LABELLING, Given, given_unsplit
from preictal.results.external.on_folds import given_on_folds, tested_in
from preictal.results.leaderboard.budget_notes import budget_notes
from preictal.results.leaderboard.cohort import cohort_metrics
from preictal.results.leaderboard.floor import cohort_blind
from preictal.results.leaderboard.ranking import group_id, group_of
from preictal.results.leaderboard.skill import Judged, judge_skill
from preictal.results.leaderboard.verdict import on_trust, skill_sentence
from preictal.storage.records import Entry, dataset_facts
from preictal.storage.workspace import Workspace
from preictal.typed import Row, Score, ScoredPatient
from preictal.windows.checked import FileFacts, asked_patients, fingerprint
from preictal.wording import Aside, counted, warnings_among
from preictal_datasets.discover import open_dataset
from preictal_datasets.tables.predictions import read_predictions
from preictal_datasets.timeline import Patient, Seizure

if TYPE_CHECKING:
    import pandas as pd


def score_table(
    source: "str | Path | pd.DataFrame",
    data: str | Path,
    protocol: Protocol,
    patients: Sequence[str] | None,
    add_as: str | None,
    workspace: str | Path | None,
    pretrained_on: Sequence[str] = (),
) -> Score:
    corpora = declared(pretrained_on, "pretrained_on")
    dataset = open_dataset(data)
    asked = asked_patients(dataset, patients)
    columns = [f"p_{name}" for name in protocol.classes if len(protocol.classes) > 2]
    table = read_predictions(source, dataset, {name: getattr(protocol, name) for name in LABELLING}, columns)
    if columns and (table.by_class is None or table.fold is None):
        raise InputError(
            f"One probability per window cannot be scored as {protocol.task}. Use the task predict or detect, "
            f"or add the columns fold, {', '.join(columns)}."
        )
    path = str(Path(source).resolve()) if isinstance(source, str | Path) else "TABLE.csv"
    name, on_folds = add_as or "", table.fold is not None
    entry = Entry(
        name,
        name,
        protocol,
        given={"predictions": path},
        external=True,
        pretrained_on=corpora,
        on_folds=on_folds,
    )
    if on_folds:
        cohort, place = Cohort(dataset, protocol), Workspace.at(workspace)
        tested = tested_in(table, cohort, patients)
        files = FileFacts.for_folds(cohort, tested, place.cache_at_hand)
        given = given_on_folds(table, cohort, tested, files)
        counts = {patient: count for patient in cohort.patients if (count := cohort.fold_count(patient))}
        fingerprints = {p.id: fingerprint(p, files.contents) for p in dataset.patients if p.id in given}
        entry = replace(
            entry,
            excluded={patient: reason for patient in asked if (reason := cohort.excluded(patient))},
            untested={patient: count for patient in given if (count := cohort.untested(patient))},
        )
    else:
        cohort = Cohort(dataset, protocol.changed(preictal_overlap=0, ictal_overlap=0))
        given, fingerprints = given_unsplit(table, cohort, patients), {}
        counts = {patient.id: 1 for patient in cohort.usable}
    if not given:
        raise InputError(
            f"{table.location} holds no prediction for {', '.join(patients or ['any patient'])}."
        )
    rows = [_patient(cohort, patient, folds, entry) for patient, folds in given.items()]
    absent = [patient for patient in counts if patient not in given and patient in asked]
    entry = replace(entry, folds={patient: counts.get(patient, 1) for patient in [*given, *absent]})
    every = [fold for folds in given.values() for fold in folds]
    lacking = [
        f"The table has {len(folds)} of {patient}'s {entry.folds[patient]} folds, so it takes no rank. "
        "The floor is of those folds alone."
        for patient, folds in given.items()
        if len(folds) < entry.folds[patient]
    ]
    corpus, uncovered_hours = (
        seen(corpora, dataset_facts(dataset), given),
        sum(r["uncovered_hours"] for r in rows),
    )
    unranked = "has seen this data" if corpus else "partial" if absent or lacking or uncovered_hours else None
    indices = {patient: sorted(one.fold for one in folds) for patient, folds in given.items() if on_folds}
    covered_end_s = {
        patient: one.predictions.end_s for patient, (one, *_) in given.items() if one.uncovered_hours
    }
    blind = cohort_blind(Cohort(dataset, protocol), list(given), indices, covered_end_s)
    left_out = sum(patient not in given for patient in counts)
    judged = Judged(patients=rows, unranked="leaks" if protocol.leaks else unranked, left_out=left_out)
    (skill,) = judge_skill([(judged, blind)])
    exposed = [f"The model was pretrained on {corpus}, which it is tested on, so it takes no rank."] * bool(
        corpus
    )
    means = cohort_metrics(rows)
    report: Score = {
        "dataset": dataset.name,
        "simulated": dataset.simulated,
        "protocol": protocol.name,
        "task": protocol.task,
        "alarm_budget_per_hour": protocol.alarm_budget_per_hour,
        **means,
        "uncovered_hours": uncovered_hours,
        "pretrained_on": corpora,
        "blind": blind,
        "skill": skill,
        "verdict": skill_sentence(skill, blind),
        "patients": rows,
        "absent_patients": absent,
        "notes": [
            *exposed,
            *budget_notes(
                protocol, [fold.rule for fold in every if on_folds], means["false_alarms_per_hour"], rows
            ),
            *lacking,
            *_notes(rows, absent),
            *dict.fromkeys(note for fold in every for note in fold.notes),
            *mark_warnings(dataset, list(given)),
        ],
        "warnings": [],
    }
    report |= {"notes": list(map(str, report["notes"])), "warnings": warnings_among(report["notes"])}
    if add_as is not None:
        from preictal.results.external.adding import add_external

        report["sweep"] = add_external(entry, dataset, given, fingerprints, Workspace.at(workspace))
    if on_folds:
        report["group"] = group = group_of(entry, dict.fromkeys(absent, dataset.root) | fingerprints)
        beside = _rows_of(group, place) if workspace or place.folder.exists() else []
        report["verdict"] += on_trust(["This result"], beside)
    return report


def _rows_of(group: str, workspace: Workspace) -> list[Row]:
    """Best first. Only the sweeps that have a row in the group are scored."""
    from preictal.results.leaderboard.board import board_of
    from preictal.results.stored.reading import store_of
    from preictal.results.stored.sweeps import read_sweeps

    store = store_of(workspace)
    sweeps = [s for s in read_sweeps(store) if any(group_id(s.plan, e) == group for e in s.plan.entries)]
    board = board_of(sweeps, store)
    return [board["rows"][index] for one in board["groups"] if one["id"] == group for index in one["rows"]]


def _patient(cohort: Cohort, name: str, folds: Sequence[Given], entry: Entry) -> ScoredPatient:
    table, pairs = cohort.table(name), {given.fold: (given.predictions, given.rule) for given in folds}
    apart = [table.patient.seizures[index] for index in table.leads if index not in table.testable]
    found = {
        "patient": name,
        "person": table.patient.person,
        **all_metrics(cohort, name, pairs, entry.unsplit),
        **folds[0].events,
        "scorable_hours": sum(given.scorable_hours for given in folds),
        "uncovered_hours": sum(given.uncovered_hours for given in folds),
        "unrecorded_seizures": [{"file": s.file, "onset_s": _in_file(table.patient, s)} for s in apart],
    }
    return cast(ScoredPatient, found)


def _in_file(patient: Patient, seizure: Seizure) -> float | None:
    starts = (
        r for r in reversed(patient.recordings) if r.name == seizure.file and r.start_s <= seizure.onset_s
    )
    return next((seizure.onset_s - r.start_s + r.offset_s for r in starts), None)


def _notes(rows: list[ScoredPatient], absent: list[str]) -> list[str]:
    notes = [
        f"{row['patient']}: the table leaves {row['uncovered_hours']:.2f} h of {row['scorable_hours']:.2f} h of scored "
        "time uncovered. No false alarm can be counted there, and seizures there count as missed. "
        "The floor leaves that time out too."
        for row in rows
        if row["uncovered_hours"]
    ]
    if apart := [s["file"] for row in rows for s in row["unrecorded_seizures"]]:
        notes.append(
            f"Not counted, as too little of the time that they are judged by was recorded: "
            f"{counted(len(apart), 'lead seizure')}, in {', '.join(dict.fromkeys(apart))}."
        )
    if absent:
        notes.append(
            f"The table has nothing for {counted(len(absent), 'patient')} that could be scored: {', '.join(absent)}."
        )
    return [*notes, *map(Aside, caveats(rows))]
