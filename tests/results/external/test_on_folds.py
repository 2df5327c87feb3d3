"""Predictions that name the protocol's folds: scored as a sweep scores them, or refused with the cause."""

import shutil

import numpy as np
import pandas as pd
import pytest

import preictal
from tests.results import study
from tests.results.external import fixed_model
from tests.results.made import board_of, made
from tests.results.test_types import faults

PROTOCOL = study.PROTOCOL | {"step_s": 10}
BUDGET = PROTOCOL | {"alarm_budget_per_hour": 2}
LEFT_OUT = PROTOCOL | {"split": "leave-one-seizure-out"}
POOLED = BUDGET | {"split": "leave-one-patient-out"}
SAME = ("auc", "fold_auc", "seizure_sensitivity", "false_alarms_per_hour", "time_in_warning", "event_f1")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("on-folds")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREICTAL_CACHE", str(folder / "cache"))
        settings = {"channels": 2, "rate_hz": 64, "preictal_min": 7, "hours_between": 0.5, "effect": 3}
        yield preictal.simulate(folder / "eeg", patients=2, seizures=4, **settings)


def table_of(data, protocol, patient="sim01", side="test"):
    frames = [getattr(fold, side).to_frame() for fold in preictal.load(data, protocol).folds(patient)]
    frame = pd.concat(frames, ignore_index=True)
    return frame.assign(probability=np.random.default_rng(0).random(len(frame)))


def scored_by(side, noise):
    table = np.array([fixed_model.features(window, 64) for window in side.read()], np.float32)
    probability = fixed_model.Fixed(noise).fit(table, [0, 1]).predict_proba(table)[:, 1].astype(np.float32)
    return side.to_frame().assign(probability=probability.astype(float))


@pytest.mark.slow
def test_a_sweeps_own_probabilities_come_back_with_its_row(data, workspace, tmp_path):
    """From a copy of the data, which is the same data. Under a budget, one model remembers and one does not."""
    narrowed = LEFT_OUT | {"preictal_overlap": 0.5, "channels": ["C4-P4"]}
    protocols = [
        BUDGET,
        narrowed,
        PROTOCOL | {"split": "shuffled-windows"},
        {"base": "detection", "step_s": 10},
    ]
    protocols.append(PROTOCOL | {"task": "3-class"})
    common = {"patients": "sim01", "workspace": workspace}
    asked = {0: protocols, 2: [BUDGET, POOLED]}
    for noise, of_model in asked.items():
        model = {"name": fixed_model.__file__, "label": f"noise {noise}", "params": {"noise": float(noise)}}
        done = preictal.sweep(
            data=data, models=[model], protocol=of_model, in_process=True, quiet=True, **common
        )
        assert not done["failures"]
    rows = preictal.leaderboard(workspace)["rows"]
    copy, cases = shutil.copytree(data, tmp_path / "moved"), [(n, p) for n in asked for p in asked[n]]
    assert rows[0]["auc"] > 0.99 > rows[-2]["auc"]
    with pytest.raises(preictal.InputError, match="Choose a protocol from"):
        preictal.predictions(workspace, model="noise 2")

    for row, (noise, protocol) in zip(rows, cases, strict=True):
        table = preictal.predictions(workspace, model=row["model"], protocol=row["protocol"])
        if row["alarm_budget_per_hour"]:
            alone = preictal.score(table, copy, protocol, patients="sim01")
            assert any("With no scores of a training side" in note for note in alone["notes"])
            assert any("the sweep's AUC, but other alarms" in note for note in alone["notes"])
            for fold in preictal.load(copy, protocol).folds("sim01"):
                held = scored_by(fold.train.validation_cut(unlabelled=True)[1], noise).assign(
                    side="validation"
                )
                table = pd.concat([table, scored_by(fold.calibration, noise), held])
        report = preictal.score(table.sample(frac=1, random_state=0), copy, protocol, add_as="mine", **common)
        assert faults(report, preictal.Score) == []
        board = preictal.leaderboard(workspace)
        added = next(one for one in board["rows"] if one["sweep"] == report["sweep"])
        (group,) = (group for group in board["groups"] if group["id"] == row["group"])
        for result in (report, added):
            assert [result[name] for name in ("group", *SAME)] == [row[name] for name in ("group", *SAME)]
            assert result["patients"][0]["prediction_times_min"] == row["patients"][0]["prediction_times_min"]
        assert [b["auc"] for b in report["blind"]] == [b["auc"] for b in group["blind"]]
        assert (added["external"], group["external"], bool(added["rank"])) == (True, False, not row["leaks"])
        assert rules(workspace, added) == rules(workspace, row)
        for verdict in () if row["leaks"] else (report["verdict"], group["verdict"]):
            assert "on the user's word" in verdict
            assert "The best checked row is noise" in verdict
    preictal.report(tmp_path / "report.html", sweep=added["sweep"], workspace=workspace)
    assert "trained outside Preictal" in (tmp_path / "report.html").read_text()


def rules(workspace, row):
    from preictal.results.stored.reading import store_of
    from preictal.results.stored.sweeps import read_sweeps
    from preictal.storage.workspace import Workspace

    (sweep,) = read_sweeps(store_of(Workspace.at(workspace)), row["sweep"])
    (entry,) = (e for e in sweep.plan.entries if e.protocol.name == row["protocol"])
    return [fold.rule for fold in sweep.folds[entry.key]]


def test_a_table_that_does_not_fit_the_folds_is_refused_with_the_cause(data):
    good, train = table_of(data, PROTOCOL), table_of(data, PROTOCOL, side="train")
    wrong = {
        r"lacks 1 of the \d+ test windows of sim01's fold 0": good.drop(index=3),
        "also those without a label": good[good["label"] >= 0],
        "count from 1, as MATLAB and R do": good.assign(fold=good["fold"] + 1),
        "gives it the test windows of fold 0": good[good["fold"] == 0].assign(fold=1),
        "not on either side of sim01's fold 0": table_of(data, PROTOCOL | {"step_s": 5}),
        "fold is 3, but under .* sim01 has 2 folds": table_of(data, LEFT_OUT),
        "is a training window of sim01's fold 0, and is given as a test": pd.concat([good, train]),
        "not on the training side": good.assign(side="train"),
        r"DataFrame:0: fold is 0.5": good.assign(fold=0.5),
        "side is 'left'": good.assign(side="left"),
        "duplicate of line": pd.concat([good, good[:1]]),
        "not a dict": {},
    }
    for cause, table in wrong.items():
        with pytest.raises(preictal.InputError, match=cause):
            preictal.score(table, data, PROTOCOL, patients="sim01")
    with pytest.raises(preictal.InputError, match="is a training window"):
        preictal.score(pd.concat([good, train.assign(side="test")]), data, BUDGET, patients="sim01")


def test_what_a_fitting_table_lacks_or_adds_is_said(data, tmp_path):
    good, train = table_of(data, PROTOCOL), table_of(data, PROTOCOL, side="train")

    def scored(table, protocol=PROTOCOL, patients="sim01"):
        report = preictal.score(table, data, protocol, patients=patients)
        return report["auc"], " ".join(report["notes"])

    auc, notes = scored(good)
    assert "not read" not in notes
    pd.concat([train.assign(side="train", probability=None), good.assign(side="test")]).to_csv(
        tmp_path / "a.csv"
    )
    assert scored(tmp_path / "a.csv") == (auc, notes)
    assert "has 1 of sim01's 2 folds" in scored(good[good["fold"] == 1])[1]
    assert "nothing for 1 patient that could be scored: sim02" in scored(good, patients=None)[1]
    assert "In 1 fold there were no scores" in scored(pd.concat([good, train[train["fold"] == 0]]), BUDGET)[1]
    knowing = train.assign(probability=train["label"])
    assert "almost perfectly" in scored(pd.concat([good, knowing]), BUDGET)[1]


def test_a_leader_that_preictal_did_not_train_rests_on_the_users_word():
    theirs = made("forest", aucs=[0.99] * 19, external=True, on_folds=True, name="theirs")
    (group,) = board_of([made("stgat"), made("gcn", aucs=[0.6] * 19), theirs])["groups"]
    assert group["verdict"].startswith("forest leads")
    assert "forest rests on the user's word" in group["verdict"]
    assert "The best checked row is stgat, which has AUC 0.900" in group["verdict"]
    assert "No checked row" in board_of([theirs])["groups"][0]["verdict"]


@pytest.mark.parametrize("columns", [{"fold": 0}, {"fold": 7}, {"fold": "A"}, {"side": "left"}])
def test_a_column_fold_of_the_users_own_is_refused_with_the_way_out(data, columns):
    table = table_of(data, PROTOCOL).assign(**columns)
    with pytest.raises(preictal.InputError, match="rename or drop the column fold"):
        preictal.score(table, data, PROTOCOL)
