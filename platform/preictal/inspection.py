"""What a data set holds and what a protocol makes of it, from headers alone."""

from typing import Any

from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import Protocol
from preictal.results.floor import cohort_blind
from preictal.storage.records import dataset_facts
from preictal.wording import counted
from preictal_datasets.timeline import Dataset

SUMMED = (
    "recordings",
    "hours",
    "seizures",
    "lead_seizures",
    "testable_seizures",
    "interictal_hours",
    "folds",
)


def inspect_dataset(dataset: Dataset, protocol: Protocol, blind: bool = False) -> dict[str, Any]:
    cohort = Cohort(dataset, protocol)
    patients = [_patient(cohort, patient.id) for patient in dataset.patients]
    totals = {name: sum(patient[name] for patient in patients) for name in SUMMED}
    totals |= {"patients": len(patients), "people": len({patient["person"] for patient in patients})}
    facts = dataset_facts(dataset)
    return {
        "dataset": facts.pop("name"),
        **facts,
        "notes": list(dataset.notes),
        "protocol": protocol.name,
        "protocol_fields": protocol.model_dump(mode="json"),
        "totals": totals,
        "patients": patients,
        **({"blind": cohort_blind(cohort, list(cohort.patients))} if blind else {}),
    }


def _patient(cohort: Cohort, name: str) -> dict[str, Any]:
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
        "notes": [*patient.notes, *([untested] if cohort.untested(name) else [])],
    }
