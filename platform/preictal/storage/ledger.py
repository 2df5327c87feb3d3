"""A sweep's ledger. Work counts as done once it is here; Optuna and MLflow are both brought up from it."""

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from filelock import FileLock, Timeout

from preictal.errors import InputError
from preictal.storage.depot import FolderDepot
from preictal.storage.records import Plan, Record

PLAN, TIMELINES, LEASE = "plan.json", "timelines.json", "lease.json"
LEASE_S = 60


class Ledger:
    def __init__(self, depot: FolderDepot) -> None:
        self.depot = depot

    def plan(self) -> Plan | None:
        text = self.depot.fresh(PLAN)
        return Plan.from_json(text) if text else None

    def write_plan(self, plan: Plan, timelines: bytes) -> None:
        self.depot.put(TIMELINES, timelines)
        self.depot.put(PLAN, plan.to_json())

    def records(self) -> dict[str, Record]:
        records = {}
        for name in self.depot.names("records"):
            with suppress(ValueError):  # a damaged record is work to do again
                record = Record.from_json(self.depot.fresh(f"records/{name}") or b"")
                records[record.key] = record
        return records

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
        """An object store has no locks, so a driver on another machine is known by a note that it renews."""
        if not self.depot.remote:
            yield
            return
        me = f"{socket.gethostname()}:{self.depot.folder}"
        lease = json.loads(self.depot.fresh(LEASE) or b"{}")
        if lease.get("holder", me) != me and time.time() < lease["until"]:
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
