"""The cluster that a sweep starts on this machine: on loopback, with a token, and in folders of its own."""

import os
import secrets
import shutil
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from preictal.errors import WorkError
from preictal.privacy import USER_HOME, ray_home
from preictal.search.workers.machine import usable_cpus, usable_memory_bytes

# A socket's path holds about 104 bytes, of which the folder made here takes 13 and Ray's own part up to 80.
LONGEST_SCRATCH = 10
OBJECT_STORE_BYTES = 500_000_000  # only checkpoints pass through it; Ray would set aside 30 % of the memory
_TOKEN = secrets.token_hex(32)  # Ray remembers its token, so every embedded cluster of a process has the same


@dataclass(frozen=True)
class Embedding:
    """How a cluster is started here, if none is joined."""

    cpus: int | None = None  # None: all that this process may use
    dashboard_port: int | None = None


def copy_logs(logs: Path, workspace: Path) -> str:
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


@contextmanager
def scratch_folder() -> Iterator[Path]:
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


def start_embedded(workspace: Path, scratch: Path, embedding: Embedding, options: dict[str, Any]) -> None:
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
        logs = copy_logs(scratch / "ray" / "session_latest" / "logs", workspace)
        raise WorkError(f"Ray could not start: {str(error).strip()[-600:]}\n{logs}") from error


def dashboard_token(workspace: Path) -> Path:
    return workspace / "ray-home" / "dashboard-token"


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
