import json
import socket
import subprocess
import sys

import pytest

from tests.commands import run


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("inspect nowhere", "nowhere"),
        ("inspect DATA --protocol prospectiv", "Choose from: prospective, cross-patient, clep"),
        ("sweep --data DATA --models bandpowder", "Choose from: bandpower, boosted-features, sts-hgcn-al"),
        ("sweep absent.yaml", "absent.yaml"),
        ("sweep --data DATA --models bandpower --trials many", "--trials"),
        ("audit --data DATA --models bandpower,stgat", "one model"),
        ("leaderboard --sweep absent", "Unknown sweep"),
        ("export", "no result to export"),
        ("monitor nowhere a.edf", "not a bundle"),
        ("fetch tusz here", "Choose from: chbmit, siena"),
        ("models --only nothing", "Choose from: bandpower"),
    ],
)
def test_bad_input_gets_a_short_message_and_exit_status_2(cohort, tmp_path, arguments, message):
    done = run(*(cohort if word == "DATA" else word for word in arguments.split()), expect=2, cwd=tmp_path)
    assert message in done.stderr
    assert len(done.stderr.splitlines()) <= 5
    assert (done.stdout, list(tmp_path.iterdir())) == ("", [])


def test_prediction_on_the_excerpts_explains_that_they_are_too_short(shared, tmp_path):
    done = run(
        "sweep", "--data", shared / "data/chbmit-excerpts", "--models", "bandpower", expect=2, cwd=tmp_path
    )
    assert "too short for prediction" in done.stderr
    assert "detection" in done.stderr


def test_json_has_the_promised_keys(cohort):
    patient = json.loads(run("inspect", cohort, "--json").stdout)["patients"][0]
    promised = "patient person recordings hours seizures lead_seizures interictal_hours folds excluded"
    assert patient.keys() >= set(promised.split())
    assert (patient["seizures"], patient["folds"], patient["excluded"]) == (4, 2, None)
    (model,) = json.loads(run("models", "--time", "--only", "bandpower", "--json").stdout)["models"]
    assert model.keys() >= {"name", "parameters", "train_ms_per_window", "infer_ms_per_window"}


@pytest.mark.parametrize("command", ["dashboard", "mlflow"])
def test_a_port_in_use_is_named(command, workspace):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run(command, "--port", taken.getsockname()[1], "--workspace", workspace, expect=2)
    assert "Choose another --port" in done.stderr


def test_a_workspace_of_a_newer_format_is_refused(tmp_path):
    (tmp_path / "workspace.json").write_text('{"format": 2}')
    assert (
        "Upgrade Preictal" in run("leaderboard", expect=2, env={"PREICTAL_WORKSPACE": str(tmp_path)}).stderr
    )


def test_the_command_line_loads_nothing_heavy():
    script = (
        "import sys, preictal.cli; print({'numpy', 'torch', 'ray', 'mlflow', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
