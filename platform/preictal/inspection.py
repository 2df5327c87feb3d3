"""What a data set holds and what a protocol makes of it, from headers and annotations."""

from collections.abc import Sequence
from typing import Any, cast

from preictal.errors import unknown
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import Protocol
from preictal.read_notes import advice, read_facts, report_notes, signal_report
from preictal.results.leaderboard.floor import cohort_blind
from preictal.typed import InspectedPatient, Inspection, Sizes
from preictal.wording import counted
from preictal_datasets.read_report import DatasetScan, ReadReport


def inspect_scan(
    found: DatasetScan,
    protocol: Protocol,
    only: Sequence[str] | None = None,
    *,
    signal: bool = False,
    blind: bool = False,
) -> Inspection:
    dataset, cohort = found.dataset, Cohort(found.dataset, protocol)
    for name in only or ():
        if name not in cohort.patients:
            raise unknown("patient", name, list(cohort.patients))
    names = [name for name in cohort.patients if not only or name in only]
    patients = [_patient(cohort, name, found.read_reports[name]) for name in names]
    if signal:
        checked = signal_report(dataset, [cohort.patients[name] for name in names])
        for patient in patients:
            patient["signal"], notes = checked[patient["patient"]]
            patient["notes"] += notes
    sums = {name: sum(cast(Any, patient)[name] for patient in patients) for name in Sizes.__annotations__}
    people = {patient["person"] for patient in patients}
    report: Inspection = {
        "dataset": dataset.name,
        "corpus": dataset.corpus,
        "format": dataset.format,
        "root": dataset.root,
        "simulated": dataset.simulated,
        "notes": list(dataset.notes),
        "advice": advice(dataset, [found.read_reports[name] for name in names]),
        "protocol": protocol.name,
        "protocol_fields": protocol.model_dump(mode="json"),
        "totals": {**cast(Sizes, sums), "patients": len(patients), "people": len(people)},
        "patients": patients,
    }
    return report | {"blind": cohort_blind(cohort, names)} if blind else report


def _patient(cohort: Cohort, name: str, read_report: ReadReport) -> InspectedPatient:
    patient, table = cohort.patients[name], cohort.table(name)
    untested = (
        f"{counted(cohort.untested(name), 'seizure')} cannot be tested, for lack of a class to train on"
    )
    return {
        "patient": name,
        "person": patient.person,
        "recordings": len(patient.files),
        "hours": patient.hours,
        "seizures": len(patient.seizures),
        "lead_seizures": len(table.leads),
        "testable_seizures": len(table.testable),
        "interictal_hours": table.interictal_hours,
        "folds": cohort.fold_count(name),
        "excluded": cohort.excluded(name),
        "channels": list(patient.channels),
        "rates_hz": sorted({recording.rate_hz for recording in patient.recordings}),
        "notes": [
            *patient.notes,
            *report_notes(patient, read_report),
            *([untested] if cohort.untested(name) else []),
        ],
        **read_facts(patient, read_report),
    }
