import os
import re
import shlex
import subprocess
import tomllib

import jsonschema
import kubernetes_validate
import pytest
import yaml

from preictal.search.plan.entries import make_entry
from preictal.search.plan.sweepfile import load_sweep
from tests.cluster.manifests import K8S, container, find, pods, render
from tests.commands import BIN

ROOT = K8S.parent
OLDEST_KUBERNETES = "1.32"


@pytest.fixture(params=[".", "cpu"], scope="module")
def objects(request):
    return render(K8S / request.param)


def closed(schema):
    """The same schema with unknown keys forbidden, so that a misspelt one fails."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    result = {
        key: {k: closed(v) for k, v in value.items()} if key == "properties" else closed(value)
        for key, value in schema.items()
    }
    return result | ({"additionalProperties": False} if "properties" in schema else {})


def test_every_file_is_applied():
    listed = yaml.safe_load((K8S / "base/kustomization.yaml").read_text())
    used = {*listed["resources"], *listed["configMapGenerator"][0]["files"], "kustomization.yaml"}
    assert {path.name for path in (K8S / "base").iterdir()} == used


def test_built_in_kinds_match_kubernetes_schemas(objects):
    own = [o for o in objects if not o["apiVersion"].startswith("ray.io")]
    assert len(own) > 15
    for o in own:
        kubernetes_validate.validate(o, OLDEST_KUBERNETES, strict=True)


def test_the_ray_job_matches_kuberays_schema(shared):
    crd = yaml.load((shared / "kuberay" / "ray.io_rayjobs.yaml").read_text(), yaml.CSafeLoader)
    (schema,) = (closed(v["schema"]["openAPIV3Schema"]) for v in crd["spec"]["versions"] if v["name"] == "v1")
    validator = jsonschema.Draft7Validator(schema)
    for folder in (K8S, K8S / "cpu"):
        manifest = find(render(folder), "RayJob", "sweep")
        assert manifest["apiVersion"] == "ray.io/v1"
        validator.validate(manifest)
    assert not validator.is_valid(manifest | {"spec": manifest["spec"] | {"misspelt": 1}})


def test_the_operators_own_rules_hold(objects):
    job = find(objects, "RayJob", "sweep")["spec"]
    cluster = job["rayClusterSpec"]
    assert f"\nray=={cluster['rayVersion']}\n" in (ROOT / "constraints.txt").read_text()
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["enableInTreeAutoscaling"]
    assert cluster["autoscalerOptions"]["version"] == "v2"
    assert cluster["headGroupSpec"]["rayStartParams"]["num-cpus"] == "0"
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = group["template"]["spec"]
        assert pod["restartPolicy"] == "Never"
        assert "resources" not in group
        assert "RAY_enable_autoscaler_v2" not in {e["name"] for e in pod["containers"][0]["env"]}
    assert all(
        g["replicas"] == g["minReplicas"] == 0 < g["maxReplicas"] < 1000 for g in cluster["workerGroupSpecs"]
    )
    assert job["backoffLimit"] > 0
    assert job["shutdownAfterJobFinishes"]  # which ttlSecondsAfterFinished needs
    assert not job.keys() & {"clusterSelector", "deletionStrategy"}  # neither goes with those two


def test_every_disk_that_a_pod_uses_is_asked_for(objects):
    def gigabytes(quantity):
        return int(quantity.removesuffix("Gi")) * 2**30 / 1e9

    for name, _, pod in pods(objects):
        on_disk = [
            v["emptyDir"] for v in pod.get("volumes", []) if "medium" not in v.get("emptyDir", ["medium"])
        ]
        assert bool(on_disk) == (name == "worker")
        for folder in on_disk:
            (worker,) = pod["containers"]
            (limit,) = (float(e["value"]) for e in worker["env"] if e["name"] == "PREICTAL_CACHE_GB")
            requested = worker["resources"]["requests"]["ephemeral-storage"]
            assert 1.1 * limit < gigabytes(folder["sizeLimit"]) < gigabytes(requested)
    claims = [o["spec"] for o in objects if o["kind"] == "PersistentVolumeClaim"]
    assert [bool(c.get("storageClassName")) for c in claims if "ReadWriteMany" in c["accessModes"]] == [True]


@pytest.mark.parametrize(
    ("fetch", "status", "words"),
    [("exit 0", 0, "sweep"), ("exit 1", 1, "The fetch failed"), (None, 1, "has not changed")],
)
def test_the_sweep_starts_after_the_fetch_or_says_why_not(tmp_path, fetch, status, words):
    """The scripts as they are, but for where /data is. `preictal` and `sleep` end at once."""
    objects = render(K8S)
    for name, script in (("preictal", f'[[ $1 == sweep ]] && exec echo "$@"; {fetch}'), ("sleep", "")):
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "data").mkdir()
    os.utime(tmp_path / "data", (0, 0))
    env = {
        e["name"]: e["value"].replace("/data", f"{tmp_path}/data") for e in container(objects, "head")["env"]
    }
    env |= {"PATH": f"{tmp_path}:{os.environ['PATH']}", "DATA_WAIT_MIN": "0"}
    if fetch:
        command = [
            word.replace("/data", f"{tmp_path}/data") for word in container(objects, "fetch")["command"]
        ]
        assert subprocess.run(command, env=env).returncode == status
    done = subprocess.run(
        ["bash", K8S / "base/run-sweep.sh"], env=env, capture_output=True, text=True, timeout=60
    )
    assert done.returncode == status
    assert words in done.stdout + done.stderr


def test_only_the_base_asks_for_gpus():
    assert container(render(K8S), "worker")["resources"]["limits"]["nvidia.com/gpu"] == "1"
    assert "nvidia" not in yaml.safe_dump(render(K8S / "cpu"))


def test_a_trial_for_each_of_a_workers_processors_shares_its_gpus(objects):
    options = shlex.split(find(objects, "RayJob", "sweep")["spec"]["entrypoint"])[2:]
    given = {name.removeprefix("--"): value for name, value in zip(options[::2], options[1::2], strict=True)}
    asked = load_sweep(K8S / "base/sweep.yaml", **given).resources
    limits = container(objects, "worker")["resources"]["limits"]
    assert (asked.gpus or 0) * int(limits["cpu"]) / asked.cpus == int(limits.get("nvidia.com/gpu", 0))


def test_pods_are_confined_probed_and_limited(objects):
    claims = {o["metadata"]["name"] for o in objects if o["kind"] == "PersistentVolumeClaim"}
    for name, _, pod in pods(objects):
        assert pod["securityContext"]["runAsNonRoot"]
        assert not pod.keys() & {"hostNetwork", "hostPID"}
        volumes = {volume["name"]: volume for volume in pod.get("volumes", [])}
        assert all(
            v["persistentVolumeClaim"]["claimName"] in claims
            for v in volumes.values()
            if "persistentVolumeClaim" in v
        )
        for c in pod["containers"] + pod.get("initContainers", []):
            assert c["securityContext"]["allowPrivilegeEscalation"] is False
            assert c["securityContext"]["capabilities"] == {"drop": ["ALL"]}
            assert {"cpu", "memory"} <= c["resources"]["limits"].keys()
            assert name in ("fetch", "submitter") or {"readinessProbe", "livenessProbe"} <= c.keys()
            assert {mount["name"] for mount in c.get("volumeMounts", [])} <= volumes.keys()


def test_nothing_is_exposed_and_no_secret_is_committed(objects):
    assert not {o["kind"] for o in objects} & {"Secret", "Ingress"}
    assert {o["spec"]["type"] for o in objects if o["kind"] == "Service"} == {"ClusterIP"}
    assert not re.search(
        r"password|hostPort|AUTH_TOKEN|enableIngress", yaml.safe_dump(objects), re.IGNORECASE
    )


def test_network_policies_allow_just_the_calls_that_are_made(objects):
    labels = {name: own for name, own, _ in pods(objects)} | {"stranger": {}}
    policies = [o["spec"] for o in objects if o["kind"] == "NetworkPolicy"]

    def selects(selector, pod):
        return selector.get("matchLabels", {}).items() <= labels[pod].items()

    def permits(pod, direction, side, other, port):
        own = [
            p for p in policies if selects(p["podSelector"], pod) and direction.title() in p["policyTypes"]
        ]
        return not own or any(
            (
                side not in rule
                or any("podSelector" in peer and selects(peer["podSelector"], other) for peer in rule[side])
            )
            and ("ports" not in rule or port in [p["port"] for p in rule["ports"]])
            for policy in own
            for rule in policy.get(direction, [])
        )

    ports = [("mlflow", 5000), ("dashboard", 8501), ("head", 8265), ("head", 6379), ("worker", 10002)]
    allowed = {
        (caller, callee, port)
        for caller in labels
        for callee, port in ports
        if caller != callee
        and permits(caller, "egress", "to", callee, port)
        and permits(callee, "ingress", "from", caller, port)
    }
    assert allowed == {
        ("head", "mlflow", 5000),
        ("dashboard", "mlflow", 5000),
        ("submitter", "head", 8265),
        ("worker", "head", 8265),
        ("worker", "head", 6379),
        ("head", "worker", 10002),
    }
    assert {
        pod for pod in ("head", "worker", "dashboard") if permits(pod, "egress", "to", "stranger", 443)
    } == {
        "head",
        "worker",
    }


def test_every_pod_reaches_a_resolver_that_is_no_pod(objects):
    policy = find(objects, "NetworkPolicy", "deny-all-but-dns")["spec"]
    assert policy["podSelector"] == {}
    assert policy["egress"] == [{"ports": [{"port": 53, "protocol": "UDP"}, {"port": 53, "protocol": "TCP"}]}]


def test_the_head_alone_is_kept_from_eviction(objects):
    budget = find(objects, "PodDisruptionBudget", "ray-head")["spec"]
    kept = [
        name for name, own, _ in pods(objects) if budget["selector"]["matchLabels"].items() <= own.items()
    ]
    assert (kept, budget["minAvailable"]) == (["head"], 1)
    cluster = find(objects, "RayJob", "sweep")["spec"]["rayClusterSpec"]
    annotations = cluster["headGroupSpec"]["template"]["metadata"]["annotations"]
    assert annotations["cluster-autoscaler.kubernetes.io/safe-to-evict"] == "false"
    for resources in (container(objects, "head")["resources"], cluster["autoscalerOptions"]["resources"]):
        assert resources["requests"]["memory"] == resources["limits"]["memory"]


@pytest.mark.slow
def test_every_command_and_flag_exists():
    objects = render(K8S)
    script = find(objects, "ConfigMap", "sweep")["data"]["run-sweep.sh"]
    start = find(objects, "RayJob", "sweep")["spec"]["rayClusterSpec"]["headGroupSpec"]["rayStartParams"]
    commands = [
        container(objects, "mlflow")["command"],
        container(objects, "dashboard")["command"],
        shlex.split(re.search("preictal[^&]*", container(objects, "fetch")["command"][-1])[0]),
        shlex.split(re.search("exec (.*)", script)[1]),
        ["ray", "start", *(f"--{name}" for name in start)],
    ]
    for program, command, *rest in commands:
        text = subprocess.run(
            [BIN / program, command, "--help"], capture_output=True, text=True, check=True
        ).stdout
        assert {word.partition("=")[0] for word in rest if word.startswith("--")} <= set(
            re.findall(r"--[\w-]+", text)
        )


def test_the_job_runs_a_valid_sweep_on_what_the_fetch_wrote(objects):
    head, fetch = container(objects, "head"), container(objects, "fetch")["command"][-1]
    mounts = {mount["name"]: mount["mountPath"] for mount in head["volumeMounts"]}
    env = {variable["name"]: variable["value"] for variable in head["env"]}
    sweep = load_sweep(K8S / "base/sweep.yaml")
    assert len({make_entry(model, sweep.protocol[0], sweep.trials).key for model in sweep.models}) == 6
    assert find(objects, "RayJob", "sweep")["spec"]["entrypoint"].startswith(
        f"bash {mounts['sweep']}/run-sweep.sh"
    )
    assert f"preictal fetch chbmit {sweep.data} && exec touch {env['DATA_READY']}\n" in fetch
    assert sweep.data.startswith(mounts["data"] + "/")
    assert env["PREICTAL_WORKSPACE"] == mounts["workspace"]


def test_the_image_holds_the_whole_wheel_at_the_manifests_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    (image,) = yaml.safe_load((K8S / "base/kustomization.yaml").read_text())["images"]
    assert image["newTag"] == project["project"]["version"]
    sent = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert {
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        project["project"]["readme"],
    } <= sent
    extras = re.search(r"'\.\[(.*)]'", (ROOT / "Dockerfile").read_text())[1].split(",")
    assert set(extras) <= project["project"]["optional-dependencies"].keys()
