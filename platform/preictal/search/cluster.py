"""Starting or joining a Ray cluster, privately, and finding out before training whether it can do the work."""

import logging
import math
import os
import secrets
import signal
import site
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from preictal.errors import InputError
from preictal.privacy import LOOPBACK_RAY, ray_home, silence_telemetry
from preictal.search.sweepfile import Resources
from preictal.storage.depot import Depot, FolderDepot

Request = dict[str, float]  # what one trial takes: CPU, and perhaps GPU
JOIN_TIMEOUT_S = 10
_TOKEN = secrets.token_hex(32)  # Ray remembers its token, so every embedded cluster of a process has the same


@dataclass(frozen=True)
class Cluster:
    embedded: bool
    shapes: list[dict[str, float]]  # of the nodes that it has, and of those that its autoscaler may add
    totals: dict[str, float]  # at its largest

    def request(self, resources: Resources, uses_gpu: bool) -> Request:
        gpus = resources.gpus if resources.gpus is not None else float(self.totals.get("GPU", 0) >= 1)
        request = {"CPU": resources.cpus} | ({"GPU": gpus} if gpus and uses_gpu else {})
        for name, amount in request.items():
            if amount > 1 and amount % 1:
                raise InputError(
                    f"A trial cannot take {amount:g} {name}s: above 1, Ray needs a whole number."
                )
        if not any(_fits(request, shape) for shape in self.shapes):
            offered = "; ".join(sorted({_plain(shape) for shape in self.shapes}))
            raise InputError(
                f"Each trial asks for {_plain(request)}, which no node has or can be added with. "
                f"The nodes offer: {offered}. Lower `resources`, or add such a node."
            )
        return request

    def slots(self, request: Request) -> int:
        return int(min(self.totals.get(name, 0) / amount for name, amount in request.items()))


def _fits(request: Request, shape: Mapping[str, float]) -> bool:
    return all(shape.get(name, 0) >= amount for name, amount in request.items())


def _plain(resources: Mapping[str, float]) -> str:
    return f"{resources.get('CPU', 0):g} CPU and {resources.get('GPU', 0):g} GPU"


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def connected(address: str | None, workspace: Path) -> Iterator[Cluster]:
    """Join `address` (or `RAY_ADDRESS`, which `ray job submit` sets), else start a cluster on loopback."""
    address = address or os.environ.get("RAY_ADDRESS")
    address = None if address == "local" else address
    if address and "://" in address:
        raise InputError(
            f"{address} is not the head's own address. On a node of the cluster give HOST:6379 or `auto`; "
            "from elsewhere use `ray job submit -- preictal sweep ...`."
        )
    silence_telemetry()
    loopback = not address or address.startswith(("127.", "localhost:", "[::1]"))
    with environment(LOOPBACK_RAY if loopback else {}):
        import ray

        if ray.is_initialized():  # the caller's own cluster is theirs to stop
            yield _survey(embedded=False)
            return
        if loopback:  # in case Ray was imported before the setting was made
            ray._private.ray_constants.ENABLE_RAY_CLUSTER = False
        quiet: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
        try:
            with _own_sigterm():
                if address:
                    _join(address, quiet)
                else:
                    with environment(_private_home(workspace)):
                        ray.init("local", include_dashboard=False, **quiet)
            yield _survey(embedded=not address)
        finally:
            ray.shutdown()


@contextmanager
def _own_sigterm() -> Iterator[None]:
    """Ray replaces the program's handler with one that prints a stack trace and exits."""
    own = signal.getsignal(signal.SIGTERM)
    yield
    if callable(own) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, own)


def _private_home(workspace: Path) -> dict[str, str]:
    """Ray's processes get a home of their own, and pointers to what they still need from the user's."""
    home = Path.home()
    needed = {
        "AWS_SHARED_CREDENTIALS_FILE": home / ".aws/credentials",
        "AWS_CONFIG_FILE": home / ".aws/config",
        "CLOUDSDK_CONFIG": home / ".config/gcloud",
        "FSSPEC_CONFIG_DIR": home / ".config/fsspec",
        "XDG_CACHE_HOME": home / ".cache",
        "PYTHONUSERBASE": Path(site.getuserbase()),
    }
    kept = {name: str(path) for name, path in needed.items() if name not in os.environ and path.exists()}
    token = {"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _TOKEN)}
    return kept | token | {"HOME": str(ray_home(workspace / "ray-home"))}


def _join(address: str, options: dict[str, Any]) -> None:
    import socket

    import ray

    try:
        if address != "auto":  # Ray itself would go on trying for many minutes
            host, _, port = address.rpartition(":")
            socket.create_connection((host.strip("[]"), int(port)), JOIN_TIMEOUT_S).close()
        ray.init(address, **options)
    except (OSError, ValueError, OverflowError, ray.exceptions.RayError) as error:
        raise InputError(
            f"No Ray cluster can be joined at {address} (give HOST:PORT or auto): {error}"
        ) from None


def _survey(embedded: bool) -> Cluster:
    import ray

    shapes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    totals = dict(ray.cluster_resources())
    config = ray._private.state.state.get_cluster_config()
    for group in config.node_group_configs if config else ():
        if group.max_count:
            shapes.append(dict(group.resources))
            for name, amount in group.resources.items():
                totals[name] = totals.get(name, 0) + amount * (
                    group.max_count if group.max_count > 0 else 1000
                )
    return Cluster(embedded, shapes, totals)


def _inspect_node(root: str, files: list[str], expected: str) -> str | None:
    from upath import UPath

    if version("preictal") != expected:
        return f"has Preictal {version('preictal')}, and the driver has {expected}"
    missing = next((name for name in files if not (UPath(root) / name).exists()), None)
    return missing and f"cannot see {root}/{missing}"


def check_workers(requests: list[Request], root: str, files: list[str], say: Callable[[str], None]) -> None:
    """Every node that could take a trial must see the data. Where none is up yet, one is started for this."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    inspect, nodes = ray.remote(_inspect_node), [node for node in ray.nodes() if node["Alive"]]
    arguments = (root, files, version("preictal"))
    checks = {
        f"The worker at {node['NodeManagerAddress']} ({node['NodeID'][:8]})": inspect.options(
            num_cpus=0, scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        ).remote(*arguments)
        for node in nodes
        if any(_fits(request, node["Resources"]) for request in requests)
    }
    for request in requests:
        if not any(_fits(request, node["Resources"]) for node in nodes):
            say(f"Waiting for the autoscaler to add a node with {_plain(request)}.")
            task = inspect.options(num_cpus=request["CPU"], num_gpus=request.get("GPU", 0))
            checks[f"A new worker with {_plain(request)}"] = task.remote(*arguments)
    for worker, check in checks.items():
        try:
            fault = ray.get(check)
        except ray.exceptions.RayTaskError as error:
            fault = f"cannot run Preictal or open the data ({error.cause})"
        except ray.exceptions.RayError:  # the node has left; its trials will go elsewhere
            continue
        if fault:
            raise InputError(
                f"{worker} {fault}. Every worker needs this version of Preictal, and the data at the same "
                "path or at an object-store URI. Nothing was trained."
            )


class _DriverDepot:
    """The driver's depot, reached through an actor on its node, so that workers need not share its disk."""

    def __init__(self, actor: Any) -> None:
        self.actor = actor

    def _call(self, method: str, *arguments: Any) -> Any:
        import ray

        return ray.get(getattr(self.actor, method).remote(*arguments))

    def put(self, key: str, content: bytes) -> None:
        self._call("put", key, content)

    def get(self, key: str) -> bytes | None:
        return self._call("get", key)

    def delete(self, key: str) -> None:
        self._call("delete", key)


def reachable(depot: FolderDepot) -> Depot:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
    options = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": 3, "max_concurrency": 8}
    served: Any = ray.remote(type("Depot", (FolderDepot,), {}))
    return _DriverDepot(
        served.options(scheduling_strategy=here, **options).remote(depot.folder, depot.remote)
    )


def threads(resources: Resources) -> int:
    return math.ceil(resources.cpus)
