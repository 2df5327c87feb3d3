import csv
import io
import json
import os
import shlex
import subprocess
import sys
from dataclasses import replace

import pytest
from typer.testing import CliRunner

import preictal
from preictal.cli.app import app
from preictal.cli.boards import show_leaderboard
from preictal.evaluation.protocol import PRESETS
from preictal.reporting.tables import leaderboard_table
from preictal.results.leaderboard.board import board_of
from preictal.results.leaderboard.tables import grouped, latex_text, to_csv, to_latex
from preictal.results.stored.links import run_link
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps
from preictal.search import auditing, sweeping
from preictal.search.plan.planning import plan_sweep
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset
from tests.results.made import made
from tests.results.study import EXTERNAL, LABEL, LIVE, SWEEP, TESTED


def printed(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def test_json_has_the_promised_keys_and_loads_nothing_heavy(study, board):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "preictal",
        "leaderboard",
        "--json",
        "--workspace",
        study,
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"torch", "ray", "mlflow", "pandas", "scipy", "sklearn", "streamlit", "pyarrow"}
    assert json.loads(done.stdout) == board
    row = next(row for row in board["rows"] if row["model"] == "stgat")
    assert (row["sweep"], row["task"], row["folds_done"], row["folds_expected"]) == (
        "graphs",
        "predict",
        3,
        3,
    )
    assert [patient["patient"] for patient in row["patients"]] == TESTED
    assert row["auc"] == pytest.approx(sum(patient["auc"] for patient in row["patients"]) / 3)
    assert {item["comparable"] for item in row["published"]} == {False}
    assert all(item["metric"] in row and "simulated" in item["differences"][0] for item in row["published"])


def test_only_finished_honest_rows_of_a_real_store_are_ranked(board):
    reasons = {(row["sweep"], row["unranked"]) for row in board["rows"] if not row["rank"]}
    external = next(row["sweep"] for row in board["rows"] if row["external"])
    assert reasons == {
        ("ladder", "leaks"),
        ("ladder", "null control"),
        (LIVE, "partial"),
        (external, "uncovered time"),
    }
    assert {board["rows"][i]["model"] for i in board["groups"][0]["rows"]} == {
        LABEL,
        "stgat",
        "stgat/pearson",
    }


def test_the_terminal_marks_what_is_not_a_plain_result(study, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = " ".join(printed("leaderboard", "--verbose", "--workspace", study).split())
    marks = [
        "[SIMULATED DATA]",
        "[LEAKING SPLIT]",
        "[NULL CONTROL]",
        "[EXTERNAL]",
        "(partial 2/3)",
        "1.76 h",
    ]
    for words in (*marks, "own settings)", "not comparable", "data set: simulated", LABEL):
        assert words in text


def test_the_terminal_gives_tables_verdicts_and_warnings_and_names_each_sweep(board, capsys):
    show_leaderboard(board)
    text = " ".join(capsys.readouterr().out.split())
    titles = [f"Sweeps {SWEEP}, graphs: ", "(sweep graphs)", f"Sweep {LIVE}: ", "Audit ladder: bandpower on"]
    needed = [board["groups"][0]["verdict"], "Learned nothing in", f"{LIVE} is running", "add --verbose"]
    assert [
        words for words in (*titles, *needed, "not comparable: this data is simulated") if words not in text
    ] == []
    assert [
        words for words in ("An ensemble", "data set: simulated", "[NULL CONTROL]") if words in text
    ] == []


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({}, True),
        ({"simulated": True}, False),
        ({"corpus": "siena"}, False),
        ({"protocol": PRESETS["detection"]}, False),
    ],
)
def test_a_papers_metrics_are_in_full_only_on_its_own_data_and_task(changes, shown, capsys):
    board = board_of([made(**changes)])
    show_leaderboard(board)
    for text in (
        capsys.readouterr().out,
        to_latex(board),
        leaderboard_table(*next(grouped(board)), links=False),
    ):
        assert ("96.7" in text) == shown  # Guo et al.'s sensitivity, which is not their first metric


def test_the_five_papers_fit_in_80_columns(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    models = ("sts-hgcn-al", "stgat", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet")
    show_leaderboard(board_of([made(model) for model in models]))
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 80


def test_an_empty_workspace_shows_the_papers_and_how_to_start(tmp_path):
    text = printed("leaderboard", "--workspace", tmp_path / "none")
    assert "preictal demo" in text
    assert "0.938" in text
    assert json.loads(printed("leaderboard", "--json", "--workspace", tmp_path / "none"))["rows"] == []
    assert not (tmp_path / "none").exists()


def test_two_formats_at_once_are_refused(tmp_path):
    with pytest.raises(preictal.InputError, match="only one of"):
        printed("leaderboard", "--csv", "--latex", "--workspace", tmp_path)


def test_an_odd_sweep_name_selects_only_itself(study):
    assert {row["sweep"] for row in preictal.leaderboard(study, sweep=LIVE)["rows"]} == {LIVE}
    with pytest.raises(preictal.InputError, match="Unknown sweep"):
        preictal.leaderboard(study, sweep="%")


def test_csv_has_the_same_numbers_and_no_formula(study, board):
    lines = list(csv.DictReader(io.StringIO(printed("leaderboard", "--csv", "--workspace", study))))
    assert len(lines) == len(board["rows"])
    line, row = (next(one for one in rows if one["model"] == "stgat") for rows in (lines, board["rows"]))
    assert [float(line[name]) for name in ("auc", "auc_low", "auc_high")] == [
        row["auc"],
        *row["intervals"]["auc"],
    ]
    assert (line["published_window_sensitivity"], line["published_seizure_sensitivity"]) == ("0.9887", "")
    assert (line["comparable"], line["simulated"]) == ("false", "true")
    assert f"'{EXTERNAL}" in [line["model"] for line in lines]
    assert SWEEP in [line["sweep"] for line in lines]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1"])
def test_csv_guards_every_start_of_a_formula(name):
    (line,) = csv.DictReader(io.StringIO(to_csv(board_of([made(name=name)]))))
    assert line["sweep"] == f"'{name}"


def test_latex_has_one_table_per_group_and_says_what_is_not_comparable(study, board):
    text = printed("leaderboard", "--latex", "--workspace", study)
    assert text.count(r"\begin{tabular}") == len(board["groups"])
    assert r"*bold* :red{[}\$x\${]}" in text
    assert "Simulated data." in text
    assert "Sweeps \\textless{}b" in text
    for table in text.split(r"\toprule")[1:]:
        lines = table.partition(r"\bottomrule")[0].replace(r"\midrule", "").split("\n")
        assert len({line.count(" & ") for line in lines if line}) == 1
    assert all(words in to_latex(board_of([made()])) for words in ("0.918", "published, not comparable"))


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("<b>x</b>", r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}"),
        ("a_b%", r"a\_b\%"),
        ("o'neil", "o'neil"),
        ("\\input{x}\n\n^^&--", r"\textbackslash{}input\{x\} \textasciicircum{}\textasciicircum{}\&-{}-"),
    ],
)
def test_latex_keeps_text_as_text(name, written):
    assert latex_text(name) == written


def test_each_rows_command_plans_that_row_again(study, board, monkeypatch):
    class Planned(Exception):
        pass

    def only_plan(sweep, launch, audit=False):
        raise Planned(plan_sweep(sweep, open_dataset(sweep.data), None, audit))

    for module in (sweeping, auditing):  # both imported by now, or the second would keep the stand-in
        monkeypatch.setattr(module, "run_sweep", only_plan)
    stored = [(s.plan, entry) for s in read_sweeps(store_of(Workspace.at(study))) for entry in s.plan.entries]
    for row, (plan, entry) in zip(board["rows"], stored, strict=True):
        if not entry.external:
            with pytest.raises(Planned) as planned:
                printed(*shlex.split(row["command"])[1:])
            again = planned.value.args[0].plan
            assert entry in again.entries
            unrelated = ("id", "name", "entries", "audit", "fingerprints", "learned_from")
            assert (
                replace(again, **{name: getattr(plan, name) for name in unrelated}).to_json()
                == plan.to_json()
            )


@pytest.mark.slow
def test_an_external_rows_command_scores_it_again_through_a_shell(board, workspace):
    row = next(row for row in board["rows"] if row["external"])
    command = f"{shlex.quote(sys.executable)} -m {row['command']}"
    subprocess.run(command, shell=True, check=True, env=os.environ | {"PREICTAL_WORKSPACE": str(workspace)})
    (again,) = preictal.leaderboard(workspace)["rows"]
    assert again | {"mlflow": None} == row | {"mlflow": None}


def test_a_link_follows_the_server_and_holds_no_password(monkeypatch):
    row = {"mlflow": {"experiment_id": "3", "run_id": "abc", "filter": "a = '&'"}}
    page = "/#/experiments/3/runs?workflowType=machine_learning&searchFilter=a%20%3D%20%27%26%27&"
    assert run_link(row).startswith(f"http://127.0.0.1:5000{page}")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "https://me:secret@127.0.0.1:8443/mlflow/")
    assert run_link(row).startswith(f"https://127.0.0.1:8443/mlflow{page}")
    monkeypatch.setenv("PREICTAL_MLFLOW_UI", "http://localhost:9")
    assert run_link(row).startswith("http://localhost:9/#/")
