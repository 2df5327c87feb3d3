import numpy as np
import pytest

from preictal_models.features.segment_features import segment_features
from tests.models.features import scipy_features
from tests.models.planted import eeg_like


@pytest.mark.parametrize(("samples", "segments"), [(512, 1), (1380, 4), (21 * 256, 20)])
def test_the_274_features_match_scipy_and_pywavelets(samples, segments):
    signal = eeg_like(2, samples, channels=3) + 40
    found = segment_features(signal)
    expected = np.stack([scipy_features.segment_features(window.astype(float)) for window in signal])
    assert found.shape == (2, segments, 3, 274)
    np.testing.assert_allclose(found[..., :7], expected[..., :7], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(found[..., 7:262], expected[..., 7:262], atol=1e-2)  # logarithms, so 1 %
    np.testing.assert_allclose(found[..., 262:], expected[..., 262:], atol=1e-3)
