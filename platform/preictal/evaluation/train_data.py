"""A sweep's `train_data` joins its `data` as one data set, whose added patients are only learned from."""

from dataclasses import replace
from pathlib import Path

from preictal.evaluation.exposure import CASES
from preictal_datasets.discover import open_dataset
from preictal_datasets.timeline import TRAIN_DATA, Dataset, Patient


def open_data(data: str | Path, train_data: str | Path | None) -> Dataset:
    tested = open_dataset(data)
    return tested if train_data is None else joined(tested, open_dataset(train_data))


def joined(tested: Dataset, training: Dataset) -> Dataset:
    """The added patients and files get a prefix, since both sets may have a `p01` who is not the same."""
    people = {_plain(patient.person): patient.person for patient in tested.patients}
    # A model that names no rate takes its training data's, and must not learn from a band that a test lacks.
    everyone = [patient for patient in (*tested.patients, *training.patients) if not patient.unusable]
    rate_hz = min((r.rate_hz for patient in everyone for r in patient.recordings), default=0)

    def added(patient: Patient) -> Patient:
        known = _plain(patient.person) in people and _names_one_person(patient.person, tested, training)
        return replace(
            patient,
            id=TRAIN_DATA + patient.id,
            person=people[_plain(patient.person)] if known else TRAIN_DATA + patient.person,
            recordings=tuple(
                replace(r, name=TRAIN_DATA + r.name, rate_hz=rate_hz or r.rate_hz) for r in patient.recordings
            ),
            seizures=tuple(replace(s, file=TRAIN_DATA + s.file) for s in patient.seizures),
            partition=TRAIN_DATA,
        )

    return replace(
        tested,
        patients=(*tested.patients, *map(added, training.patients)),
        unsure_marks=(*tested.unsure_marks, *((TRAIN_DATA + case, n) for case, n in training.unsure_marks)),
        unread_marks=(*tested.unread_marks, *(TRAIN_DATA + case for case in training.unread_marks)),
        train_data=replace(training, patients=()),
    )


def _names_one_person(name: str, *both: Dataset) -> bool:
    """Whether a person's name that both sets have means the same in each.

    It does in one corpus or folder, and where a table of patients gave a name that is not a folder's own.
    """
    one, other = both
    if one.root == other.root or (one.corpus and one.corpus == other.corpus):
        return True
    if not (one.simulated or other.simulated) and any(case.fullmatch(name) for case in CASES.values()):
        return True
    return any(_plain(name) not in {_plain(p.id) for p in dataset.patients} for dataset in both)


def _plain(name: str) -> str:
    return name.casefold().removeprefix("sub-")
