"""A sweep's ledger. Work counts as done once it is here; Optuna and MLflow are both brought up from it."""

import json
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from filelock import FileLock, Timeout

from preictal.errors import InputError
from preictal.storage.depot import FolderDepot
from preictal.storage.records import Plan, Record

PLAN, TIMELINES, LEASE, BEGAN = "plan.json", "timelines.json", "lease.json", "began.json"
LEASE_S = 60


class Ledger:
    def __init__(self, depot: FolderDepot) -> None:
        self.depot = depot

    def plan(self) -> Plan | None:
        text = self.depot.fresh(PLAN)
        return Plan.from_json(text) if text else None

    def write_plan(self, plan: Plan, timelines: bytes) -> None:
        if self.depot.fresh(PLAN) is None:
            self.depot.put(BEGAN, json.dumps(time.time()).encode())
        self.depot.put(TIMELINES, timelines)
        self.depot.put(PLAN, plan.to_json())

    def began_s(self) -> float | None:
        """When the sweep was first run. A ledger from 0.2.0 does not say."""
        try:
            return float(self.depot.fresh(BEGAN) or b"")
        except ValueError:
            return None

    def records(
        self, prefix: str = "", damaged: Callable[[str], None] = lambda name: None
    ) -> dict[str, Record]:
        """Those whose keys start with `prefix`. To a driver, a damaged record is work to do again."""
        names = [f"records/{name}" for name in self.depot.names("records") if name.startswith(prefix)]
        records = {}
        for name, text in self.depot.fresh_many(names).items():
            try:
                record = Record.from_json(text)
                records[record.key] = record
            except (ValueError, TypeError):
                damaged(name)
        return records

    def running(self) -> bool:
        """Whether a driver is at work. One that was killed seems so until its lease runs out."""
        return time.time() < self._lease().get("until", 0)

    def _lease(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.depot.fresh(LEASE) or b"{}"))
        except ValueError:
            return {}

    def add(self, record: Record) -> None:
        self.depot.put(f"records/{record.key}.json", record.to_json())

    @contextmanager
    def held(self, name: str) -> Iterator[None]:
        """Be the only driver of this sweep. The system frees the lock when a driver is killed."""
        self.depot.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.depot.folder / "driver.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"The sweep {name!r} is already running in this workspace.") from None
        try:
            with self._leased(name):
                yield
        finally:
            lock.release()

    @contextmanager
    def _leased(self, name: str) -> Iterator[None]:
        """A note that the driver renews. It tells readers, and stands in for the lock that an object store lacks."""
        me = f"{socket.gethostname()}:{self.depot.folder}"
        lease = self._lease()
        if self.depot.remote and lease.get("holder", me) != me and time.time() < lease["until"]:
            raise InputError(
                f"The sweep {name!r} is already running on {lease['holder'].partition(':')[0]}. "
                f"If that driver has died, try again in {LEASE_S} s."
            )
        done = threading.Event()

        def write() -> None:
            self.depot.put(LEASE, json.dumps({"holder": me, "until": time.time() + LEASE_S}).encode())

        def renew() -> None:
            while not done.wait(LEASE_S / 4):
                with suppress(OSError):
                    write()

        write()
        renewer = threading.Thread(target=renew, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            done.set()
            renewer.join()
            self.depot.delete(LEASE)
