"""Running a sweep from start to end: plan it, resume from the ledger, train, publish to MLflow."""

import math
import os
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console

from preictal.errors import InputError, WorkError
from preictal.evaluation.train_data import open_data
from preictal.search.cost.memory import workers_that_fit
from preictal.search.plan.entries import model_class, stored_code
from preictal.search.plan.extending import extend, mended
from preictal.search.plan.planning import Work, plan_sweep
from preictal.search.plan.summaries import failure_summary, introduction
from preictal.search.plan.sweepfile import Sweep
from preictal.search.plan.upgrading import as_begun
from preictal.search.ray.artifacts import reachable
from preictal.search.ray.cluster import address_of, connected
from preictal.search.ray.embedded import Embedding, dashboard_token
from preictal.search.ray.nodes import check_workers, requests_for
from preictal.search.run.jobs import Context
from preictal.search.run.progress import Display
from preictal.search.run.schedule import Schedule
from preictal.search.run.trial import describe
from preictal.search.workers.machine import usable_cpus
from preictal.search.workers.serial import serial_runner
from preictal.search.workers.stalls import StallWatch
from preictal.search.workers.trial_run import LIMIT_S, try_models
from preictal.storage.ledger import Ledger
from preictal.storage.live import forget_live, written_ns
from preictal.storage.records import Entry, Record, timelines_to_json
from preictal.storage.workspace import Workspace
from preictal.tracking.publisher import Publisher, RecordSink, publishing
from preictal.tracking.relay import relay
from preictal.typed import SweepResult
from preictal_models.plugins.objects import Parcel

ANNOUNCED = ("gpu", "fallback")  # paths that a user would check or mend; `preictal models` lists all
CRAMPED = 100  # cache entries that one job had to make again


@dataclass(frozen=True)
class Launch:
    """Where and how a sweep runs. None of it changes a result."""

    workspace: Workspace
    address: str | None = None
    in_process: bool = False
    quiet: bool = False
    workers: int | None = None  # of the embedded cluster, like the port
    ray_dashboard: int | None = None

    def check(self) -> None:
        if self.address and self.in_process:
            raise InputError("A sweep runs either in this process or at an address, not both.")
        for name, value, most in (
            ("workers", self.workers, 4096),
            ("ray_dashboard", self.ray_dashboard, 65535),
        ):
            if value is None:
                continue
            if type(value) is not int or not 1 <= value <= most:
                raise InputError(f"{name} is a whole number from 1 to {most}, not {value!r}.")
            if self.in_process or address_of(self.address):
                raise InputError(
                    f"--{name.replace('_', '-')} is for the cluster that a sweep starts itself, so it does not go "
                    "with --in-process, --address or RAY_ADDRESS."
                )


def run_sweep(sweep: Sweep, launch: Launch, audit: bool = False) -> SweepResult:
    launch.check()
    display, workspace = Display(Console(stderr=True, quiet=launch.quiet)), launch.workspace
    dataset = open_data(sweep.data, sweep.train_data)
    try:
        with display.showing(), nullcontext(Publisher) if launch.in_process else relay() as sink:
            sweep = as_begun(sweep, dataset, workspace, audit, display.say)
            work = plan_sweep(
                sweep, dataset, workspace, audit, lambda *at: display.stage("Reading files", *at)
            )
            ledger = Ledger(
                workspace.sweep(work.plan.name), display.say, "The sweep makes again what it needs."
            )
            held = ledger.held(work.plan.name, lambda: display.expected_end_s)
            with held, publishing(workspace, ledger, display.say, sink) as publisher:
                stored = ledger.plan()
                anew = mended(stored, work.plan, lambda: Ledger(ledger.artifacts).records().values())
                extended = replace(work, plan=extend(stored, work.plan, anew))
                for line in introduction(work):
                    display.say(line)
                return _Driver(sweep, launch, extended, ledger, publisher, display, anew).run()
    except OSError as error:
        raise WorkError(f"The sweep stopped, and what it finished is kept. {describe(error)}") from error


class _Driver:
    def __init__(
        self,
        sweep: Sweep,
        launch: Launch,
        work: Work,
        ledger: Ledger,
        publisher: RecordSink,
        display: Display,
        anew: set[str],
    ) -> None:
        """`anew` are the entries whose stored records were made by code that has since been mended."""
        self.anew = anew
        self.sweep, self.launch, self.work = sweep, launch, work
        self.ledger, self.publisher, self.display = ledger, publisher, display
        self.ran = 0
        self.cramped: set[str] = set()  # nodes whose caches were seen to be too small
        self.routes: set[tuple[str, str]] = set()  # each model and path that was announced
        kept = {key: record for key, record in ledger.records().items() if record.entry not in anew}
        self.schedule = Schedule(work.plan, work.studies, ledger.whole(kept), self._keep)
        checkpoint_s = float(os.environ.get("PREICTAL_CHECKPOINT_S", Context.checkpoint_every_s))
        place = (ledger.artifacts, launch.workspace.cache, sweep.resources.threads)
        self.context = Context(work.plan, work.dataset, work.contents, *place, checkpoint_s)
        if (gpus := sweep.resources.gpus) is not None:
            self.context = replace(self.context, gpu=gpus > 0)
        records, mark = self.schedule.records.values(), partial(written_ns, ledger.artifacts)
        self.watch = StallWatch(self.context.entries, records, mark, display.say)

    def run(self) -> SweepResult:
        if self.schedule.skipped:
            self.display.say(
                f"{self.schedule.skipped} of {self.schedule.total} trials and refits are done already."
            )
        self._try_models()
        if self.launch.in_process or self.schedule.done:
            self._begin()
            with serial_runner(self.context, self.watch, self.sweep.trial_timeout_min) as run:
                while job := self.schedule.next_job():
                    self.schedule.finish(job, run(job))
                    self.display.update(self.schedule)
        else:
            self._on_ray()
        self.display.stage("Writing to MLflow")
        failures = failure_summary(self.work, self.schedule.failed)
        return {
            "sweep": self.work.plan.name,
            "ran": self.ran,
            "skipped": self.schedule.skipped,
            "failures": failures,
        }

    def _try_models(self) -> None:
        """Users' models that have work left: each gets its files packed, and a trial run if it has yet to work."""
        entries = [e for e in self.work.plan.entries if self.schedule.remaining[e.key]]
        codes = {entry.key: (entry.plugin_source, code) for entry in entries if (code := stored_code(entry))}
        self.context = replace(self.context, parcel=Parcel(codes.values()))
        worked = {r.entry for r in self.schedule.records.values() if r.kind == "refit" and r.status == "done"}
        if studies := [study for study in self.work.studies if study.entry in codes.keys() - worked]:
            self.display.stage("Trying the models")
            if self.launch.in_process and any(
                model_class(self.context.entries[s.entry]).uses_gpu for s in studies
            ):
                import_module("torch._dynamo")  # seconds that the fork and then this process would each spend
            limit_s = min(LIMIT_S, 60 * (self.sweep.trial_timeout_min or math.inf))
            remote = bool(address_of(self.launch.address))
            with TemporaryDirectory() as scratch:  # the driver of a cluster keeps no signal
                context = replace(self.context, cache_folder=Path(scratch)) if remote else self.context
                try_models(context, studies, self.display.say, limit_s, remote)

    def _on_ray(self) -> None:
        self.display.stage("Starting Ray")
        launch, say = self.launch, self.display.say
        entries = [entry for entry in self.work.plan.entries if self.schedule.remaining[entry.key]]
        embedding = None if address_of(launch.address) else self._embedding(entries)
        with connected(launch.address, launch.workspace.folder, embedding) as cluster:
            from preictal.search.ray.tuning import run_on_ray  # only now, as Ray reads its settings on import

            if port := cluster.embedded and launch.ray_dashboard:
                token = dashboard_token(launch.workspace.folder)
                say(f"Ray's dashboard is at http://127.0.0.1:{port}, and its token is in {token}.")
            self.display.stage("Checking the workers")
            networks = {entry.key: model_class(entry).uses_gpu for entry in entries}
            requests = requests_for(cluster, self.sweep.resources, networks, say)
            context = self.context
            if not cluster.embedded:
                dataset, used = self.work.dataset, self.work.contents
                files = [name for patient in dataset.patients for name in patient.files[:1] if name in used]
                for source, of_source in groupby(
                    map(dataset.source_of, files), key=lambda pair: pair[0].root
                ):
                    check_workers(cluster, list(requests.values()), source, [name for _, name in of_source])
                context = replace(context, artifacts=reachable(self.ledger.artifacts), cache_folder=None)
            self._begin()
            troubled = True
            try:
                troubled = run_on_ray(
                    self.schedule,
                    context,
                    cluster,
                    requests,
                    self.display,
                    self.watch,
                    self.sweep.trial_timeout_min,
                )
            except KeyboardInterrupt:
                troubled = False
                raise
            finally:
                if troubled:
                    say(cluster.keep_logs(launch.workspace.folder))

    def _embedding(self, entries: list[Entry]) -> Embedding:
        per_trial, asked = self.sweep.resources.cpus, self.launch.workers
        workers = asked or int(usable_cpus() / per_trial)
        records = self.schedule.records.values()
        fitting = workers_that_fit(self.work, entries, records, workers, self.display.say)
        cpus = math.ceil(fitting * per_trial) if asked or fitting < workers else None
        return Embedding(cpus, self.launch.ray_dashboard)

    def _begin(self) -> None:
        """Only a sweep that can run is put on record."""
        forget_live(self.ledger.artifacts)
        self.ledger.discard(self.anew)
        self.ledger.write_plan(self.work.plan, timelines_to_json(self.work.dataset))
        self.publisher.begin(self.work.plan, self.schedule.records.values())

    def _keep(self, record: Record) -> None:
        self.ledger.add(record)
        forget_live(self.ledger.artifacts, record.key)
        self.publisher.add(record)
        self.display.note(record)
        self.watch.note(record)
        self.ran += 1
        rebuilt, node = record.details.get("rebuilt_cache_entries", 0), record.details.get("node", "")
        model, route = self.context.entries[record.entry].model, record.details.get("route")
        if route and route["path"] in ANNOUNCED and (model, route["path"]) not in self.routes:
            self.routes.add((model, route["path"]))
            self.display.say(f"  {model} takes the {route['path']} path on {node}: {route['reason']}.")
        if rebuilt >= CRAMPED and node not in self.cramped:
            self.cramped.add(node)
            self.display.say(
                f"The cache on {node} cannot hold what its trials read: one had to preprocess {rebuilt:,} "
                "recordings again. Raise PREICTAL_CACHE_GB there, or put PREICTAL_CACHE on a larger disk."
            )
