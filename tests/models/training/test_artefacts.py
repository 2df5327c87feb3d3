"""Signal that is off scale decides nothing that a network learns, and is scored like any other."""

import numpy as np
import pytest
import torch
from torch import nn

from benchmarks.artefacts import aucs
from preictal_models import registry
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.features.segment_features import SEGMENT_FEATURES
from preictal_models.training.artefacts import Limiter
from preictal_models.training.batch_statistics import even_draw
from preictal_models.windows import Windows
from tests.models.planted import PAIR, build, learned_auc, rhythmic

NETWORKS = [name for name in registry.BUILT_IN if registry.find(name)[0].uses_gpu]
PLUGIN = """from torch import nn
class Net(nn.Module):
    def __init__(self, channels, classes, learning_rate=1e-2):
        super().__init__()
        self.dropout, self.filters = nn.Dropout(0.5), nn.Conv1d(channels, 8, 33, stride=4)
        self.norm, self.output = nn.BatchNorm1d(8), nn.Linear(8, classes)
    def forward(self, x):
        return self.output(self.norm(self.filters(self.dropout(x)).abs().mean(dim=2)))
"""
ARTEFACTS = {
    "amplified": lambda x: 1e4 * x,
    "noise": lambda x: np.random.default_rng(0).normal(0, 3000, x.shape),
    "swinging between the rails": lambda x: 3000 * np.sign(x),
    "at a rail": lambda x: np.full_like(x, 3000),
}


def spoiled(windows, kind="noise", rows=slice(8, 12)):
    signal = windows.read()
    signal[rows] = ARTEFACTS[kind](signal[rows])
    return Windows.from_array(signal, windows.labels)


def network(name):
    return registry.find(name, PLUGIN)[0](Problem(PAIR, 256.0, 512)) if name == "plug-in" else build(name)


@pytest.mark.parametrize("name", ["stgat", "gru", "hgcn-tc-pf", "mb-dmgc-cwtffnet", "ts-ms-dcnn", "plug-in"])
def test_a_stretch_off_scale_costs_a_network_no_more_than_band_power(name):
    train, test = spoiled(rhythmic(64, 0, amplitude=14)), rhythmic(64, 1, amplitude=14)
    assert learned_auc(network(name), train, test, 9) > learned_auc(build("bandpower"), train, test, 1) - 0.05


@pytest.mark.parametrize("name", ["gru", pytest.param("stgat", marks=pytest.mark.slow)])
def test_it_costs_nothing_on_a_faint_rhythm_whether_it_is_only_trained_on_or_also_tested(name):
    clean, spoiled = (
        np.array(aucs(name, artefact, rhythm_uv=8)) for artefact in ("none", "3,000 times the gain")
    )
    assert clean.min() > 0.75
    assert (spoiled > clean - 0.05).all()


def test_the_further_off_scale_the_further_down_and_without_a_jump():
    train = rhythmic(64, 0)
    limiter, gains = Limiter.fit(train), np.geomspace(1, 100, 200, dtype=np.float32)
    usual = train[train.labels == 0].read().std()
    sizes = limiter(gains[:, None, None] * train[:1].read())[:, 0].std(axis=1) / usual
    assert 2 < sizes.max() < 4
    assert sizes[gains > 20] == pytest.approx(1, abs=0.15)
    assert np.abs(np.diff(sizes)).max() < 0.2


@pytest.mark.parametrize("name", ["gru", "hgcn-tc-pf"])  # the signal, and cached features
def test_weights_that_were_stored_without_a_quiet_size_meet_the_input_that_they_did(name):
    model, loud = network(name), spoiled(rhythmic(16, 0), "amplified")
    model.prepare(TrainingData(loud), Run())
    (present,) = model.inputs(loud)
    model.load_state({key: value for key, value in model.state().items() if key != "limiter.quiet"})
    assert "limiter.quiet" not in model.state()
    (earlier,) = model.inputs(loud)
    assert not np.allclose(earlier[8:12], present[8:12])
    if name == "gru":
        slopes = np.sqrt(np.square(np.diff(earlier[8:12])).sum(axis=2) / 512)
        reached = np.maximum(
            earlier[8:12].std(axis=2) / model.limiter.amplitude, slopes / model.limiter.slope
        )
        assert reached == pytest.approx(1, abs=1e-4)
    else:
        np.testing.assert_array_equal(earlier, loud.features(SEGMENT_FEATURES))


@pytest.mark.parametrize("name", [*NETWORKS, "plug-in"])
def test_scaling_ignores_it_and_batch_statistics_do_not_grow_with_it(name):
    def fitted(gain):
        model, train = network(name), rhythmic(24, 0)
        train.source.signal[8:10] *= gain
        model.prepare(TrainingData(train), Run())
        model.calibrate(train)
        return model.state()

    clean, large, huge = fitted(1), fitted(20), fitted(2000)
    for key in clean:
        if key.endswith("scale"):
            assert np.median(large[key] / clean[key]) == pytest.approx(1, abs=0.1), key
        if key.endswith(("scale", "unmixing", "running_var")):
            assert np.linalg.norm(huge[key]) < 2 * np.linalg.norm(large[key]), key


@pytest.mark.parametrize("kind", ARTEFACTS)
def test_only_what_is_off_scale_is_turned_down(kind):
    train = spoiled(rhythmic(64, 0), kind)
    limiter, clean = Limiter.fit(train), np.r_[:8, 12:64]
    limited, usual = limiter(train.read()), train.read()[clean]
    np.testing.assert_array_equal(limited[clean], usual)
    np.testing.assert_array_equal(limiter.ordinary(train).rows, clean)
    assert np.sqrt(np.mean(limited[8:12] ** 2)) < 5 * usual.std()
    assert np.diff(limited[8:12]).std() < 3.5 * np.diff(usual).std()


def test_a_rare_loud_class_keeps_its_size_and_one_bad_channel_leaves_the_others_alone():
    signal, labels = rhythmic(64, 0).read(), np.arange(64) < 3
    signal[labels] *= 10
    limiter = Limiter.fit(Windows.from_array(signal, labels))
    np.testing.assert_array_equal(limiter(signal.copy()), signal)
    signal[5, 0] *= 1000
    limited = limiter(signal.copy())
    np.testing.assert_array_equal(limited[5, 1], signal[5, 1])
    assert limited[5, 0].std() < 0.05 * signal[5, 0].std()


def test_a_class_that_is_mostly_artefact_does_not_set_the_limit():
    train = spoiled(rhythmic(64, 0)).relabelled((np.arange(64) >= 8) & (np.arange(64) < 13))
    assert (Limiter.fit(train).amplitude < 30 * train[:8].read().std()).all()


def test_batch_statistics_are_those_of_many_windows_without_dropout_however_rare_a_class():
    model, train = network("plug-in"), rhythmic(300, 0).relabelled(np.arange(300) == 7)
    drawn = even_draw(train, 512, 0)
    assert (np.bincount(drawn.labels).tolist(), len(set(drawn.rows))) == ([256, 256], 257)
    model.calibrate(train)
    norm, met = next(m for m in model.network.modules() if isinstance(m, nn.BatchNorm1d)), []
    norm.register_forward_pre_hook(lambda module, inputs: met.append(inputs[0]))
    model.predict(drawn)
    torch.testing.assert_close(norm.running_mean, torch.cat(met).mean(dim=0))
    torch.testing.assert_close(norm.running_var, torch.cat(met).var(dim=0), rtol=0.05, atol=0)
