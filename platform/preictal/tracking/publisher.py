"""Bringing MLflow up to a sweep's ledger in the background, so that training never waits for it."""

import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from preictal.errors import InputError, WorkError
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.scoring import Tally, patient_metrics, score_folds
from preictal.storage.artifacts import FolderStore, write_whole
from preictal.storage.lease import LEASE_S
from preictal.storage.ledger import PLAN, TIMELINES, Ledger, planned
from preictal.storage.live import live_records
from preictal.storage.probabilities import read_parquet
from preictal.storage.records import Plan, Record
from preictal.storage.workspace import Workspace
from preictal.tracking.client import import_mlflow
from preictal.tracking.run_ids import RunIds
from preictal.tracking.runs import (
    STATUS,
    RunSpec,
    live_run,
    patient_run,
    patient_status,
    record_run,
    sweep_run,
    sweep_status,
)
from preictal.tracking.writer import Deleted, Writer

PATIENCE_S = 300.0  # for a store that is still down when the sweep has ended
RETRY_S = 2.0
LOOK_EVERY_S = 2.0  # for running jobs' learning curves


class RecordSink(Protocol):
    """Where a sweep's records go."""

    fault: str | None  # why they are not all in MLflow

    def begin(self, plan: Plan, records: Iterable[Record]) -> None: ...
    def add(self, record: Record) -> None: ...
    def close(self, patience_s: float) -> None: ...


Opener = Callable[[Workspace, Ledger, Callable[[str], None]], RecordSink]


class Publisher:
    def __init__(self, workspace: Workspace, ledger: Ledger, say: Callable[[str], None]) -> None:
        self.workspace, self.ledger, self.say = workspace, ledger, say
        self.fault: str | None = None
        self._queue: deque[Record] = deque()
        self._records: dict[str, Record] = {}
        self._finished: set[str] = set()  # since the beginning
        self._looked_s = time.monotonic()
        self._renew_at_s = 0.0
        self._wake = threading.Event()
        self._patience_s: float | None = None  # set once no more records will come
        self._thread: threading.Thread | None = None

    def begin(self, plan: Plan, records: Iterable[Record]) -> None:
        import_mlflow()  # here, because two threads importing at once can deadlock
        self.plan, self.sweep = plan, sweep_run(plan)
        self._entries = {entry.key: entry for entry in plan.entries}
        self._queue.extend(sorted(records, key=lambda record: record.ended_s))
        self._thread = threading.Thread(target=self._run, name="publisher", daemon=True)
        self._thread.start()

    def add(self, record: Record) -> None:
        self._finished.add(record.key)
        self._queue.append(record)
        self._wake.set()

    def close(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._wake.set()
        if self._thread:
            self._thread.join()

    def _run(self) -> None:
        down_since_s: float | None = None
        while True:
            try:
                writer = Writer(self.workspace, self.plan, self.ledger.artifacts)
                writer.open(self.sweep)
                while self._drain(writer):
                    if self.fault:
                        self.say("MLflow is back, and has all results so far.")
                    self.fault = down_since_s = None
                    self._wake.wait(LOOK_EVERY_S)
                    self._wake.clear()
                self._settle(writer)
                self.fault = None
                return
            except Deleted as choice:  # someone's decision, and no fault
                self.say(str(choice))
                self.fault = None
                return
            except Exception as error:  # whatever the store's fault, the ledger has the results
                if self.fault is None:
                    self.say(
                        f"MLflow cannot be written to ({str(error)[:400]}). Results wait in the workspace."
                    )
                self.fault = str(error) or repr(error)
                if self._patience_s is not None:
                    down_since_s = down_since_s or time.monotonic()
                    if time.monotonic() - down_since_s >= self._patience_s:
                        return
                time.sleep(RETRY_S)

    def _drain(self, writer: Writer) -> bool:
        """Write what is queued, and say whether more may come."""
        more = self._patience_s is None
        if more:
            self._renew(writer)
            writer.set_status(self.sweep.key, "RUNNING")
        while self._queue:
            self._renew(writer)
            self._publish(writer, self._queue[0])
            self._queue.popleft()
        if more and time.monotonic() - self._looked_s >= LOOK_EVERY_S:
            self._looked_s = time.monotonic()
            for record in live_records(self.ledger.artifacts):
                if record.key not in self._finished and record.entry in self._entries:
                    writer.show(
                        live_run(self.sweep, self.plan, self._entries[record.entry], record), record.started_s
                    )
        return more

    def _renew(self, writer: Writer) -> None:
        if time.monotonic() >= self._renew_at_s:
            writer.show_lease(self.ledger.lease())
            self._renew_at_s = time.monotonic() + LEASE_S / 12

    def _publish(self, writer: Writer, record: Record) -> None:
        spec = record_run(self.sweep, self.plan, self._entries[record.entry], record)
        assert spec.parent is not None
        new = not writer.has(spec)
        if new:
            writer.write(spec, STATUS[record.status], record.started_s, record.ended_s)
        else:
            writer.mend(spec)
        self._records[record.key] = record
        if record.kind == "refit":
            writer.open(spec.parent)
            if new or writer.known[spec.parent.key].status != STATUS[record.status]:
                writer.set_status(spec.parent.key, STATUS[record.status], record.ended_s, spec.metrics)

    def _settle(self, writer: Writer) -> None:
        """Give each patient's run its metrics, and leave nothing running."""
        writer.withdraw_live()
        for entry in self.plan.entries:
            for patient in entry.folds:
                spec = patient_run(self.sweep, self.plan, entry, patient)
                if spec.key in writer.known:
                    self._conclude(writer, spec, *patient_status(entry, patient, self._records))
        for key, known in writer.known.items():
            if known.status == "RUNNING" and key != self.sweep.key:
                writer.set_status(key, "KILLED")
        writer.set_status(self.sweep.key, sweep_status(self.plan, self._records))
        writer.show_lease(None)

    def _conclude(self, writer: Writer, spec: RunSpec, status: str, refits: list[Record]) -> None:
        if status != "FINISHED":
            writer.set_status(spec.key, status)
            return
        protocol = self._entries[refits[0].entry].protocol
        stored = (self.ledger.artifacts.get(record.files["probabilities.parquet"]) for record in refits)
        prediction_sets = [read_parquet(content) for content in stored if content]
        if len(prediction_sets) == len(refits):
            rules = [AlarmRule(**record.details["rule"]) for record in refits]
            scores = score_folds(list(zip(prediction_sets, rules, strict=True)), protocol)
        else:
            scores = patient_metrics([Tally(**record.details["tally"]) for record in refits], protocol)
        metrics = {name: value for name, value in scores.items() if isinstance(value, int | float)}
        writer.set_status(spec.key, status, max(record.ended_s for record in refits), metrics)


@contextmanager
def publishing(
    workspace: Workspace, ledger: Ledger, say: Callable[[str], None], sink: Opener = Publisher
) -> Iterator[RecordSink]:
    publisher = sink(workspace, ledger, say)
    try:
        yield publisher
    except BaseException:
        publisher.close(0)
        raise
    publisher.close(
        float(os.environ.get("PREICTAL_MLFLOW_PATIENCE_S", PATIENCE_S)) if workspace.server else 2 * RETRY_S
    )
    if publisher.fault:
        cause = publisher.fault.partition("\n[SQL:")[0].rpartition("prematurely)\n")[2][
            :400
        ]  # less SQLAlchemy's asides
        raise WorkError(
            f"The results are safe in the workspace, but MLflow could not be written to "
            f"({cause}). Run `preictal publish`, or the same command again, once it can."
        )


def publish_all(workspace: Workspace, say: Callable[[str], None] = lambda text: None) -> list[str]:
    """Send every sweep of a workspace that is not running to its MLflow store. Returns their names."""
    names = []
    for ledger, plan in planned(workspace.sweeps(), say):
        workspace.create()
        try:
            with ledger.held(plan.name), publishing(workspace, ledger, say) as publisher:
                records = ledger.whole(ledger.records())
                if ledger.artifacts.damage([PLAN, TIMELINES]):  # MLflow would keep them as they are
                    continue
                publisher.begin(plan, records.values())
        except InputError as running:
            say(f"{running} Its own driver publishes it.")
        else:
            names += [] if RunIds(workspace, ledger.artifacts).withdrawn() else [plan.name]
    return names


def mirror(workspace: Workspace) -> None:
    """Copy the ledgers of an object store into this machine's own store, without holding up their drivers."""
    for remote, plan in planned(workspace.sweeps(), logging.getLogger("preictal").warning):
        write_whole(remote.artifacts.folder / PLAN, plan.to_json())
        write_whole(remote.artifacts.folder / TIMELINES, remote.artifacts.fresh(TIMELINES) or b"")
        here = Ledger(FolderStore(remote.artifacts.folder)).held(plan.name)
        with suppress(InputError), here, publishing(workspace, remote, lambda text: None) as publisher:
            publisher.begin(plan, remote.whole(remote.records()).values())
