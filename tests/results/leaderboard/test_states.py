"""A sweep's state, its failures, and what a partial result may stand beside."""

import shutil
from dataclasses import replace

import pytest
from sklearn.metrics import roc_auc_score

import preictal
from preictal.evaluation.blind import blind_folds
from preictal.reporting.tables import audit_table, leaderboard_table, state_banner
from preictal.results.analysis.audit import audit_reports
from preictal.results.leaderboard.board import board_of
from preictal.results.leaderboard.tables import TWO_RULES, grouped, to_csv
from preictal.results.stored.reading import store_of
from preictal.results.stored.score_cache import ScoreCache
from preictal.results.stored.states import failure_text, sweep_state
from preictal.results.stored.sweeps import read_sweeps
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from tests.results.made import made
from tests.results.study import LABEL, LIVE, SWEEP


@pytest.fixture
def ledger(study, tmp_path):
    """A copy of the searched sweep, alone in a workspace."""
    source = Workspace.at(study).sweep(SWEEP).folder
    shutil.copytree(source, tmp_path / "sweeps" / source.name)
    return Ledger(Workspace.at(tmp_path).sweep(SWEEP))


def test_a_failed_trial_is_failed_work_and_an_untried_fold_is_a_stop(ledger, tmp_path):
    def state():
        return preictal.leaderboard(tmp_path)["sweeps"][0]

    def fail(record, cause):
        ledger.add(replace(record, status="failed", error=cause))

    assert (state()["state"], state_banner(state())) == ("finished", "")
    trials, refits = (sorted(ledger.records(k).values(), key=lambda r: r.patient) for k in ("trial", "refit"))
    fail(trials[0], "no memory")
    assert (state()["state"], state()["folds_done"]) == ("failed", 3)
    assert "1 trial failed, so" in " ".join(preictal.leaderboard(tmp_path)["rows"][0]["notes"])
    for trial in trials[1:3]:
        fail(trial, "no memory")
    fail(refits[0], "No trial finished. no memory")
    fail(refits[1], "a second cause")
    assert [failure_text(one) for one in state()["failures"]] == [
        f"{LABEL}: 1 fold and 3 trials failed, first on =1+1 fold 0. no memory",
        f"{LABEL}: 1 fold failed, on a_b% fold 0. a second cause",
    ]
    assert state()["state"] == "failed"
    ledger.artifacts.delete(f"records/{refits[2].key}.json")
    assert state()["state"] == "stopped"
    with ledger.held(SWEEP):
        assert state()["state"] == "running"


def test_external_predictions_that_lack_folds_are_no_stopped_sweep():
    assert sweep_state(made(external=True, missing=2))["state"] == "finished"
    assert sweep_state(made(missing=2))["state"] == "stopped"


def test_a_partial_row_has_the_floor_of_its_own_folds(study):
    store = store_of(Workspace.at(study))
    (sweep,) = read_sweeps(store, LIVE)
    entry, board = sweep.plan.entries[0], board_of([sweep], store)
    row, done = board["rows"][0], sweep.folds[entry.key]
    every = blind_folds(ScoreCache(store, sweep).cohort(entry), done[0].patient)["clock"]
    aucs = [roc_auc_score(p.label[p.label >= 0], p.probabilities[p.label >= 0, 1]) for p, _ in every]
    own = sum(aucs[fold.fold] for fold in done) / 2
    assert abs(own - sum(aucs) / 3) > 0.001
    assert row["own_floor"][0]["auc"] == pytest.approx(own)
    group, rows = next(pair for pair in grouped(board) if row in pair[1])
    assert group["blind"] == row["own_floor"]
    assert "on the finished folds" in leaderboard_table(group, rows, links=False)
    assert TWO_RULES in to_csv(board)


def test_partial_rows_with_different_folds_share_no_floor(study):
    store = store_of(Workspace.at(study))
    (sweep,) = read_sweeps(store, "graphs")
    first, second = sweep.folds
    del sweep.folds[first][0]
    board = board_of([sweep], store)
    assert [
        len(one["patients"]) for one in (board["groups"][0]["blind"][0], board["rows"][0]["own_floor"][0])
    ] == [3, 2]
    assert "on the folds of stgat" in leaderboard_table(*next(grouped(board)), links=False)
    del sweep.folds[second][1]
    assert board_of([sweep], store)["groups"][0]["blind"] == []


def test_an_auc_counts_only_the_patients_who_have_one():
    sweep = made(seizures=dict.fromkeys("abc", 2), aucs=[0.8, None, None])
    (step,) = audit_reports(replace(sweep, plan=replace(sweep.plan, audit=True)), None)[0]["steps"]
    assert (step["auc"], step["patients_scored"]) == (pytest.approx(0.8), 1)
    assert ">1 of 3<" in audit_table([step])
    assert "The AUC comes from 1 of the 3 patients. The test time of b, c lacks" in " ".join(
        board_of([sweep])["rows"][0]["notes"]
    )
