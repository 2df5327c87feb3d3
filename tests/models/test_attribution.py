"""Attribution finds what a model uses, where that is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from preictal_models import attribution as shuffling
from preictal_models.attribution import Effort, attribution
from preictal_models.base import Run, TrainingData
from preictal_models.ensemble import Ensemble
from preictal_models.features import history
from preictal_models.past import Past
from preictal_models.training.objective import auc
from preictal_models.windows import Feature, Windows
from tests.models.planted import CHANNELS, build, rhythmic

LEVELS = Feature("levels", lambda signal: signal.mean(axis=2))


def faint(count, seed, hz, amplitude):
    """On the third of four channels. The first is ten times as loud, and says nothing."""
    background, added = (rhythmic(count, seed, hz, size, channels=4) for size in (0, amplitude))
    signal = background.read()
    signal[:, 2], signal[:, 0] = added.read()[:, 2], 10 * signal[:, 0]
    return Windows.from_array(signal, background.labels)


def levels(*gaps, count=16):
    """Flat channels, each at minus its gap in the first class and plus it in the second."""
    labels = np.arange(count) % 2
    return Windows.from_array(np.outer(2 * labels - 1, gaps)[:, :, None] * np.ones(64), labels)


def logistic(*weights, measure=lambda windows: windows.features(LEVELS)):
    def predict(windows):
        logit = measure(windows) @ weights
        return expit(np.c_[-logit, logit]).astype(np.float32)

    return predict


@pytest.mark.parametrize(
    ("names", "hz", "amplitude", "rhythm"),
    [
        (["bandpower"], 6, 9, 1),
        (["boosted-features"], 20, 4, 3),
        (["bandpower", "boosted-features"], 10.5, 5.5, 2),
        pytest.param(["stgat"], 20, 5, 3, marks=pytest.mark.slow),
        pytest.param(["stft-cnn"], 40, 2.8, 4, marks=pytest.mark.slow),
    ],
)
def test_a_faint_rhythm_on_one_channel_is_found(names, hz, amplitude, rhythm):
    members = [build(name, CHANNELS[:4], **({"trees": 20} if "boosted" in name else {})) for name in names]
    model, test = members[0] if len(members) == 1 else Ensemble(members), faint(96, 1, hz, amplitude)
    model.fit(TrainingData(faint(400, 0, hz, amplitude)), Run(8))
    assert 0.7 < auc(test.labels == 1, model.predict(test)[:, 1]) < 0.98
    found = model.explain(test)
    assert found["channel_attribution"][2] > 0.6
    assert found["rhythm_attribution"][rhythm] > 0.6


def test_a_rise_is_that_of_the_log_loss_and_an_unused_channel_has_none():
    found = attribution(logistic(1.5, 0.5, 0), levels(1, 1, 9), 64)
    rises = np.log1p(np.exp([1, -1, -2])) - np.log1p(np.exp(-2))  # the log odds were 2
    np.testing.assert_allclose(found["channel_loss_rise"], rises, atol=1e-6)
    np.testing.assert_allclose(found["channel_attribution"], rises / rises.sum(), atol=1e-6)
    np.testing.assert_allclose(found["rhythm_attribution"], [1, 0, 0, 0, 0], atol=1e-6)


def test_redundant_channels_of_a_saturated_model_share_alike():
    predict, windows = logistic(10, 10, 10, 10, 0), levels(1, 1, 1, 1, 1)
    assert predict(windows).max(axis=1).min() == 1
    found = attribution(predict, windows, 64)
    np.testing.assert_allclose(found["channel_attribution"], [0.25] * 4 + [0], atol=1e-6)
    assert found["channel_loss_rise"].max() < 1e-8


def test_a_model_that_answers_only_0_or_1_is_explained():
    found = attribution(lambda windows: logistic(0, 1)(windows).round(), levels(1, 1), 64)
    assert found["channel_attribution"].tolist() == [0, 1]


@pytest.mark.parametrize("kept", [slice(None), slice(1, None, 2), slice(1)])
def test_without_a_rise_the_shares_are_equal(kept):
    found = attribution(logistic(0, 0), levels(1, 1)[kept], 64)
    assert (found["channel_attribution"].tolist(), found["rhythm_attribution"].tolist()) == (
        [0.5] * 2,
        [0.2] * 5,
    )
    assert not found["channel_loss_rise"].any()


def test_the_sample_is_bounded_and_keeps_a_rare_class():
    scored, labels = [], np.arange(2000) == 777

    def predict(windows):
        scored.append(len(windows))
        return np.full((len(windows), 2), 0.5)

    found = attribution(predict, Windows.from_array(np.zeros((2000, 18, 8)), labels), 64)
    assert found["shuffled_windows"].tolist() == [32, 1]
    assert scored == [33] * 24
    assert Effort.of(128, 1280, 2, history=720) == Effort(per_class=8, history=0, passes=134)


@pytest.mark.parametrize(("most", "shares"), [(2**26, [0.5, 0.5, 0]), (0, [1, 0, 0])])
def test_a_history_is_shuffled_with_its_window_unless_it_is_too_long(most, shares, monkeypatch):
    monkeypatch.setattr(shuffling, "MOST_HISTORY_VALUES", most)
    rows = np.arange(60)
    labels, seen = rows // 30, []
    signal = (2 * labels - 1)[:, None, None] * np.ones((3, 64))
    past = Past(10, 10.0 * rows + 1000 * labels, 100.0 * rows, rows)
    windows = replace(Windows.from_array(signal, labels), past=past)[rows % 30 > 19]

    def now_and_before(windows):
        values, present = history.sequence(windows, LEVELS, 1, 10)
        seen.append((values, present, history.day_waves(windows)))
        return np.c_[values[:, -1, 0], values[:, :-1, 1].mean(axis=1)]

    predict = logistic(1, 1, measure=now_and_before)
    predict(windows)
    found = attribution(predict, windows, 64, history_min=1)
    np.testing.assert_equal(seen[1], seen[0])  # the loss is measured from what the model was tested on
    np.testing.assert_allclose(found["channel_attribution"], shares, atol=1e-6)
    assert found["shuffled_history"].item() == bool(most)
