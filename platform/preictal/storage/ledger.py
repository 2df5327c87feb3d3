"""A sweep's ledger. Work counts as done once it is here; Optuna and MLflow are both brought up from it."""

import json
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

from filelock import FileLock, Timeout

from preictal.errors import InputError
from preictal.storage.artifacts import FolderStore
from preictal.storage.damage import damage_of
from preictal.storage.lease import LEASE_S, Lease
from preictal.storage.records import Plan, Record

PLAN, TIMELINES, LEASE, BEGAN = "plan.json", "timelines.json", "lease.json", "began.json"
SPARE_PLAN = "plan-copy.json"  # the plan alone says what the records were made from, so nothing can remake it
FIRST_FORMAT = {BEGAN: 2, SPARE_PLAN: 3}  # a sweep that began in an earlier one may lack these
REMEDY = "Running its sweep again, or the `score --add-as` that made it, makes it anew."
EARLIEST_S = 1e9  # a Unix time that was cut short is still a number


class LostPlanError(InputError):
    """A ledger has results, and nothing that says which data and settings they came from."""


class Ledger:
    def __init__(
        self, artifacts: FolderStore, say: Callable[[str], None] = lambda note: None, remedy: str = REMEDY
    ) -> None:
        """`say` gets a sentence, which ends in `remedy`, for each file that is done without."""
        self.artifacts, self._say, self._remedy = artifacts, say, remedy
        self._useless: set[str] = set()
        self._format = 1  # that the sweep began in, once its plan is read

    def leave_out(self, key: str, damage: str) -> None:
        self._say(f"{self.artifacts.place(key)} is left out: it is {damage}. {self._remedy}")

    def plan(self) -> Plan | None:
        """None where the sweep has not begun."""
        damage = None
        for key in (PLAN, SPARE_PLAN):
            text = self.artifacts.fresh(key)
            try:
                plan = Plan.from_json(text or b"")
            except InputError:  # a newer format
                raise
            except (AttributeError, KeyError, TypeError, ValueError):
                damage = damage or damage_of(key, text) or "damaged"
                continue
            if damage:
                self.leave_out(PLAN, damage)
            self._format = plan.begun_in_format
            return plan
        if not self.artifacts.names("records"):
            return None
        raise LostPlanError(
            f"{self.artifacts.place(PLAN)} is {damage} and has no whole copy, so nothing says which data that sweep's "
            f"results came from. Put back the {PLAN} of its run in MLflow, or delete {self.artifacts.place()} "
            "and run the sweep again."
        )

    def write_plan(self, plan: Plan, timelines: bytes) -> None:
        """Mends all but the records' files, which their jobs make again."""
        if len(self.artifacts.damage([PLAN, SPARE_PLAN])) == 2:
            for key in ("checkpoints", "shared"):  # any that are there were fitted under a plan that is lost
                self._useless |= {f"{key}/{name}" for name in self.artifacts.names(key)}
            self.artifacts.put(BEGAN, json.dumps(time.time()).encode())
        elif self.began_s() is None:
            self.artifacts.delete(BEGAN)
            if plan.begun_in_format >= FIRST_FORMAT[BEGAN]:  # its first job is the nearest that is known
                starts_s = (record.started_s for record in Ledger(self.artifacts).records().values())
                began_s = min((s for s in starts_s if s > EARLIEST_S), default=time.time())
                self.artifacts.put(BEGAN, json.dumps(began_s).encode())
        while self._useless:
            self.artifacts.delete(self._useless.pop())
        self.artifacts.put(TIMELINES, timelines)
        for key in (PLAN, SPARE_PLAN):
            self.artifacts.put(key, plan.to_json())

    def began_s(self) -> float | None:
        """When the sweep was first run. A ledger from 0.2.0 does not say."""
        if (text := self.artifacts.fresh(BEGAN)) is None:
            return None
        with suppress(ValueError):
            if (began_s := float(text)) > EARLIEST_S:
                return began_s
        self.leave_out(BEGAN, damage_of(BEGAN, text) or "damaged")
        return None

    def records(self, prefix: str = "") -> dict[str, Record]:
        """Those that can be read, of those whose keys start with `prefix`."""
        names = [f"records/{name}" for name in self.artifacts.names("records") if name.startswith(prefix)]
        records = {}
        for name, text in self.artifacts.fresh_many(names).items():
            try:
                record = Record.from_json(text)
                records[record.key] = record
            except (ValueError, TypeError):
                self._useless |= {name} if name.endswith(".json") else set()
                self.leave_out(name, damage_of(name, text) or "damaged")
        return records

    def failed_trials(self) -> list[Record]:
        """Only these are parsed, as nine records in ten are trials."""
        names = [f"records/{name}" for name in self.artifacts.names("records") if name.startswith("trial-")]
        failed = []
        for text in self.artifacts.fresh_many(names).values():
            with suppress(ValueError, TypeError):
                failed += [Record.from_json(text)] if b'"failed"' in text else []
        return [record for record in failed if record.status == "failed"]

    def whole(self, records: Mapping[str, Record]) -> dict[str, Record]:
        """Those whose files are all whole. To a driver, the others are work to do again."""
        files_by_record = {key: _files_of(record) for key, record in records.items()}
        damage = self.artifacts.damage(
            [TIMELINES, *FIRST_FORMAT, *sorted(set().union(*files_by_record.values()))]
            if files_by_record
            else []
        )
        for key, what in damage.items():
            if what != "missing" or self._format >= FIRST_FORMAT.get(key, 1):
                self.leave_out(key, what)
        return {key: record for key, record in records.items() if files_by_record[key].isdisjoint(damage)}

    def running(self) -> bool:
        return self.lease().live

    def lease(self) -> Lease:
        return Lease.from_json(self.artifacts.fresh(LEASE))

    def add(self, record: Record) -> None:
        self.artifacts.put(f"records/{record.key}.json", record.to_json())

    def discard(self, entries: set[str]) -> None:
        for record in self.records().values() if entries else ():
            if record.entry in entries:
                self.artifacts.delete(f"records/{record.key}.json")

    @contextmanager
    def held(self, name: str, expected_end_s: Callable[[], float | None] = lambda: None) -> Iterator[None]:
        """Be the only driver of this sweep. The system frees the lock when a driver is killed."""
        self.artifacts.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.artifacts.folder / "driver.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"The sweep {name!r} is already running in this workspace.") from None
        try:
            with self._leased(name, expected_end_s):
                yield
        finally:
            lock.release()

    @contextmanager
    def _leased(self, name: str, expected_end_s: Callable[[], float | None]) -> Iterator[None]:
        """A note that the driver renews. It tells readers, and stands in for the lock that an object store lacks."""
        me = f"{socket.gethostname()}:{self.artifacts.folder}"
        lease = self.lease()
        if self.artifacts.remote and lease.holder != me and lease.live:
            raise InputError(
                f"The sweep {name!r} is already running on {lease.holder.partition(':')[0]}. "
                f"If that driver has died, try again in {LEASE_S} s."
            )
        done = threading.Event()

        def write() -> None:
            self.artifacts.put(LEASE, Lease.taken(me, expected_end_s()).to_json())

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
            self.artifacts.delete(LEASE)


def planned(
    artifact_stores: Iterable[FolderStore], say: Callable[[str], None]
) -> Iterator[tuple[Ledger, Plan]]:
    """Each sweep that has begun. One that has lost its plan is named, and hides no other."""
    for ledger in (Ledger(artifacts, say) for artifacts in artifact_stores):
        try:
            if plan := ledger.plan():
                yield ledger, plan
        except LostPlanError as error:
            say(str(error))


def _files_of(record: Record) -> set[str]:
    """A trial keeps its own apart, as they are not for MLflow."""
    validation = record.details.get("validation", {}) if record.kind == "trial" else {}
    return {*record.files.values(), *validation.values()}
