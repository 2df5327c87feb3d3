"""A history holds what was recorded before a window, less what is held out, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from preictal.errors import LeakError
from preictal.evaluation import leaks
from preictal.evaluation.blind import blind_metrics
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.history import hidden_spans, history_rows, past_of
from preictal.evaluation.independence import dependence
from preictal.evaluation.labels import label_patient
from preictal_models.features import history
from preictal_models.past import Lookback, Past
from preictal_models.windows import Feature, Windows
from tests.timelines import HOUR, dataset, patient, protocol, regular, untidy_patients

SAMPLES = Feature("samples", lambda signal: signal[:, :, 0])
SPLITS = ("chronological", "leave-one-seizure-out", "shuffled-windows")


def placed(values, time_s, step_s=5):
    past = Past(step_s, time_s, time_s % 86_400, np.arange(len(time_s)))
    return replace(Windows.from_array(values[:, :, None]), past=past)


def test_summaries_are_each_spans_mean_slope_within_stretches_spread_and_share():
    rng = np.random.default_rng(0)
    gaps_s = rng.choice([0, 3, 200, 5000], 2500, p=[0.97, 0.02, 0.008, 0.002])
    time_s, stretch = np.cumsum(5.0 + gaps_s), np.cumsum(gaps_s > 0)
    values = np.c_[rng.normal(size=2500) + time_s / 900, np.full(2500, -13.8)].astype(np.float32)
    values[1500, 0] = np.nan
    rows = np.r_[0, 1, 1501, 1510, np.flatnonzero(gaps_s)[:40], rng.permutation(1500)[:60]]
    found = history.summaries(placed(values, time_s)[rows], SAMPLES, 16)
    stretch[1500:] += 1
    for row, summary in zip(rows, found, strict=True):
        for index, minutes in enumerate((1, 4, 16)):
            held = (time_s < time_s[row]) & (time_s >= time_s[row] - 60 * minutes) & np.isfinite(values[:, 0])
            x, t, whole = values[held].astype(float), time_s[held] / 5, 12 * minutes
            t -= np.array([t[stretch[held] == one].mean() for one in stretch[held]])
            trend = whole * (t @ x) / (t @ t + history.CAUTION * whole**3 / 12)
            expected = [x.mean(axis=0), trend, x.std(axis=0)] if held.any() else [values[row], [0, 0], [0, 0]]
            np.testing.assert_allclose(summary[:18].reshape(3, 3, 2)[index], expected, rtol=1e-5, atol=1e-6)
            assert summary[18 + index] == pytest.approx(held.sum() / whole)


def test_a_sequence_puts_each_window_at_its_age_and_marks_the_gaps():
    windows = placed(np.arange(1.0, 7)[:, None], np.array([0.0, 5, 10, 23, 28, 33]))
    values, present = history.sequence(windows[np.array([0, 2, 4])], SAMPLES, 25 / 60, 5)
    assert values[..., 0].tolist() == [[0, 0, 0, 0, 0, 1], [0, 0, 0, 1, 2, 3], [2, 3, 0, 0, 4, 5]]
    assert np.array_equal(present, values[..., 0] > 0)


@settings(max_examples=10)
@given(untidy_patients(), st.sampled_from([0, 0.75]))
def test_a_history_is_the_same_wherever_the_seizures_are(person, overlap):
    rules = protocol(window_s=60, step_s=60, preictal_overlap=overlap, test_on="labelled")
    table, bare = (label_patient(one, rules) for one in (person, replace(person, seizures=())))
    past = past_of([table, table], {})
    rows = np.tile(np.arange(len(table.label)), 2)
    for row in range(0, len(rows), 37):
        (first,), (stop,) = past.bounds(np.array([row]), 45)
        now_s = bare.start_s[bare.start_s <= table.start_s[rows[row]]][-1]
        before = (
            (bare.start_s < now_s) & (bare.start_s >= now_s - 2700) & (bare.clock == table.clock[rows[row]])
        )
        assert table.start_s[rows[past.rows[first:stop]]].tolist() == bare.start_s[before].tolist()


@pytest.mark.parametrize("split", SPLITS)
@settings(max_examples=8)
@given(
    person=untidy_patients(), test_on=st.sampled_from(["all", "labelled"]), step_s=st.sampled_from([45, 90])
)
def test_no_training_or_validation_history_holds_test_time(person, split, test_on, step_s):
    rules = protocol(window_s=90, step_s=step_s, split=split, test_on=test_on, min_interictal_hours=0)
    cohort = Cohort(dataset(person), rules)
    table = cohort.table("p")
    for fold in (cohort.fold("p", index) for index in range(cohort.fold_count("p"))):
        leaks.check_fold(cohort, fold, {name: name for name in person.files}, history_min=600)
        held = fold.validation["p"].held if fold.inner else fold.test[:0]
        for side, barred in (
            ("train", fold.test),
            ("validation", fold.test),
            ("inner", np.r_[fold.test, held]),
        ):
            rows = past_of([table], hidden_spans(cohort, fold, side)).rows
            assert (np.abs(table.start_s[rows, None] - table.start_s[barred]) >= 90).all()
        assert len(past_of([table], hidden_spans(cohort, fold, "test")).rows) == len(table.label)


@pytest.mark.parametrize("split", SPLITS[1:])
def test_the_leak_check_refuses_a_history_that_is_not_masked(split, monkeypatch):
    person = regular()
    cohort = Cohort(dataset(person), protocol(step_s=60, split=split))
    monkeypatch.setattr(leaks, "hidden_spans", lambda *_: {})
    with pytest.raises(LeakError, match="both the train history and the test side"):
        leaks.check_fold(cohort, cohort.fold("p", 0), {name: name for name in person.files}, history_min=30)


def test_the_leak_check_refuses_a_copy_of_test_signal_that_only_a_history_reads():
    person = regular()
    # This file lies wholly in the unlabelled hour after a seizure.
    spans = [(r.start_s, r.end_s) for r in person.recordings]
    spans[5:6] = [(5 * HOUR, 5.4 * HOUR), (5.4 * HOUR, 6 * HOUR)]
    person = patient(spans, [(s.onset_s, s.end_s) for s in person.seizures])
    cohort = Cohort(dataset(person), protocol(step_s=60))
    fold, contents = cohort.fold("p", 0), {name: name for name in person.files} | {"p/5.edf": "p/13.edf"}
    leaks.check_fold(cohort, fold, contents)
    assert 5 in cohort.table("p").recording[history_rows(cohort.table("p"), fold.train["p"], {}, 30)]
    with pytest.raises(LeakError, match="copy of the tested file"):
        leaks.check_fold(cohort, fold, contents, history_min=30)


def test_the_floor_of_a_history_knows_that_files_begin_a_fixed_time_before_a_seizure():
    onsets = np.array([5, 9.5, 17, 22]) * HOUR
    spans = zip([0, *(onsets - 2100)], [*(onsets - 4000), 25 * HOUR], strict=True)
    cohort = Cohort(dataset(patient(list(spans), [(t, t + 60) for t in onsets])), protocol(step_s=60))
    assert blind_metrics(cohort, "p", history_min=30)["gaps"]["auc"] > 0.95
    assert "gaps" not in blind_metrics(cohort, "p")


READERS = {
    "declared": lambda w: history.summaries(w, SAMPLES, 2)[:, 6],
    "further back": lambda w: history.summaries(w, SAMPLES, 4)[:, 6],
    "ahead": lambda w: w.source.features(SAMPLES, np.minimum(w.rows + 1, 299))[:, 0],
    "batch": lambda w: history.summaries(w, SAMPLES, 2)[:, 6] - w.features(SAMPLES).mean(),
    "undeclared clock": lambda w: history.day_waves(w)[:, 0],
}


@pytest.mark.parametrize("reader", READERS)
def test_a_model_that_reads_more_than_it_declared_is_caught(reader):
    def predict(windows):
        return 1 / (1 + np.exp(np.outer(READERS[reader](windows), [1, -1])))

    windows = placed(np.random.default_rng(0).normal(size=(300, 1)), 5.0 * np.arange(300))[100:]
    assert (dependence(predict, windows, predict(windows), Lookback(2)) is None) == (reader == "declared")
