"""Folds that have passed the leak check, and what that check needs to know of the files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from preictal.errors import InputError, unknown
from preictal.evaluation.cohort import Cohort, Fold
from preictal.evaluation.leaks import Spans, check_fold
from preictal.evaluation.protocol import Protocol
from preictal.storage.artifacts import digest
from preictal_datasets.io import storage
from preictal_datasets.signal.cache import SignalCache
from preictal_datasets.signal.chunks import location_of
from preictal_datasets.signal.stored_twins import twins_among
from preictal_datasets.signal.twins import Twin
from preictal_datasets.timeline import TRAIN_DATA, Dataset, Patient


@dataclass(frozen=True)
class FileFacts:
    contents: dict[str, str]  # file -> fingerprint
    twins: Sequence[Twin] = ()  # stretches of signal that two files share

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        patients: list[Patient],
        cache: Path | None,
        on_file: Callable[[int, int], None] = lambda *at: None,
    ) -> "FileFacts":
        """Without a cache no file is read past its header, so copies of a file go unnoticed."""
        if cache is None:
            return cls({name: name for patient in patients for name in patient.files})
        contents = file_contents(dataset, patients, cache, on_file)
        return cls(contents, twins_among(dataset, patients, cache, contents))

    @classmethod
    def for_folds(cls, cohort: Cohort, tested: Sequence[str], cache: Path) -> "FileFacts":
        """Of all that these patients' folds hold. A data set of sidecars alone has no signal to compare."""
        others = [patient.id for patient in cohort.usable] if cohort.protocol.pools_patients else []
        patients = [patient for patient in cohort.dataset.patients if patient.id in {*tested, *others}]
        files = (location_of(cohort.dataset, r) for patient in patients for r in patient.recordings)
        return cls.of(cohort.dataset, patients, cache if any(map(storage.is_file, files)) else None)


def checked_folds(
    cohort: Cohort, patient: str, files: FileFacts, pretraining: tuple[str, ...] = (), history_min: float = 0
) -> Iterator[tuple[Fold, dict[str, Spans]]]:
    for fold in (cohort.fold(patient, index) for index in range(cohort.fold_count(patient))):
        yield fold, check_fold(cohort, fold, files.contents, pretraining, files.twins, history_min)


def asked_patients(dataset: Dataset, names: Sequence[str] | None) -> list[str]:
    """In the data set's order. None asks for all."""
    known = [patient.id for patient in dataset.patients if patient.partition != TRAIN_DATA]
    for name in names or ():
        if name not in known:
            raise unknown("patient", name, known)
    return [name for name in known if names is None or name in names]


def testable_patients(cohort: Cohort, names: Sequence[str] | None) -> list[str]:
    """Those of the asked patients who have folds. There is at least one."""
    asked = asked_patients(cohort.dataset, names)
    excluded = {name: reason for name in asked if (reason := cohort.excluded(name))}
    if len(excluded) == len(asked):
        raise nobody_to_test(cohort.protocol, excluded)
    return [name for name in asked if name not in excluded]


def nobody_to_test(protocol: Protocol, excluded: dict[str, str]) -> InputError:
    lines = [f"  {patient}: {reason}" for patient, reason in list(excluded.items())[:4]]
    more = [f"  and {len(excluded) - 4} more; `preictal inspect` lists them all"] if len(excluded) > 4 else []
    return InputError("\n".join([f"No patient can be tested under {protocol.name}.", *lines, *more]))


def file_contents(
    dataset: Dataset,
    patients: list[Patient],
    cache: Path,
    on_file: Callable[[int, int], None] = lambda *at: None,
) -> dict[str, str]:
    recordings = {r.name: r for patient in patients for r in patient.recordings}
    signals, contents = SignalCache(cache), {}
    for name, recording in recordings.items():
        contents[name] = signals.fingerprint(dataset, recording)
        on_file(len(contents), len(recordings))
    return contents


def fingerprint(patient: Patient, contents: dict[str, str]) -> str:
    recordings = [
        (contents[r.name], r.start_s, r.offset_s, r.duration_s, r.clock) for r in patient.recordings
    ]
    seizures = [(s.onset_s, s.end_s) for s in patient.seizures]
    return digest(recordings, seizures, patient.channels, patient.person, patient.mains_hz, patient.partition)
