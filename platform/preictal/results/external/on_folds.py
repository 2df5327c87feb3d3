"""A table with a `fold` column, held against the protocol's folds. It must fit them window for window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from preictal.errors import InputError
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.calibration import (
    calibrated,
    calibration_cuts,
    gather_evidence,
    predictions_for,
    remembers,
)
from preictal.evaluation.cohort import Cohort, Fold, RowsByPatient
from preictal.evaluation.splits import Split
from preictal.results.external.given import ROUNDING_S, Given, label_notes
from preictal.windows.checked import FileFacts, checked_folds
from preictal.wording import counted
from preictal_datasets.tables.predictions import OTHER_FOLDS
from preictal_datasets.tables.predictions import Predictions as Table
from preictal_models.windows import Array

ABSENT = -1
ADVICE = f"Take the windows from `preictal.load` or `preictal folds`, with the same data and protocol. {OTHER_FOLDS}."


@dataclass(frozen=True, eq=False)
class _Rows:
    """The table's rows, found by their windows."""

    cohort: Cohort
    table: Table
    firsts_s: Mapping[str, Array]  # of each patient's recordings, on an axis that has them all end to end
    place_s: Array

    @classmethod
    def of(cls, cohort: Cohort, table: Table) -> "_Rows":
        patients = cohort.dataset.patients
        counts = np.cumsum([0, *(len(patient.recordings) for patient in patients)])
        axis_s = np.cumsum([0, *(r.duration_s + 1 for patient in patients for r in patient.recordings)])
        firsts_s = {patient.id: axis_s[first:] for patient, first in zip(patients, counts, strict=False)}
        return cls(cohort, table, firsts_s, axis_s[counts[table.patient] + table.recording] + table.start_s)

    def find(self, among: Array, patient: str, windows: Array) -> Array:
        """For each of a patient's windows, its row of the table, or ABSENT."""
        grid, among = self.cohort.table(patient), among[np.argsort(self.place_s[among])]
        wanted_s = self.firsts_s[patient][grid.recording[windows]] + grid.offset_s[windows]
        places_s = np.r_[self.place_s[among], np.inf]
        nearest = np.searchsorted(places_s, wanted_s - ROUNDING_S)
        return np.where(places_s[nearest] <= wanted_s + ROUNDING_S, np.r_[among, ABSENT][nearest], ABSENT)

    def outside(self, among: Array, *sides: RowsByPatient) -> Array:
        found = [self.find(among, patient, windows) for side in sides for patient, windows in side.items()]
        return np.setdiff1d(among, np.concatenate([np.empty(0, int), *found]))

    def on(self, among: Array, *sides: str) -> Array:
        return among[np.isin(self.table.side[among], sides)]

    def probabilities(self, among: Array, patient: str, windows: Array) -> Array:
        table, found = self.table, self.find(among, patient, windows)
        if table.by_class is not None:
            return table.by_class[found]
        return np.c_[1 - table.probability[found], table.probability[found]]

    def refusal(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.table.where(row)}: {cause} {ADVICE}")


def tested_in(table: Table, cohort: Cohort, patients: Sequence[str] | None) -> list[str]:
    """The patients whose folds the table has."""
    tested = []
    for index in np.unique(table.tested).tolist():
        name = cohort.dataset.patients[index].id
        if patients and name not in patients:
            continue
        if reason := cohort.excluded(name):
            raise InputError(
                f"{table.where(int(np.argmax(table.tested == index)))}: {name} has no folds under "
                f"{cohort.protocol.name}: {reason}. {ADVICE}"
            )
        tested.append(name)
    return tested


def given_on_folds(
    table: Table, cohort: Cohort, tested: Sequence[str], files: FileFacts
) -> dict[str, list[Given]]:
    """A fold that the table lacks altogether is left out, and makes the result partial."""
    assert table.fold is not None
    rows, names, given = _Rows.of(cohort, table), list(cohort.patients), {}
    for name in tested:
        of_patient = np.flatnonzero(table.tested == names.index(name))
        _check_numbers(rows, name, of_patient, table.fold[of_patient])
        given[name] = [
            _given(rows, fold, among, spans)
            for fold, spans in checked_folds(cohort, name, files)
            if len(among := of_patient[table.fold[of_patient] == fold.index])
        ]
    return given


def _check_numbers(rows: _Rows, patient: str, among: Array, numbers: Array) -> None:
    count, protocol = rows.cohort.fold_count(patient), rows.cohort.protocol
    if numbers.max() < count:
        return
    from_one = numbers.min() >= 1 and numbers.max() == count
    raise rows.refusal(
        among[numbers.argmax()],
        f"fold is {numbers.max()}, but under {protocol.name} {patient} has {counted(count, 'fold')}, counted from 0."
        + " The table seems to count from 1, as MATLAB and R do: subtract 1." * bool(from_one),
    )


def _given(rows: _Rows, fold: Fold, among: Array, spans: Mapping[str, Mapping[str, Array]]) -> Given:
    cohort, table = rows.cohort, rows.table
    grid, cuts = cohort.table(fold.patient), calibration_cuts(cohort, fold)
    found = rows.find(rows.on(among, "", "test"), fold.patient, fold.test)
    others = np.setdiff1d(among, found)
    _check_others(rows, fold, others, {name: cut.held for name, cut in cuts.items()})
    if len(missing := fold.test[found == ABSENT]):
        recording = grid.patient.recordings[grid.recording[missing[0]]]
        raise InputError(
            f"{table.location} lacks {len(missing):,} of the {len(fold.test):,} test windows of {fold.patient}'s "
            f"fold {fold.index}, the first at {recording.offset_s + grid.offset_s[missing[0]]:g} s of "
            f"{recording.name}. Every one needs a probability, also those without a label."
            f"{_belonging(rows, fold, others)} {ADVICE}"
        )
    rule, notes = AlarmRule.of(cohort.protocol), list(table.notes)
    if rule.budget_per_hour and not cohort.protocol.leaks:
        rule, caveats = _budgeted(rows, fold, others, cuts, rule)
        notes += caveats
    elif len(others):
        notes.append(
            "The table's rows of the training side were not used: only a false-alarm budget needs them."
        )
    if table.label is not None:
        notes += label_notes(table.label[found], grid, fold.test)
    probabilities, hours = (
        rows.probabilities(found, fold.patient, fold.test),
        len(found) * grid.protocol.step_s / 3600,
    )
    return Given(
        grid, fold.test, probabilities, hours, 0.0, {}, fold.seizures, tuple(notes), rule, fold.index, spans
    )


def _check_others(rows: _Rows, fold: Fold, others: Array, calibration: RowsByPatient) -> None:
    """Rows that are not the fold's test windows must be its training side's, and be meant as such."""
    protocol, name = rows.cohort.protocol, f"{fold.patient}'s fold {fold.index}"
    held = {patient: cut.held for patient, cut in fold.validation.items()}
    strays = {
        "among the validation windows": rows.outside(rows.on(others, "validation"), held),
        "on the training side": rows.outside(rows.on(others, "train"), fold.train, calibration),
        "on either side": rows.outside(rows.on(others, "", "test"), fold.train, calibration),
    }
    for where, found in strays.items():
        if len(found):
            raise rows.refusal(
                found[0],
                f"this window is not {where} of {name} under {protocol.name}, which holds for "
                f"{counted(len(found), 'row')}.{_belonging(rows, fold, others)}",
            )
    unmarked = ("test",) if protocol.alarm_budget_per_hour else ("", "test")
    if len(found := rows.on(others, *unmarked)):
        raise rows.refusal(
            found[0],
            f"this is a training window of {name}, and is given as a test window, which holds for "
            f"{counted(len(found), 'row')}.{_belonging(rows, fold, others)}",
        )


def _belonging(rows: _Rows, fold: Fold, among: Array) -> str:
    """The likely cause of rows that do not fit."""
    cohort, among = rows.cohort, rows.on(among, "", "test")
    for index in range(cohort.fold_count(fold.patient) if len(among) else 0):
        test = cohort.fold(fold.patient, index).test
        if index != fold.index and np.all(rows.find(among, fold.patient, test) != ABSENT):
            return f" The table gives it the test windows of fold {index}; folds count from 0."
    return " Shuffled folds are those of seed 0." * cohort.protocol.leaks


def _budgeted(
    rows: _Rows, fold: Fold, others: Array, cuts: Mapping[str, Split], rule: AlarmRule
) -> tuple[AlarmRule, list[str]]:
    """As a sweep sets it, from those of a sweep's windows that the table has."""
    cohort = rows.cohort
    trained, validated = rows.on(others, "", "train"), rows.on(others, "validation")

    def at_hand(among: Array, wanted: Mapping[str, Split]) -> dict[str, Split]:
        return {
            name: Split(np.empty(0, int), cut.held[rows.find(among, name, cut.held) != ABSENT], cut.seizures)
            for name, cut in wanted.items()
        }

    held_out = predictions_for(
        cohort, at_hand(validated, fold.validation), lambda *windows: rows.probabilities(validated, *windows)
    )
    evidence = gather_evidence(
        cohort,
        fold,
        lambda *windows: rows.probabilities(trained, *windows),
        lambda: held_out,
        at_hand(trained, cuts),
    )
    if not evidence.seen:
        evidence = replace(evidence, held_out=held_out)
    rule = calibrated(rule, evidence, cohort.protocol)

    def caveats() -> Iterator[str]:
        if not len(others):
            yield (
                "A sweep starts its threshold from its training side's scores, which this table lacks, as that of "
                "`preictal.predictions` does. So the same probabilities give the sweep's AUC, but other alarms."
            )
        if not rule.quiet_peaks:
            return  # the budget's own notes say so
        if sum(len(one.label) for one in evidence.seen) < sum(len(cut.held) for cut in cuts.values()):
            yield (
                "The threshold came from the table's scores of the training side, which cover only a part of the "
                "windows that a sweep would use (`fold.calibration`)."
            )
        else:
            yield "The threshold came from the table's scores of the training side, as a sweep's does."
        if remembers(evidence.seen) and fold.inner and not held_out:
            yield (
                "The model tells its training windows apart almost perfectly, so their scores may set the threshold "
                "too low. Add rows whose side is validation, from a model that was fitted without them."
            )

    return rule, list(caveats())
