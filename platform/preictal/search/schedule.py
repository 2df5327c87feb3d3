"""Which job runs next. It knows nothing of Ray: anything that calls `next_job` and `finish` can drive it."""

import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

from preictal.search.entries import model_class
from preictal.search.jobs import Job
from preictal.search.planning import Study
from preictal.search.sampling import Proposer
from preictal.search.trial import failures
from preictal.storage.depot import digest
from preictal.storage.records import Entry, Plan, Record, refit_key

MOST_RIVALS = 20


@dataclass
class _Progress:
    study: Study
    entry: Entry
    records: dict[int, Record]  # finished trials, and on resuming also failed ones, until they are retried
    settled: set[int]
    proposer: Proposer | None = None
    proposed: int = 0
    waiting: list[Job] = field(default_factory=list)  # for their pretraining
    refit_started: bool = False


class Schedule:
    def __init__(
        self, plan: Plan, studies: list[Study], records: dict[str, Record], keep: Callable[[Record], None]
    ) -> None:
        """`records` is what earlier runs finished. `keep` is called with every new record."""
        self.plan, self.records, self.keep = plan, dict(records), keep
        self.running: dict[str, Job] = {}
        self.failed: list[Record] = []
        self.remaining: Counter[str] = Counter()  # entry -> trials and refits still to finish
        self.skipped = 0
        self._open: dict[str, _Progress] = {}
        self._failed_pretraining: dict[str, str] = {}
        entries = {entry.key: entry for entry in plan.entries}
        for study in studies:
            entry, trials = entries[study.entry], study.trials
            known = {n: records[key] for n in range(trials) if (key := _trial_key(study, n)) in records}
            settled = {n for n, record in known.items() if record.status != "failed"}
            progress = _Progress(study, entry, known, settled)
            refit = self._refit(progress) if len(settled) == trials else None
            left = 0 if refit and not refit.tests else trials - len(settled) + 1
            self.remaining[entry.key] += left
            self.skipped += trials + 1 - left
            if left:
                self._open[study.id] = progress
        self.total = self.skipped + self.remaining.total()

    @property
    def done(self) -> bool:
        return not self._open and not self.running

    def next_job(self, entries: Collection[str] | None = None) -> Job | None:
        """A job that can start now, of one of these entries. None while all that is left has to wait."""
        for progress in list(self._open.values()):
            if (entries is None or progress.entry.key in entries) and (job := self._next_of(progress)):
                self.running[job.key] = job
                return job
        return None

    def finish(self, job: Job, records: list[Record]) -> None:
        self.running.pop(job.key, None)
        for record in records:
            self.keep(record)
            self.records[record.key] = record
        self.failed += [record for record in records if record.status == "failed"]
        if job.kind == "pretraining":
            if records[0].error:
                self._failed_pretraining[job.key] = records[0].error
            return
        self.remaining[job.entry] -= 1
        if job.kind == "refit":
            del self._open[job.study]
        else:
            self._open[job.study].records[job.number] = records[0]
            self._open[job.study].settled.add(job.number)

    def _next_of(self, progress: _Progress) -> Job | None:
        self._propose(progress)
        for job in list(progress.waiting):
            pretraining = self._pretraining(progress, job)
            if pretraining and pretraining.key in self.running:
                continue
            if pretraining and (cause := self._failed_pretraining.get(pretraining.key)):
                progress.waiting.remove(job)
                self.finish(job, failures(job, f"Its pretraining failed. {cause}"))
                return self._next_of(progress) if job.kind == "trial" else None
            done = self.records.get(pretraining.key) if pretraining else None
            if pretraining and (done is None or done.status == "failed"):
                return pretraining
            progress.waiting.remove(job)
            return replace(job, pretrained=done.files["pretrained.safetensors"] if done else None)
        return None

    def _propose(self, progress: _Progress) -> None:
        """Queue every trial whose predecessors allow it, then the refit."""
        study, parallel = progress.study, self.plan.parallel_trials
        while (number := progress.proposed) < study.trials and (
            number < parallel or number - parallel in progress.settled
        ):
            if progress.proposer is None:
                seed = (self.plan.seed_of(progress.entry), study.id)
                progress.proposer = Proposer(progress.entry, seed, parallel)
            params = progress.proposer.propose(progress.records)
            progress.proposed += 1
            if number not in progress.settled:
                self._queue_trial(progress, number, params)
        if len(progress.settled) == study.trials and not progress.refit_started:
            progress.refit_started = True
            refit = self._refit(progress)
            if study.trials and refit.chosen is None:
                self.finish(refit, failures(refit, f"No trial finished. {progress.records[0].error or ''}"))
            elif refit.tests:
                progress.waiting.append(refit)
            else:
                self.finish(refit, [])

    def _queue_trial(self, progress: _Progress, number: int, params: dict[str, Any]) -> None:
        study = progress.study
        earlier = [progress.records[n] for n in range(number - self.plan.parallel_trials + 1)]
        curves = [
            tuple(point["validation_score"] for point in record.curve if "validation_score" in point)
            for record in earlier
            if record.status == "done" and self.plan.prune and "repeats" not in record.details
        ]
        rivals = tuple(curve for curve in curves if curve)[-MOST_RIVALS:]
        key = _trial_key(study, number)
        job = Job(
            key, "trial", study.id, study.entry, study.tests, params, number, study.sources, rivals=rivals
        )
        same = next((r for r in earlier if r.params == params and r.status != "failed"), None)
        if same is None:
            progress.waiting.append(job)
        else:  # the same settings and seed would train the same model
            now_s, details = time.time(), same.details | {"repeats": same.number}
            self.finish(
                job, [replace(same, key=key, number=number, details=details, started_s=now_s, ended_s=now_s)]
            )

    def _refit(self, progress: _Progress) -> Job:
        """The refit of the best trial, with those tests that it has not met yet."""
        study, entry = progress.study, progress.entry
        finished = [record for _, record in sorted(progress.records.items()) if record.status == "done"]
        chosen = max(finished, key=lambda record: record.metrics["validation_score"], default=None)
        key = f"refit-{digest(study.id, entry.trials, chosen and chosen.number)}"
        met = {test: self.records.get(refit_key(entry.key, *test)) for test in study.tests}
        tests = tuple(
            test for test, record in met.items() if record is None or record.details.get("job") != key
        )
        job = Job(key, "refit", study.id, entry.key, tests, entry.params, entry.trials, study.sources)
        if chosen is None:
            return job
        # Pruning favours a trial that was lucky to learn early, and its refit may not be. So that one gets
        # all the epochs that the trial ran, and not only those up to its best.
        raced = any(record.status == "pruned" for record in progress.records.values())
        epochs = max(int(chosen.metrics["epochs"]), len(chosen.curve) if raced else 0)
        return replace(job, params=chosen.params, chosen=chosen, epochs=epochs)

    def _pretraining(self, progress: _Progress, job: Job) -> Job | None:
        """One job for all the folds and trials of a person that agree in what pretraining depends on."""
        study, entry = progress.study, progress.entry
        relevant = model_class(entry).pretraining_params(job.params) if study.sources else None
        if relevant is None:
            return None
        key = f"pretraining-{digest(entry.key, study.sources, study.problem.channels, study.problem.rate_hz, relevant)}"
        return Job(
            key,
            "pretraining",
            key,
            entry.key,
            study.tests[:1],
            entry.params | relevant,
            sources=study.sources,
        )


def _trial_key(study: Study, number: int) -> str:
    return f"trial-{study.id}-{number}"
