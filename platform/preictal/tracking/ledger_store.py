"""A workspace's ledgers, read as the runs that they become in MLflow. Nothing that is done there reaches them."""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property

from preictal.storage.damage import damage_of
from preictal.storage.ledger import PLAN, REMEDY, TIMELINES, Ledger, planned
from preictal.storage.records import Plan, Record
from preictal.storage.workspace import Workspace
from preictal.tracking.run_ids import RunIds
from preictal.tracking.runs import KEY, KIND, STATUS, SWEEP, param_texts, record_tags, sweep_run, sweep_status
from preictal.tracking.store import Store, StoredRun


@dataclass(frozen=True)
class _Sweep:
    ledger: Ledger
    plan: Plan
    experiment: str
    run: str


class LedgerStore(Store):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._files: dict[str, tuple[Ledger, dict[str, str]]] = {}  # by each run's artifact_uri

    def runs(
        self, kinds: Sequence[str], experiment: str | None = None, detailed: bool = False
    ) -> list[StoredRun]:
        found = []
        for sweep in self._sweeps():
            if experiment and experiment != sweep.experiment:
                continue
            # Nine records in ten are trials, which a leaderboard need not open.
            records = self._records(sweep, "refit-" if set(kinds) <= {"sweep", "refit"} else "")
            entries = {entry.key for entry in sweep.plan.entries}
            found += [self._top(sweep, records)] if "sweep" in kinds else []
            found += [self._job(sweep, r) for r in records.values() if r.kind in kinds and r.entry in entries]
        return sorted(found, key=lambda run: run.started_s)

    def failed_trials(self, sweep: StoredRun) -> list[StoredRun]:
        ledger, _ = self._files[sweep.artifact_uri]
        if not (plan := ledger.plan()):
            return []
        found, entries = _Sweep(ledger, plan, sweep.experiment, sweep.id), {e.key for e in plan.entries}
        return [self._job(found, record) for record in ledger.failed_trials() if record.entry in entries]

    def artifact(self, run: StoredRun, name: str) -> bytes | None:
        if run.artifact_uri not in self._files:  # another store of this workspace listed it
            self.runs([run.tags[KIND]])
        ledger, files = self._files.get(run.artifact_uri, (Ledger(self.workspace.artifacts), {}))
        if name not in files:
            return None
        if name == PLAN:  # from its copy, if need be
            return plan.to_json() if (plan := ledger.plan()) else None
        # An object store's working copy may be from before the sweep was extended or a fold was run again.
        content = ledger.artifacts.fresh(files[name])
        if damage := damage_of(name, content):
            ledger.leave_out(files[name], damage)
        return None if damage else content

    def remedy(self) -> str:
        return REMEDY

    def changed_ns(self) -> int | None:
        if self.workspace.artifacts.remote:
            return None
        ledgers = list(map(Ledger, self.workspace.sweeps()))
        folders = [ledger.artifacts.folder / below for ledger in ledgers for below in ("", "records")]
        times_ns = [folder.stat().st_mtime_ns for folder in folders if folder.is_dir()]
        return hash((*times_ns, *(ledger.running() for ledger in ledgers)))

    def _sweeps(self) -> Iterator[_Sweep]:
        for ledger, plan in planned(self.workspace.sweeps(), self.note):
            yield _Sweep(ledger, plan, *self._in_mlflow(ledger, plan))

    def _records(self, sweep: _Sweep, prefix: str) -> dict[str, Record]:
        """A result stands while one of its files is damaged. An object store's are checked only as they are read."""
        ledger = sweep.ledger
        if ledger.artifacts.remote:
            return ledger.records(prefix)
        finished = RunIds(self.workspace, ledger.artifacts).refits()
        records = ledger.records(prefix)
        ledger.whole({key: record for key, record in records.items() if record.kind == "refit"})
        for key, damage in ledger.artifacts.damage(
            [f"records/{k}.json" for k in finished - records.keys()]
        ).items():
            ledger.leave_out(key, damage)
        return records

    def _top(self, sweep: _Sweep, records: dict[str, Record]) -> StoredRun:
        plan, artifacts = sweep.plan, sweep.ledger.artifacts
        spec, lease = sweep_run(plan), sweep.ledger.lease()
        running = lease.live
        self._files[artifacts.place()] = (sweep.ledger, {PLAN: PLAN, TIMELINES: TIMELINES})
        return StoredRun(
            sweep.run,
            sweep.experiment,
            "RUNNING" if running else sweep_status(plan, records),
            sweep.ledger.began_s() or self._earlier.get(plan.id, ("", "", 0.0))[2] or _first_start_s(records),
            None if running else max((record.ended_s for record in records.values()), default=None),
            artifacts.place(),
            spec.tags | {KIND: "sweep", KEY: spec.key, SWEEP: plan.id},
            param_texts(spec.params),
            title=f"The sweep in {artifacts.place()}",
            expected_end_s=lease.expected_end_s,
        )

    def _job(self, sweep: _Sweep, record: Record) -> StoredRun:
        plan, place = sweep.plan, sweep.ledger.artifacts.place(f"records/{record.key}.json")
        entry = next(entry for entry in plan.entries if entry.key == record.entry)
        self._files[place] = (sweep.ledger, record.files)
        return StoredRun(
            f"{plan.id}/{record.key}/{record.ended_s}",
            sweep.experiment,
            STATUS[record.status],
            record.started_s,
            record.ended_s,
            place,
            record_tags(plan, entry, record) | {KIND: record.kind, KEY: record.key, SWEEP: plan.id},
            param_texts(record.params),
            {name: value for name, value in record.metrics.items() if math.isfinite(value)},
            title=place,
        )

    def _in_mlflow(self, ledger: Ledger, plan: Plan) -> tuple[str, str]:
        ids = RunIds(self.workspace, ledger.artifacts)
        if self.workspace.database.exists() and (top := ids.top()):
            return top.experiment, top.run
        # A sweep that this store holds has had the file. Without it, a lost record would go unnoticed.
        local = not (self.workspace.server or ledger.artifacts.remote)
        if local and plan.begun_in_format > 1 and plan.id in self._earlier and not ledger.running():
            name = ids.path.name
            ledger.leave_out(name, ledger.artifacts.damage([name]).get(name, "damaged"))
        return self._earlier.get(plan.id, ("", "", 0.0))[:2]

    @cached_property
    def _earlier(self) -> dict[str, tuple[str, str, float]]:
        """Each sweep's experiment, run and start, which 0.2.0 noted in MLflow alone. Only links and order use it."""
        query = """SELECT s.value, r.experiment_id, r.run_uuid, r.start_time FROM tags k
            JOIN runs r ON r.run_uuid = k.run_uuid JOIN tags s ON s.run_uuid = k.run_uuid AND s.key = ?
            WHERE k.key = ? AND k.value = 'sweep' AND r.lifecycle_stage = 'active'"""
        address = f"{self.workspace.database.as_uri()}?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, timeout=1, uri=True)) as db:
            return {key: (str(e), run, ms / 1000) for key, e, run, ms in db.execute(query, (SWEEP, KIND))}
        return {}


def _first_start_s(records: dict[str, Record]) -> float:
    return min((record.started_s for record in records.values()), default=0.0)
