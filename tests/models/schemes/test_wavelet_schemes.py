"""ICA, active preictal interval learning and contrastive pretraining."""

import math
from dataclasses import replace
from functools import reduce

import edfio
import numpy as np
import pytest
import torch
from torch import nn

from preictal_models.base import Problem, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.layers.ica import fit_ica
from preictal_models.papers.clep_sts_net import ClepStsNet
from preictal_models.papers.sts_hgcn_al import StsHgcnAl
from preictal_models.schemes import active_learning, contrastive
from preictal_models.schemes.active_learning import (
    ActiveInterval,
    accepted_minutes,
    annotation_confidence,
    minute_confidence,
)
from preictal_models.training.loop import Trainer
from preictal_models.training.neural import NeuralModel
from preictal_models.windows import UNLABELLED, Windows
from tests.models.planted import noise

PROBLEM = Problem(("C3", "C4"), 256.0, 256)


def mixed_sources(mixing):
    sources = np.random.default_rng(0).laplace(size=(30, len(mixing[0]), 256))
    return sources, Windows.from_array(7 + 20 * np.array(mixing) @ sources, np.arange(30) % 2)


def components(windows):
    fitted = fit_ica(windows)
    return np.hstack(list(fitted["unmixing"] @ (windows.read() - fitted["centre"])))


def test_ica_recovers_mixed_sources_with_the_strongest_first():
    sources, windows = mixed_sources([[1, 3, 0.5], [0.5, 2, -2], [-1, 1, 1]])
    agreement = np.abs(np.corrcoef(components(windows), np.hstack(list(sources)))[:3, 3:])
    np.testing.assert_allclose(agreement, np.eye(3)[[1, 2, 0]], atol=0.05)


@pytest.mark.parametrize(
    ("mixing", "spread"),
    [
        ([[1, -1, 0], [0, 1, -1], [-1, 0, 1], [0, 0, 0]], [1, 1, 0, 0]),  # a bipolar loop and a flat channel
        ([[1], [1]], [1, 0]),
        ([[0], [0]], [0, 0]),
    ],
)
def test_components_beyond_the_rank_are_zero(mixing, spread):
    np.testing.assert_allclose(components(mixed_sources(mixing)[1]).std(axis=1), spread, atol=1e-3)


@pytest.mark.parametrize("gain", [1, 0.4])
def test_the_rounding_in_a_real_files_bipolar_loops_is_no_component(shared, gain):
    """Its 18 channels hold two loops. Rounded again, the same EEG at a lower amplitude has more of that noise."""
    clip = edfio.read_edf(shared / "data" / "chbmit-metadata" / "clips" / "chb01_03_NonSeizure.edf")
    steps = np.stack([signal.digital[: 40 * 256] for signal in clip.signals[:18]])
    windows = Windows.from_array(np.round(gain * steps).reshape(18, 8, -1).swapaxes(0, 1))
    assert fit_ica(windows)["unmixing"].any(axis=1).sum() == 16


def test_trials_share_one_ica_of_the_training_windows_alone():
    train, kept = mixed_sources([[1, 0.5], [0.2, 1]])[1], {}
    run = Run(shared=lambda key, compute: kept[key] if key in kept else kept.setdefault(key, compute()))
    first, second = StsHgcnAl(PROBLEM), StsHgcnAl(PROBLEM, {"attention_dim": 2}, seed=1)
    first.prepare(TrainingData(train, noise(PROBLEM, 8), noise(PROBLEM, 8)), run)
    second.prepare(TrainingData(noise(PROBLEM, 8)), run)
    for model in (first, second):
        np.testing.assert_array_equal(model.state()["sources.unmixing"], fit_ica(train)["unmixing"])


def test_ace_and_acm():
    # The entropy of 1/4 is 2 - 3/4 log2(3) = 0.811278 bits, and of 1/10 it is 0.468996.
    found = annotation_confidence(np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]))
    np.testing.assert_allclose(found, [0, 0.468996, 0.811278, 1, 1.188722, 1.531004, 2], atol=1e-6)
    minutes = [np.array([0.25, 1]), np.array([0.1, 0.5, 0])]
    np.testing.assert_allclose(minute_confidence(minutes), [1.405639, 0.489665], atol=1e-6)


def test_the_last_confident_minute_brings_those_before_it():
    assert accepted_minutes(np.array([1.5, 0.2, 1.1, 1.0, 0.9]), 1) == 3
    assert accepted_minutes(np.array([1.0, 0.2]), 1) == 0


def timeline(spans_min, step_s=5, recorded=lambda minute: minute > 0):
    """Two hours before each seizure. A window is two numbers, which are 1 within that seizure's span."""
    ahead_s = np.arange(7200, 0, -step_s)
    ahead_s = ahead_s[recorded(ahead_s / 60)]
    seizure, to_onset_s = np.repeat(np.arange(len(spans_min)), len(ahead_s)), np.tile(ahead_s, len(spans_min))
    planted = to_onset_s <= 60 * np.array(spans_min)[seizure]
    labels = np.select([to_onset_s <= 900, to_onset_s > 6000], [1, 0], UNLABELLED)
    windows = Windows.from_array(np.tile(planted[:, None, None], (1, 2, 1)), labels, seizure, to_onset_s)
    return TrainingData(windows[labels != UNLABELLED], pool=windows[labels == UNLABELLED])


def oracle(sureness):
    def predict(windows):
        preictal = np.where(windows.read()[:, 0, 0] > 0, sureness, 1 - sureness)
        return np.c_[1 - preictal, preictal]

    return predict


def settle(scheme):
    for _ in range(31):
        if scheme.settled:
            return scheme
        assert len(scheme.windows()) <= 384
        scheme.advance()
    raise AssertionError("the scheme did not settle")


@pytest.mark.parametrize("step_s", [1, 5, 150])
def test_the_interval_is_the_mean_over_seizures(step_s):
    assert settle(ActiveInterval(timeline([15, 40, 65], step_s), oracle(0.99))).interval_min == 40


def test_the_interval_stops_at_90_minutes_and_reaches_across_holes():
    assert settle(ActiveInterval(timeline([99]), oracle(0.99))).interval_min == 90
    holed = timeline([50], recorded=lambda minute: (minute < 20) | (minute > 42))
    assert settle(ActiveInterval(holed, oracle(0.99))).interval_min == 50


def test_a_seizure_without_a_pool_keeps_the_labelled_span():
    data = timeline([45, 45])
    for pool, wanted in ((data.pool[data.pool.seizure == 0], 30), (data.pool[:0], 15), (None, 15)):
        assert settle(ActiveInterval(replace(data, pool=pool), oracle(0.99))).interval_min == wanted


def test_only_uncertain_windows_join_the_training_set():
    data = timeline([40])
    assert len(settle(ActiveInterval(data, oracle(0.7))).windows()) == len(data.train)  # 0.881 bits
    added = settle(ActiveInterval(data, oracle(0.6))).windows()[len(data.train) :]  # 0.971 bits
    assert len(added) == 75 * 12
    np.testing.assert_array_equal(added.labels, added.to_onset_s <= 40 * 60)


@pytest.mark.parametrize("sureness", [0.5, 0.01])
def test_a_model_that_accepts_no_label_ends_the_rounds(sureness):
    assert settle(ActiveInterval(timeline([40]), oracle(sureness))).interval_min == 15


def test_a_model_that_knows_only_what_it_was_trained_on_labels_nothing():
    data, seen = timeline([40, 40, 40]), set()

    def by_heart(windows):
        # Whatever it has not seen it takes for preictal, and so would label the whole pool.
        preictal = np.where(np.isin(windows.rows, list(seen)), windows.labels, 1)
        return np.c_[1 - preictal, preictal]

    scheme = ActiveInterval(data, by_heart)
    for _ in range(active_learning.MOST_WARM_UP_ROUNDS):
        seen.update(scheme.windows().rows)
        scheme.advance()
    assert (scheme.settled, scheme.never_ready, scheme.interval_min) == (True, True, 15)
    np.testing.assert_array_equal(scheme.windows().rows, data.train.rows)


def test_without_a_signal_the_network_learns_no_interval_and_says_so():
    data = timeline([40, 40], step_s=30)
    source = Windows.from_array(np.random.default_rng(0).normal(0, 20, (480, 2, 256))).source
    data = TrainingData(replace(data.train, source=source), pool=replace(data.pool, source=source))
    model = StsHgcnAl(PROBLEM, {"rhythm": "theta"})
    assert model.fit(data, Run(1)).learned_preictal_min == 15
    assert "labelled nothing" in model.notes()[0]


def test_the_rounds_resume_from_their_state():
    data = timeline([40, 70])
    unbroken, resumed = ActiveInterval(data, oracle(0.6)), ActiveInterval(data, oracle(0.6))
    unbroken.advance()
    resumed.load_state(unbroken.state())
    assert resumed.interval_min == 20
    np.testing.assert_array_equal(resumed.windows().rows, unbroken.windows().rows)


class Tiny(NeuralModel):
    def build(self):
        return nn.Sequential(nn.Flatten(), nn.Linear(2, 2))


@pytest.mark.parametrize(("planted_min", "within_min"), [(40, 10), (15, 3)])
def test_a_network_in_training_finds_the_planted_span(planted_min, within_min):
    data = timeline([planted_min] * 3)
    data.train.source.signal[:] += np.random.default_rng(0).normal(0, 0.6, data.train.source.signal.shape)
    model = Tiny(Problem(("a", "b"), 1, 1), {"learning_rate": 0.1, "batch_size": 64, "patience": 1})
    scheme = ActiveInterval(data, model.predict)
    assert Trainer(model, Run(max_epochs=1)).fit(data.train, None, scheme) == 1
    assert scheme.rounds > 5
    assert abs(scheme.interval_min - planted_min) <= within_min


@pytest.mark.parametrize(
    ("task", "params", "wanted"),
    [("predict", {}, 30), ("detect", {}, None), ("predict", {"active_learning": False}, None)],
)
def test_only_active_prediction_reports_an_interval(task, params, wanted):
    model = StsHgcnAl(replace(PROBLEM, task=task), params)
    assert model.fit(TrainingData(noise(PROBLEM, 4), preictal_min=30), Run(1)).learned_preictal_min == wanted


def test_contrastive_loss_as_printed():
    # The cosines are 0 within the first class, and -1 and 0 between its members and the other class.
    embedding, e = torch.tensor([[3.0, 0], [0, 0.5], [-2, 0]]), math.e
    wanted = [
        -math.log((e**2 + 1) / (e**2 + 1 + e**-2)) / 2,
        -math.log((1 + e**2) / (1 + e**2 + 1)) / 2,
        -math.log(e**2 / (e**-2 + 1 + e**2)),
    ]
    np.testing.assert_allclose(
        contrastive.contrastive_losses(embedding, torch.tensor([1, 1, 0]), 0.5), wanted, 1e-4
    )


def test_the_hybrid_loss_weighs_contrast_against_cross_entropy():
    pretraining = contrastive.Pretraining(ClepStsNet(PROBLEM, {"contrastive_weight": 0.25}))
    found = pretraining.loss((torch.eye(2), torch.zeros(2, 2), torch.tensor(1.0)), torch.tensor([0, 1]))
    assert float(found) == pytest.approx(0.25 * 2 * math.log(1 + 1 / math.e) + 0.75 * math.log(2))


def test_fine_tuning_starts_from_pretraining_which_learns_its_temperature():
    model, own = ClepStsNet(PROBLEM, {"learning_rate": 0.0}), noise(PROBLEM, 4)
    untrained = model.state()["head.0.weight"]
    pretrained = model.pretrain_on([noise(PROBLEM, 8)], Run(2))
    assert abs(pretrained["log_temperature"] - math.log(0.5)) > 1e-4
    assert np.abs(pretrained["encoder.head.0.weight"] - untrained).max() > 1e-4
    model.fit(TrainingData(own, pretrained=pretrained), Run(1))
    np.testing.assert_array_equal(model.state()["head.0.weight"], pretrained["encoder.head.0.weight"])
    assert model.notes() == []
    model.fit(TrainingData(own), Run(1))
    assert "without-clep" in model.notes()[0]


def test_an_epoch_of_pretraining_is_bounded(monkeypatch):
    monkeypatch.setattr(contrastive, "WINDOWS_PER_EPOCH", 16)
    seen, loss = [], contrastive.contrastive_losses
    monkeypatch.setattr(
        contrastive, "contrastive_losses", lambda x, *rest: seen.append(len(x)) or loss(x, *rest)
    )
    ClepStsNet(PROBLEM).pretrain_on([noise(PROBLEM, 100)], Run(2))
    assert len(seen) == 2
    assert max(seen) <= 16


def test_who_a_window_is_from_tells_nothing_of_its_label_in_pretraining(monkeypatch):
    # The second person is ten times as loud, and has most of the preictal windows.
    person = np.repeat([0, 1, 2], [60, 60, 4])
    labels = np.r_[np.arange(60) < 10, np.arange(60) < 45, np.ones(4)]
    signal = (
        np.random.default_rng(0).standard_normal((124, 2, 256)) * np.array([10, 100, 10])[person, None, None]
    )
    pooled, seen = Windows.from_array(signal, labels), []
    loss = contrastive.Pretraining.batch_loss
    monkeypatch.setattr(contrastive.Pretraining, "batch_loss", lambda *own: seen.append(own) or loss(*own))
    ClepStsNet(PROBLEM).pretrain_on([pooled[person == index] for index in range(3)], Run(1, batch_size=10))
    drawn = reduce(Windows.joined, [batch for _, batch in seen])
    assert np.bincount(2 * person[drawn.rows] + drawn.labels).tolist() == [10, 10, 15, 15]
    model = seen[0][0]
    met = model.encoder.scaler(model.tensor(*model.inputs(drawn)))
    np.testing.assert_allclose(met.std(dim=2), 1, atol=0.2)


def test_people_who_each_have_one_class_cannot_be_pretrained_on():
    windows = noise(PROBLEM, 8)
    with pytest.raises(ModelError, match="two classes"):
        ClepStsNet(PROBLEM).pretrain_on([windows[windows.labels == label] for label in (0, 1)], Run(1))


def test_trials_that_differ_only_in_fine_tuning_share_a_pretraining():
    key = ClepStsNet.pretraining_params
    assert key({"learning_rate": 1e-4}) == key({}) != key({"temperature": 0.3})
    assert key(ClepStsNet.variants["without-clep"]) is None
