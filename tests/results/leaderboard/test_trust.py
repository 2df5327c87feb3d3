"""The floor, the verdict and the reasons to take no rank, through the public interface."""

import csv
import io
import shutil

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import preictal
from preictal.cli.boards import show_leaderboard
from preictal.evaluation.exposure import seen
from preictal.results.leaderboard.tables import to_csv, to_latex
from preictal.storage.ledger import Ledger
from preictal.storage.probabilities import read_parquet
from preictal.storage.workspace import Workspace
from tests.commands import QUICK, mlflow_runs
from tests.results.study import PROTOCOL, SWEEP, TESTED
from tests.search.run.test_independence import ESTIMATOR


@pytest.fixture(scope="module")
def swept(cohort, tmp_path_factory, empty_store):
    folder = tmp_path_factory.mktemp("trust")
    shutil.copy(empty_store, folder)
    (folder / "centred.py").write_text(ESTIMATOR.format("x - x.mean(axis=0) + x[0]"))
    (folder / "seen.py").write_text(ESTIMATOR.format("x") + f"PRETRAINED_ON = ['tusz', {cohort.name!r}]")
    (folder / "forest.py").write_text(ESTIMATOR.format("x[:, ::-1]") + "PRETRAINED_ON = 'tusz'")
    models = [str(folder / f"{name}.py") for name in ("forest", "centred", "seen")]
    common = {"data": cohort, "protocol": QUICK, "workspace": folder, "in_process": True, "quiet": True}
    preictal.sweep(name="seeds", models=models[:1], seeds=[3, 4], patients="sim01,sim02", **common)
    preictal.sweep(name="alone", models=models, seed=4, patients="sim01,sim02", **common)
    return folder


@pytest.mark.slow
def test_chronological_auc_is_pooled_on_the_leaderboard_and_in_mlflow(swept):
    row = preictal.leaderboard(swept, sweep="alone")["rows"][0]
    ledger = Ledger(Workspace.at(swept).sweep("alone"))
    runs = [r for r in mlflow_runs(swept) if r.info.run_name == "forest · sim01"]
    own = [
        r
        for r in ledger.records().values()
        if (r.kind, r.patient, r.entry) == ("refit", "sim01", runs[0].data.tags["preictal.entry"])
    ]
    prediction_sets = [
        read_parquet(ledger.artifacts.get(record.files["probabilities.parquet"])) for record in own
    ]
    labels, scores = (
        np.concatenate(parts)
        for parts in zip(*((t.label, t.probabilities[:, 1]) for t in prediction_sets), strict=True)
    )
    expected = roc_auc_score(labels[labels >= 0], scores[labels >= 0])
    assert (row["patients"][0]["auc"], runs[0].data.metrics["auc"]) == pytest.approx((expected, expected))
    assert row["patients"][0]["fold_auc"] == pytest.approx(
        np.mean([r.metrics["auc"] for r in own if "auc" in r.metrics])
    )
    assert abs(row["patients"][0]["fold_auc"] - expected) > 1e-3


@pytest.mark.slow
def test_seeds_make_one_row_and_each_is_the_run_of_that_seed(swept):
    (row,), alone = (preictal.leaderboard(swept, sweep=name)["rows"] for name in ("seeds", "alone"))
    first, second = row["seed_spread"]["auc"]
    assert (row["seeds"], row["folds_done"], row["seizures"], row["rank"]) == ([3, 4], 8, 4, 1)
    assert first != second == alone[0]["auc"]
    assert (row["auc"], row["seed_spread"]["sd"]) == pytest.approx(
        ((first + second) / 2, abs(first - second) / 2**0.5)
    )
    assert "--seeds 3,4" in row["command"]


@pytest.mark.slow
def test_a_model_that_sees_its_batch_or_has_seen_the_data_takes_no_rank(swept):
    honest, centred, exposed = preictal.leaderboard(swept, sweep="alone")["rows"]
    assert (honest["rank"], centred["rank"], exposed["rank"]) == (1, None, None)
    assert (centred["unranked"], exposed["unranked"]) == ("depends on other windows", "has seen this data")
    assert "got another probability" in centred["notes"][0]
    assert (centred["skill"]["shown"], exposed["skill"]["shown"]) == (False, False)


@pytest.mark.slow
def test_the_floor_is_that_of_inspect_and_shows_in_every_export(swept, cohort, capsys):
    board = preictal.leaderboard(swept, sweep="seeds")
    (clock,) = board["groups"][0]["blind"]
    (before,) = preictal.inspect(cohort, QUICK, blind=True)["blind"]
    assert clock["patients"] == before["patients"][:2]
    show_leaderboard(board)
    assert all("clock (blind)" in text for text in (capsys.readouterr().out, to_latex(board)))
    (line,) = csv.DictReader(io.StringIO(to_csv(board)))
    assert (line["blind_model"], float(line["blind_auc"]), line["skill_shown"]) == ("clock", clock["auc"], "")


def test_a_published_figure_stands_beside_the_floor(board):
    row = next(row for row in board["rows"] if row["model"] == "stgat")
    (clock,) = next(group["blind"] for group in board["groups"] if group["id"] == row["group"])
    item = next(item for item in row["published"] if item["metric"] == "window_sensitivity")
    assert (item["floor_model"], item["floor"]) == ("clock", clock["window_sensitivity"])


def test_a_verdict_counts_the_testable_patients_that_were_left_out(study):
    """Of the study's four patients, one has too few seizures for any split, but can be scored against."""
    rows = preictal.leaderboard(study)["rows"]
    assert {row["patients_left_out"] for row in rows if row["sweep"] == SWEEP} == {0}
    assert {row["skill"]["left_out"] for row in rows if row["external"]} == {3}
    (group,) = (
        g
        for g in preictal.leaderboard(study, sweep="ladder")["groups"]
        if g["split"] == "chronological" and not g["null_control"]
    )
    assert "2 testable patients were left out" in group["verdict"]
    scored = preictal.score(
        study.parent / "few.csv", study.parent / "odd data", PROTOCOL, patients=TESTED[:1]
    )
    assert "3 testable patients were left out" in scored["verdict"]


def test_lost_probabilities_cost_the_rank_and_are_named(study, tmp_path):
    copy = shutil.copytree(
        study, tmp_path / "copy", ignore=shutil.ignore_patterns("cache", "probabilities.parquet")
    )
    board = preictal.leaderboard(copy, sweep=SWEEP)
    assert board["rows"][0]["unranked"] == "lost files"
    assert sum(note.startswith("The rescoring") for note in board["damaged"]) == 3


@pytest.mark.parametrize(
    ("declared", "name", "corpus", "patient", "expected"),
    [
        ("CHB-MIT", "chbmit", "chbmit", "chb01", True),
        ("chbmit", "chbmit-excerpts", None, "a", True),
        ("chbmit", "mine", None, "chb05", True),
        ("TUH EEG Corpus", "tusz", "tusz", "a", True),
        ("Our Clinic", "our_clinic", None, "a", True),
        ("tusz", "siena", "siena", "PN00", False),
        *[
            (name, "tusz", "tusz", "a", True)
            for name in ("TUAB", "tuep", "TUAR v3.0", "TUHSZ", "tuh_eeg_abnormal")
        ],
        ("tusz", "TUEV", None, "a", True),
        ("tusz", "tuszv2.0.3", None, "a", True),
        ("siena", "MySienaScalpCopy", None, "a", True),
        ("chbmit", "chb-mit-scalp-eeg-database-1.0.0", None, "a", True),
        *[("tusz", name, None, "a", False) for name in ("status_zurich", "stuhl", "estuary", "virtu_hd")],
        ("status_zurich", "tusz", "tusz", "a", False),
        ("clinic", "mine", None, "a", False),
    ],
)
def test_a_corpus_is_known_under_its_usual_names(declared, name, corpus, patient, expected):
    assert bool(seen([declared], {"name": name, "corpus": corpus, "simulated": False}, [patient])) == expected


@pytest.mark.parametrize(
    ("root", "expected"), [("/TUSZ/v2.0.3/edf", "tuab"), ("/tusz-study/clinic/edf", None)]
)
def test_a_folder_that_names_only_a_version_or_a_part_is_known_by_the_one_above(root, expected):
    assert (
        seen(["tuab"], {"name": "edf", "root": root, "corpus": None, "simulated": False}, ["a"]) == expected
    )
