"""The protocol's `channels`, `train_seizures` and `train_windows_per_class`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from preictal.errors import InputError
from preictal.evaluation.blind import blind_metrics
from preictal.evaluation.calibration import calibration_cuts
from preictal.evaluation.cohort import EVERYTHING, Cohort
from preictal.evaluation.leaks import check_fold
from preictal.evaluation.protocol import Protocol
from preictal.search.plan.grid import grid_entries
from preictal.search.plan.sweepfile import load_sweep
from tests.timelines import dataset, protocol, regular


def test_every_spelling_of_a_choice_of_channels_is_one_protocol():
    spellings = ("F7-T7,C3", " f7-t3, EEG C3-REF", ["EEG F7-T3", "c3", "C3-LE"])
    (one,) = {protocol(channels=given) for given in spellings}
    assert one.name == "prospective [channels=F7-T7+C3]"
    assert Protocol(**one.model_dump(mode="json")) == one
    assert protocol(channels="All", train_seizures="all").name == "prospective"
    assert protocol(channels="SEEG T3").changed().channels == ("IEEG T3",)
    sweep = load_sweep(None, data="x", models="bandpower", grid={"channels": list(spellings)})
    assert [entry.protocol for entry in grid_entries(sweep)] == [one]
    for bad in ([], " , ", [["C3"]], {"C3": 1}):
        with pytest.raises(InputError, match="channels is"):
            protocol(channels=bad)


def test_channels_are_derived_and_who_lacks_one_is_excluded():
    montages = {
        "referential": ("F3", "C3", "P3"),
        "chain": ("F3-C3", "C3-P3"),
        "lacking": ("F3", "C3"),
        "strip": tuple(f"T{n}" for n in range(1, 9)),
    }
    patients = [replace(regular(name), channels=channels) for name, channels in montages.items()]
    data = dataset(*patients, replace(regular("spare"), spare_channels=("F3", "P3")))
    cohort = Cohort(data, protocol("cross-patient", channels="p3-f3"))
    assert [patient.id for patient in cohort.usable] == ["referential", "chain", "spare"]
    assert cohort.fold("chain", 0).channels == ("P3-F3",)
    assert cohort.excluded("lacking") == "not all of its files have or can derive P3-F3"
    assert "either of two contacts" in Cohort(data, protocol(channels="T3")).excluded("strip")
    assert Cohort(data, protocol(channels="IEEG T3")).fold("strip", 0).channels == ("IEEG T3",)
    with pytest.raises(InputError, match=r"Unknown channel 'O1'.*F3, C3, P3, F3-C3"):
        Cohort(data, protocol(channels="C3,O1"))


@pytest.mark.parametrize("base", ["prospective", "stgat", "cross-patient"])
@pytest.mark.parametrize(
    ("limit", "values"), [("train_seizures", (1, 2, 3)), ("train_windows_per_class", (1, 8, 40))]
)
def test_a_limit_is_nested_keeps_the_test_side_and_binds_all_that_learns(base, limit, values):
    data = dataset(*(regular(name, 5) for name in "pqr"))
    fields = {"window_s": 30, "step_s": 30, "alarm_budget_per_hour": 0.5}
    cohorts = [Cohort(data, protocol(base, **fields, **{limit: value})) for value in (*values, 10**6, None)]
    (count,) = {cohort.fold_count("p") for cohort in cohorts}
    assert blind_metrics(cohorts[0], "p")["clock"]["auc"] is not None
    for index in (count - 1, EVERYTHING):
        folds = [cohort.fold("p", index) for cohort in cohorts]
        for less, more in pairwise(folds):
            assert np.array_equal(less.test, more.test)
            assert all(np.isin(rows, more.train[name]).all() for name, rows in less.train.items())
        assert len(cohorts[-2].labels(folds[-2].train)) == len(cohorts[-1].labels(folds[-1].train))
        assert folds[2].inner
        for value, cohort, fold in zip(values, cohorts, folds, strict=False):
            assert cohort.amounts(fold.train)[limit] == value
            if index != EVERYTHING:
                check_fold(cohort, fold, {file: file for p in data.patients for file in p.files})
            read = [
                (p, cut.held)
                for by in (fold.validation, calibration_cuts(cohort, fold))
                for p, cut in by.items()
            ]
            if limit == "train_seizures":
                sides = [*fold.train.items(), *fold.inner.items(), *read]
                assert (
                    len({(p, i) for p, rows in sides for i in cohort.table(p).owner[rows] if i >= 0}) == value
                )
            else:
                assert np.unique(cohort.labels(fold.train), return_counts=True)[1].max() == value
                for name, rows in (*fold.inner.items(), *read):
                    starts_s = cohort.table(name).start_s
                    assert np.isin(starts_s[rows], starts_s[fold.train[name]]).all()


def test_the_latest_seizures_are_kept():
    cohort = Cohort(dataset(regular(seizures=5)), protocol(train_seizures=2))
    assert set(cohort.table("p").owner[cohort.fold("p", 2).train["p"]]) == {-1, 2, 3}
