import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import argrelmax, welch
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from preictal_models.base import Run, TrainingData
from preictal_models.baselines.bandpower import log_band_power
from preictal_models.baselines.emd_svm import emd_features, mode_statistics
from preictal_models.features.empirical_modes import empirical_modes, upper_envelope
from preictal_models.training.objective import mean_auc
from tests.models.planted import CHANNELS, build, planted

ANGLE = 2 * np.pi * np.arange(1024) / 256
LEARNERS = "bandpower stgat hgcn-tc-pf emd-svm deep-convnet dcnn-bilstm stft-cnn ts-ms-dcnn gcn gat gru"


@pytest.mark.parametrize("name", LEARNERS.split())
def test_a_planted_rhythm_is_learned_in_a_few_epochs(name):
    model, unseen = build(name), planted(40, seed=1)
    model.fit(TrainingData(planted(96)), Run(max_epochs=5))
    assert mean_auc(unseen.labels, model.predict(unseen)) > 0.95


@pytest.mark.parametrize(
    ("name", "seconds", "count"),
    [("deep-convnet", 5, 279_177 - 25), ("dcnn-bilstm/wide", 5, 462_122), ("stft-cnn", 28, 71_830)],
)
def test_parameter_counts_are_those_of_the_described_networks(name, seconds, count):
    # Deep ConvNet's 25 temporal biases are left out, as the batch norm after them would cancel them.
    assert build(name, CHANNELS, 256 * seconds).parameter_count() == count


def test_stft_cnn_says_when_it_moves_its_frames_closer():
    assert build("stft-cnn", samples=21 * 256).notes() == []
    assert "25 samples apart" in build("stft-cnn", samples=1280).notes()[0]


@pytest.mark.parametrize("rate_hz", [100, 256, 500])
def test_band_power_is_welchs_at_any_rate(rate_hz):
    signal = planted(2, samples=5 * rate_hz).read()
    hz, density = welch(signal, rate_hz, nperseg=2 * rate_hz)
    alpha = density[..., (hz >= 8) & (hz < 13)].sum(axis=-1) * 0.5
    np.testing.assert_allclose(log_band_power(signal, rate_hz)[..., 2], np.log(alpha), atol=1e-4)


@pytest.mark.parametrize("task", ["predict", "5-class"])
def test_bandpower_is_a_balanced_logistic_regression(task):
    windows, model = planted(41, task=task, strength=0.3), build("bandpower", task=task, l2_weight=4.0)
    model.fit(TrainingData(windows), Run())
    table = scale(log_band_power(windows.read(), 256).reshape(41, -1).astype(float))
    stock = LogisticRegression(C=0.25, class_weight="balanced").fit(table, windows.labels)
    np.testing.assert_allclose(model.predict(windows), stock.predict_proba(table), atol=1e-4)


@pytest.mark.parametrize("name", ["bandpower", "emd-svm"])
def test_a_class_absent_from_training_gets_no_probability(name):
    windows, model = planted(18, task="3-class"), build(name, task="3-class")
    seen = windows[windows.labels != 1]
    model.fit(TrainingData(seen), Run())
    probabilities = model.predict(seen)
    assert probabilities[:, 1].max() == 0
    assert probabilities.argmax(axis=1).tolist() == seen.labels.tolist()


def test_each_rows_envelope_is_scipys_natural_spline():
    rows = np.r_[np.random.default_rng(0).standard_normal((3, 60)), [np.hanning(61)[:60]]]
    for row, found in zip(rows, upper_envelope(rows), strict=True):
        peaks = argrelmax(row)[0]
        heights = np.r_[max(row[0], row[peaks[0]]), row[peaks], max(row[-1], row[peaks[-1]])]
        spline = CubicSpline(np.r_[0, peaks, 59], heights, bc_type="natural")
        np.testing.assert_allclose(found, spline(np.arange(60)), atol=1e-9)


def test_emd_separates_two_tones_fastest_first():
    fast, slow = np.sin(21 * ANGLE), 2 * np.sin(3 * ANGLE)
    modes = empirical_modes((fast + slow)[None], 2)[:, 0]
    np.testing.assert_allclose(modes[:, 256:-256], np.array([fast, slow])[:, 256:-256], atol=0.1)


def test_a_modulated_tone_has_the_statistics_worked_out_by_hand():
    # The amplitude is 2 + cos; the spectrum has lines at 31, 32 and 33 Hz with powers 1 : 16 : 1.
    found = mode_statistics((2 + np.cos(ANGLE)) * np.sin(32 * ANGLE))
    np.testing.assert_allclose(
        found, [np.log(2), np.log(0.5**0.5), 0, 32 / 256, (2 / 18) ** 0.5 / 32, 0], atol=1e-5
    )


def test_emd_svms_log_odds_are_a_positive_multiple_of_the_svms_margin():
    windows, model = planted(20, strength=0.5), build("emd-svm", penalty=3.0)
    model.fit(TrainingData(windows), Run())
    table = scale(emd_features(windows.read()).astype(float))
    margins = SVC(C=3, gamma="auto").fit(table, windows.labels).decision_function(table)
    probabilities = model.predict(windows)
    ratios = np.log(probabilities[:, 1] / probabilities[:, 0]) / margins
    assert ratios.min() > 0
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-2)
