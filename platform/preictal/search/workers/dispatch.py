"""Which job each of Tune's trials gets, and what becomes of it and of its worker. It knows nothing of Ray.

Tune gives a trial to whichever worker is free, and a sick one is free soonest. So a worker whose job failed is
held: it keeps its resources and takes no work, until that job has shown elsewhere whose fault it was.
Where there is no elsewhere, a new process is as good a witness as any, and the worker is replaced at once.
"""

import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from preictal.search.run.jobs import Job
from preictal.search.run.schedule import Schedule
from preictal.search.run.trial import failures
from preictal.search.workers.capacity import Capacity, Request
from preictal.search.workers.health import MOST_DEATHS, Place, Worker, WorkerHealth
from preictal.search.workers.stalls import timeout_cause
from preictal.storage.records import Record

STALL_S = 120  # with no job running, after which a held worker is given up though there seems to be room
MOST_STALLS = 3  # of one job, after which no other node is waited for


@dataclass
class _Trial:
    job: Job
    started: bool = False
    answered: bool = False  # its job was run or declined
    worker: Worker | None = None
    end: Callable[[], None] | None = None  # kills its worker
    held: bool = False
    lingered: bool = False
    since_s: float = 0.0  # when its worker began the job


@dataclass
class _Retry:
    job: Job
    records: list[Record]  # of its latest failure
    stalls: int = 0


@dataclass
class Dispatch:
    schedule: Schedule
    requests: Mapping[str, Request]  # by entry
    capacity: Callable[[], Capacity]
    say: Callable[[str], None]
    stalled: Callable[[Job, float], bool] = lambda job, since_s: False
    timeout_min: float | None = None
    health: WorkerHealth = field(default_factory=WorkerHealth)
    troubled: bool = False
    _trials: dict[str, _Trial] = field(default_factory=dict)
    _again: list[Job] = field(default_factory=list)
    _retries: dict[str, _Retry] = field(default_factory=dict)
    _excluded: frozenset[Place] = frozenset()
    _busy_s: float = field(default_factory=time.monotonic)

    def next_job(self, trial: str) -> Job | None:
        job = self._again.pop(0) if self._again else self._new_job()
        if job:
            self._trials[trial] = _Trial(job)
        return job

    def started(self, trial: str) -> None:
        if trial in self._trials:
            self._trials[trial].started = True

    def greeted(self, trial: str, worker: Worker, end: Callable[[], None]) -> None:
        slot = self._trials[trial]
        if slot.worker is None:
            slot.worker, slot.end, slot.since_s = worker, end, time.monotonic()

    def answered(self, trial: str, records: list[Record] | None) -> None:
        """`records` is None where the worker declined, as its place is shunned."""
        slot = self._trials[trial]
        if slot.answered:  # it timed out a moment ago
            return
        slot.answered = True
        assert slot.worker is not None
        if records is None:
            slot.held = True
            self._again.append(slot.job)
        elif cause := _cause(records):
            self._failed(slot, slot.worker, cause, records)
        else:
            self._passed(slot.job, slot.worker, records)
        self._review()

    def goes_on(self, trial: str) -> bool:
        """Tune ends a worker for which no trial is queued, and a new one takes seconds to import.

        So a trial with no successor lasts one more step, by when the jobs that its result allows are queued.
        """
        slot = self._trials[trial]
        if not slot.answered or (slot.held and not self.schedule.done) or (slot.worker and not slot.end):
            return True
        if not slot.lingered and not self._queued()[self._kind(slot.job.entry)]:
            slot.lingered = True
            return True
        del self._trials[trial]
        return False

    def died(self, trial: str, cause: Callable[[Worker | None], str], preempted: bool) -> None:
        """Tune's own retries miss a worker that dies between two trials, so the job is queued again here."""
        slot = self._trials.pop(trial, None)
        if slot is None or slot.answered:
            return
        job, why, self.troubled = slot.job, cause(slot.worker), True
        if preempted or not self.health.died(job, slot.worker.place if slot.worker else None):
            self.say(f"A worker died. Its {job.kind} on {job.tests[0][0]} will run again. {why}")
            self._again.append(job)
        else:
            self._finish(job, failures(job, f"Its worker died {MOST_DEATHS} times. {why}"))
        self._review()

    def tick(self) -> None:
        """End the jobs that are over their time. Give up a held worker if nothing can run while it is held."""
        trials = list(self._trials.values())
        for trial in trials:
            self._end_if_late(trial)
        held = [trial for trial in trials if trial.held]
        running = [trial for trial in trials if trial.started and not trial.answered]
        hung = [trial for trial in running if trial.worker and self.stalled(trial.job, trial.since_s)]
        if not held or len(hung) < len(running):
            self._busy_s = time.monotonic()
            return
        waiting = [trial.job for trial in trials if not trial.started]
        left = self.capacity().less(
            (t.worker.place.node, self.requests[t.job.entry]) for t in held + hung if t.worker
        )
        blocked = bool(waiting) and not any(left.fits(self.requests[job.entry]) for job in waiting)
        if blocked or time.monotonic() - self._busy_s > STALL_S:
            self._busy_s = time.monotonic()
            self._give_up(min(held, key=lambda t: t.worker is not None and t.worker.place in self._excluded))

    @property
    def excluded(self) -> frozenset[Place]:
        return self._excluded

    def _end_if_late(self, trial: _Trial) -> None:
        limit_min = self.timeout_min
        if (
            limit_min
            and trial.worker
            and not trial.answered
            and time.monotonic() - trial.since_s > limit_min * 60
        ):
            trial.answered = self.troubled = True
            self._replace(trial)
            self._finish(trial.job, failures(trial.job, timeout_cause(limit_min)))
            self._review()

    def _kind(self, entry: str) -> str:
        return str(self.requests[entry])

    def _queued(self) -> Counter[str]:
        return Counter(self._kind(trial.job.entry) for trial in self._trials.values() if not trial.started)

    def _new_job(self) -> Job | None:
        """From a queue for each kind of request, or trials on processors would keep the GPUs waiting."""
        queued = self._queued()
        for kind, request in {str(request): request for request in self.requests.values()}.items():
            entries = {entry for entry, asked in self.requests.items() if asked == request}
            if queued[kind] < self.capacity().queue(request) and (job := self.schedule.next_job(entries)):
                return job
        return None

    def _passed(self, job: Job, worker: Worker, records: list[Record]) -> None:
        retry, sick = self._retries.get(job.key), self.health.passed(job, worker)
        for other in sick if retry else ():
            self.say(f"A worker on {other.place} failed a {job.kind} that another passed. {self._why(job)}")
        self._finish(job, records)

    def _why(self, job: Job) -> str:
        return (_cause(self._retries[job.key].records) or "").partition("\n")[0][:300]

    def _failed(self, slot: _Trial, worker: Worker, cause: str, records: list[Record]) -> None:
        job, self.troubled = slot.job, True
        if self.health.own_fault(job, cause):
            self._finish(job, records)
            return
        slot.held = True
        self.health.failed(job, cause, worker, self.capacity().room(self.requests[job.entry], self._excluded))
        retry = self._retries.setdefault(job.key, _Retry(job, records))
        retry.records = records
        if self.health.own_fault(job, cause) or retry.stalls >= MOST_STALLS:
            self._finish(job, records)
        else:
            self._again.append(job)

    def _finish(self, job: Job, records: list[Record]) -> None:
        self._retries.pop(job.key, None)
        self.schedule.finish(job, records)

    def _review(self) -> None:
        """Replace the held workers whose cases are closed. Those at a shunned place stay, and so keep others off."""
        excluded, capacity = self.health.excluded, self.capacity()
        if excluded and not all(
            capacity.room(request, excluded).places for request in self.requests.values()
        ):
            excluded = frozenset()  # there is nowhere else
        for place in excluded - self._excluded:
            self.say(f"Workers on {place} go on failing, so no more trials run there.")
        self._excluded = excluded
        for trial in self._trials.values():
            if trial.held and trial.worker and trial.worker.place not in excluded:
                retry = self._retries.get(trial.job.key)
                alone = capacity.room(self.requests[trial.job.entry], excluded).places <= 1
                if not retry or alone or self.health.own_fault(retry.job, _cause(retry.records) or ""):
                    self._replace(trial)

    def _give_up(self, trial: _Trial) -> None:
        if retry := self._retries.get(trial.job.key):
            retry.stalls += 1
        if trial.worker and trial.worker.place in self._excluded:  # nothing else is left
            self.health.reset(trial.worker.place)
            self._review()
        self._replace(trial)

    def _replace(self, trial: _Trial) -> None:
        end, trial.end, trial.held = trial.end, None, False
        if end:
            end()


def _cause(records: list[Record]) -> str | None:
    return next((record.error for record in records if record.status == "failed"), None)
