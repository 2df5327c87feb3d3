"""Starting or joining a Ray cluster, privately."""

import logging
import math
import os
import secrets
import shutil
import signal
import site
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from preictal.errors import InputError, WorkError
from preictal.privacy import LOOPBACK_RAY, USER_HOME, ray_home, return_home, silence_telemetry
from preictal.search.capacity import Capacity
from preictal.search.machine import usable_cpus, usable_memory_bytes
from preictal.search.sweepfile import Resources
from preictal.storage.depot import Depot, FolderDepot

JOIN_TIMEOUT_S = 10
SURVEY_EVERY_S = 2
# A socket's path holds about 104 bytes, of which the folder made here takes 13 and Ray's own part up to 80.
LONGEST_SCRATCH = 10
OBJECT_STORE_BYTES = 500_000_000  # only checkpoints pass through it; Ray would set aside 30 % of the memory
_TOKEN = secrets.token_hex(32)  # Ray remembers its token, so every embedded cluster of a process has the same


@dataclass(frozen=True)
class Embedding:
    """How a cluster is started here, if none is joined."""

    cpus: int | None = None  # None: all that this process may use
    dashboard_port: int | None = None


class Cluster:
    def __init__(self, embedded: bool) -> None:
        self.embedded = embedded
        self._capacity, self._surveyed_s = Capacity({}), -math.inf

    def capacity(self, fresh: bool = False) -> Capacity:
        import ray

        if fresh or time.monotonic() - self._surveyed_s > SURVEY_EVERY_S:
            nodes = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
            self._capacity, self._surveyed_s = Capacity(nodes, self.embedded), time.monotonic()
        return self._capacity

    def keep_logs(self, workspace: Path) -> str:
        """Says where Ray's logs are. An embedded cluster's are copied, as its own folder goes with it."""
        import ray

        runtime = ray.get_runtime_context()
        logs = Path(runtime.get_temp_dir(), runtime.get_session_name(), "logs")
        return _keep_logs(logs, workspace) if self.embedded else f"Ray's logs are in {logs} on each node."


def _keep_logs(logs: Path, workspace: Path) -> str:
    kept = workspace / "ray-logs"
    shutil.rmtree(kept, ignore_errors=True)
    with suppress(OSError):  # the disk may be what failed
        shutil.copytree(logs, kept)
    return f"Ray's logs are in {kept}." if kept.is_dir() else ""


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


def address_of(given: str | None) -> str | None:
    """`ray job submit` sets `RAY_ADDRESS`. None stands for a cluster that is started here."""
    address = given or os.environ.get("RAY_ADDRESS")
    if address and "://" in address:
        raise InputError(
            f"{address} is not the head's own address. On a node of the cluster give HOST:6379 or `auto`; "
            "from elsewhere use `ray job submit -- preictal sweep ...`."
        )
    return None if address == "local" else address or None


@contextmanager
def connected(address: str | None, workspace: Path, embedding: Embedding | None = None) -> Iterator[Cluster]:
    """Join `address`, else start a cluster on loopback."""
    address = address_of(address)
    silence_telemetry()
    loopback = not address or address.startswith(("127.", "localhost:", "[::1]"))
    with environment(LOOPBACK_RAY if loopback else {}), ExitStack() as scratch:
        import ray

        if ray.is_initialized():  # the caller's own cluster is theirs to stop
            yield Cluster(embedded=False)
            return
        if loopback:  # in case Ray was imported before the setting was made
            ray._private.ray_constants.ENABLE_RAY_CLUSTER = False
        quiet: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
        try:
            with _own_sigterm():
                if address:
                    _join(address, quiet)
                else:
                    _start(workspace, scratch.enter_context(_scratch()), embedding or Embedding(), quiet)
            yield Cluster(embedded=not address)
        finally:
            ray.shutdown()


@contextmanager
def _scratch() -> Iterator[Path]:
    """A private folder for Ray's sockets and logs, with a path short enough for the sockets."""
    wanted = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    os.makedirs(wanted, exist_ok=True)
    with ExitStack() as folders:

        def made(parent: str) -> Path:
            folder = tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True)
            return Path(folders.enter_context(folder))

        folder = made(wanted)
        if len(os.fsencode(wanted)) > LONGEST_SCRATCH:  # the files still go where the scheduler wants them
            short = made("/tmp")
            (short / "ray").symlink_to(folder.resolve())
            folder = short
        yield folder


def _start(workspace: Path, scratch: Path, embedding: Embedding, options: dict[str, Any]) -> None:
    import ray

    port = embedding.dashboard_port
    dashboard: dict[str, Any] = {"dashboard_host": "127.0.0.1", "dashboard_port": port} if port else {}
    store_bytes = max(80_000_000, min(OBJECT_STORE_BYTES, usable_memory_bytes() // 10))  # Ray's least
    settings = _private_home(workspace) | {"RAY_TMPDIR": str(scratch)}
    if (scratch / "ray").is_symlink():  # Python's own sockets, which Ray's dashboard uses, go by TMPDIR
        settings["TMPDIR"] = str(scratch / "ray")
    if port:
        token = dashboard_token(workspace)
        token.touch(0o600)
        token.write_text(settings["RAY_AUTH_TOKEN"])
    try:
        with environment(settings):
            ray.init(
                "local",
                num_cpus=embedding.cpus or usable_cpus(),
                object_store_memory=store_bytes,
                include_dashboard=bool(port),
                **dashboard,
                **options,
            )
    except Exception as error:  # Ray raises plain exceptions too
        logs = _keep_logs(scratch / "ray" / "session_latest" / "logs", workspace)
        raise WorkError(f"Ray could not start: {str(error).strip()[-600:]}\n{logs}") from error


def dashboard_token(workspace: Path) -> Path:
    return workspace / "ray-home" / "dashboard-token"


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
    return kept | token | {"HOME": str(ray_home(workspace / "ray-home")), USER_HOME: str(home)}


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

    class Served(FolderDepot):
        def __init__(self, folder: Path, remote: str | None) -> None:
            return_home()
            super().__init__(folder, remote)

    served: Any = ray.remote(Served)
    return _DriverDepot(
        served.options(scheduling_strategy=here, **options).remote(depot.folder, depot.remote)
    )


def threads(resources: Resources) -> int:
    return math.ceil(resources.cpus)
