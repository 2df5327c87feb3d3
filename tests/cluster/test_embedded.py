"""Sweeps on the cluster that starts by itself, and what happens when its processes die."""

import json
import os
import signal

import psutil
import pytest

from tests.cluster.nodes import mlflow_server, namespace
from tests.commands import (
    BIN,
    QUICK_FLAG,
    alive,
    assert_mlflow_matches_ledger,
    free_port,
    get,
    held,
    mlflow_runs,
    probe,
    records,
    results,
    run,
    sickly,
    started,
    until,
)

EVERY_EPOCH = {"PREICTAL_CHECKPOINT_S": "0"}

pytestmark = pytest.mark.slow


@pytest.fixture
def driver(sweep_file, workspace, tmp_path):
    command = [BIN / "preictal", "sweep", sweep_file, "--workspace", workspace]
    return lambda env=None: started(command, tmp_path / "driver.log", EVERY_EPOCH | (env or {}))


def writer_of(sweep):
    (writer,) = (child for child in alive(sweep.children()) if "preictal.tracking.relay" in child.cmdline())
    return writer


def test_a_parallel_sweep_gives_the_serial_results_and_prints_only_its_own_words(
    sweep_file, workspace, undisturbed
):
    done = run("sweep", sweep_file, "--workspace", workspace, "--json")
    assert [(row["folds_done"], row["folds_expected"]) for row in json.loads(done.stdout)["rows"]] == [
        (4, 4)
    ] * 2
    own = ("Sweep faults", "Trials and refits", "  probe: Preictal's defaults")
    assert all(line.startswith(own) for line in done.stderr.splitlines()), done.stderr
    assert results(workspace) == undisturbed
    assert_mlflow_matches_ledger(workspace)


def test_ctrl_c_and_sigkill_lose_nothing(driver, sweep_file, workspace, notes, undisturbed, tmp_path):
    (notes / "hold").touch()
    with driver() as first:
        until(lambda: len(held(notes)) == 2, "both workers to be mid-fit")
        assert "already running" in run("sweep", sweep_file, "--workspace", workspace, expect=2).stderr
        family = first.children(recursive=True)
        os.killpg(first.pid, signal.SIGINT)  # as a terminal does
        assert first.wait() == 130
        until(lambda: not alive(family), "Ray to end", 20)
    assert "Traceback" not in (tmp_path / "driver.log").read_text()
    assert_mlflow_matches_ledger(workspace)
    before = records(workspace)
    with driver() as second:
        until(lambda: len(held(notes)) == 4, "two new workers to be mid-fit")
        until(lambda: "RUNNING" in {r.info.status for r in mlflow_runs(workspace)}, "an open run")
        family = second.children(recursive=True)
        # Ray's two agents do no work, and take a minute to notice.
        working = [
            process for process in alive(family) if "Agent" not in process.name() + str(process.cmdline())
        ]
        second.kill()
        until(lambda: not alive(working), "Ray to follow its driver", 60)
        for agent in alive(family):
            agent.kill()
    before |= {key: record for key, record in records(workspace).items() if key not in before}
    (notes / "hold").unlink()
    run("sweep", sweep_file, "--workspace", workspace)
    assert before.items() < records(workspace).items()
    assert any(record.details["resumed_at_epoch"] for record in records(workspace).values())
    assert results(workspace) == undisturbed
    assert_mlflow_matches_ledger(workspace)


def test_a_killed_workers_trial_resumes_from_its_checkpoint(driver, workspace, notes, undisturbed):
    (notes / "hold").touch()
    with driver() as sweep:
        psutil.Process(until(lambda: held(notes), "a worker to be mid-fit")[0]).kill()
        (notes / "hold").unlink()
        assert sweep.wait() == 0
    assert any(record.details["resumed_at_epoch"] for record in records(workspace).values())
    assert results(workspace) == undisturbed
    assert not list(workspace.glob("sweeps/*/checkpoints/[!.]*"))


def test_a_worker_that_waits_for_the_other_trial_of_its_study_is_kept(cohort, workspace, notes):
    rules = QUICK_FLAG.replace("prospective", "cross-patient")
    options = ["--data", cohort, "--protocol", rules, "--patients", "sim01", "--workspace", workspace]
    run(
        "sweep",
        *options,
        "--models",
        json.dumps([probe(notes=str(notes))]),
        "--trials",
        40,
        "--max-epochs",
        9,  # from 10 on, a network takes at least 200 steps
    )
    (late,) = (r for r in records(workspace).values() if (r.kind, r.number) == ("trial", 30))
    still_working = [file.stat().st_mtime > late.started_s for file in notes.glob("*.json")]
    assert sum(still_working) >= 2


def test_training_outlasts_the_process_that_writes_to_mlflow(driver, workspace, notes, undisturbed, tmp_path):
    (notes / "hold").touch()
    with driver() as sweep:
        until(lambda: held(notes) and (workspace / "mlflow.db").exists(), "a worker to be mid-fit")
        writer_of(sweep).kill()
        (notes / "hold").unlink()
        assert sweep.wait() == 1
    said = (tmp_path / "driver.log").read_text()
    assert "safe in the workspace" in said
    assert "Traceback" not in said
    run("publish", "--workspace", workspace)
    assert results(workspace) == undisturbed
    assert_mlflow_matches_ledger(workspace)


def test_sigterm_closes_the_runs_even_if_the_writer_gets_it_too(driver, workspace, notes, tmp_path):
    (notes / "hold").touch()
    with driver() as sweep:
        until(lambda: held(notes) and (workspace / "mlflow.db").exists(), "a worker to be mid-fit")
        until(lambda: "RUNNING" in {r.info.status for r in mlflow_runs(workspace)}, "an open run")
        writer_of(sweep).terminate()
        sweep.terminate()
        assert sweep.wait(120) == 130
    assert "SIGTERM" not in (tmp_path / "driver.log").read_text()  # Ray's own handler prints a stack trace
    assert_mlflow_matches_ledger(workspace)


def test_a_trial_that_always_kills_its_worker_fails_alone(cohort, workspace):
    models = json.dumps([probe(fault="die"), "bandpower"])
    rules = QUICK_FLAG.replace("prospective", "cross-patient")
    options = ["--data", cohort, "--protocol", rules, "--patients", "sim01", "--workspace", workspace]
    done = run("sweep", *options, "--models", models, "--json", expect=1)
    assert "Its worker died 4 times" in done.stderr
    assert {row["model"]: row["folds_done"] for row in json.loads(done.stdout)["rows"]} == {
        "probe": 0,
        "bandpower": 1,
    }
    assert_mlflow_matches_ledger(workspace)


def test_under_a_scheduler_a_sick_worker_is_replaced_and_loses_no_job(cohort, workspace, notes, tmp_path):
    """With what a batch job meets: a long TMPDIR, one processor of several, and GPUs that are not for it."""
    scratch, home, port, log = tmp_path / ("job" * 40), tmp_path / "home", free_port(), tmp_path / "log"
    for folder in (scratch, home):
        folder.mkdir()
    env = {"TMPDIR": str(scratch), "HOME": str(home), "CUDA_VISIBLE_DEVICES": "0,1"}
    command = ["taskset", "-c", min(os.sched_getaffinity(0)), BIN / "preictal", "sweep", "--data", cohort]
    command += ["--protocol", QUICK_FLAG, "--models", json.dumps([sickly(notes)]), "--trials", 5]
    command += ["--max-epochs", 2, "--no-prune", "--workspace", workspace, "--ray-dashboard", port]
    with started(command, log, env) as sweep:
        until(lambda: list(notes.glob("*.json")) or sweep.poll() is not None, "a worker")
        assert b"Ray Dashboard" in get(port, "/"), log.read_text()
        assert sweep.wait() == 0, log.read_text()
    assert [record.status for record in records(workspace).values()] == ["done"] * 36
    assert len((notes / "failures").read_text().split()) == 1
    # One worker at a time: the sick one, and its replacement. Both find the user's credentials, and no GPU.
    given = [json.loads(file.read_text()) for file in notes.glob("*.json")]
    assert given == [{"CUDA_VISIBLE_DEVICES": "", "HOME": str(home)}] * 2
    assert f"Ray's logs are in {workspace / 'ray-logs'}" in log.read_text()
    assert (workspace / "ray-logs" / "raylet.out").exists()
    assert not list(scratch.glob("ray*"))
    assert_mlflow_matches_ledger(workspace)


def test_a_model_that_fails_everywhere_stops_soon_with_its_cause(cohort, workspace, notes):
    options = [
        "--data",
        cohort,
        "--protocol",
        QUICK_FLAG,
        "--trials",
        5,
        "--workers",
        1,
        "--workspace",
        workspace,
    ]
    done = run("sweep", *options, "--models", json.dumps([sickly(notes, sick="")]), expect=1)
    assert "30 trials failed" in done.stderr
    assert "an illegal memory access" in done.stderr
    assert len(list(notes.glob("*.json"))) <= 4  # processes
    assert len((notes / "failures").read_text().split()) <= 32


def test_two_sweeps_share_a_new_workspace(cohort, tmp_path):
    workspace = tmp_path / "new"
    command = [BIN / "preictal", "sweep", "--data", cohort, "--protocol", QUICK_FLAG, "--models", "bandpower"]
    command += ["--trials", 3, "--workspace", workspace, "--name"]
    with (
        started([*command, "one"], tmp_path / "1.log") as one,
        started([*command, "two"], tmp_path / "2.log") as two,
    ):
        assert (one.wait(), two.wait()) == (0, 0)
    rows = json.loads(run("leaderboard", "--workspace", workspace, "--json").stdout)["rows"]
    assert sorted((row["sweep"], row["folds_done"]) for row in rows) == [("one", 6), ("two", 6)]
    assert rows[0]["auc"] == rows[1]["auc"]


def test_results_reach_an_mlflow_server_that_was_down(driver, workspace, notes, tmp_path, monkeypatch):
    port = free_port()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    (notes / "hold").touch()
    with driver() as sweep:
        with mlflow_server(tmp_path, port):
            until(lambda: len(mlflow_runs(workspace)) > 4, "the first runs")
        at_the_fall = len(records(workspace))
        (notes / "hold").unlink()
        until(lambda: len(records(workspace)) == 8, "training to go on without MLflow")
        assert at_the_fall < 8
        assert sweep.poll() is None
        with mlflow_server(tmp_path, port):
            assert sweep.wait() == 0
            assert_mlflow_matches_ledger(workspace)


def test_results_wait_for_a_server_that_stays_down(sweep_file, workspace, undisturbed):
    down = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{free_port()}", "PREICTAL_MLFLOW_PATIENCE_S": "1"}
    done = run("sweep", sweep_file, "--workspace", workspace, "--in-process", env=down, expect=1)
    assert "safe in the workspace" in done.stderr
    run("publish", "--workspace", workspace)
    assert results(workspace) == undisturbed
    assert_mlflow_matches_ledger(workspace)


@pytest.mark.parametrize("size", ["4m", "57m"])
def test_a_full_disk_is_named_and_the_sweep_resumes_once_there_is_room(
    sweep_file, tmp_path, undisturbed, size
):
    small, log = tmp_path / "small", tmp_path / "log"
    small.mkdir()
    sweep = f"{BIN}/preictal sweep {sweep_file} --workspace {small}"
    script = (
        f"{sweep} || echo exit $?; mount -o remount,size=1g {small}; {sweep}; cp -r {small} {tmp_path}/after"
    )
    with started(
        [*namespace("m", f"mount -t tmpfs -o size={size} none {small}"), "bash", "-ec", script], log
    ) as shell:
        assert shell.wait() == 0, log.read_text()
    first = log.read_text().partition("exit 1")[0]
    assert "exit 1" in log.read_text()
    assert "is full" in first
    assert "Traceback" not in first
    assert results(tmp_path / "after") == undisturbed
    assert_mlflow_matches_ledger(tmp_path / "after")
