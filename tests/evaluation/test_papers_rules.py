"""The splits and labelling rules that only a paper asks for."""

import numpy as np
import pytest

from preictal.errors import InputError
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.labels import label_patient
from tests.timelines import HOUR, dataset, patient, protocol, regular


def test_pooled_folds_share_one_training_side_and_test_every_window_once():
    cohort = Cohort(
        dataset(regular("a"), regular("b", seizures=1)), protocol(split="pooled-5-fold", step_s=60)
    )
    assert cohort.protocol.name.endswith("(leaks)")
    for name in "ab":
        folds = [cohort.fold(name, index) for index in range(cohort.fold_count(name))]
        tested = np.sort(np.concatenate([fold.test for fold in folds]))
        assert np.array_equal(tested, np.flatnonzero(cohort.table(name).label >= 0))
        for fold in folds:
            assert list(fold.train) == ["a", "b"]
            assert np.array_equal(np.union1d(fold.train[name], fold.test), tested)
            assert len(fold.train[name]) + len(fold.test) == len(tested)


@pytest.mark.parametrize(("split", "each"), [("leave-one-seizure-out", 360), ("leave-one-patient-out", 1440)])
def test_a_balanced_test_has_as_many_of_each_class(split, each):
    people = dataset(regular("a"), regular("b"))
    whole, balanced = (Cohort(people, protocol(split=split, test_on=on)) for on in ("labelled", "balanced"))
    fold = balanced.fold("a", 0)
    assert np.bincount(balanced.table("a").label[fold.test]).tolist() == [each, each]
    assert all(np.array_equal(rows, whole.fold("a", 0).train[name]) for name, rows in fold.train.items())


@pytest.mark.parametrize(("gap_s", "testable"), [(5, (0,)), (6, ())])
def test_a_gap_before_a_seizure_loses_its_preictal_span(gap_s, testable):
    one = patient([(0, 3 * HOUR), (3 * HOUR + gap_s, 4 * HOUR)], [(3.2 * HOUR, 3.21 * HOUR)])
    table = label_patient(one, protocol(longest_gap_s=5))
    assert (table.testable, bool(np.any(table.label == 1))) == (testable, bool(testable))


def test_a_preictal_span_can_outlast_the_postictal_rule():
    one = patient([(0, 9 * HOUR)], [(4 * HOUR, 4 * HOUR + 60), (5 * HOUR, 5 * HOUR + 60)])
    for spared, minutes in ((False, 0), (True, 15)):
        table = label_patient(one, protocol("sts-hgcn-al", postictal_min=120, preictal_over_postictal=spared))
        after = (table.start_s >= 4 * HOUR) & (table.start_s < 7 * HOUR)
        assert np.sum(table.scored & after) * 5 / 60 == minutes


def test_ictal_windows_as_zeng_et_al_cut_them():
    one = patient([(0, 2 * HOUR)], [(210, 273), (4200, 4208)])  # 63 s on the grid, and 8 s

    def ictal_starts(**fields):
        table = label_patient(one, protocol("hgcn", task="detect", split="shuffled-windows", **fields))
        return table.start_s[table.scored & (table.label == 1)].tolist()

    assert ictal_starts() == [210, 231, 252]
    assert ictal_starts(short_seizures=True) == [210, 231, 252, 4200]
    assert ictal_starts(test_on="overlapped") == [210, 220.5, 231, 241.5, 252]
    with pytest.raises(InputError, match="only for shuffled-windows"):
        protocol("hgcn", test_on="overlapped")
