import numpy as np
import pytest
import safetensors.numpy
import torch
from torch import nn

from preictal_models.base import Problem, Run, TrainingData
from preictal_models.errors import Diverged
from preictal_models.training.convergence import Descent, Epoch, shrunk_batch
from preictal_models.training.loop import Trainer
from preictal_models.training.neural import NeuralModel
from preictal_models.training.objective import auc, validation_metrics
from preictal_models.windows import Windows
from tests.models.planted import PAIR, build, planted, same_arrays


class Cramped(nn.Module):
    """Stands in for a GPU that holds only `room` windows."""

    def __init__(self, room):
        super().__init__()
        self.room, self.conv, self.output = room, nn.Conv1d(2, 4, 9), nn.Linear(4, 2)

    def forward(self, x):
        if len(x) > self.room:
            raise torch.OutOfMemoryError
        return self.output(self.conv(x / 20).abs().mean(dim=2))


class Small(NeuralModel):
    def build(self):
        return Cramped(self.params["room"])


def small(**params):
    defaults = {"room": 1000, "learning_rate": 0.02, "batch_size": 16, "patience": 3}
    return Small(Problem(PAIR, 256.0, 512), defaults | params)


class Store:
    stored = None

    def load(self):
        return self.stored and safetensors.numpy.load(self.stored)

    def due(self):
        return True

    def save(self, state):
        self.stored = safetensors.numpy.save(state)


def recording(curve, stop_at=None):
    def report(epoch, metrics):
        curve.append(metrics | {"epoch": epoch})
        return epoch == stop_at

    return report


@pytest.mark.parametrize(
    "name", ["stgat", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet", "deep-convnet", "dcnn-bilstm"]
)
def test_a_resumed_fit_equals_an_unbroken_one(name):
    data, store, whole_curve, resumed_curve = TrainingData(planted(12), planted(6, seed=1)), Store(), [], []
    whole, resumed = build(name), build(name)
    expected = whole.fit(data, Run(4, report=recording(whole_curve)))
    build(name).fit(data, Run(4, report=recording([], stop_at=3), checkpoints=store))
    assert resumed.fit(data, Run(4, report=recording(resumed_curve), checkpoints=store)) == expected
    assert resumed_curve == whole_curve[2:]
    assert same_arrays(resumed.state(), whole.state())


def test_a_fit_resumed_in_the_middle_of_active_learning_equals_an_unbroken_one():
    windows = planted(60)
    windows.labels[20:], windows.seizure[20:], windows.to_onset_s[20:] = -1, 0, np.linspace(2100, 901, 40)
    data, store, saved = TrainingData(windows[:20], pool=windows[20:]), Store(), []
    whole, resumed = build("sts-hgcn-al"), build("sts-hgcn-al")
    store.save = saved.append
    expected = whole.fit(data, Run(2, checkpoints=store))
    midway = [state for state in saved if len(set(state["curriculum/labels"] == -1)) == 2]
    store.stored = safetensors.numpy.save(midway[0])
    assert resumed.fit(data, Run(2, checkpoints=store)) == expected
    assert same_arrays(resumed.state(), whole.state())


def test_a_resumed_fit_keeps_the_loss_scale_of_half_precision():
    def fit(epochs, store):
        trainer = Trainer(small(), Run(epochs, checkpoints=store))
        trainer.scaler = torch.amp.GradScaler("cpu", init_scale=4, growth_interval=2)
        trainer.fit(planted(8), None)
        return trainer.scaler.get_scale()

    store = Store()
    fit(3, store)
    assert fit(6, store) == 4 * 2**3  # an epoch is one step, and every second step doubles the scale


def test_a_batch_too_large_for_memory_gives_the_same_gradient_in_pieces():
    batch, roomy, cramped = planted(15), small(), small(room=4)
    losses = [Trainer(model, Run()).step(batch) for model in (roomy, cramped)]
    torch.testing.assert_close(*losses)
    for a, b in zip(roomy.network.parameters(), cramped.network.parameters(), strict=True):
        torch.testing.assert_close(a.grad, b.grad)
    np.testing.assert_allclose(cramped.predict(batch), roomy.predict(batch), atol=1e-5)


def test_memory_too_small_for_any_piece_is_reported():
    with pytest.raises(torch.OutOfMemoryError):
        Trainer(small(room=1), Run()).step(planted(16))
    with pytest.raises(torch.OutOfMemoryError):
        small(room=0).predict(planted(3))


def test_a_loss_that_is_not_a_number_stops_training():
    windows = planted(8)
    signal = windows.read()
    signal[3, 0, 9] = np.nan
    with pytest.raises(Diverged, match="nan in epoch 1"):
        small().fit(TrainingData(Windows.from_array(signal, windows.labels)), Run())


def test_a_misleading_validation_set_changes_nothing_that_is_learned():
    unseen, alone, watched, curve = planted(20, seed=1), small(), small(), []
    alone.fit(TrainingData(planted(64)), Run(12))
    misleading = unseen.relabelled(1 - unseen.labels)  # so learning lowers the score
    watched.fit(TrainingData(planted(64), misleading), Run(12, report=recording(curve)))
    assert curve[-1]["validation_auc"] < 0.1
    assert same_arrays(watched.state(), alone.state())


def test_a_set_of_one_batch_still_gets_hundreds_of_steps_and_stops_once_it_has_converged():
    curve, model, unseen = [], small(), planted(40, seed=1)
    fitted = model.fit(TrainingData(planted(8)), Run(500, report=recording(curve)))
    assert 200 <= curve[-1]["steps"] == 8 * fitted.epochs < 1000
    assert validation_metrics(unseen.labels, model.predict(unseen))["validation_loss"] < 0.1


@pytest.mark.parametrize(("plateau", "steps"), [(0.05, 200), (0.4, 400), (0.69, 1200)])
def test_the_higher_a_plateau_the_longer_training_waits(plateau, steps):
    descent = Descent(first=0.7)
    while not descent.converged(patience=10):
        descent.add(plateau, 8)
    assert descent.steps == steps


def test_a_loss_that_still_falls_has_not_converged_and_patience_is_in_steps():
    descent = Descent(first=0.7)
    for loss in (0.5, 0.3, 0.15, 0.1, 0.05):
        descent.add(loss, 300)
        assert not descent.converged(patience=10)
    descent.add(0.045, 300)
    assert descent.converged(patience=10)
    assert not descent.converged(patience=50)


@pytest.mark.parametrize(
    ("balanced", "max_epochs", "most", "expected"),
    [
        (2, 50, None, (16, 8)),
        (2, 3, None, (16, 1)),
        (2048, 50, None, (64, 32)),
        (51_200, 50, None, (128, 400)),
        (51_200, 50, 1024, (128, 8)),
    ],
)
def test_the_size_of_an_epoch(balanced, max_epochs, most, expected):
    assert Epoch.of(balanced, shrunk_batch(128, balanced), max_epochs, most) == Epoch(*expected)


def test_the_weights_that_are_kept_are_the_average_that_favours_late_steps():
    model, biases = small(), []
    trainer = Trainer(model, Run(6))
    trainer.optimization.optimizers[0].register_step_post_hook(
        lambda *_: biases.append(model.network.output.bias.detach().numpy().copy())
    )
    trainer.fit(planted(16), None)
    weights = [t * (t + 1) * (t + 2) * (t + 3) for t in range(1, 7)]
    expected = np.average(biases, axis=0, weights=weights)
    np.testing.assert_allclose(model.network.output.bias.detach(), expected, atol=1e-6)


def test_every_epoch_of_a_brief_fit_runs_unless_the_caller_stops_it():
    assert small().fit(TrainingData(planted(8)), Run(7)).epochs == 7
    assert small().fit(TrainingData(planted(8)), Run(7, report=recording([], stop_at=2))).epochs == 2


def test_each_epoch_draws_the_classes_equally_and_afresh():
    windows, model, seen = planted(40).relabelled(np.arange(40) < 4), small(), []

    def loss(batch):
        seen.append(batch)
        return model.batch_loss(batch)

    Trainer(model, Run(3), loss).fit(windows, None)
    assert [np.bincount(batch.labels).tolist() for batch in seen] == [[8, 8]] * 3
    assert len({row for batch in seen for row in batch.rows}) > 8


def test_one_step_is_enough_for_a_batch_norm_to_know_the_scale():
    model, windows = small(), planted(8)
    model.network = nn.Sequential(nn.BatchNorm1d(2), model.network)
    model.fit(TrainingData(windows), Run(1))
    np.testing.assert_allclose(model.network[0].running_var, windows.read().var(axis=(0, 2)), rtol=1e-3)
    assert model.network[0].momentum == 0.1


def test_auc_counts_ties_as_half_and_is_undefined_for_one_class():
    # Of the four pairs, three are in order and one is tied.
    assert auc(np.array([False, False, True, True]), np.array([0.1, 0.5, 0.5, 0.9])) == 3.5 / 4
    assert np.isnan(auc(np.array([True, True]), np.array([0.1, 0.5])))
