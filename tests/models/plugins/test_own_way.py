"""Models as people write them, and trained as their authors say."""

import numpy as np
import pytest
import torch

from preictal_models.base import Problem, Run, SignalSettings, TrainingData
from preictal_models.errors import ModelError
from preictal_models.plugins.objects import as_choice
from preictal_models.registry import code_of, find
from preictal_models.training.optimization import Optimization
from preictal_models.windows import Windows
from tests.models.planted import PAIR, planted
from tests.models.plugins.test_plugins import assert_learns_and_is_restored, built

NET = """import torch
from torch import nn, optim
from torch.optim import lr_scheduler
class Net(nn.Module):
    def __init__(self, channels, classes):
        super().__init__()
        self.encoder = nn.Sequential(nn.Conv1d(channels, 4, 9, stride=16), nn.BatchNorm1d(4))
        self.out = nn.Linear(4, classes)
    def forward(self, x):
        h = self.encoder(x).square().mean(2).log()
        y = self.out(h)
        return y
"""
ITSELF = """import numpy as np
class Method:
    def fit(self, train):
        power = np.log(train.read().var(axis=2))
        self.means = np.stack([power[train.labels == label].mean(axis=0) for label in (0, 1)])
    def predict(self, windows):
        assert (windows.labels == -1).all() and np.isinf(windows.to_onset_s).all()
        far = np.square(np.log(windows.read().var(axis=2))[:, None] - self.means).sum(axis=2)
        return far[:, 0] / far.sum(axis=1)
    def state(self):
        return {"means": self.means}
    def load_state(self, state):
        self.means = state["means"]
"""
DATA = planted(16)


def trained(source, **run):
    model = built(source)
    model.fit(TrainingData(DATA), Run(**{"max_epochs": 2} | run))
    return model


def from_file(file):
    source = file.read_text()
    return find("mine", source, code_of("mine", source, file))[0](Problem(PAIR, 256.0, 512))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("return y", "return y.softmax(1)"),
        ("return y", "return torch.sigmoid(y)"),
        ("return y", "return y.log_softmax(1)"),
        ("return y", "return y.squeeze()"),
        ("return y", "return (y, h) if self.training else y"),
        ("return y", "return {'features': h, 'logits': y}"),
        (".log()", ".log().squeeze().flatten(1)"),
        ("encoder(x)", "encoder(x[:, 0, :, :])"),
    ],
)
def test_ordinary_forms_score_as_the_plain_one_does_on_many_windows_and_on_one(old, new):
    expected, model = trained(NET).predict(DATA), trained(NET.replace(old, new))
    np.testing.assert_allclose(model.predict(DATA), expected, atol=1e-5)
    np.testing.assert_allclose(model.predict(DATA[:1]), expected[:1], atol=1e-5)


def test_one_logit_or_one_probability_stands_for_the_second_class():
    one = NET.replace("4, classes", "4, 1")
    model = trained(one)
    logit = model.network(torch.from_numpy(model.read(DATA)))[:, 0]
    np.testing.assert_allclose(model.predict(DATA)[:, 1], logit.sigmoid().detach(), atol=1e-6)
    squashed = trained(one.replace("return y", "return y.sigmoid()[:, 0]"))
    np.testing.assert_allclose(squashed.predict(DATA), model.predict(DATA), atol=1e-6)


def test_its_loss_optimizer_and_schedule_are_used_on_microvolts_and_the_notes_say_so():
    source = NET + (
        "    def loss(self, logits, labels): return self.out.bias.sum()\n"
        "    def training_step(self, batch, index): ...\n"
        "    def configure_optimizers(self):\n"
        "        one = optim.SGD(self.parameters(), 1.0)\n"
        "        return [one], [lr_scheduler.LambdaLR(one, lambda e: 1 - e / self.trainer.max_epochs)]\n"
        "PREICTAL = dict(limiter=False, scaler=False, weight_averaging=False, shrunken_batch=False, band_hz=(1, 40))"
    )
    model = trained(source, max_epochs=4)  # one step an epoch, at rates of 1, 3/4, 1/2 and 1/4
    np.testing.assert_allclose(
        model.state()["1.out.bias"], built(source).state()["1.out.bias"] - 2.5, atol=1e-6
    )
    np.testing.assert_array_equal(model.network[0](torch.from_numpy(model.read(DATA))), DATA.read())
    assert model.signal({}, False) == SignalSettings(None, 1.0, 40.0)
    recipe, unused = model.notes()
    assert "Its own: band-pass, loss, optimizer." in recipe
    assert "Turned off: artefact limiter, channel scaling, weight averaging, shrunken batch." in recipe
    assert unused == "Preictal does not use this model's `training_step`."


def test_every_form_of_lightnings_is_read():
    one, two = (torch.optim.SGD([torch.zeros(1, requires_grad=True)], 1.0) for _ in range(2))
    step = torch.optim.lr_scheduler.StepLR(one, 1)
    config = {"optimizer": one, "lr_scheduler": {"scheduler": step, "interval": "step"}}
    forms = [None, one, [one, two], ([one, two], [step]), config, (config, {"optimizer": two})]
    read = [(len(o.optimizers), [s.interval for s in o.schedules]) for o in map(Optimization, forms)]
    assert read == [(0, []), (1, []), (2, []), (2, ["epoch"]), (1, ["step"]), (2, ["step"])]
    with pytest.raises(ModelError, match="It must return an optimizer"):
        Optimization("adam")


@pytest.mark.parametrize(
    "returned",
    [
        "{'optimizer': (o := optim.AdamW(self.parameters(), 0.1)), 'lr_scheduler': "
        "{'scheduler': lr_scheduler.OneCycleLR(o, 0.1, 6), 'interval': 'step'}}",
        "[o := optim.RMSprop(self.out.parameters()), optim.Adam(self.encoder.parameters())], "
        "[lr_scheduler.ReduceLROnPlateau(o, patience=0, threshold=0.9)]",
        "optim.LBFGS(self.parameters(), 0.1, max_iter=2)",
    ],
)
def test_a_resumed_schedule_equals_an_unbroken_one(returned):
    class Kept:
        state = None
        load, due = (lambda self: self.state), (lambda self: True)

        def save(self, state):
            self.state = state

    source, kept = NET + f"    def configure_optimizers(self): return {returned}\n", Kept()
    trained(source, max_epochs=4, checkpoints=kept, report=lambda epoch, _: epoch == 3)
    resumed, unbroken = trained(source, max_epochs=4, checkpoints=kept), trained(source, max_epochs=4)
    np.testing.assert_allclose(resumed.predict(DATA), unbroken.predict(DATA), atol=1e-6)


@pytest.mark.parametrize(
    "source",
    [
        NET.replace("        self.out =", "        self.encoder.requires_grad_(False)\n        self.out ="),
        NET.replace("        h =", "        with torch.no_grad(): h ="),
        NET + "    def configure_optimizers(self): return optim.Adam(self.out.parameters())\n",
    ],
)
def test_a_frozen_encoder_stays_as_it_is(source):
    before, after = built(source).state(), trained(source).state()
    changed = {name for name in before if name.startswith("1.") and (before[name] != after[name]).any()}
    assert changed == {"1.out.weight", "1.out.bias"}


def test_a_checkpoint_is_tested_untrained_and_a_change_to_it_is_noticed(tmp_path):
    module, file = trained(NET).network[1], tmp_path / "net.py"
    torch.save(module.state_dict(), tmp_path / "w.pt")
    file.write_text(
        NET + "PREICTAL = {'checkpoint': 'w.pt', 'train': False, 'limiter': False, 'scaler': False}"
    )
    model = from_file(file)
    model.fit(TrainingData(DATA), Run())
    expected = module(torch.from_numpy(DATA.read())).softmax(1).detach()
    np.testing.assert_allclose(model.predict(DATA), expected, atol=1e-6)
    torch.save({"out.bias": torch.zeros(2)}, tmp_path / "w.pt")
    with pytest.raises(ModelError, match=r"w\.pt lacks encoder\.0\.weight"):
        from_file(file)


def test_a_class_that_trains_itself_is_restored_and_never_meets_a_test_label():
    model, again = trained(ITSELF), built(ITSELF)
    again.load_state(model.state())
    np.testing.assert_array_equal(again.predict(DATA), model.predict(DATA))
    with pytest.raises(ModelError, match="Is a softmax missing"):
        trained(ITSELF.replace("far[:, 0] / far.sum(axis=1)", "-far")).predict(DATA)


def test_neighbours_of_one_name_stay_apart_and_features_follow_an_edit(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "tools.py").write_text("from .gain import GAIN")
    (tmp_path / "m.py").write_text(
        "from sklearn.naive_bayes import GaussianNB\nmodel = GaussianNB()\n"
        "def features(window, rate_hz):\n    import lab.tools\n    return lab.tools.GAIN"
    )
    models = []
    for gain in (1, 2):
        (tmp_path / "lab" / "gain.py").write_text(f"GAIN = {gain}")
        models.append(from_file(tmp_path / "m.py"))
    assert [DATA[:1].features(model.feature).item() for model in models] == [1, 2]
    assert models[0].feature.key != models[1].feature.key


def test_an_edited_class_that_is_named_by_its_path_is_imported_again(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab_net.py").write_text(NET.replace("9, stride", "K, stride") + "from lab_sizes import K")
    codes = []
    for size in (3, 5):
        (tmp_path / "lab_sizes.py").write_text(f"K = {size}")
        codes.append(code_of("lab_net:Net"))
        model = find("lab_net:Net", code=codes[-1])[0](Problem(PAIR, 256.0, 512))
        assert model.network[1].encoder[0].kernel_size == (size,)
    assert codes[0].checksums() != codes[1].checksums()
    assert "the version of sklearn" in code_of("sklearn.svm:SVC").checksums()


def test_a_class_without_a_source_is_known_by_what_it_does():
    def source_for(text):
        exec(text, names := {"__name__": "notebook"})
        return as_choice(names["Net"])["source"]

    assert source_for(NET) == source_for("\n" + NET) != source_for(NET.replace("stride=16", "stride=8"))
    np.testing.assert_array_equal(trained(source_for(NET)).predict(DATA), trained(NET).predict(DATA))


def test_estimators_vote_take_shaped_features_and_name_a_flat_channel():
    top = "import numpy as np\nfrom sklearn import ensemble, pipeline, preprocessing, naive_bayes as nb\n"
    assert_learns_and_is_restored(
        top + "model = ensemble.VotingClassifier([('a', nb.GaussianNB())], voting='soft')"
    )
    top += "def power(x): return np.log(x.var(axis=2))\ndef features(window, rate_hz): return window\n"
    piped = "model = pipeline.make_pipeline(preprocessing.FunctionTransformer(power), nb.GaussianNB())"
    assert trained(top + piped).predict(DATA).shape == (len(DATA), 2)
    model = trained(top + "model = nb.GaussianNB()\ndef features(w, rate_hz): return np.log(w.var(axis=1))")
    signal = DATA.read()
    signal[5, 1] = 0
    with np.errstate(divide="ignore"), pytest.raises(ModelError, match=f"window 5, where {PAIR[1]} is flat"):
        model.predict(Windows.from_array(signal))


def test_of_two_heads_the_one_that_its_loss_trains_is_scored():
    loss = (
        "\n    def loss(self, output, labels):\n        return nn.functional.cross_entropy(output[1], labels)"
    )
    two, one = trained(NET.replace("return y", "return -y.detach() + 0 * h[:, :2], y" + loss)), trained(NET)
    np.testing.assert_allclose(two.predict(DATA), one.predict(DATA), atol=1e-6)
    assert "number 2 is scored" in " ".join(two.notes())


def test_settings_and_code_that_are_read_by_path_belong_to_the_model_and_what_it_writes_does_not(tmp_path):
    for name in ("read.json", "helper.py", "written.json"):
        (tmp_path / name).write_text("1")
    source = NET + f"open({str(tmp_path / 'read.json')!r}).close()\nHELPER = 'helper.py'\n"
    source += f"open({str(tmp_path / 'written.json')!r}, 'a').close()\n"
    found = code_of("mine", source, tmp_path / "mine.py").checksums()
    assert set(found) == {str(tmp_path / "read.json"), "helper.py"}


@pytest.mark.parametrize(
    ("optimizer", "named"),
    [
        ("optim.AdamW(self.parameters(), lr=1e-3)", True),
        ("optim.AdamW(self.parameters(), lr=self.rate / 10)", False),
        (
            "(o := optim.SGD(self.parameters(), 1.0)), lr_scheduler.LambdaLR(o, lambda n: n * self.rate)",
            False,
        ),
    ],
)
def test_a_learning_rate_that_never_reaches_the_optimizer_is_named(optimizer, named):
    source = NET.replace("classes):", "classes, learning_rate=1e-3):").replace(
        "self.out =", "self.rate = learning_rate; self.out ="
    )
    model = trained(
        f"{source}    def configure_optimizers(self):\n        return {optimizer}\n", max_epochs=1
    )
    assert any("`learning_rate` had no effect" in note for note in model.notes()) == named
