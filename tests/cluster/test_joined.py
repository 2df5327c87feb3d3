"""Sweeps on a cluster that someone else started."""

import json

import pytest

import preictal
from tests.cluster.nodes import RayCluster, hiding
from tests.commands import (
    BIN,
    QUICK_FLAG,
    free_port,
    get,
    kill_tree,
    probe,
    records,
    results,
    run,
    sickly,
    started,
    until,
)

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
    sweep(cluster, sweep_file, "--workspace", workspace, "--resources", '{"gpus": 0}')
    assert results(workspace) == undisturbed
    assert not list(workspace.glob("cache/signals-v1/*.f32"))
    assert list(cluster.folder.glob("gpu-cache/signals-v1/*.f32"))
    on_ray = [
        note for file in notes.glob("*.json") if (note := json.loads(file.read_text()))["PREICTAL_CACHE"]
    ]
    assert {note["CUDA_VISIBLE_DEVICES"] for note in on_ray} == {""}  # the node's GPU is not theirs


def test_a_network_takes_a_gpu_by_default_and_an_estimator_takes_none(cluster, cohort, workspace, notes):
    file = cluster.folder / "private" / "mine.py"
    file.write_text(ESTIMATOR.format(folder=str(notes)))
    models = json.dumps([str(file), probe(notes=str(notes))])
    options = ["--data", cohort, "--protocol", QUICK_FLAG, "--patients", "sim03", "--max-epochs", 1]
    done = sweep(cluster, *options, "--models", models, "--workspace", workspace, expect=1)
    assert [path.name for path in notes.glob("gpus=*")] == ["gpus="]
    # The GPU is only logical, so the network must fail, and not train on the processor.
    assert "given a GPU (CUDA_VISIBLE_DEVICES=0) and cannot use it" in done.stderr
    assert not list(notes.glob("*.json"))
    assert sorted(record.status for record in records(workspace).values()) == ["done"] * 2 + ["failed"] * 2


def test_the_doctor_names_each_nodes_faults(cluster):
    data = cluster.folder / "private" / "examined"
    preictal.simulate(data, patients=1, seizures=2, channels=2, rate_hz=64, hours_between=1)
    done = run("doctor", "--address", cluster.address, "--data", data, "--json", env=cluster.env, expect=1)
    found = [{check["check"]: check for check in node["checks"]} for node in json.loads(done.stdout)["nodes"]]
    head, worker = sorted(found, key=len)
    assert {check["status"] for check in head.values()} <= {"ok", "warning"}
    assert {name for name, check in worker.items() if check["status"] == "failed"} == {"data", "driver"}
    assert "GPU cannot be used" in worker["driver"]["detail"]
    assert worker["step on cpu"]["status"] == "ok"


def test_a_node_that_goes_on_failing_loses_no_job_and_is_kept_off(cluster, cohort, workspace, notes):
    options = ["--data", cohort, "--protocol", QUICK_FLAG, "--trials", 5, "--max-epochs", 3, "--no-prune"]
    options += ["--models", json.dumps([sickly(notes, "broken")]), "--resources", '{"gpus": 0}']
    node = cluster.worker("broken", cpus=1)
    try:
        done = sweep(cluster, *options, "--workspace", workspace)
    finally:
        kill_tree(node)
    assert [record.status for record in records(workspace).values()] == ["done"] * 36
    failed_in = (notes / "failures").read_text().split()
    assert len(failed_in) == len(set(failed_in)) <= 4  # each process once, and then no more of them
    assert "failed a trial that another passed" in done.stderr


@pytest.mark.timeout(300)  # well under the wait for a node
def test_a_request_that_no_node_can_meet_is_refused(cluster, sweep_file, workspace):
    done = sweep(cluster, sweep_file, "--workspace", workspace, "--resources", '{"gpus": 2}', expect=2)
    assert "1 CPU and 2 GPU, which no node has or can be added with" in done.stderr
    assert not records(workspace)


def test_the_wait_for_a_node_has_a_time_limit(cluster, sweep_file, workspace):
    options = ["--workspace", workspace, "--address", cluster.address, "--resources", '{"cpus": 64}']
    done = run("sweep", sweep_file, *options, env=cluster.env | {"PREICTAL_NODE_WAIT_S": "1"}, expect=2)
    assert "64 CPU and 0 GPU, which no node has, and none came in 1 s" in done.stderr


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

        own = env | {"PREICTAL_CACHE": str(tmp_path / "first")}
        mistyped = run("sweep", "--data", cohort, *options, "--workspace", "s3://lba/runs", env=own, expect=2)
        assert "there is no bucket s3://lba" in mistyped.stderr
        assert store.ls("", refresh=True) == ["lab"]

        store.chmod("lab/eeg", "public-read", recursive=True)
        nobody = {"FSSPEC_S3_ENDPOINT_URL": url, "HOME": str(tmp_path)}
        assert "FSSPEC_S3_ANON=true" in run("inspect", "s3://lab/eeg", env=nobody, expect=2).stderr
        assert "sim01" in run("inspect", "s3://lab/eeg", env=nobody | {"FSSPEC_S3_ANON": "true"}).stdout

        first = on("first", "sweep", "--data", "s3://lab/eeg", *options)
        assert on("second", "leaderboard", "--json")["rows"][0]["patients"] == first["rows"][0]["patients"]
        assert on("third", "sweep", "--data", "s3://lab/eeg", *options)["ran"] == 0
    local = run("sweep", "--data", cohort, *options, "--in-process", "--workspace", tmp_path / "local")
    assert json.loads(local.stdout)["rows"][0]["patients"] == first["rows"][0]["patients"]


def test_a_cluster_refuses_a_driver_without_its_token(cluster, sweep_file, workspace):
    options = ["--workspace", workspace, "--address", cluster.address]
    done = run("sweep", sweep_file, *options, env=cluster.env | {"RAY_AUTH_TOKEN": "another"}, expect=2)
    assert "token" in done.stderr


def test_rays_own_autoscaler_adds_the_first_worker(cohort, workspace, tmp_path):
    """Its provider for one machine. Like KubeRay's, it tells a driver nothing of the nodes that it could add."""
    options = ["--data", cohort, "--protocol", QUICK_FLAG, "--patients", "sim03", "--max-epochs", 1]
    with RayCluster(tmp_path) as cluster:
        cluster.autoscaling_head({"CPU": 1, "GPU": 1})
        models = json.dumps(["bandpower", probe()])
        done = sweep(cluster, *options, "--models", models, "--workspace", workspace, expect=1)
        options += ["--models", models, "--resources", '{"gpus": 2}', "--workspace", workspace]
        assert "which no node has or can be added with" in sweep(cluster, *options, expect=2).stderr
    assert "Waiting for the autoscaler to add a node with 1 CPU and 0 GPU" in done.stderr
    assert "The nodes offer: 0 CPU and 0 GPU." in done.stderr
    assert sorted(record.status for record in records(workspace).values()) == ["done"] * 2 + ["failed"] * 2
    assert "given a GPU (CUDA_VISIBLE_DEVICES=0)" in done.stderr  # the new node's, which is only logical
