import numpy as np
import pytest
from scipy import linalg
from sklearn.ensemble import HistGradientBoostingClassifier

from preictal_models.base import Run, TrainingData
from preictal_models.baselines import contest_features as contest
from preictal_models.baselines import trees
from preictal_models.training.objective import auc
from preictal_models.windows import Windows
from tests.models.planted import build, eeg_like


@pytest.mark.parametrize("present", [[0, 1], [0, 3], [0, 1, 3]])
def test_the_stored_trees_give_scikit_learns_probabilities(present):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(300, 4)).round(1)  # so that values meet thresholds
    labels = np.array(present)[(table[:, : len(present)] + rng.normal(size=(300, 1))).argmax(axis=1)]

    class Booster(HistGradientBoostingClassifier):
        def fit(self, bins, labels):
            self.expected = super().fit(bins, labels).predict_proba(bins)
            return self

    booster = Booster(max_iter=8)
    found = trees.probabilities(trees.fit(booster, table, labels, 4), table)
    np.testing.assert_allclose(found[:, present], booster.expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:logm result")
def test_the_features_are_those_of_their_definitions():
    signal = eeg_like(3, channels=4).astype(float)
    measured = contest.measure(signal.astype(np.float32), 256)
    row = signal[1, 2] - signal[1, 2].mean()
    each = contest.by_channel(measured, 4)[1, 2]
    assert np.exp(each[6:12]).sum() == pytest.approx(1, abs=1e-5)
    assert np.exp(each[13:15]) == pytest.approx([np.abs(np.diff(row)).mean(), row.var()], rel=1e-4)
    lagged = np.correlate(row, row, "full")[len(row) - 1 :]
    assert np.tanh(each[15:]) == pytest.approx(lagged[[1, 10]] / lagged[0], abs=1e-4)
    matrices = contest.covariances(measured, 4)
    pairs = np.corrcoef(signal[1])[np.triu_indices(4, 1)]
    np.testing.assert_allclose(contest.correlation(matrices)[1, :6], pairs, atol=2e-3)
    whitening = linalg.inv(linalg.sqrtm(linalg.expm(np.mean([linalg.logm(m) for m in matrices], axis=0))))
    expected = linalg.logm(whitening @ matrices[1] @ whitening)[np.triu_indices(4)]
    np.testing.assert_allclose(contest.tangent(matrices, contest.reference(matrices))[1], expected, atol=1e-8)


@pytest.mark.parametrize("channels", [5, 40])
def test_it_finds_and_names_a_coupling_beside_flat_and_identical_channels(channels):
    signal, labels = np.random.default_rng(0).normal(0, 20, (120, channels, 256)), np.arange(120) % 2
    signal[1::2, -1] = 0.6 * signal[1::2, 0] + 0.8 * signal[1::2, -1]  # of the same spectrum
    signal[:, 1], signal[:, 2] = 7, signal[:, 3]
    windows = Windows.from_array(signal, labels)
    model = build("boosted-features", map(str, range(channels)), 256, trees=5, feature_share=1)
    model.fit(TrainingData(windows[:80]), Run())
    assert auc(labels[80:] == 1, model.predict(windows[80:])[:, 1]) > 0.95
    assert "tangent" in model.notes()[0] or "correlation" in model.notes()[0]
    assert ("32 of the 40" in model.notes()[-1]) == (channels == 40)
    assert model.explain(windows[80:])["channel_attribution"][[0, -1]].sum() > 0.9
