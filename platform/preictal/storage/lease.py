"""The note that a sweep's driver keeps renewing: that it is at work, and when it expects to end."""

import json
import os
import socket
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from typing import Self

import psutil

from preictal.storage.artifacts import digest

LEASE_S = 60


@dataclass(frozen=True)
class Lease:
    holder: str = ""
    until: float = 0.0  # Unix time, like the next
    expected_end_s: float | None = None
    machine: str = ""
    pid: int = 0

    @classmethod
    def taken(cls, holder: str, expected_end_s: float | None) -> Self:
        return cls(holder, time.time() + LEASE_S, expected_end_s, _machine(), os.getpid())

    @classmethod
    def from_json(cls, text: bytes | str | None) -> Self:
        """One that is missing or damaged has run out."""
        with suppress(ValueError, TypeError):
            stored = dict(json.loads(text or ""))
            return cls(**{field.name: stored[field.name] for field in fields(cls) if field.name in stored})
        return cls()

    def to_json(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @property
    def live(self) -> bool:
        """From another machine, a driver that was killed seems at work until its lease runs out."""
        try:
            dead = self.machine == _machine() and psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            dead = True
        except psutil.AccessDenied:
            dead = False
        return not dead and time.time() < self.until


def _machine() -> str:
    """Where a process's number means the same process. Containers and users may share a host name and not that."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return digest(socket.gethostname(), psutil.boot_time(), namespace, os.getuid())
