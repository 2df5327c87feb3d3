import re

import pytest

import preictal
from preictal.search.plan.entries import labelled, make_entry
from preictal.search.plan.sweepfile import load_sweep
from preictal_models.errors import ModelError
from tests.places import ROOT

SHIPPED = sorted((ROOT / "sweeps").glob("*.yaml"))
DESIGN = """
name: five-papers
data: eeg
patients: [chb01, chb02]
protocol: {base: prospective, preictal_min: 20}
models:
  - bandpower
  - {name: stgat, params: {heads: 8}, search: {plv_threshold: {low: 0.2, high: 0.7}}}
trials: 20
max_epochs: 50
seed: 0
resources: {cpus: 2, gpus: 0.5}
"""


def entries(sweep):
    return [
        make_entry(choice, rules, sweep.trials)
        for choice in labelled(sweep.models)
        for rules in sweep.protocol
    ]


def test_a_sweep_file_is_read_and_options_override_it(tmp_path):
    (tmp_path / "s.yaml").write_text(DESIGN)
    sweep = load_sweep(tmp_path / "s.yaml", trials=3, patients="chb05")
    assert (sweep.data, sweep.trials, sweep.patients) == (str(tmp_path / "eeg"), 3, ("chb05",))
    assert sweep.protocol[0].name == "prospective [preictal_min=20, warning_min=25]"
    assert (sweep.resources.cpus, sweep.resources.gpus) == (2, 0.5)
    stgat = entries(sweep)[1]
    assert (stgat.model, stgat.params["heads"]) == ("stgat", 8)
    assert "heads" not in stgat.search
    assert stgat.search["plv_threshold"] == {"low": 0.2, "high": 0.7, "log": False, "integer": False}


@pytest.mark.parametrize("file", SHIPPED, ids=lambda file: file.stem)
def test_every_shipped_sweep_names_real_models(file):
    sweep = load_sweep(file)
    assert len({entry.key for entry in entries(sweep)}) == len(sweep.models) * len(sweep.protocol)


def test_one_model_with_two_settings_gets_two_names():
    models = ["stgat", {"name": "stgat", "params": {"heads": 8}}, "stgat"]
    assert [entry.model for entry in entries(load_sweep(data="d", models=models))] == [
        "stgat",
        "stgat [heads=8]",
    ]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"trails": 3}, "Did you mean 'trials'"),
        ({"trials": 0}, "trials is 0, but it should be greater than or equal to 1"),
        ({"trials": True}, "trials cannot be true"),
        ({"protocol": "prospectiv"}, "Choose from: prospective, cross-patient"),
        ({"protocol": {"base": "clep", "preictal": 3}}, "Did you mean 'preictal_min'"),
        ({"protocol": {"split": "random"}}, "'chronological', 'leave-one-seizure-out'"),
        ({"protocol": {"threshold": float("nan")}}, "threshold is nan"),
        ({"models": "stgatt"}, "Choose from: bandpower"),
        ({"models": "stgat/x"}, "stgat/pearson"),
        ({"models": "absent.py"}, "absent.py cannot be read"),
        ({"models": [{"name": "stgat", "param": {}}]}, "Did you mean 'params'"),
        ({"models": [{"name": "stgat", "params": {"head": 2}}]}, "plv_threshold"),
        (
            {"models": [{"name": "stgat", "search": {"heads": {"low": 4, "high": 2}}}]},
            "low must not exceed high",
        ),
        ({"models": [{"name": "stgat", "search": {"threshold": [2]}}]}, "threshold is 2"),
        ({"models": [{"name": "hgcn-tc-pf", "params": {"scaling": "recording"}}]}, "looks ahead"),
        ({"patients": "sim9"}, "Choose from: sim01, sim02, sim03"),
        ({"resources": {"gpu": 1}}, "Did you mean 'gpus'"),
        ({"data": None}, "Give --data"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(cohort, tmp_path, fields, message):
    with pytest.raises(preictal.InputError, match=re.escape(message)):
        preictal.sweep(**{"data": cohort, "models": "bandpower", "workspace": tmp_path / "w"} | fields)
    assert not (tmp_path / "w").exists()


def test_a_dry_run_estimates_the_cost_and_writes_nothing(cohort, tmp_path):
    few, many = (
        preictal.sweep(data=cohort, models="stgat", trials=trials, dry_run=True, workspace=tmp_path / "w")
        for trials in (1, 20)
    )
    assert [(m["folds"], m["trials"]) for m in (*few["models"], *many["models"])] == [(6, 0), (6, 120)]
    assert 0 < many["time_s"] < many["time_s_at_most"]
    hours = preictal.inspect(cohort)["totals"]["hours"]
    assert many["cache_bytes"] == pytest.approx(hours * 3600 * 256 * 3 * 4, rel=0.05)
    assert not (tmp_path / "w").exists()


def test_an_exponent_that_pyyaml_left_as_text_is_a_number():
    from preictal.search.plan.grid import grid_entries

    model = {
        "name": "boosted-features",
        "params": {"feature_share": "1e-1"},
        "search": {"l2_weight": ["1e2"]},
    }
    (entry,) = grid_entries(load_sweep(data="eeg", models=[model], grid={"learning_rate": ["1e-3", 0.001]}))
    assert (entry.values, entry.params["feature_share"]) == ({"learning_rate": 0.001}, 0.1)
    assert entry.search["l2_weight"] == {"choices": [100.0]}


def test_weights_that_changed_since_the_sweep_are_noticed_in_the_same_process(tmp_path):
    from preictal.errors import InputError
    from preictal.search.plan.weights import require_as_swept
    from preictal_models.base import Problem

    weights, problem = [tmp_path / "in-file.pt", tmp_path / "in-params.pt"], Problem(("C3", "C4"), 64, 320)
    for file in weights:
        file.write_bytes(b"swept")
    source = f"from sklearn.svm import SVC\nWEIGHTS = {str(weights[0])!r}\nmodel = SVC()\n"
    (tmp_path / "mine.py").write_text(source)
    model = {"file": str(tmp_path / "mine.py"), "params": {"kernel": str(weights[1])}}
    (entry,) = entries(load_sweep(data="eeg", models=[model]))
    for file in weights:
        require_as_swept(entry, problem)
        file.write_bytes(b"trained further")
        with pytest.raises((InputError, ModelError), match=f"{file.name}"):
            require_as_swept(entry, problem)
        file.write_bytes(b"swept")
