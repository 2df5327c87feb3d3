"""One search from a hopeless default, and all that is made of its ensembles."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import preictal
from preictal.evaluation.alarm_search import AlarmSearch
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.calibration import Evidence
from preictal.evaluation.protocol import load_protocol
from preictal.evaluation.stream import Predictions
from preictal.search.run.alarm_study import study_alarms
from preictal.storage.ledger import Ledger
from preictal.storage.probabilities import read_parquet
from preictal.storage.workspace import Workspace
from preictal.warning.bundle import read_bundle
from preictal_models.attribution import attribution
from preictal_models.base import Run, TrainingData
from preictal_models.baselines.bandpower import Bandpower
from preictal_models.ensemble import Ensemble
from preictal_models.space import Range
from preictal_models.training.objective import learned_nothing
from preictal_models.windows import Windows
from tests.commands import QUICK, records, stored_file
from tests.models.planted import build, planted

pytestmark = pytest.mark.slow
SLUGGISH = """
import torch
from torch import nn

SEARCH = {"learning_rate": {"low": 1e-5, "high": 0.3, "log": True}}


class Net(nn.Module):
    def __init__(self, channels, classes, learning_rate=1e-5):
        super().__init__()
        self.head = nn.Linear(channels, classes)
        nn.init.zeros_(self.head.weight)

    def forward(self, x):
        return self.head(x.diff(dim=2).var(dim=2).log())
"""


@pytest.fixture(scope="module")
def searched(cohort, tmp_path_factory, empty_store):
    folder = tmp_path_factory.mktemp("searched")
    shutil.copy(empty_store, folder)
    (folder / "sluggish.py").write_text(SLUGGISH)
    fields = {"data": cohort, "protocol": QUICK | {"window_s": 2}, "patients": "sim01", "max_epochs": 10}
    model = str(folder / "sluggish.py")
    good = {"name": model, "label": "good", "params": {"learning_rate": 0.05}}
    for name, models, trials in (("one", [model, good], 1), ("ten", [model], 10)):
        done = preictal.sweep(
            name=name, models=models, trials=trials, workspace=folder, in_process=True, **fields
        )
        assert not done["failures"]
    return folder, *preictal.leaderboard(folder)["rows"]


@pytest.mark.slow
def test_a_fit_that_learned_nothing_says_so_in_its_row(searched):
    _, bad, good, _ = searched
    assert any(note.startswith("Learned nothing in 2 of 2 folds (sim01 folds 0, 1)") for note in bad["notes"])
    assert not any("nothing" in note or "ensemble" in note for note in good["notes"])


def test_ranking_by_luck_at_even_odds_is_not_learning():
    labels = np.array([0, 0, 1, 1])

    def two(p):
        return np.c_[1 - np.array(p), p]

    assert learned_nothing(labels, two([0.499, 0.5, 0.501, 0.502]))
    assert learned_nothing(labels, two([0.9, 0.8, 0.1, 0.2]))
    assert not learned_nothing(labels, two([0.45, 0.47, 0.52, 0.55]))


def test_ten_trials_recover_from_a_learning_rate_thousands_of_times_too_small(searched):
    _, _, good, found = searched
    assert found["auc"] >= good["auc"] - 0.02 > 0.8
    assert found["search"]["paper_kept"] == 0
    assert any(note.startswith("An ensemble") for note in found["notes"])
    assert not any("nothing" in note for note in found["notes"])


def test_the_report_sets_the_search_beside_a_sweep_of_one_trial(searched):
    folder, bad, _, found = searched
    report = found["search"]
    assert bad["search"] is None
    assert (report["auc"], report["paper_auc"]) == pytest.approx((found["auc"], bad["auc"]))
    refits = [r for r in records(folder).values() if r.kind == "refit" and r.number == 10]
    prediction_sets = [read_parquet(stored_file(folder, r, "unsearched.parquet")) for r in refits]
    labels, scores = (
        np.concatenate([t.label for t in prediction_sets]),
        np.vstack([t.probabilities for t in prediction_sets])[:, 1],
    )
    assert report["paper_auc"] == pytest.approx(roc_auc_score(labels[labels >= 0], scores[labels >= 0]))
    rate, length, _ = report["settings"]
    assert (rate["name"], rate["paper"], length["name"]) == ("learning_rate", 1e-5, "filter_length_s")
    assert sorted(rate["values"]) == sorted(r.params["learning_rate"] for r in refits)
    near = max(rate["values"]) / min(rate["values"]) <= (0.3 / 1e-5) ** (1 / 6)
    assert rate["steadiness"] == (1 if near else 0.5)


def test_an_ensemble_exports_and_monitors_as_the_mean_of_its_members(searched):
    folder, *_ = searched
    path = preictal.export(folder / "bundle", sweep="ten", workspace=folder)
    bundle = read_bundle(path)
    assert f"the mean probability of {len(bundle.members)} configurations" in (path / "README.md").read_text()
    members = bundle.build(folder / "sluggish.py").members
    assert len({member.params["learning_rate"] for member in members}) == len(bundle.members) > 1
    samples = np.random.default_rng(0).normal(0, 20, (3, bundle.problem.samples))
    each = [member.predict(Windows.from_array(samples[None]))[0, 1] for member in members]
    (reading,) = preictal.Monitor(path, model_file=folder / "sluggish.py").push(samples)
    assert reading.probability == pytest.approx(np.mean(each), abs=1e-5)
    assert np.ptp(each) > 1e-4


def test_an_ensemble_of_unlike_widths_explains_itself():
    members, windows = [build("stgat", hidden=8), build("stgat", hidden=4, plv_threshold=0.0)], planted(6)
    ensemble = Ensemble(members)
    ensemble.fit(TrainingData(windows), Run(1))
    found, (one, two) = ensemble.explain(windows), (member.explain(windows) for member in members)
    assert found["embedding"].shape == (6, 2 * 8 + 2 * 4)
    np.testing.assert_allclose(found["graph"], (one["graph"] + two["graph"]) / 2, atol=1e-6)
    joint = attribution(lambda w: (members[0].predict(w) + members[1].predict(w)) / 2, windows, 256)
    np.testing.assert_allclose(found["channel_loss_rise"], joint["channel_loss_rise"], atol=1e-6)


@pytest.mark.parametrize(("quiet", "preictal_level"), [(0.95, 0.99), (0.01, 0.05)])
def test_the_threshold_is_found_wherever_a_models_scores_lie(quiet, preictal_level):
    end_s = np.arange(5.0, 20_000, 5)
    ahead = end_s > 18_200
    p = np.where(ahead, preictal_level, quiet)
    predictions = Predictions(
        end_s, np.zeros(len(p)), ahead * 1, np.c_[1 - p, p], np.array([[20_000.0, 20_050, 0]]), (0,)
    )
    protocol = load_protocol("prospective")
    search = AlarmSearch(Evidence([predictions]), AlarmRule.of(protocol), protocol)
    rule, tried = study_alarms(search, {}, "tpe", 0)
    assert quiet <= rule.threshold < preictal_level
    assert max(point["score"] for point in tried) > 0.95
    assert len(tried) > len(search.candidates())
    fixed = study_alarms(search, {"threshold": [0.3, 0.4]}, "tpe", 0)[1]
    assert {point["threshold"] for point in fixed} == {0.3, 0.4}


def test_a_sweep_begun_under_earlier_rules_keeps_its_folds_and_its_space(cohort, workspace, monkeypatch):
    fields = {"name": "old", "data": cohort, "protocol": QUICK, "models": "bandpower", "patients": "sim01"}
    fields |= {"trials": 2, "workspace": workspace, "in_process": True}
    preictal.sweep(**fields)
    ledger = Ledger(Workspace.at(workspace).sweep("old"))
    for record in ledger.records().values():
        if (record.kind, record.fold) == ("refit", 1):
            ledger.artifacts.delete(f"records/{record.key}.json")
        else:
            old = {k: v for k, v in record.details.items() if k not in ("rules", "members", "unsearched")}
            ledger.add(replace(record, details=old | {"job": "of another name"}))
    before = records(workspace)
    monkeypatch.setattr(Bandpower, "defaults", {"l2_weight": 2.0, "new": True})
    monkeypatch.setattr(Bandpower, "space", {"l2_weight": Range(1, 3)})
    assert preictal.sweep(**fields)["ran"] == 1
    assert before.items() < records(workspace).items()
    assert ledger.plan().entries[0].params == {"l2_weight": 1.0, "history_min": 0, "clock": False}
    notes = " ".join(preictal.leaderboard(workspace)["rows"][0]["notes"])
    assert "by the rules of 0.2.0: sim01 fold 0." in notes
    assert "trials that 0.2.0 ran: sim01 fold 1." in notes


def test_the_methods_tell_of_the_ensembles_that_were_made(searched, tmp_path):
    folder, *_ = searched
    most = max(len(r.details["members"]) for r in records(folder).values() if r.kind == "refit")
    preictal.report(tmp_path / "r.html", sweep="ten", workspace=folder)
    assert f"Up to {most} of the best configurations" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(("trials", "noted"), [(1, False), (2, True)])
def test_a_row_names_the_rules_of_the_last_release_where_they_differ(cohort, workspace, trials, noted):
    fields = {"name": "old", "data": cohort, "protocol": QUICK, "models": "bandpower", "patients": "sim01"}
    with pytest.MonkeyPatch.context() as patch:
        for module in ("trial", "refit"):
            patch.setattr(f"preictal.search.run.{module}.RULES", 2)
        preictal.sweep(trials=trials, workspace=workspace, in_process=True, **fields)
    notes = " ".join(preictal.leaderboard(workspace)["rows"][0]["notes"])
    assert ("the rules of 0.3.0, which chose the alarm settings on validation data alone." in notes) == noted
    assert ("0.3.0" in notes) == noted
