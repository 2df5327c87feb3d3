"""The papers' recipes, in the one training loop."""

import numpy as np
import pytest
import torch

from preictal.results.published.record import PAPERS
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.layers.gated_graph import AdjacencyGate
from preictal_models.registry import find, following
from preictal_models.training.watching import plain_batches
from preictal_models.windows import Windows

LABELS = np.r_[np.zeros(70, int), np.ones(25, int)]


class Kept:
    """A checkpoint after every epoch."""

    state = None

    def load(self):
        return self.state

    def due(self):
        return True

    def save(self, state):
        self.state = state


def fitted(paper, epochs, checkpoints=None, **params):
    """A small network under a paper's recipe, the rows of each batch that it met, and its curve."""
    params = {"input_layer": "dense", "hidden": 2, "batch_size": 20, "precision": "float32"} | params
    model = following(find("gru")[0], **PAPERS[paper].switches)(Problem(("C3", "C4"), 32, 96), params)
    windows = Windows.from_array(np.random.default_rng(0).normal(size=(len(LABELS), 2, 96)), LABELS)
    batches, curve, loss = [], [], model.batch_loss
    model.batch_loss = lambda batch: batches.append(batch.rows) or loss(batch)
    run = Run(epochs, report=lambda epoch, metrics: curve.append(metrics), checkpoints=checkpoints)
    model.fit(TrainingData(windows), run)
    return model, windows, batches, curve


def test_a_silent_paper_trains_on_every_raw_window_for_every_epoch():
    model, _, batches, curve = fitted("hgcn-tc-pf", 12)
    assert ([len(batch) for batch in batches[:5]], len(curve)) == ([20, 20, 20, 20, 15], 12)
    assert sorted(np.concatenate(batches[:5])) == list(range(95))
    assert model.limiter is None
    assert model.network.scaler.scale.eq(1).all()


def test_one_balanced_draw_serves_every_epoch():
    rows = np.concatenate(fitted("clep-sts-net", 3)[2])
    assert np.bincount(LABELS[np.unique(rows)]).tolist() == [25, 25]
    assert set(np.bincount(rows)) == {0, 3}


def test_li_et_al_stop_when_training_accuracy_stalls():
    accuracies = [at["training_accuracy"] for at in fitted("sts-hgcn-al", 100, patience=3)[3]]
    assert np.argmax(accuracies) == len(accuracies) - 4


def test_a_validation_split_is_never_trained_on_and_its_best_epoch_survives_a_resume():
    settings = {"patience": 3, "learning_rate": 0.05}
    model, windows, batches, curve = fitted("mb-dmgc-cwtffnet", 50, **settings)
    assert np.bincount(LABELS[np.unique(np.concatenate(batches))]).tolist() == [21, 21]
    best = int(np.argmin([at["held_loss"] for at in curve])) + 1
    assert len(curve) == best + 3
    kept = Kept()
    at_best = fitted("mb-dmgc-cwtffnet", best, kept, **settings)[0]
    for other in (at_best, fitted("mb-dmgc-cwtffnet", 50, kept, **settings)[0]):
        assert np.array_equal(other.predict(windows), model.predict(windows))


@pytest.mark.parametrize(("count", "sizes"), [(1, [1]), (8, [4, 4]), (9, [4, 5]), (10, [4, 4, 2])])
def test_no_batch_is_a_lone_last_window(count, sizes):
    assert list(map(len, plain_batches(count, 4))) == sizes


def test_the_plain_gate_is_the_printed_equation():
    gate = AdjacencyGate(torch.ones(4, 4), 2, "tanh-relu")
    gate.start_plainly()
    printed = (gate.widen.weight @ torch.nn.functional.elu(gate.narrow.weight @ torch.ones(16))).tanh().relu()
    assert torch.allclose(gate().flatten(), printed, atol=1e-6)
    assert gate.narrow.weight.abs().max() <= 16**-0.5
