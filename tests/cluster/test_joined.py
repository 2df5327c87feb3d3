"""Sweeps on a cluster that someone else started."""

import json

import pytest

from tests.cluster.nodes import RayCluster, hiding
from tests.commands import BIN, QUICK_FLAG, free_port, get, probe, records, results, run, started, until

pytestmark = pytest.mark.slow

ESTIMATOR = """
import os, pathlib
from sklearn.linear_model import LogisticRegression

model = LogisticRegression()

def features(window, rate_hz):
    pathlib.Path({folder!r}, "gpus=" + os.environ.get("CUDA_VISIBLE_DEVICES", "")).touch()
    return window.std(axis=1)
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A head without resources, and a worker with a logical GPU that cannot see the folder `private`."""
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "private").mkdir()
    with RayCluster(folder) as cluster:
        cluster.head("--num-cpus=0", "--include-dashboard=false")
        cluster.worker("gpu", cpus=2, gpus=1, prefix=hiding(folder / "private"))
        yield cluster


def sweep(cluster, *arguments, expect=0):
    return run("sweep", *arguments, "--address", cluster.address, env=cluster.env, expect=expect)


def test_workers_need_neither_the_drivers_disk_nor_its_model_file(cluster, sweep_file, undisturbed, notes):
    workspace = cluster.folder / "private" / "runs"
    done = sweep(cluster, sweep_file, "--workspace", workspace, "--resources", '{"gpus": 0.5}')
    assert results(workspace) == undisturbed
    assert not list(workspace.glob("cache/signals-v1/*.f32"))
    assert list(cluster.folder.glob("gpu-cache/signals-v1/*.f32"))
    on_ray = [
        note for file in notes.glob("*.json") if (note := json.loads(file.read_text()))["PREICTAL_CACHE"]
    ]
    assert {note["CUDA_VISIBLE_DEVICES"] for note in on_ray} == {"0"}
    assert "cannot use it" in done.stderr  # the GPU is only logical


def test_a_network_takes_a_gpu_by_default_and_an_estimator_takes_none(cluster, cohort, workspace, notes):
    file = cluster.folder / "private" / "mine.py"
    file.write_text(ESTIMATOR.format(folder=str(notes)))
    models = json.dumps([str(file), probe(notes=str(notes))])
    options = ["--data", cohort, "--protocol", QUICK_FLAG, "--patients", "sim03", "--max-epochs", 1]
    sweep(cluster, *options, "--models", models, "--workspace", workspace)
    assert [path.name for path in notes.glob("gpus=*")] == ["gpus="]
    assert {json.loads(path.read_text())["CUDA_VISIBLE_DEVICES"] for path in notes.glob("*.json")} == {"0"}


def test_a_request_that_no_node_can_meet_is_refused(cluster, sweep_file, workspace):
    done = sweep(cluster, sweep_file, "--workspace", workspace, "--resources", '{"gpus": 2}', expect=2)
    assert "1 CPU and 2 GPU, which no node has" in done.stderr
    assert not records(workspace)


def test_a_worker_that_cannot_see_the_data_is_named(cluster, workspace):
    data = cluster.folder / "private" / "data"
    run("simulate", data, "--patients", 1, "--seizures", 3, "--channels", 2)
    done = sweep(cluster, "--data", data, "--models", "bandpower", "--workspace", workspace, expect=2)
    assert f"cannot see {data}" in done.stderr
    assert not records(workspace)


def test_an_address_where_nothing_listens_is_refused_at_once(sweep_file, workspace):
    done = run(
        "sweep", sweep_file, "--workspace", workspace, "--address", f"127.0.0.1:{free_port()}", expect=2
    )
    assert "No Ray cluster can be joined" in done.stderr


def test_data_and_workspace_may_lie_in_an_object_store(cohort, tmp_path):
    import s3fs

    port = free_port()
    url, keys = f"http://127.0.0.1:{port}", {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test"}
    env = keys | {"FSSPEC_S3_ENDPOINT_URL": url, "AWS_DEFAULT_REGION": "us-east-1"}
    options = ["--protocol", QUICK_FLAG, "--models", "bandpower", "--patients", "sim01", "--json"]
    with started([BIN / "moto_server", "-H", "127.0.0.1", "-p", port], tmp_path / "s3.log"):
        until(lambda: get(port, "/moto-api/data.json"), "the object store")
        store = s3fs.S3FileSystem(endpoint_url=url, key="test", secret="test")
        store.mkdir("lab")
        store.put(str(cohort), "lab/eeg", recursive=True)

        def on(machine, *arguments):
            own = env | {"PREICTAL_CACHE": str(tmp_path / machine), "PREICTAL_WORKSPACE": "s3://lab/runs"}
            return json.loads(run(*arguments, env=own).stdout)

        first = on("first", "sweep", "--data", "s3://lab/eeg", *options)
        assert on("second", "leaderboard", "--json")["rows"][0]["patients"] == first["rows"][0]["patients"]
        assert on("third", "sweep", "--data", "s3://lab/eeg", *options)["ran"] == 0
    local = run("sweep", "--data", cohort, *options, "--in-process", "--workspace", tmp_path / "local")
    assert json.loads(local.stdout)["rows"][0]["patients"] == first["rows"][0]["patients"]


def test_a_cluster_refuses_a_driver_without_its_token(cluster, sweep_file, workspace):
    options = ["--workspace", workspace, "--address", cluster.address]
    done = run("sweep", sweep_file, *options, env=cluster.env | {"RAY_AUTH_TOKEN": "another"}, expect=2)
    assert "token" in done.stderr


ANNOUNCE_GPU_GROUP = """
import sys
from ray._raylet import GcsClient
from ray.core.generated.autoscaler_pb2 import ClusterConfig, NodeGroupConfig

group = NodeGroupConfig(name="gpu", resources={"CPU": 1, "GPU": 1}, max_count=2)
GcsClient(sys.argv[1]).report_cluster_config(ClusterConfig(node_group_configs=[group]).SerializeToString())
"""


def test_a_sweep_waits_for_a_group_that_scales_from_zero(cohort, workspace, notes, tmp_path):
    """The test plays the autoscaler: it announces a group as that does, and adds a node when asked."""
    options = ["--data", cohort, "--protocol", QUICK_FLAG, "--patients", "sim03", "--max-epochs", 1]
    command = [BIN / "preictal", "sweep", *options, "--models", json.dumps([probe(notes=str(notes))])]
    log = tmp_path / "driver.log"
    with RayCluster(tmp_path) as cluster:
        cluster.head("--num-cpus=0", "--include-dashboard=false", "--no-monitor")
        with started(
            [BIN / "python", "-c", ANNOUNCE_GPU_GROUP, cluster.address], log, cluster.env
        ) as announcer:
            assert announcer.wait() == 0, log.read_text()
        with started(
            [*command, "--workspace", workspace, "--address", cluster.address], log, cluster.env
        ) as driver:
            until(
                lambda: "Waiting for the autoscaler" in log.read_text() or driver.poll() is not None,
                "the request",
            )
            assert "add a node with 1 CPU and 1 GPU" in log.read_text()
            cluster.worker("gpu", cpus=1, gpus=1)
            assert driver.wait() == 0, log.read_text()
    assert {json.loads(path.read_text())["CUDA_VISIBLE_DEVICES"] for path in notes.glob("*.json")} == {"0"}
