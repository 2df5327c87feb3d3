"""The four wavelet models as wholes: their sizes, their limits, and what they learn and explain."""

import numpy as np
import pytest

from preictal_models.base import Problem, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.registry import find
from preictal_models.windows import Windows
from tests.models.planted import CHANNELS, PAPER_PROBLEM, WAVELET_MODELS, noise


def build(name, problem, **params):
    model_class, fixed = find(name)
    return model_class(problem, fixed | params)


@pytest.mark.parametrize(
    ("name", "published", "within"),
    [("sts-hgcn-al", 341_000, 0.1), ("clep-sts-net", 285_000, 0.3), ("ce-stsenet", 351_000, 0.1)],
)
def test_size_is_near_the_papers(name, published, within):
    assert build(name, PAPER_PROBLEM).parameter_count() == pytest.approx(published, rel=within)


@pytest.mark.parametrize(
    ("name", "rate_hz", "samples", "params", "cause"),
    [
        ("sts-hgcn-al", 100.0, 1000, {}, "at least 128 Hz"),
        ("ce-stsenet", 256.0, 255, {}, "at least 1 s"),
        ("mb-dmgc-cwtffnet/signed-features", 256.0, 60 * 256, {}, "32 s"),
        ("clep-sts-net/without-spectral-pyramid", 256.0, 512, {"temporal_pyramid": False}, "At least one"),
    ],
)
def test_what_cannot_be_built_is_refused_with_the_cause(name, rate_hz, samples, params, cause):
    with pytest.raises(ModelError, match=cause):
        build(name, Problem(("C3", "C4"), rate_hz, samples), **params)


@pytest.mark.parametrize("name", WAVELET_MODELS)
def test_a_flat_channel_unknown_names_and_an_uneven_length(name):
    problem = Problem(("LH1", "LH2"), 256.0, 301, "5-class")
    windows = Windows.from_array(noise(problem, 5).read() * [[1], [0]], np.arange(5))
    model = build(name, problem)
    model.fit(TrainingData(windows), Run(2))
    together = model.predict(windows)
    np.testing.assert_allclose(
        together, np.vstack([model.predict(one) for one in windows.batches(1)]), atol=1e-4
    )
    assert all(np.isfinite(value).all() for value in model.explain(windows).values())
    notes = " ".join(model.notes())
    assert "first 13" in notes
    assert ("on a line" in notes) == (name in ("clep-sts-net", "mb-dmgc-cwtffnet"))
    assert ("hold 1 independent" in notes) == (name == "sts-hgcn-al")


def planted(seed):
    """In every second window the last of three channels carries a 22 Hz rhythm."""
    rng, labels = np.random.default_rng(seed), np.arange(32) % 2
    signal = rng.standard_normal((32, 3, 512))
    signal[:, 2] += (
        2 * labels[:, None] * np.sin(2 * np.pi * (22 * np.arange(512) / 256 + rng.random((32, 1))))
    )
    return Windows.from_array(20 * signal, labels)


@pytest.mark.parametrize("name", WAVELET_MODELS)
def test_a_few_windows_and_steps_give_sure_answers_and_an_explanation(name):
    model, test = build(name, Problem(CHANNELS[:3], 256.0, 512, "detect")), planted(1)
    model.fit(TrainingData(planted(0)), Run(6))
    assert (model.predict(test)[np.arange(32), test.labels] > 0.6).mean() > 0.9
    found = model.explain(test[:12])
    assert len(found["embedding"]) == 12
    assert found["channel_attribution"].argmax() == 2
    assert found["rhythm_attribution"].argmax() == 3  # beta
    assert ("grad_cam" in found) == (name == "clep-sts-net")  # no other paper shows it
    if "grad_cam" in found:
        first, second = np.split(found["grad_cam"][1].sum(axis=0), 2)
        assert second.sum() > first.sum()  # the evidence for a seizure lies in the half that has one
