import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from preictal.evaluation.labels import label_patient
from tests.timelines import HOUR, patient, protocol, untidy_patients


def stretch(table, chosen):
    return table.spans(np.flatnonzero(chosen)).tolist()


def test_prospective_labels_lie_where_the_protocol_says():
    table = label_patient(patient([(0, 6 * HOUR)], [(10_800, 10_860)]), protocol())
    assert stretch(table, table.label == 1) == [[8700, 10_500]]
    assert stretch(table, table.label == 0) == [[0, 7200], [14_460, 21_600]]
    assert stretch(table, table.scored) == [[0, 10_800], [12_060, 21_600]]
    assert stretch(table, table.trainable & (table.label == -1)) == [[7200, 8700]]


def test_windows_are_laid_from_each_recordings_start_and_never_cross_files():
    table = label_patient(patient([(0, 12), (12, 23.5)], []), protocol("detection"))
    assert table.start_s.tolist() == [0, 5, 12, 17]


def test_detection_drops_windows_across_an_onset_or_an_end():
    table = label_patient(patient([(0, 40)], [(7, 26)]), protocol("detection"))
    assert table.label.tolist() == [0, -1, 1, 1, 1, -1, 0, 0]
    assert table.scored.tolist() == [label >= 0 for label in table.label]


def test_a_lead_seizure_starts_the_gap_or_more_after_the_last_one_ended():
    seizures = [(5000, 5060), (8659, 8700), (12_300, 12_350)]
    assert label_patient(patient([(0, 5 * HOUR)], seizures), protocol()).leads == (0, 2)


@pytest.mark.parametrize(("recorded_from", "testable"), [(8800, (0,)), (8801, ())])
def test_a_seizure_is_tested_when_half_its_preictal_span_was_recorded(recorded_from, testable):
    case = patient([(0, 3000), (recorded_from, 12_000)], [(10_000, 10_050)])
    assert label_patient(case, protocol()).testable == testable


def test_five_classes_cut_the_preictal_hour_into_thirds():
    rules = protocol("hgcn", task="5-class", window_s=20, step_s=20, ictal_overlap=0)
    table = label_patient(patient([(0, 6 * HOUR)], [(18_000, 18_060)]), rules)
    assert [stretch(table, table.label == label) for label in range(5)] == [
        [[0, 3600]],
        [[14_400, 15_600]],
        [[15_600, 16_800]],
        [[16_800, 18_000]],
        [[18_000, 18_060]],
    ]


def test_overlap_adds_training_windows_but_changes_no_scored_window():
    case = patient([(0, 4 * HOUR)], [(9000, 9060)])
    plain, dense = (label_patient(case, protocol("stgat", preictal_overlap=o)) for o in (0, 0.2))
    assert np.array_equal(dense.start_s[dense.scored], plain.start_s[plain.scored])
    assert set(np.diff(dense.start_s[dense.trainable & (dense.label == 1)])) == {4}


def test_nothing_is_preictal_across_a_gap_of_unknown_length():
    case = patient([(0, 3 * HOUR), (3 * HOUR, 4 * HOUR)], [(11_400, 11_450)], clocks=[0, 1])
    table = label_patient(case, protocol())
    assert stretch(table, table.label == 1) == [[10_800, 11_100]]
    assert stretch(table, table.label == 0) == [[0, 7800]]  # the gap may be nothing at all
    assert table.testable == ()


@given(untidy_patients(), st.sampled_from(["prospective", "clep"]))
def test_labels_agree_with_the_rules_applied_window_by_window(case, name):
    rules = protocol(name, step_s=97)
    table = label_patient(case, rules)
    seizures = case.seizures
    leads = [
        s
        for i, s in enumerate(seizures)
        if not i or s.onset_s - seizures[i - 1].end_s >= 60 * rules.lead_gap_min
    ]
    for start, clock, label, scored in zip(
        table.start_s, table.clock, table.label, table.scored, strict=True
    ):
        end, gap = start + 5, 60 * rules.interictal_gap_min
        skipped = any(end > s.onset_s and start < s.end_s + 60 * rules.postictal_min for s in seizures)
        preictal = any(
            s.onset_s - 60 * (rules.preictal_min + rules.horizon_min) <= start
            and end <= s.onset_s - 60 * rules.horizon_min
            and s.clock == clock
            for s in leads
        )
        interictal = all(end <= s.onset_s - gap or start >= s.end_s + gap for s in seizures)
        assert label == (-1 if skipped else 1 if preictal else 0 if interictal else -1)
        assert scored == (label >= 0 or (not skipped and rules.test_on == "all"))


def test_a_window_across_two_thirds_is_not_interictal_even_without_a_gap():
    rules = protocol("hgcn", task="5-class", interictal_gap_min=0)
    table = label_patient(patient([(0, 3 * HOUR)], [(9000, 9060)]), rules)
    assert set(table.label[(table.start_s >= 5400) & (table.end_s <= 9000)]) == {-1, 1, 2, 3}
