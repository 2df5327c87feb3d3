"""Connecting to a Ray cluster privately: one that is joined, or else one that is started here."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from preictal.errors import InputError
from preictal.privacy import LOOPBACK_RAY, silence_telemetry
from preictal.search.ray.embedded import Embedding, copy_logs, environment, scratch_folder, start_embedded
from preictal.search.workers.capacity import Capacity

JOIN_TIMEOUT_S = 10
SURVEY_EVERY_S = 2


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
        logs = logs_folder()
        return copy_logs(logs, workspace) if self.embedded else f"Ray's logs are in {logs} on each node."


def logs_folder() -> Path:
    """Ray's, on this node."""
    import ray

    runtime = ray.get_runtime_context()
    return Path(runtime.get_temp_dir(), runtime.get_session_name(), "logs")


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
                    start_embedded(
                        workspace, scratch.enter_context(scratch_folder()), embedding or Embedding(), quiet
                    )
            yield Cluster(embedded=not address)
        finally:
            ray.shutdown()


@contextmanager
def _own_sigterm() -> Iterator[None]:
    """Ray replaces the program's handler with one that prints a stack trace and exits."""
    previous = signal.getsignal(signal.SIGTERM)
    yield
    if callable(previous) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, previous)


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
