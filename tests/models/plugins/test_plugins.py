import re

import numpy as np
import pytest
import safetensors.numpy
import skops.io

from preictal_models.base import Problem, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.registry import check_params, find, names
from preictal_models.space import Choice, Range
from preictal_models.training.objective import mean_auc
from tests.models.planted import PAIR, planted
from tests.places import ROOT

PAGE = (ROOT / "docs" / "models.md").read_text()
EXAMPLES = {name: code for code, name in re.findall(r"```python\n(# (\w+)\.py\n.*?)```", PAGE, re.DOTALL)}
NET = """from torch import nn
class Net(nn.Module):
    def __init__(self, samples, channels, classes, width=4):
        super().__init__()
        self.layer = nn.Linear(samples * channels, classes)
    def forward(self, x):
        return self.layer(x.flatten(1))
"""


def built(source, name="mine", task="predict", seed=0, **params):
    return find(name, source)[0](Problem(PAIR, 256.0, 512, task), params, seed)


def estimator(module, call):
    return f"from sklearn.{module} import {call.partition('(')[0]}\nmodel = {call}\n"


def assert_learns_and_is_restored(source, task="predict"):
    model, restored, unseen = (
        built(source, task=task),
        built(source, task=task, seed=1),
        planted(30, task=task, seed=1),
    )
    model.fit(TrainingData(planted(96, task=task)), Run(max_epochs=6))
    restored.load_state(safetensors.numpy.load(safetensors.numpy.save(model.state())))
    assert mean_auc(unseen.labels, model.predict(unseen)) > 0.9
    np.testing.assert_allclose(restored.predict(unseen), model.predict(unseen), atol=1e-6)


@pytest.mark.parametrize("example", ["tiny_net", "forest"])
@pytest.mark.parametrize("task", ["predict", "3-class"])
def test_the_docs_examples_learn_and_are_restored(example, task):
    assert_learns_and_is_restored(EXAMPLES[example], task)


@pytest.mark.parametrize(
    "source",
    [
        estimator("svm", "LinearSVC()"),
        estimator("neighbors", "KNeighborsClassifier()"),
        estimator("ensemble", "HistGradientBoostingClassifier(max_iter=3)"),
        estimator("ensemble", "GradientBoostingClassifier(n_estimators=3)"),
        estimator("calibration", "CalibratedClassifierCV(cv=2)"),
        "from sklearn.naive_bayes import GaussianNB\nclass Mine(GaussianNB): pass",
        "from sklearn import pipeline, preprocessing, svm\ndef double(x): return 2 * x\n"
        "model = pipeline.make_pipeline(preprocessing.FunctionTransformer(double), svm.SVC())",
    ],
)
def test_common_estimators_need_nothing_but_their_definition(source):
    assert_learns_and_is_restored(source)


def test_arguments_with_defaults_are_parameters_and_search_is_their_space():
    model_class, _ = find("mine", NET + "SEARCH = {'width': {'low': 2, 'high': 8}, 'batch_size': [32, 64]}")
    assert model_class.defaults == {
        "width": 4,
        "learning_rate": 1e-3,
        "batch_size": 64,
        "patience": 10,
        "precision": "float32",
    }
    assert model_class.space == {"width": Range(2, 8, integer=True), "batch_size": Choice((32, 64))}
    assert built(EXAMPLES["tiny_net"], width=3).network[1].filters.out_channels == 3
    assert model_class.signal({}, False).rate_hz is None
    assert find("mine", NET + "RATE_HZ = 128")[0].signal({}, False).rate_hz == 128


def test_an_estimator_takes_its_own_parameters_and_the_sweeps_seed():
    check_params(find("forest", EXAMPLES["forest"])[0], {"max_features": 0.5})  # its default is a word
    forest = built(EXAMPLES["forest"], seed=5, max_features=0.5).estimator
    assert (forest.max_features, forest.random_state) == (0.5, 5)
    with pytest.raises(ModelError, match="max_features"):
        built(EXAMPLES["forest"], max_features="many").fit(TrainingData(planted(4)), Run())


def test_editing_the_file_renames_its_cached_features():
    assert built(EXAMPLES["forest"]).feature.key != built(EXAMPLES["forest"] + "\n# edited").feature.key


def test_a_text_runs_once_however_it_is_named(capsys):
    source = NET + "print('ran')"
    assert find("a", source)[0].module_class is find("b:Net", source)[0].module_class
    assert capsys.readouterr().out == "ran\n"


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("x = 1\ndef f(:\n", "mine", "mine, line 2: SyntaxError"),
        ("\n\nimport no_such_module", "mine", "line 3: ModuleNotFoundError"),
        ("raise SystemExit(3)", "mine", "line 1: SystemExit"),
        ("", "mine", "defines no subclass of nn.Module"),
        (NET + "class Other(Net): pass", "mine", "several models. Choose from: mine:Net, mine:Other"),
        (NET, "mine:Nett", "'Nett' is no .* mine:Net"),
        (NET.replace("width=4", "width"), "mine", "'width' needs a default"),
        (NET.replace("x.flatten(1)", "x"), "mine", "line 7: RuntimeError"),
        (NET.replace("channels, classes)", "channels, 5)"), "mine", r"\(3, 2\), not \(3, 5\)"),
        (NET + "SEARCH = {'depth': [1]}", "mine", "not a parameter. Choose from: .*width"),
        (NET + "SEARCH = {'width': [1, 2]}", "mine", "include the default, 4"),
        (NET + "SEARCH = {'width': 3}", "mine", "list of values"),
        (estimator("linear_model", "Ridge()"), "mine", "predict_proba"),
    ],
)
def test_a_fault_in_the_file_is_named(source, name, message):
    with pytest.raises(ModelError, match=message):
        built(source, name)


def test_stored_state_with_a_type_that_the_file_never_uses_is_not_loaded():
    stored = skops.io.dumps(Choice((1,)))
    with pytest.raises(ModelError, match=r"not trusted: preictal_models\.space\.Choice"):
        built(EXAMPLES["forest"]).load_state({"skops": np.frombuffer(stored, np.uint8)})


def test_a_type_that_fitting_adds_is_stored_once_the_file_trusts_it():
    source = (
        "from types import SimpleNamespace\nfrom sklearn.naive_bayes import GaussianNB\n"
        "class Mine(GaussianNB):\n    def fit(self, x, y):\n"
        "        self.extra_ = SimpleNamespace(rows=len(x))\n        return super().fit(x, y)\n"
    )
    with pytest.raises(ModelError, match=r"types\.SimpleNamespace.*TRUSTED_TYPES"):
        assert_learns_and_is_restored(source)
    assert_learns_and_is_restored(source + "TRUSTED_TYPES = ['types.SimpleNamespace']")


def test_an_installed_package_adds_a_model_through_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_models.py").write_text(NET)
    info = tmp_path / "lab_models-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-models\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[preictal.models]\nlab-net = lab_models:Net\nlost = lab_models:Gone\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert names()[-2:] == ["lab-net", "lost"]
    assert find("lab-net")[0](Problem(PAIR, 256.0, 512)).parameter_count() == 2 * (1024 + 1)
    with pytest.raises(ModelError, match=r"lab_models:Gone.*AttributeError"):
        find("lost")
