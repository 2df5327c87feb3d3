"""The topology of k8s/ as plain processes, with the manifests' own commands. `.ci/topology` runs this."""

import json
import shutil

import pytest

from tests.cluster.manifests import K8S, container, render
from tests.cluster.nodes import RayCluster, hiding, leaderboard_text, mlflow_server, postgres
from tests.commands import (
    BIN,
    assert_mlflow_matches_ledger,
    free_port,
    get,
    held,
    kill_tree,
    records,
    results,
    started,
    until,
)

pytestmark = [pytest.mark.topology, pytest.mark.timeout(1500)]


def test_a_submitted_sweep_survives_losing_its_head_and_a_worker_and_reaches_the_dashboard(
    sweep_file, undisturbed, notes, tmp_path, monkeypatch
):
    objects, mlflow_port, dashboard_port = render(K8S), free_port(), free_port()
    workspace, config = tmp_path / "workspace", tmp_path / "config"
    for folder in (workspace, config):
        folder.mkdir()
    shutil.copy(sweep_file, config / "sweep.yaml")
    shutil.copy(K8S / "base/run-sweep.sh", config)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{mlflow_port}")
    head_env = {
        "PREICTAL_WORKSPACE": str(workspace),
        "DATA_READY": str(sweep_file),
        "DATA_FAILED": str(tmp_path / "failed"),
        "PREICTAL_CHECKPOINT_S": "0",
    }

    def probe_answers(pod, port):
        path = container(objects, pod)["readinessProbe"]["httpGet"]["path"]
        until(lambda: get(port, path), f"{pod}'s probe", 120)

    def submitted(cluster):
        submit = [BIN / "ray", "job", "submit", f"--address=http://127.0.0.1:{cluster.dashboard_port}"]
        return started([*submit, "--", "bash", config / "run-sweep.sh"], tmp_path / "job.log", cluster.env)

    with postgres(tmp_path / "postgres.log") as socket, RayCluster(tmp_path) as cluster:
        flags = [
            flag.replace("/var/run/postgresql", socket).replace("=/artifacts", f"={tmp_path}/artifacts")
            for flag in container(objects, "mlflow")["command"][2:]
        ]
        cluster.enter_context(mlflow_server(tmp_path, mlflow_port, flags))
        (notes / "hold").touch()
        (tmp_path / "lost").mkdir()
        with RayCluster(tmp_path / "lost") as lost:  # the RayJob's first try
            head = lost.head("--num-cpus=0", env=head_env)
            lost.worker("zero", 1, prefix=hiding(workspace))
            with submitted(lost) as job:
                until(lambda: held(notes) or job.poll() is not None, "the first worker")
                assert job.poll() is None, (tmp_path / "job.log").read_text()
                kill_tree(head)
                assert job.wait() != 0  # which makes the operator try again
        kept = records(workspace)
        for note in notes.glob("*.held"):
            note.unlink()

        cluster.head("--num-cpus=0", env=head_env)
        workers = {name: cluster.worker(name, 1, prefix=hiding(workspace)) for name in ("one", "two")}
        probe_answers("mlflow", mlflow_port)
        for pod, port in zip(("head", "worker", "worker"), cluster.agent_ports, strict=True):
            probe_answers(pod, port)

        with submitted(cluster) as job:
            until(
                lambda: len(held(notes)) == 2 or job.poll() is not None,
                "both workers",
            )
            assert job.poll() is None, (tmp_path / "job.log").read_text()
            kill_tree(workers["one"])
            (notes / "hold").unlink()
            assert job.wait() == 0, (tmp_path / "job.log").read_text()

        caches = {json.loads(note.read_text() or "{}").get("PREICTAL_CACHE") for note in notes.glob("*.json")}
        assert {str(tmp_path / "one-cache"), str(tmp_path / "two-cache")} <= caches
        assert any(record.details["resumed_at_epoch"] for record in records(workspace).values())
        assert kept.items() < records(workspace).items()
        assert results(workspace) == undisturbed
        assert not (workspace / "mlflow.db").exists()
        assert_mlflow_matches_ledger(workspace)

        program, *arguments = container(objects, "dashboard")["command"]
        command = [BIN / program, *arguments, "--host=127.0.0.1", f"--port={dashboard_port}"]
        with started(command, tmp_path / "dashboard.log", cwd=config):
            probe_answers("dashboard", dashboard_port)
            text = leaderboard_text(dashboard_port)
        assert "bandpower" in text
        assert "probe" in text
