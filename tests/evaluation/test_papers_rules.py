"""The splits and labelling rules that only a paper asks for."""

import numpy as np
import pytest

from preictal.errors import InputError, LeakError
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.labels import label_patient
from preictal.evaluation.leaks import check_fold
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.stream import Predictions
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
    assert ictal_starts(short_seizures=["p"]) == [210, 231, 252, 4200]
    assert ictal_starts(short_seizures=["q"]) == [210, 231, 252]
    assert ictal_starts(short_seizures=True, only_lead_seizures=True, lead_gap_min=70) == [210, 231, 252]
    assert ictal_starts(test_on="overlapped") == [210, 220.5, 231, 241.5, 252]
    with pytest.raises(InputError, match="only for shuffled-windows"):
        protocol("hgcn", test_on="overlapped")


def test_a_tree_gets_all_three_classes_whichever_two_are_tested():
    one = patient([(0, 7 * HOUR)], [(6 * HOUR, 6 * HOUR + 120)])  # 120 min interictal, 60 preictal, 2 ictal
    fields = {"window_s": 60, "step_s": 60, "split": "shuffled-windows", "test_on": "overlapped"}
    for task, tested in (("detect", [180, 3]), ("predict", [120, 60])):
        cohort = Cohort(dataset(one), protocol("hgcn", task=task, tree_labels=True, **fields))
        table, folds = cohort.table("p"), [cohort.fold("p", index) for index in range(5)]
        assert np.bincount(table.label[np.concatenate([fold.test for fold in folds])]).tolist() == tested
        ahead_s = table.to_onset_s[np.concatenate([fold.train["p"] for fold in folds])]
        courses = [np.isinf(ahead_s), np.isfinite(ahead_s) & (ahead_s > 0), ahead_s == 0]
        assert [course.sum() for course in courses] == [4 * 120, 4 * 60, 4 * 3]


def test_only_a_protocol_that_says_so_trains_on_the_same_person():
    people = dataset(regular("a"), regular("b", person="a"), regular("c"))
    contents = {name: name for one in people.patients for name in one.files}
    apart, together = (
        Cohort(people, protocol("cross-patient", step_s=600, train_on_same_person=on)) for on in (False, True)
    )
    assert [list(cohort.fold("a", 0).train) for cohort in (apart, together)] == [["c"], ["b", "c"]]
    check_fold(together, together.fold("a", 0), contents)
    with pytest.raises(LeakError, match="same person"):
        check_fold(apart, together.fold("a", 0), contents)


def alarms_of(triggers_s, **fields):
    """Two folds, of 1 h and 3 h, that each end at an onset. Warnings last 15 min, and need a lead of 30 s."""
    rules, seizures = (
        protocol("clep", filter_length_s=0, **fields),
        np.array([[1, 1.01, 0], [9, 9.01, 0]]) * HOUR,
    )
    folds = []
    for index, (first_s, onset_s) in enumerate(((0, HOUR), (6 * HOUR, 9 * HOUR))):
        end_s = np.arange(first_s + 5, onset_s + 1, 5.0)
        p, labels = np.isin(end_s, triggers_s) * 1.0, (end_s > onset_s - 900).astype(int)
        one = Predictions(end_s, np.zeros(len(end_s), int), labels, np.c_[1 - p, p], seizures, (index,))
        folds.append((one, AlarmRule.of(rules)))
    return score_folds(folds, rules)


@pytest.mark.parametrize(
    ("leads_s", "predicted", "false"), [([25], 0, 1), ([30], 1, 0), ([900, 500, 0], 1, 0)]
)
def test_a_warning_that_starts_too_late_can_count_as_false(leads_s, predicted, false):
    ours, theirs = (alarms_of(HOUR - np.array(leads_s), late_is_false=on) for on in (False, True))
    assert (ours["predicted"], ours["false_alarms"]) == (predicted, 0)
    assert (theirs["predicted"], theirs["false_alarms"]) == (predicted, false)


def test_folds_that_are_averaged_raise_their_own_alarms():
    rules, far = protocol("clep", filter_length_s=0), np.array([[9 * HOUR, 9.1 * HOUR, 0]])
    folds = [
        (
            Predictions(np.array([end_s]), np.zeros(1), np.zeros(1, int), np.eye(2)[[1]], far, ()),
            AlarmRule.of(rules),
        )
        for end_s in (5.0, 10.0)
    ]
    assert [score_folds(folds, rules.changed(mean_fold_rate=on))["false_alarms"] for on in (False, True)] == [
        1,
        2,
    ]


def test_false_alarm_rates_can_be_averaged_over_folds():
    rates = [alarms_of([100], mean_fold_rate=on)["false_alarms_per_hour"] for on in (False, True)]
    assert rates == pytest.approx([1 / (0.75 + 2.75), 1 / 0.75 / 2], rel=0.01)
