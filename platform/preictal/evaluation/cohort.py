"""What a protocol makes of a data set: who can be tested, why not, and each patient's folds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from preictal.errors import InputError
from preictal.evaluation import splits
from preictal.evaluation.channels import narrowed, shared_channels
from preictal.evaluation.control import sham_table
from preictal.evaluation.labels import INTERICTAL, WindowTable, label_patient
from preictal.evaluation.protocol import SCORING_FIELDS, Protocol
from preictal.evaluation.rationing import rationed, seizures_in
from preictal.evaluation.splits import Split
from preictal_datasets.timeline import TRAIN_DATA, Dataset, Patient
from preictal_models.windows import Array

RowsByPatient = dict[str, Array]  # patient -> rows of their table
SEIZURES_NEEDED = {"chronological": 3, "leave-one-seizure-out": 2, "shuffled-windows": 2, "pooled-5-fold": 1}
EVERYTHING = -1  # the index of the fold that trains on all data and tests on none


@dataclass(frozen=True, eq=False)
class Fold:
    patient: str
    index: int
    channels: tuple[str, ...]
    train: RowsByPatient
    test: Array
    seizures: tuple[int, ...]
    # The training side, cut again for the search. Both are empty when a class is too small to be cut.
    inner: RowsByPatient
    validation: dict[str, Split]


class Cohort:
    """Labels and folds follow from these arguments alone, so every worker finds the same ones."""

    def __init__(self, dataset: Dataset, protocol: Protocol, seed: int = 0, control: bool = False) -> None:
        if dataset.train_data and protocol.split != "train-data":
            raise InputError(f"train_data is itself the split, so it does not go with {protocol.split}.")
        self.dataset, self.protocol, self.seed, self.control = dataset, protocol, seed, control
        self.patients = {patient.id: patient for patient in narrowed(dataset.patients, protocol.channels)}
        self._tables: dict[str, WindowTable] = {}
        self._cuts: dict[str, list[Split]] = {}
        self._together: dict[int, tuple[RowsByPatient, tuple[RowsByPatient, dict[str, Split]]]] = {}

    def sharing(self, others: Iterable["Cohort"]) -> "Cohort":
        """Take the labels, and the cuts that are not drawn, from one that differs only in its seed or scoring.

        So more seeds or thresholds take no more memory. Read scoring fields from a cohort, never from its tables.
        """
        unscored = self.protocol.at_preset(SCORING_FIELDS)
        for other in () if self.control else others:
            if not other.control and other.protocol.at_preset(SCORING_FIELDS) == unscored:
                self._tables = other._tables
                self._cuts = {} if self.protocol.leaks else other._cuts
                break
        return self

    def table(self, patient: str) -> WindowTable:
        if patient not in self._tables:
            table = label_patient(self.patients[patient], self.protocol)
            self._tables[patient] = sham_table(table, self.seed) if self.control else table
        return self._tables[patient]

    def excluded(self, patient: str) -> str | None:
        """Why this patient cannot be tested."""
        reason = self._unusable(patient)
        if reason is None:
            reason = (self._cannot_pool if self.protocol.pools_patients else self._cannot_split)(patient)
        return reason

    def fold_count(self, patient: str) -> int:
        if self.excluded(patient):
            return 0
        return 1 if self.protocol.pools_patients else len(self._usable_cuts(patient))

    def untested(self, patient: str) -> int:
        """Seizures that could be tested but for their fold, which lacks a class to train on."""
        if self.excluded(patient) or self.protocol.pools_patients or self.protocol.leaks:
            return 0
        first_cut = SEIZURES_NEEDED["chronological"] - 1 if self.protocol.split == "chronological" else 0
        return len(self.table(patient).testable) - first_cut - self.fold_count(patient)

    def fold(self, patient: str, index: int) -> Fold:
        table, pooled = self.table(patient), self.protocol.pools_patients
        if pooled and index != EVERYTHING:
            return self._pooled_fold(patient)
        if self.protocol.split == "train-data":  # all that may be learned from is in its one fold
            return replace(self._pooled_fold(patient), index=index, test=np.empty(0, int), seizures=())
        if index == EVERYTHING:
            cut = Split(splits.whole(table).train, np.empty(0, int), ())
        else:
            cut = self._usable_cuts(patient)[index]
        if self.protocol.split == "pooled-5-fold":
            return self._shuffled_together(patient, index, cut)
        train = self._rationed(self._whole(self.others(patient) if pooled else []) | {patient: cut.train})
        channels = self._common_channels(patient) if pooled else table.patient.channels
        return Fold(
            patient, index, channels, train, cut.held, cut.seizures, *self._last_case_cut(train, cut.held)
        )

    def others(self, patient: str) -> list[str]:
        """Other people's cases that can be learned from. Under the official split, none that it tests."""
        if self.protocol.split == "train-data":  # the leak check refuses a person who is in both sets
            return [p.id for p in self.usable if p.partition == TRAIN_DATA]
        person = self.patients[patient].person
        if self.protocol.meets_same_person:
            return [p.id for p in self.usable if p.id != patient]
        cases = [p for p in self.usable if p.person != person]
        if self.protocol.split == "official":
            tested = {p.person for p in self.dataset.patients if p.partition == "eval"}
            cases = [p for p in cases if p.person not in tested]
        return [p.id for p in cases]

    def amounts(self, side: RowsByPatient) -> dict[str, int]:
        """What a training side holds of each thing that the protocol can limit."""
        labels = self.labels(side)
        counts = np.bincount(labels[labels >= 0], minlength=len(self.protocol.classes))
        seizures = sum(len(seizures_in(self.table(name), rows)) for name, rows in side.items())
        return {"train_seizures": seizures, "train_windows_per_class": int(counts.min())}

    def labels(self, side: RowsByPatient) -> Array:
        return np.concatenate([np.empty(0, int), *(self.table(p).label[rows] for p, rows in side.items())])

    @cached_property
    def usable(self) -> list[Patient]:
        return [p for p in self.patients.values() if self._unusable(p.id) is None]

    def _unusable(self, name: str) -> str | None:
        patient, protocol = self.patients[name], self.protocol
        if patient.unusable:
            return patient.unusable
        source, case = self.dataset.source_of(name)
        listed = protocol.chbmit_patients if source.corpus == "chbmit" else None
        if listed is not None and case not in listed:
            return f"not in the cohort of the {protocol.base} paper"
        # Sidecars alone may name none, and can still be scored against.
        if len(patient.channels) == 1 and not protocol.channels:
            return f"its files share {len(patient.channels)} EEG channel, and models need 2"
        if not patient.seizures:
            return "no seizures"
        table = self.table(name)
        if self.control and not table.patient.seizures:
            return "no seizure-free stretch is long enough to hold a sham onset"
        span_min = protocol.preictal_min + protocol.horizon_min
        longest_min = max((r.duration_s for r in patient.recordings), default=0) / 60
        if not table.testable and longest_min < span_min:
            return (
                f"the recordings are too short for prediction: {patient.hours * 60:.0f} min in all, and no "
                f"seizure has half of its {protocol.preictal_min:g} min preictal span recorded; "
                "the detection protocol can use them"
            )
        needed_hours = 0 if self.control else protocol.min_interictal_hours
        if table.interictal_hours < needed_hours or not table.interictal_hours:
            needed = f"{needed_hours:g} h" if needed_hours else "some"
            return (
                f"too little interictal time: {table.interictal_hours:.2f} h, and the protocol needs {needed}"
            )
        if not np.any(table.label > INTERICTAL) or not table.testable:
            return f"too few seizures: none can be tested{self._testable_means}"
        return None

    @property
    def _testable_means(self) -> str:
        if self.protocol.task == "detect":
            return ""
        return " (a lead seizure with at least half its preictal span recorded)"

    def _cannot_split(self, name: str) -> str | None:
        table, split = self.table(name), self.protocol.split
        if split == "chronological" and not table.patient.order_known:
            return (
                "the order of its files is unknown, so no chronological split exists; leave one seizure out"
            )
        # Shuffling needs one seizure. It asks for two only to test the same patients as an audit's other steps.
        needed = 1 if self.protocol.test_on == "overlapped" else SEIZURES_NEEDED[split]
        if len(table.testable) < needed:
            return (
                f"too few seizures: {len(table.testable)} can be tested{self._testable_means}, "
                f"and {split} needs {needed}"
            )
        if split == "pooled-5-fold" and len(self._common_channels(name)) < 2 and not self.protocol.channels:
            return "the patients share fewer than 2 channels"
        if not self._usable_cuts(name):
            return "no fold has both interictal time and a seizure to train on"
        return None

    def _cannot_pool(self, name: str) -> str | None:
        partition = self.patients[name].partition
        if self.protocol.split == "official" and partition != "eval":
            return f"in the {partition} partition" if partition else "the data set has no official split"
        if partition == TRAIN_DATA:
            return "in train_data"
        if self.protocol.split == "train-data" and not self.others(name):
            unfit = [p for p in self.patients.values() if p.partition == TRAIN_DATA]
            if not unfit:
                return "this split needs a sweep's train_data"
            return f"nobody in train_data can be learned from ({unfit[0].id}: {self._unusable(unfit[0].id)})"
        if not self.others(name):
            return f"{self.protocol.split} needs another person to train on"
        if len(self._common_channels(name)) < 2 and not self.protocol.channels:
            return "it shares fewer than 2 channels with the people it would be trained on"
        return None

    def _usable_cuts(self, name: str) -> list[Split]:
        if name not in self._cuts:
            table = self.table(name)
            if self.protocol.leaks:
                cuts = splits.shuffled_windows(table, self.seed)
            elif self.protocol.split == "chronological":
                cuts = splits.chronological(table)
            else:
                cuts = splits.leave_one_seizure_out(table)
            usable = [c for c in cuts if len(c.held) and _has_both(table.label[c.train])]
            # Pooled folds go by their number, so a patient has all of them or none.
            self._cuts[name] = [] if self.protocol.trains_on_others and len(usable) < len(cuts) else usable
        return self._cuts[name]

    def _common_channels(self, name: str) -> tuple[str, ...]:
        if self.protocol.split == "pooled-5-fold":  # in one order for everyone
            first, *rest = self.usable
            return tuple(c for c in first.channels if all(c in other.channels for other in rest))
        if self.protocol.split == "train-data" and not self.protocol.channels:
            return shared_channels([self.patients[other] for other in self.others(name)], self.patients[name])
        held = [set(self.patients[other].channels) for other in self.others(name)]
        return tuple(c for c in self.patients[name].channels if all(c in channels for channels in held))

    def _whole(self, names: list[str]) -> RowsByPatient:
        return {name: np.flatnonzero(self.table(name).trainable) for name in names}

    def _rationed(self, side: RowsByPatient) -> RowsByPatient:
        return rationed({name: self.table(name) for name in side}, side, self.protocol)

    def _with_seizures(self, side: RowsByPatient) -> list[str]:
        if not self.protocol.limits_training:
            return list(side)
        return [name for name, rows in side.items() if seizures_in(self.table(name), rows)]

    def _last_case_cut(self, train: RowsByPatient, test: Array) -> tuple[RowsByPatient, dict[str, Split]]:
        last = self._with_seizures(train)[-1]
        cut = splits.validation_cut(self.table(last), train[last], test)
        return self._search_sides(train | {last: cut.train}, {last: cut})

    def _shuffled_together(self, name: str, index: int, cut: Split) -> Fold:
        """Everyone's fold of this number has one training side, and so one model."""
        if index not in self._together:
            names = [p.id for p in self.usable if self._usable_cuts(p.id)]
            train = self._rationed(
                self._whole(names)
                if index == EVERYTHING
                else {p: self._usable_cuts(p)[index].train for p in names}
            )
            self._together[index] = train, self._last_case_cut(train, np.empty(0, int))
        train, search = self._together[index]
        return Fold(name, index, self._common_channels(name), train, cut.held, (), *search)

    def _pooled_fold(self, name: str) -> Fold:
        train = self._rationed(self._whole(self.others(name)))
        candidates = self._with_seizures(train)
        held = self._validation_cases(candidates)
        if len(held) < len(candidates):
            samples = {other: splits.validation_sample(self.table(other), train[other]) for other in held}
            strangers = {self.patients[other].person for other in held}
            inner = {p: rows for p, rows in train.items() if self.patients[p].person not in strangers}
            search = self._search_sides(inner, {p: cut for p, cut in samples.items() if len(cut.held)})
        else:
            search = self._last_case_cut(train, np.empty(0, int))
        test = splits.whole(self.table(name))
        return Fold(name, 0, self._common_channels(name), train, test.held, test.seizures, *search)

    def _validation_cases(self, others: list[str]) -> list[str]:
        """A model for unseen people is tuned on unseen people: a fifth of them, or the official dev set."""
        cases = [self.patients[other] for other in others]
        people: Iterable[str] = {p.person for p in cases if p.partition == "dev"}
        if self.protocol.split != "official" or not people:
            everyone = sorted({p.person for p in cases})
            people = np.random.default_rng(self.seed).permutation(everyone)[: max(1, len(everyone) // 5)]
        chosen = set(people)
        return [p.id for p in cases if p.person in chosen]

    def _search_sides(
        self, inner: RowsByPatient, validation: dict[str, Split]
    ) -> tuple[RowsByPatient, dict[str, Split]]:
        held = {patient: cut.held for patient, cut in validation.items()}
        return (
            (inner, validation)
            if _has_both(self.labels(inner)) and _has_both(self.labels(held))
            else ({}, {})
        )


def _has_both(labels: Array) -> bool:
    return bool(np.any(labels == INTERICTAL) and np.any(labels > INTERICTAL))
