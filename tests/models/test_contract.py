"""What every registered model and variant must do."""

import csv
import json
import re

import numpy as np
import pytest
import safetensors.numpy
import torch

from preictal.evaluation.independence import dependence
from preictal_models import registry
from preictal_models.base import CLASSES, Run, TrainingData
from preictal_models.errors import Diverged, ModelError
from preictal_models.space import Choice
from preictal_models.training.neural import NeuralModel
from preictal_models.training.timing import time_inference, time_training
from preictal_models.windows import Windows
from tests.models.planted import TRIO, build, planted, same_arrays
from tests.places import ROOT

MODELS = list(registry.BUILT_IN)
VARIANTS = [f"{name}/{variant}" for name in MODELS for variant in registry.find(name)[0].variants]
EVERY = MODELS + VARIANTS
NETWORKS = [name for name in EVERY if issubclass(registry.find(name)[0], NeuralModel)]
DOCS = ROOT / "docs"


def fitted(name, seed=0, task="predict", channels=TRIO, samples=512):
    model = build(name, channels, samples, task, seed)
    model.fit(TrainingData(planted(10, len(channels), samples, task)), Run(max_epochs=1))
    return model


def assert_probabilities(found, windows, classes):
    assert found.shape == (windows, classes)
    assert (found >= 0).all()
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("name", EVERY)
def test_a_fit_repeats_from_its_seed_survives_storage_and_scores_each_window_alone(name):
    model, unseen = fitted(name), planted(5, 3, seed=1)
    together = model.predict(unseen)
    assert_probabilities(together, 5, 2)
    assert np.ptp(together[:, 1]) > 0
    assert same_arrays(model.state(), fitted(name).state())

    restored = build(name, TRIO, seed=7)
    restored.load_state(safetensors.numpy.load(safetensors.numpy.save(model.state())))
    np.testing.assert_allclose(restored.predict(unseen), together, atol=1e-6)

    alone = np.concatenate([model.predict(window) for window in unseen.batches(1)])
    np.testing.assert_allclose(alone, together, atol=1e-4)
    if name in MODELS:
        many = planted(8, 3, seed=2)
        assert dependence(model.predict, many, model.predict(many)) is None


@pytest.mark.parametrize("name", NETWORKS)
def test_a_finite_gradient_reaches_every_parameter(name):
    # A weight penalty would reach a parameter that the network never uses.
    penalties = {key: 0.0 for key in ("l1_weight", "l2_weight") if key in registry.find(name)[0].defaults}
    model, windows = build(name, ("FP1-F7", "F7-T7", "FP1-F3", "P4-O2"), **penalties), planted(6, 4)
    model.prepare(TrainingData(windows), Run())
    model.network.train()
    torch.manual_seed(0)
    model.batch_loss(windows).backward()
    trained = {key: p.grad for key, p in model.network.named_parameters() if p.requires_grad}
    assert [key for key, grad in trained.items() if grad is None or not grad.isfinite().all()] == []
    # Some gradients are rightly zero, such as that of a bias ahead of a batch norm.
    assert np.mean([bool(grad.any()) for grad in trained.values()]) > 0.75


@pytest.mark.parametrize("name", NETWORKS)
def test_no_tensor_is_left_behind_on_another_device(name):
    model, windows = build(name, TRIO), planted(4, 3)
    model.prepare(TrainingData(windows), Run())
    arrays = model.inputs(windows)
    model.inputs = lambda _: arrays  # some models read values back for these, and "meta" holds none
    model.network.to("meta")
    with OneDevice():
        if name in MODELS:
            model.network.train()
            model.batch_loss(windows).backward()
        model.network.eval()
        with torch.no_grad():
            assert model.probabilities(model.forward(windows)).device.type == "meta"


class OneDevice(torch.overrides.TorchFunctionMode):
    """Refuses what a GPU would: the meta device itself lets many mixtures pass."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        flat = torch.utils._pytree.tree_leaves((args, kwargs))
        devices = {t.device.type for t in flat if isinstance(t, torch.Tensor) and t.dim()}
        assert len(devices) < 2 or function.__name__ in ("to", "copy_", "__getitem__"), function
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("task", "channels", "samples"),
    [("detect", ("C3", "C4"), 1280), ("3-class", ("LA1", "LA2", "depth 9"), 777), ("5-class", TRIO[:2], 512)],
)
def test_any_task_channels_and_window_can_be_learned_and_explained(name, task, channels, samples):
    model = fitted(name, task=task, channels=channels, samples=samples)
    unseen = planted(5, len(channels), samples, task, seed=1)
    before = model.predict(unseen)
    assert_probabilities(before, 5, len(CLASSES[task]))
    assert model.predict(unseen[:0]).shape == (0, len(CLASSES[task]))
    assert model.parameter_count() > 0
    assert all(isinstance(note, str) for note in model.notes())

    explained = model.explain(unseen)
    assert all(np.isfinite(value).all() for value in explained.values())
    if "graph" in explained:
        assert explained["graph"].shape[-2:] == (len(channels), len(channels))
    if "embedding" in explained:
        assert explained["embedding"].shape[0] == 5
    for key, size in (("channel_attribution", len(channels)), ("rhythm_attribution", 5)):
        assert_probabilities(explained[key][None], 1, size)
    np.testing.assert_array_equal(model.predict(unseen), before)


@pytest.mark.parametrize("name", MODELS)
def test_a_dead_channel_which_has_no_edges_is_harmless_and_a_nan_is_not_scored(name):
    windows = planted(10, 3)
    signal = windows.read()
    signal[:, 2] = signal[0] = 0
    dead = Windows.from_array(signal, windows.labels, windows.seizure, windows.to_onset_s)
    model = build(name, TRIO)
    model.fit(TrainingData(dead), Run(max_epochs=1))
    assert_probabilities(model.predict(dead.joined(dead)), 20, 2)
    assert_probabilities(model.predict(windows), 10, 2)
    signal[1, 0, 100] = np.nan
    with pytest.raises(Diverged):
        model.predict(Windows.from_array(signal))


@pytest.mark.parametrize("name", MODELS)
def test_a_window_too_short_and_a_single_class_are_refused_with_the_reason(name):
    with pytest.raises(ModelError, match="at least"):
        build(name, samples=8)
    windows = planted(8)
    with pytest.raises(ModelError, match="two classes"):
        build(name).fit(TrainingData(windows[windows.labels == 0]), Run(max_epochs=1))


@pytest.mark.parametrize("name", MODELS)
def test_the_search_space_holds_the_defaults_and_leaves_the_signal_alone(name):
    model_class, _ = registry.find(name)
    defaults = model_class.defaults
    assert json.loads(json.dumps(defaults)) == defaults
    for params in (defaults, *model_class.variants.values()):
        registry.check_params(model_class, params)
    assert not model_class.signal(defaults, lookahead=False).standardize_recording
    assert model_class.space
    for key, axis in model_class.space.items():
        if isinstance(axis, Choice):
            values = axis.values
            assert defaults[key] in values
        else:
            values = (int(axis.low), int(axis.high)) if axis.integer else (axis.low, axis.high)
            assert axis.low <= defaults[key] <= axis.high
        for value in values:
            registry.check_params(model_class, {key: value})
            for lookahead in (False, True):
                assert model_class.signal(defaults | {key: value}, lookahead) == model_class.signal(
                    defaults, lookahead
                )


@pytest.mark.parametrize("name", MODELS)
def test_the_docs_have_its_row_and_name_its_variants(name):
    index = (DOCS / "models.md").read_text()
    assert re.search(rf"^\| \[?`{name}`", index, re.MULTILINE)
    pages = index + "".join(page.read_text() for page in (DOCS / "models").glob(f"{name}.md"))
    assert [v for v in registry.find(name)[0].variants if not re.search(rf"[`/]{re.escape(v)}`", pages)] == []


def test_every_model_and_ablation_that_the_papers_report_has_its_name(shared):
    with (shared / "papers" / "reported.csv").open() as file:
        assert {row["model"] for row in csv.DictReader(file)} <= set(EVERY)


@pytest.mark.parametrize("name", ["bandpower", "gru"])
def test_timing_trains_the_model_and_gives_two_positive_figures(name):
    model = build(name)
    before = model.state()
    assert min(time_training(model, Run(), batch=4), time_inference(model, "cpu", batch=4)) > 0
    assert not same_arrays(before, model.state())
