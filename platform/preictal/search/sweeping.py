"""Running a sweep from start to end: plan it, resume from the ledger, train, publish to MLflow."""

import os
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from rich.console import Console

from preictal.errors import InputError, WorkError
from preictal.search.cluster import check_workers, connected, reachable, threads
from preictal.search.entries import model_class
from preictal.search.extending import extend
from preictal.search.jobs import Context
from preictal.search.planning import Work, plan_sweep
from preictal.search.progress import Display
from preictal.search.schedule import Schedule
from preictal.search.summaries import failure_summary, introduction
from preictal.search.sweepfile import Sweep
from preictal.search.trial import describe, run_job
from preictal.storage.ledger import Ledger
from preictal.storage.records import Record, timelines_to_json
from preictal.storage.workspace import Workspace
from preictal.tracking.publisher import Outlet, Publisher, publishing
from preictal.tracking.relay import relay
from preictal_datasets.discover import open_dataset


@dataclass(frozen=True)
class Launch:
    """Where and how a sweep runs. None of it changes a result."""

    workspace: Workspace
    address: str | None = None
    in_process: bool = False
    quiet: bool = False
    share: bool = True  # see Context


def run_sweep(sweep: Sweep, launch: Launch, audit: bool = False) -> dict[str, Any]:
    if launch.address and launch.in_process:
        raise InputError("A sweep runs either in this process or at an address, not both.")
    display, workspace = Display(Console(stderr=True, quiet=launch.quiet)), launch.workspace
    dataset = open_dataset(sweep.data)
    try:
        with display.showing(), nullcontext(Publisher) if launch.in_process else relay() as outlet:
            work = plan_sweep(
                sweep, dataset, workspace, audit, lambda *at: display.stage("Reading files", *at)
            )
            ledger = Ledger(workspace.sweep(work.plan.name))
            with ledger.held(work.plan.name), publishing(workspace, ledger, display.say, outlet) as publisher:
                extended = replace(work, plan=extend(ledger.plan(), work.plan))
                for line in introduction(work):
                    display.say(line)
                return _Driver(sweep, launch, extended, ledger, publisher, display).run()
    except OSError as error:
        raise WorkError(f"The sweep stopped, and what it finished is kept. {describe(error)}") from error


class _Driver:
    def __init__(
        self, sweep: Sweep, launch: Launch, work: Work, ledger: Ledger, publisher: Outlet, display: Display
    ) -> None:
        self.sweep, self.launch, self.work = sweep, launch, work
        self.ledger, self.publisher, self.display = ledger, publisher, display
        self.ran = 0
        self.on_gpu: set[str] = set()  # entries that reserve one, until one of them is seen not to use it
        self.schedule = Schedule(work.plan, work.studies, ledger.records(), self._keep)
        checkpoint_s = float(os.environ.get("PREICTAL_CHECKPOINT_S", Context.checkpoint_every_s))
        place = (ledger.depot, launch.workspace.cache, threads(sweep.resources))
        self.context = Context(work.plan, work.dataset, work.contents, *place, checkpoint_s, launch.share)

    def run(self) -> dict[str, Any]:
        if self.schedule.skipped:
            self.display.say(
                f"{self.schedule.skipped} of {self.schedule.total} trials and refits are done already."
            )
        if self.launch.in_process or self.schedule.done:
            self._begin()
            while job := self.schedule.next_job():
                self.schedule.finish(job, run_job(job, self.context))
                self.display.update(self.schedule)
        else:
            self._on_ray()
        self.display.stage("Writing to MLflow")
        counts = {"ran": self.ran, "skipped": self.schedule.skipped}
        failures = failure_summary(self.work, self.schedule.failed)
        return {"sweep": self.work.plan.name, **counts, "failures": failures}

    def _on_ray(self) -> None:
        self.display.stage("Starting Ray")
        with connected(self.launch.address, self.launch.workspace.folder) as cluster:
            from preictal.search.tuning import run_on_ray  # only now, as Ray reads its settings on import

            entries = [entry for entry in self.work.plan.entries if self.schedule.remaining[entry.key]]
            requests = {
                e.key: cluster.request(self.sweep.resources, model_class(e).uses_gpu) for e in entries
            }
            self.on_gpu = {entry for entry, request in requests.items() if "GPU" in request}
            context = self.context
            if not cluster.embedded:
                dataset, used = self.work.dataset, self.work.contents
                files = [name for patient in dataset.patients for name in patient.files[:1] if name in used]
                kinds = list({str(request): request for request in requests.values()}.values())
                check_workers(kinds, dataset.root, files, self.display.say)
                context = replace(context, depot=reachable(self.ledger.depot), cache_folder=None)
            self._begin()
            run_on_ray(self.schedule, context, cluster, requests, self.display)

    def _begin(self) -> None:
        """Only a sweep that can run is put on record."""
        self.ledger.write_plan(self.work.plan, timelines_to_json(self.work.dataset))
        self.publisher.begin(self.work.plan, self.schedule.records.values())

    def _keep(self, record: Record) -> None:
        self.ledger.add(record)
        self.publisher.add(record)
        self.display.note(record)
        self.ran += 1
        if record.entry in self.on_gpu and record.details.get("device") == "cpu":
            self.on_gpu.clear()
            self.display.say(
                "A trial was given a GPU, but its PyTorch cannot use it and ran on the processor."
            )
