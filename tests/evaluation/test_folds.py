from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from preictal.errors import LeakError
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.leaks import check_fold
from preictal.evaluation.splits import Split
from tests.timelines import HOUR, dataset, patient, protocol, regular, untidy_patients


def folds_of(cohort, name="p"):
    return [cohort.fold(name, index) for index in range(cohort.fold_count(name))]


def contents_of(cohort):
    return {name: name for case in cohort.dataset.patients for name in case.files}


def samples(cohort, side):
    """Every half second that a side's windows hold, as a set."""
    ticks = round(2 * cohort.protocol.window_s)
    return {
        (name, int(recording), round(2 * offset) + tick)
        for name, rows in side.items()
        for recording, offset in zip(
            cohort.table(name).recording[rows], cohort.table(name).offset_s[rows], strict=True
        )
        for tick in range(ticks)
    }


@given(
    st.tuples(untidy_patients("p"), untidy_patients("q"), untidy_patients("r", person="p")),
    st.sampled_from(["chronological", "leave-one-seizure-out", "leave-one-patient-out"]),
    st.sampled_from(["predict", "detect", "3-class"]),
    st.sampled_from([0, 0.5]),
    st.booleans(),
)
def test_no_split_shares_a_sample(cases, split, task, overlap, control):
    rules = protocol(
        split=split,
        task=task,
        window_s=4,
        step_s=31,
        min_interictal_hours=0,
        preictal_overlap=overlap,
        preictal_min=8,
    )
    cohort = Cohort(dataset(*cases), rules, control=control)
    for fold in folds_of(cohort)[-3:]:
        test = samples(cohort, {"p": fold.test})
        validation = samples(cohort, {name: cut.held for name, cut in fold.validation.items()})
        train, inner = samples(cohort, fold.train), samples(cohort, fold.inner)
        assert test
        assert not test & (train | validation)
        assert inner <= train
        assert not inner & validation
        assert split != "leave-one-patient-out" or set(fold.train) == {"q"}
        check_fold(cohort, fold, contents_of(cohort))


@given(untidy_patients(), st.sampled_from(["chronological", "leave-one-seizure-out"]))
def test_overlapping_windows_never_cross_a_split(case, split):
    cohort = Cohort(dataset(case), protocol(split=split, window_s=60, step_s=20, min_interictal_hours=0))
    table = cohort.table("p")
    for fold in folds_of(cohort):
        starts, trained = table.start_s[fold.test], table.start_s[fold.train["p"]]
        assert np.abs(starts[:, None] - trained).min() >= 60 - 1e-6


@given(untidy_patients())
def test_leaving_each_seizure_out_tests_all_scored_time_once(case):
    cohort = Cohort(dataset(case), protocol(split="leave-one-seizure-out", step_s=60, min_interictal_hours=0))
    table, folds = cohort.table("p"), folds_of(cohort)
    if len(folds) == len(table.testable) > 0:
        assert np.array_equal(np.sort(np.concatenate([f.test for f in folds])), np.flatnonzero(table.scored))
        assert [fold.seizures for fold in folds] == [(seizure,) for seizure in table.testable]
        blocks = [np.flatnonzero(np.isin(np.flatnonzero(table.label == 0), fold.test)) for fold in folds]
        assert all(np.all(np.diff(block) == 1) for block in blocks)


def test_chronological_cuts_follow_the_second_seizure_and_the_last_fold_takes_the_rest():
    cohort = Cohort(dataset(regular()), protocol())
    table, (first, last) = cohort.table("p"), folds_of(cohort)
    after = 21 * 60  # the seizure and its postictal span
    assert table.spans(first.test).tolist() == [[9.5 * HOUR + after, 14.5 * HOUR]]
    assert table.spans(last.test).tolist() == [
        [14.5 * HOUR + after, 19.5 * HOUR],
        [19.5 * HOUR + after, 23 * HOUR],
    ]
    assert table.end_s[first.train["p"]].max() == 9.5 * HOUR - 300
    assert (first.seizures, last.seizures) == ((2,), (3,))


def test_validation_is_a_whole_seizure_with_a_block_of_interictal_time():
    cohort = Cohort(dataset(regular()), protocol())
    table, fold = cohort.table("p"), cohort.fold("p", 1)
    held = fold.validation["p"].held
    assert np.sum(table.label[held] == 1) == 360
    assert set(table.owner[held]) == {-1, 2}
    assert set(table.owner[fold.inner["p"]]) == {-1, 0, 1}


def test_a_single_training_seizure_spares_the_last_quarter_of_each_class():
    case = patient([(0, 120), (1000, 1120)], [(80, 120), (1080, 1120)])
    cohort = Cohort(dataset(case), protocol("detection"))
    assert cohort.table("p").spans(cohort.fold("p", 1).validation["p"].held).tolist() == [
        [60, 80],
        [110, 120],
    ]


def test_a_class_of_one_window_is_not_searched():
    case = patient([(0, 75), (1000, 1120)], [(70, 75), (1070, 1120)])
    assert Cohort(dataset(case), protocol("detection")).fold("p", 1).validation == {}


def test_training_keeps_clear_of_what_filters_remember_of_the_test():
    case = patient([(0, 1000)], [(100, 150), (900, 950)])
    cohort = Cohort(dataset(case), protocol("detection"))
    table, fold = cohort.table("p"), cohort.fold("p", 0)
    assert table.start_s[fold.train["p"]].min() - table.end_s[fold.test].max() == 30


def test_a_fold_with_no_interictal_time_to_train_on_is_counted_as_untested():
    onsets = [(hour * HOUR, hour * HOUR + 60) for hour in (0.7, 2.2, 9, 14)]
    cohort = Cohort(dataset(patient([(0, 16 * HOUR)], onsets)), protocol())
    assert (cohort.fold_count("p"), cohort.untested("p")) == (1, 1)


def test_the_official_split_trains_on_train_tunes_on_dev_and_tests_eval():
    cases = [regular(n, partition=p) for n, p in zip("abcd", ("train", "dev", "eval", "eval"), strict=True)]
    cohort = Cohort(dataset(*cases), protocol(split="official", step_s=60))
    fold = cohort.fold("c", 0)
    assert (set(fold.train), set(fold.inner), set(fold.validation)) == ({"a", "b"}, {"a"}, {"b"})
    assert cohort.excluded("a") == "in the train partition"


@pytest.mark.parametrize(
    ("case", "rules", "reason"),
    [
        (regular(seizures=2), protocol(), "2 can be tested"),
        (regular(), protocol(min_interictal_hours=99), "too little interictal time"),
        (regular(order_known=False), protocol(), "order of its files is unknown"),
        (regular(), protocol("cross-patient"), "needs another person"),
        (patient([(0, 100)], [(70, 100)]), protocol(), "too short for prediction"),
        (patient([(0, 9 * HOUR)], []), protocol(), "no seizures"),
    ],
)
def test_an_excluded_patient_has_a_reason_and_no_folds(case, rules, reason):
    cohort = Cohort(dataset(case), rules)
    assert reason in cohort.excluded("p")
    assert cohort.fold_count("p") == 0


def test_sham_onsets_keep_away_from_real_seizures_whose_surroundings_are_hidden():
    real = regular()
    table = Cohort(dataset(real), protocol(), control=True).table("p")
    assert len(table.testable) == 4
    for seizure in real.seizures:
        near = (table.end_s > seizure.onset_s - 35 * 60) & (table.start_s < seizure.end_s + 20 * 60)
        assert not np.any(table.scored[near] | table.trainable[near])
        assert np.abs(table.start_s[table.label == 1] - seizure.onset_s).min() > 55 * 60


class TestTheLeakCheckStops:
    cohort = Cohort(dataset(regular(), regular("twin", person="p")), protocol(split="leave-one-seizure-out"))
    fold = cohort.fold("p", 1)

    def check(self, match, fold=None, cohort=None, contents=None, **options):
        with pytest.raises(LeakError, match=match):
            check_fold(
                cohort or self.cohort, fold or self.fold, contents or contents_of(self.cohort), **options
            )

    def test_one_shared_window(self):
        train = {"p": np.r_[self.fold.train["p"], self.fold.test[:1]]}
        self.check("5 s of p lie on both the train and the test side", replace(self.fold, train=train))

    def test_validation_on_test_time(self):
        validation = {
            "p": Split(self.fold.inner["p"], self.fold.test[:2], self.fold.validation["p"].seizures)
        }
        self.check("validation and the test", replace(self.fold, validation=validation))

    def test_training_on_part_of_the_tested_seizure(self):
        own = self.fold.test[self.cohort.table("p").label[self.fold.test] == 1][:10]
        train = {"p": np.r_[self.fold.train["p"], own]}
        fold = replace(self.fold, train=train, test=np.setdiff1d(self.fold.test, own))
        self.check("the tested seizure in p/9.edf is trained on", fold)

    def test_training_on_the_future(self):
        self.check("past the start of the test", cohort=Cohort(self.cohort.dataset, protocol()))

    def test_pretraining_on_the_same_person(self):
        self.check("twin is the same person", pretraining=("twin",))

    def test_a_copy_of_a_test_file(self):
        self.check(
            "copy of the tested file p/9.edf", contents=contents_of(self.cohort) | {"p/0.edf": "p/9.edf"}
        )
