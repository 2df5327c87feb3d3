"""Whole sweeps with the real Optuna and MLflow, run in this process. Ray's part is under tests/cluster."""

import json
import shutil
from collections import Counter

import numpy as np
import pytest

import preictal
from preictal.results.stored import sweeps as stored_sweeps
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client
from preictal_models.baselines.bandpower import Bandpower
from tests.commands import QUICK, assert_mlflow_matches_ledger, mlflow_runs, probe, records, results, run


@pytest.fixture
def sweep(cohort, workspace):
    usual = {"name": "s", "data": cohort, "protocol": QUICK, "models": "bandpower", "patients": "sim01"}
    return lambda **fields: preictal.sweep(**{"workspace": workspace, "in_process": True} | usual | fields)


def kinds(workspace):
    return Counter(record.kind for record in records(workspace).values())


def test_a_planted_change_is_found_and_its_seizures_are_predicted(sweep, workspace):
    sweep(patients=None, trials=2)
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert (row["folds_done"], row["folds_expected"], row["simulated"]) == (6, 6, True)
    assert row["auc"] >= 0.95
    assert [p["predicted"] for p in row["patients"]] == [2, 2, 2]


def test_runs_nest_and_hold_all_that_a_reviewer_needs(sweep, workspace):
    sweep(models=[probe()], trials=2, max_epochs=3)
    runs = {r.info.run_id: r for r in mlflow_runs(workspace)}
    refit = next(r for r in runs.values() if r.data.tags["preictal.kind"] == "refit")
    chain = [refit]
    while parent := chain[-1].data.tags.get("mlflow.parentRunId"):
        chain.append(runs[parent])
    assert [r.data.tags["preictal.kind"] for r in chain] == ["refit", "fold", "patient", "sweep"]
    assert {"learning_rate", "filter_length_s", "threshold"} <= refit.data.params.keys()
    assert chain[1].data.metrics["auc"] == refit.data.metrics["auc"]
    assert chain[2].data.params["protocol.step_s"] == "60.0"
    assert chain[2].data.tags["preictal.fingerprint"]
    assert (chain[3].data.params["seed"], chain[3].info.status) == ("0", "FINISHED")
    assert "version.torch" in chain[3].data.tags
    client = open_client(Workspace.at(workspace))
    files = {file.path for file in client.list_artifacts(refit.info.run_id)}
    assert {"probabilities.parquet", "weights.safetensors", "spans.json", "probabilities.png"} <= files
    trial = next(r for r in runs.values() if r.data.tags["preictal.kind"] == "trial")
    assert [m.step for m in client.get_metric_history(trial.info.run_id, "epoch/validation_auc")] == [1, 2, 3]


def test_a_study_starts_at_the_papers_settings_and_averages_its_best(sweep, workspace):
    sweep(models=[probe()], trials=7, max_epochs=6)
    own = [r for r in records(workspace).values() if r.fold == 1]
    trials = sorted((r for r in own if r.kind == "trial"), key=lambda r: r.number)
    (refit,) = (r for r in own if r.kind == "refit")
    best = max((t for t in trials if t.status == "done"), key=lambda t: t.metrics["validation_score"])
    assert trials[0].params["learning_rate"] == 1e-3
    assert len({t.params["learning_rate"] for t in trials}) == 7
    assert refit.params["learning_rate"] == best.params["learning_rate"]
    members = refit.details["members"]
    assert 1 < len(members) == len({member["seed"] for member in members}) <= 4
    assert all(member["params"] == trials[member["trial"]].params for member in members)


def test_the_same_command_again_does_nothing(sweep, workspace):
    first, before = sweep(trials=2), records(workspace)
    again = sweep(trials=2)
    assert (first["ran"], again["ran"], again["skipped"]) == (6, 0, 6)
    assert records(workspace) == before
    assert_mlflow_matches_ledger(workspace)


@pytest.mark.slow
def test_extending_a_sweep_ends_where_asking_for_it_all_at_once_does(sweep, workspace, tmp_path, empty_store):
    sweep(trials=2, max_epochs=3)
    first = {key: r for key, r in records(workspace).items() if r.kind == "trial"}
    whole = {"trials": 6, "patients": "sim01,sim02", "models": ["bandpower", probe()], "max_epochs": 3}
    whole["models"][1]["params"] = {"patience": 1, "learning_rate": 0.1}
    sweep(**whole)
    (tmp_path / "other").mkdir()
    shutil.copy(empty_store, tmp_path / "other")
    sweep(**whole, workspace=tmp_path / "other")
    assert first.items() <= records(workspace).items()
    assert results(workspace) == results(tmp_path / "other")
    assert [(r["folds_done"], r["folds_expected"]) for r in preictal.leaderboard(workspace)["rows"]] == [
        (4, 4)
    ] * 2
    assert_mlflow_matches_ledger(workspace)


def test_the_data_may_move_between_two_runs(sweep, workspace, cohort, tmp_path):
    sweep()
    assert sweep(data=shutil.copytree(cohort, tmp_path / "moved"), patients="sim01,sim02")["skipped"] == 2
    assert_mlflow_matches_ledger(workspace)


def test_folds_with_fewer_trials_than_the_sweep_now_has_do_not_count(sweep, workspace):
    sweep(patients="sim01,sim02")
    sweep(patients="sim01", trials=2)
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert (row["folds_done"], row["folds_expected"]) == (2, 4)


def test_any_other_change_under_one_name_is_refused(sweep, workspace, cohort, tmp_path):
    data = shutil.copytree(cohort, tmp_path / "copy")
    sweep(data=data, trials=2)
    before = records(workspace)
    for change, cause in [
        ({"seed": 1}, "seed was 0"),
        ({"max_epochs": 3}, "max_epochs was 50"),
        ({"trials": 1}, "has had 2 trials"),
        ({"protocol": QUICK | {"preictal_min": 20}}, "its protocol was"),
        ({"models": [{"name": "bandpower", "params": {"threshold": 0.7}}]}, "alarm settings changed"),
    ]:
        with pytest.raises(preictal.InputError, match=cause):
            sweep(**{"data": data, "trials": 2} | change)
    with sorted((data / "sim01").glob("*.edf"))[2].open("r+b") as file:
        file.seek(50_000)
        file.write(b"\x01\x02")
    with pytest.raises(preictal.InputError, match="the data of sim01 has changed"):
        sweep(data=data, trials=2)
    assert records(workspace) == before


@pytest.mark.slow
def test_a_trial_that_raises_or_diverges_is_recorded_and_the_rest_go_on(cohort, workspace):
    models = ["bandpower", probe("raises", fault="raise"), probe("diverges", fault="nan")]
    options = [
        "--data",
        cohort,
        "--protocol",
        json.dumps(QUICK),
        "--patients",
        "sim01",
        "--workspace",
        workspace,
    ]
    done = run(
        "sweep", *options, "--models", json.dumps(models), "--trials", 2, "--in-process", "--json", expect=1
    )
    assert "the probe was told to fail" in done.stderr
    assert "training loss is nan" in done.stderr
    folds = {row["model"]: row["folds_done"] for row in json.loads(done.stdout)["rows"]}
    assert folds == {"bandpower": 2, "raises": 0, "diverges": 0}
    failed = [
        r
        for r in mlflow_runs(workspace)
        if r.data.tags["preictal.kind"] == "trial" and r.info.status == "FAILED"
    ]
    assert len([r for r in failed if r.data.tags["preictal.error"]]) == 8
    assert_mlflow_matches_ledger(workspace)


def test_a_cache_cut_short_is_rebuilt_and_changes_no_result(sweep, workspace):
    sweep()
    before = results(workspace)
    cached = [*workspace.glob("cache/signals-v1/*.f32"), *workspace.glob("cache/features-v1/*.npy")]
    assert {path.suffix for path in cached} == {".f32", ".npy"}
    for path in cached:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    shutil.rmtree(workspace / "sweeps")
    assert sweep()["ran"] == 2
    assert results(workspace) == before


def test_a_copied_file_stops_the_sweep_before_training(cohort, workspace, tmp_path):
    data = shutil.copytree(cohort, tmp_path / "copy")
    shutil.copytree(data / "sim01", data / "again")
    table = (data / "seizures.csv").read_text()
    own = [line.replace("sim01/", "again/") for line in table.splitlines() if line.startswith("sim01/")]
    (data / "seizures.csv").write_text(table + "\n".join(own) + "\n")
    with pytest.raises(preictal.LeakError, match="is a copy of the tested file"):
        preictal.sweep(
            data=data, models="bandpower", protocol=QUICK | {"base": "cross-patient"}, workspace=workspace
        )
    assert not records(workspace)


def test_scores_come_from_the_stored_probabilities(sweep, workspace, monkeypatch):
    sweep()
    before = preictal.leaderboard(workspace)
    monkeypatch.setattr(stored_sweeps, "SCORER_VERSION", -1)  # as a later release would have it
    assert preictal.leaderboard(workspace) == before
    for file in workspace.glob("sweeps/**/probabilities.parquet"):
        file.unlink()
    with pytest.raises(preictal.InputError, match="lost its probabilities"):
        preictal.leaderboard(workspace)


@pytest.mark.slow
def test_a_lost_mlflow_store_is_built_again_from_the_ledger(sweep, workspace):
    sweep()
    (before,) = preictal.leaderboard(workspace)["rows"]
    (workspace / "mlflow.db").write_bytes(b"not a database" * 100)
    assert "preictal publish" in run("mlflow", "--workspace", workspace, expect=2).stderr
    (workspace / "mlflow.db").unlink()
    run("publish", "--workspace", workspace)
    assert preictal.leaderboard(workspace)["rows"][0]["patients"] == before["patients"]
    # A copy, as this process still has the lost file open.
    assert_mlflow_matches_ledger(shutil.copytree(workspace, workspace.with_name("copy")))


@pytest.mark.slow
def test_pretraining_runs_once_per_person_on_the_others(sweep, workspace):
    sweep(models="clep-sts-net", protocol=QUICK | {"step_s": 300, "window_s": 2}, max_epochs=1)
    (pretraining,) = (r for r in records(workspace).values() if r.kind == "pretraining")
    assert pretraining.details["sources"] == ["sim02", "sim03"]
    refits = [r for r in records(workspace).values() if r.kind == "refit"]
    assert [r.details["pretrained"] for r in refits] == [pretraining.files["pretrained.safetensors"]] * 2


@pytest.mark.slow
def test_with_nobody_to_pretrain_on_the_result_is_named_as_the_ablation(tmp_path, workspace, capsys):
    data = preictal.simulate(tmp_path / "one", patients=1, seizures=3, channels=2, rate_hz=64)
    rules = QUICK | {"step_s": 300, "window_s": 2}
    preictal.sweep(
        data=data, models="clep-sts-net", protocol=rules, max_epochs=1, workspace=workspace, in_process=True
    )
    assert "no other person to pretrain on" in capsys.readouterr().err
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert (row["model"], row["folds_done"]) == ("clep-sts-net/without-clep", 1)
    assert kinds(workspace) == {"refit": 1}


@pytest.mark.slow
def test_a_learned_interval_is_logged_and_sets_the_warning_under_its_preset(tmp_path, workspace):
    data = preictal.simulate(tmp_path / "one", patients=1, seizures=2, channels=2, rate_hz=64)
    rules = {"base": "sts-hgcn-al", "step_s": 60, "window_s": 2, "min_interictal_hours": 1}
    preictal.sweep(
        data=data, models="sts-hgcn-al", protocol=rules, max_epochs=1, workspace=workspace, in_process=True
    )
    refits = [r for r in records(workspace).values() if r.kind == "refit"]
    assert [r.params["warning_min"] for r in refits] == [r.metrics["learned_preictal_min"] for r in refits]
    assert [r.params["min_lead_s"] for r in refits] == pytest.approx(
        [4 * r.params["warning_min"] for r in refits]
    )
    assert len(refits) == 2


def test_two_cases_of_one_person_share_a_study_and_never_train_each_other(cohort, workspace, tmp_path):
    data = shutil.copytree(cohort, tmp_path / "copy")
    (data / "patients.csv").write_text("patient,person\nsim01,a\nsim02,a\nsim03,b\n")
    rules = QUICK | {"base": "cross-patient"}
    preictal.sweep(
        data=data, models="bandpower", protocol=rules, trials=2, workspace=workspace, in_process=True
    )
    assert kinds(workspace) == {"trial": 4, "refit": 3}
    spans = [json.loads(path.read_text()) for path in workspace.glob("mlflow-artifacts/**/spans.json")]
    assert {(*s["test"], *s["train"]) for s in spans} == {
        ("sim01", "sim03"),
        ("sim02", "sim03"),
        ("sim03", "sim01", "sim02"),
    }


@pytest.mark.slow
def test_a_refit_that_runs_again_for_a_new_case_leaves_the_first_its_own_weights(
    sweep, cohort, workspace, tmp_path, monkeypatch
):
    data = shutil.copytree(cohort, tmp_path / "copy")
    (data / "patients.csv").write_text("patient,person\nsim01,a\nsim02,a\nsim03,b\n")
    fields = {"data": data, "protocol": QUICK | {"base": "cross-patient"}}
    sweep(**fields)
    first = results(workspace)
    monkeypatch.setattr(Bandpower, "state", lambda self: {"from": np.ones(1)})  # as on another machine
    sweep(patients="sim01,sim02", **fields)
    assert (
        len({record.details["job"] for record in records(workspace).values() if record.kind == "refit"}) == 1
    )
    assert first.items() < results(workspace).items()


def test_five_classes_get_a_confusion_matrix_and_an_auc_each(sweep, workspace):
    sweep(protocol=QUICK | {"task": "5-class", "step_s": 20})
    (patient,) = preictal.leaderboard(workspace)["rows"][0]["patients"]
    assert np.shape(patient["confusion"]) == (5, 5)
    assert patient["class_aucs"][0] > 0.9
    assert patient["class_aucs"][4] > 0.9


@pytest.mark.slow
def test_bandpower_detects_seizures_in_real_eeg(shared, workspace):
    data = shared / "data" / "chbmit-excerpts"
    preictal.sweep(data=data, protocol="detection", models="bandpower", workspace=workspace, in_process=True)
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert (row["folds_done"], row["folds_expected"], len(row["patients"])) == (45, 45, 10)
    assert row["auc"] >= 0.95
