"""Finding out before training whether a cluster's nodes can do the work, and waiting for some that can."""

import json
import math
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from preictal.errors import InputError
from preictal.privacy import return_home
from preictal.search.plan.sweepfile import Resources
from preictal.search.ray.cluster import Cluster
from preictal.search.workers.capacity import Capacity, Request, plain, request_of
from preictal.wording import duration

NODE_WAIT_S = 900  # a cloud needs several minutes for a GPU machine, and more to pull the image
HOPELESS_S = 30  # for which it must seem that no node will come, as someone may be adding a node by hand
Say = Callable[[str], None]


def requests_for(
    cluster: Cluster, resources: Resources, networks: Mapping[str, bool], say: Say
) -> dict[str, Request]:
    """What each entry's trials ask for, once there are nodes for them. `networks` says which can use a GPU."""
    gpus = resources.gpus
    if gpus is None and any(networks.values()):
        # Nothing tells what an autoscaler could add, so the first worker that it does add decides.
        _wait_for(cluster, [request_of(resources, 0)], say)
        gpus = _default_gpus(cluster, say)
    requests = {key: request_of(resources, (gpus or 0) * network) for key, network in networks.items()}
    _wait_for(cluster, list({str(request): request for request in requests.values()}.values()), say)
    return requests


def wait_for_a_worker(cluster: Cluster, say: Say) -> None:
    _wait_for(cluster, [{"CPU": 1}], say)


def _default_gpus(cluster: Cluster, say: Say) -> float:
    import torch

    if not cluster.capacity().has_gpus:
        if not cluster.embedded:
            say("No node has a GPU, so networks train on processors. `resources: {gpus: 1}` waits for one.")
        return 0
    if cluster.embedded and not torch.backends.cuda.is_built():
        say(f"PyTorch {torch.__version__} was built without CUDA, so this machine's GPU is not used.")
        return 0
    return 1


def _wait_for(cluster: Cluster, requests: list[Request], say: Say) -> None:
    """An autoscaler adds a node only for work that is waiting, so an empty task asks for each that is missing."""
    import ray

    missing = [request for request in requests if not cluster.capacity(fresh=True).fits(request)]
    if not missing:
        return
    if cluster.embedded:
        raise _refusal(cluster, missing[0], "")
    limit_s = _node_wait_s()
    say(
        f"Waiting for the autoscaler to add a node with {' and one with '.join(map(plain, missing))}, for up to "
        f"{duration(limit_s)} (PREICTAL_NODE_WAIT_S). The nodes offer: {cluster.capacity().offer}."
    )
    empty = ray.remote(lambda: None)
    demands = [empty.options(num_cpus=r["CPU"], num_gpus=r.get("GPU", 0)).remote() for r in missing]
    began_s = hopeful_s = time.monotonic()
    try:
        while missing := [request for request in missing if not cluster.capacity(fresh=True).fits(request)]:
            if not _hopeless(missing[0], cluster.capacity()):
                hopeful_s = time.monotonic()
            if time.monotonic() - hopeful_s > HOPELESS_S:
                raise _refusal(cluster, missing[0], " or can be added with")
            if time.monotonic() - began_s > limit_s:
                raise _refusal(cluster, missing[0], f", and none came in {duration(limit_s)}")
            time.sleep(1)
    finally:
        for demand in demands:
            ray.cancel(demand)


def _node_wait_s() -> float:
    given = os.environ.get("PREICTAL_NODE_WAIT_S") or str(NODE_WAIT_S)
    with suppress(ValueError):
        if 0 <= float(given) < math.inf:
            return float(given)
    raise InputError(f"PREICTAL_NODE_WAIT_S is a number of seconds, not {given!r}.")


def _hopeless(request: Request, capacity: Capacity) -> bool:
    """Whether the autoscaler has no kind of node for this, or the cluster has its workers and no autoscaler.

    Ray has no public way to ask. Should this one stop working, a sweep only waits out its time limit.
    """
    import ray

    try:
        from ray._raylet import GcsClient  # type: ignore[attr-defined]
        from ray.core.generated import autoscaler_pb2

        head = GcsClient(ray.get_runtime_context().gcs_address)
        status = autoscaler_pb2.GetClusterStatusReply.FromString(head.get_cluster_status(timeout_s=5))  # type: ignore[attr-defined]
        if request in [
            dict(r.resources_bundle) for r in status.autoscaling_state.infeasible_resource_requests
        ]:
            return True
        # The monitor of a cluster that was started by hand makes up a kind for each node, named after it.
        report = json.loads(head.internal_kv_get(b"__autoscaling_status", None, 5))["autoscaler_report"]
        return any(f"node_{node}" in report["active_nodes"] for node in capacity.fitting({"CPU": 1}))
    except Exception:
        return False


def _refusal(cluster: Cluster, request: Request, detail: str) -> InputError:
    return InputError(
        f"Each trial asks for {plain(request)}, which no node has{detail}. "
        f"The nodes offer: {cluster.capacity().offer}. Lower `resources`, or add such a node."
    )


def on_nodes(task: Callable[..., Any], nodes: list[str], *arguments: Any) -> dict[str, Any]:
    """Start `task` on each of these nodes, however busy it is. The results are keyed by a name for the node."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    remote = ray.remote(max_calls=1)(task)  # or its process would idle on, with all that it loaded
    return {
        f"{node['NodeManagerAddress']} ({node['NodeID'][:8]})": remote.options(
            num_cpus=0, scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        ).remote(*arguments)
        for node in ray.nodes()
        if node["NodeID"] in nodes
    }


def _inspect_node(root: str, files: list[str], expected: str) -> str | None:
    from upath import UPath

    return_home()
    if version("preictal") != expected:
        return f"has Preictal {version('preictal')}, and the driver has {expected}"
    missing = next((name for name in files if not (UPath(root) / name).exists()), None)
    return missing and f"cannot see {root}/{missing}"


def check_workers(cluster: Cluster, requests: list[Request], root: str, files: list[str]) -> None:
    """Every node that could take a trial must see the data."""
    import ray

    nodes = [node for request in requests for node in cluster.capacity().fitting(request)]
    for worker, check in on_nodes(_inspect_node, nodes, root, files, version("preictal")).items():
        try:
            fault = ray.get(check)
        except ray.exceptions.RayTaskError as error:
            fault = f"cannot run Preictal or open the data ({error.cause})"
        except ray.exceptions.RayError:  # the node has left; its trials will go elsewhere
            continue
        if fault:
            raise InputError(
                f"The worker at {worker} {fault}. Every worker needs this version of Preictal, and the data at "
                "the same path or at an object-store URI. Nothing was trained."
            )
