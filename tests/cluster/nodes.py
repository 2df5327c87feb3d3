"""Ray nodes, MLflow servers and PostgreSQL as plain processes on loopback."""

import glob
import json
import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from preictal.privacy import ray_home
from preictal.tracking.serving import SERVER_SETTINGS
from tests.commands import BIN, free_port, get, started, until
from tests.dashboard.browsing import QUIET, Viewer, chromium


def need(available, reason):
    if not available:
        pytest.skip(reason)


def namespace(kind, setup):
    """A command prefix that runs `setup`, then the command, in new namespaces of this kind."""
    unshare = ["unshare", f"-{'' if os.geteuid() == 0 else 'r'}{kind}"]
    works = (
        shutil.which("unshare") and subprocess.run([*unshare, "true"], capture_output=True).returncode == 0
    )
    if not works:
        pytest.skip("this user cannot make namespaces here")
    return [*unshare, "bash", "-ec", f'{setup}; exec "$@"', "--"]


def hiding(*folders):
    """As if on another machine, which lacks these folders' contents."""
    return namespace("m", "; ".join(f"mount -t tmpfs none '{folder}'" for folder in folders))


class RayCluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self.dashboard_port, self.agent_ports = folder, free_port(), free_port(), []
        self.address = f"127.0.0.1:{self.port}"
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
        self.env = token | {"PATH": f"{BIN}:{os.environ['PATH']}"}
        # Not under `folder`, because a socket's path must be short.
        self.scratch = self.enter_context(tempfile.TemporaryDirectory(prefix="ray"))

    def head(self, *flags, env=None):
        self.agent_ports.append(free_port())
        settings = {
            "node-ip-address": "127.0.0.1",
            "port": self.port,
            "dashboard-port": self.dashboard_port,
            "dashboard-agent-listen-port": self.agent_ports[-1],
            "ray-client-server-port": free_port(),
            "min-worker-port": 0,
            "max-worker-port": 0,
            "object-store-memory": 200_000_000,
            "temp-dir": self.scratch,
        }
        command = [
            BIN / "ray",
            "start",
            "--head",
            "--block",
            *(f"--{k}={v}" for k, v in settings.items()),
            *flags,
        ]
        quick = {"RAY_health_check_period_ms": "1000", "RAY_health_check_initial_delay_ms": "1000"}
        return self._node("head", command, quick | (env or {}))

    def autoscaling_head(self, worker):
        """A head without resources, whose autoscaler may start one such worker. It is KubeRay's version, v2."""
        head = "f" * 51 + "00000"  # the id that Ray's provider expects
        # Named by its class, because the defaults that its own name stands for are not in Ray's wheel.
        module = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
        provider = {
            "type": "external",
            "module": module,
            "use_node_id_as_ip": True,
            "gcs_address": self.address,
        }
        provider |= dict.fromkeys(
            ("disable_node_updaters", "disable_launch_config_check", "launch_multiple"), True
        )
        resources = worker | {"object_store_memory": 200_000_000}
        config = {
            "cluster_name": "test",
            "max_workers": 1,
            "provider": provider | {"head_node_id": head},
            "head_node_type": "ray.head.default",
            "available_node_types": {
                "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
                "worker": {"resources": resources, "node_config": {}, "min_workers": 0, "max_workers": 1},
            },
            "auth": {},
            "cluster_synced_files": [],
            "file_mounts": {},
            "idle_timeout_minutes": 60,
        }
        for commands in (
            "initialization",
            "setup",
            "head_setup",
            "worker_setup",
            "head_start_ray",
            "worker_start_ray",
        ):
            config[f"{commands}_commands"] = []
        (self.folder / "autoscaling.yaml").write_text(json.dumps(config))
        env = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
        env |= {"RAY_CLOUD_INSTANCE_ID": head, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": head}
        flags = [
            "--num-cpus=0",
            "--include-dashboard=false",
            f"--autoscaling-config={self.folder}/autoscaling.yaml",
        ]
        return self.head(*flags, env=env | {"PREICTAL_CACHE": str(self.folder / "cache")})

    def worker(self, name, cpus, gpus=0, prefix=()):
        self.agent_ports.append(free_port())
        command = [
            BIN / "python",
            "-P",
            Path(__file__).with_name("worker.py"),
            self.address,
            self.agent_ports[-1],
        ]
        env = {"PREICTAL_CACHE": str(self.folder / f"{name}-cache")}
        return self._node(name, [*prefix, *command, cpus, gpus], env)

    def _node(self, name, command, env):
        log, home = self.folder / f"{name}.log", {"HOME": str(ray_home(self.folder / "home"))}
        node = self.enter_context(started(command, log, self.env | env | home))
        until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None, name)
        assert node.poll() is None, log.read_text()
        return node


@contextmanager
def mlflow_server(folder, port, flags=None):
    flags = flags or [
        f"--backend-store-uri=sqlite:///{folder}/server.db",
        f"--artifacts-destination={folder}/artifacts",
    ]
    command = [BIN / "mlflow", "server", *flags, "--host=127.0.0.1", f"--port={port}", "--workers=1"]
    with started(command, folder / "mlflow.log", SERVER_SETTINGS, cwd=folder) as server:
        until(lambda: get(port, "/health") or server.poll() is not None, "MLflow")
        assert server.poll() is None, (folder / "mlflow.log").read_text()
        yield server


@contextmanager
def postgres(log):
    """A database `mlflow` that listens only on a socket in the folder that this yields."""
    found = sorted(glob.glob("/usr/lib/postgresql/*/bin"))
    need(found, "Debian's postgresql package is not installed")
    tools, user = Path(found[-1]), {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to be root
    with tempfile.TemporaryDirectory(prefix="pg") as folder:
        if user:
            shutil.chown(folder, "postgres")

        def call(*command):
            return subprocess.run(command, capture_output=True, cwd=folder, **user).returncode == 0

        assert call(
            tools / "initdb", "-D", f"{folder}/db", "-U", "mlflow", "-A", "trust", "-E", "UTF8", "--no-sync"
        )
        command = [tools / "postgres", "-D", f"{folder}/db", "-k", folder, "-c", "listen_addresses="]
        with started(command, log, cwd=folder, **user) as server:
            until(lambda: call(tools / "createdb", "-h", folder, "-U", "mlflow", "mlflow"), "PostgreSQL")
            try:
                yield folder
            finally:
                server.send_signal(2)  # its fast shutdown, which frees shared memory
                server.wait(60)


def leaderboard_text(port):
    """The first page of a dashboard that a test started, as a browser shows it."""
    need(chromium(), "there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        return Viewer(browser, f"http://127.0.0.1:{port}").wait_for("Leaderboard")
