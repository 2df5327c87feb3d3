"""Scoring predictions that were made elsewhere. Neither torch nor Ray is imported."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

from preictal.errors import InputError, unknown
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.chance import caveats
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.exposure import declared, seen
from preictal.evaluation.patients import all_metrics
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.stream import Predictions
from preictal.read_notes import mark_warnings
from preictal.results.external.given import Given, read_given
from preictal.results.leaderboard.budget_notes import budget_notes
from preictal.results.leaderboard.cohort import cohort_metrics
from preictal.results.leaderboard.floor import cohort_blind
from preictal.results.leaderboard.skill import Judged, judge_skill
from preictal.results.leaderboard.verdict import skill_sentence
from preictal.storage.records import Entry, dataset_facts
from preictal.storage.workspace import Workspace
from preictal.typed import Score, ScoredPatient
from preictal.wording import counted
from preictal_datasets.discover import open_dataset
from preictal_datasets.timeline import Patient, Seizure


def score_table(
    path: Path,
    data: str | Path,
    protocol: Protocol,
    patients: Sequence[str] | None,
    add_as: str | None,
    workspace: str | Path | None,
    pretrained_on: Sequence[str] = (),
) -> Score:
    corpora = declared(pretrained_on, "pretrained_on")
    if len(protocol.classes) > 2:
        raise InputError(
            f"One probability per window cannot be scored as {protocol.task}. Use the task predict or detect."
        )
    dataset = open_dataset(data)
    cohort = Cohort(dataset, protocol.changed(preictal_overlap=0, ictal_overlap=0))
    for name in patients or ():
        if name not in cohort.patients:
            raise unknown("patient", name, cohort.patients)
    given = read_given(path, cohort, patients)
    rows = [_patient(cohort, name, of_patient) for name, of_patient in given.items()]
    absent = [p.id for p in cohort.usable if p.id not in given and (not patients or p.id in patients)]
    corpus, uncovered_hours = (
        seen(corpora, dataset_facts(dataset), given),
        sum(r["uncovered_hours"] for r in rows),
    )
    unranked = "has seen this data" if corpus else "partial" if absent or uncovered_hours else None
    blind = cohort_blind(Cohort(dataset, protocol), list(given))
    left_out = sum(patient.id not in given for patient in cohort.usable)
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
            *budget_notes(protocol, [], means["false_alarms_per_hour"], rows),
            *_notes(rows, absent),
            *dict.fromkeys(note for of_patient in given.values() for note in of_patient.notes),
            *mark_warnings(dataset, list(given)),
        ],
    }
    if add_as is not None:
        from preictal.results.external.adding import add_external

        source, folds = {"predictions": str(path.resolve())}, dict.fromkeys([*given, *absent], 1)
        entry = Entry(
            add_as, add_as, protocol, given=source, folds=folds, external=True, pretrained_on=corpora
        )
        report["sweep"] = add_external(entry, dataset, given, Workspace.at(workspace))
    return report


def _patient(cohort: Cohort, name: str, given: Given) -> ScoredPatient:
    table, rule = cohort.table(name), AlarmRule.of(cohort.protocol)
    predictions = Predictions.of(given.table, given.rows, given.probabilities, given.tested)
    apart = [table.patient.seizures[index] for index in table.leads if index not in table.testable]
    found = {
        "patient": name,
        "person": table.patient.person,
        **all_metrics(cohort, name, {0: (predictions, rule)}, external=True),
        **given.events,
        "scorable_hours": given.scorable_hours,
        "uncovered_hours": given.uncovered_hours,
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
        "time uncovered. No false alarm can be counted there, and seizures there count as missed."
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
    return notes + caveats(rows)
