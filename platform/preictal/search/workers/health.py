"""Telling a job's own failure from a sick worker's, by running the job on others. It knows nothing of Ray."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from preictal.search.run.jobs import Job

WITNESSES = 3  # workers that must fail before it is the job's fault; on as many GPUs and nodes, if there are
STRIKES = 3  # failures that are not the jobs' own, with no success between, after which a place is excluded
MOST_DEATHS = 4
# After such an error a process may fail at everything, so it says nothing of the next job.
STICKY = re.compile(r"cuda|cudnn|cublas|cufft|nccl|accelerator|gpu", re.IGNORECASE)


@dataclass(frozen=True)
class Place:
    """A node, and on it the GPUs that a worker was given."""

    node: str
    gpus: tuple[str, ...] = ()
    host: str = field(default="", compare=False)

    def __str__(self) -> str:
        return f"{self.host} ({self.node[:8]})" + (f", GPU {','.join(self.gpus)}" if self.gpus else "")


@dataclass(frozen=True)
class Worker:
    place: Place
    process: int


@dataclass(frozen=True)
class Room:
    """Where a job could run."""

    nodes: int = 1
    places: int = 1


class WorkerHealth:
    def __init__(self) -> None:
        self._failed_on: dict[tuple[str, ...], set[Worker]] = defaultdict(set)
        self._proven: set[tuple[str, ...]] = set()
        self._deaths: dict[str, int] = defaultdict(int)
        self._strikes: dict[Place, list[str]] = defaultdict(list)  # the keys of the jobs that failed there
        self._passed: set[str] = set()  # entries

    @property
    def excluded(self) -> frozenset[Place]:
        return frozenset(place for place, jobs in self._strikes.items() if len(jobs) >= STRIKES)

    def passed(self, job: Job, worker: Worker) -> set[Worker]:
        """Returns the workers that this shows to be sick."""
        sick = self._failed_on.pop((job.key,), set())
        for witnesses in self._failed_on.values():
            witnesses -= sick
        for other in sick:
            self._strikes[other.place].append(job.key)
        self._strikes.pop(worker.place, None)
        self._passed.add(job.entry)
        return sick

    def failed(self, job: Job, cause: str, worker: Worker, room: Room) -> None:
        for scope in self._scopes(job, cause):
            witnesses = self._failed_on[scope]
            witnesses.add(worker)
            places = {witness.place for witness in witnesses}
            if (
                len(witnesses) >= WITNESSES
                and len(places) >= min(WITNESSES, room.places)
                and len({place.node for place in places}) >= min(WITNESSES, room.nodes)
            ):
                self._proven.add(scope)

    def own_fault(self, job: Job, cause: str) -> bool:
        """Whether this job, or others just like it, failed everywhere. Then running it again would not help."""
        return any(scope in self._proven for scope in self._scopes(job, cause))

    def died(self, job: Job, place: Place | None) -> bool:
        """Returns whether the job has now killed so many workers that it is taken to be the cause."""
        self._deaths[job.key] += 1
        if place:
            self._strikes[place].append(job.key)
        if self._deaths[job.key] < MOST_DEATHS:
            return False
        for jobs in self._strikes.values():
            jobs[:] = [key for key in jobs if key != job.key]
        return True

    def reset(self, place: Place) -> None:
        self._strikes.pop(place, None)

    def _scopes(self, job: Job, cause: str) -> list[tuple[str, ...]]:
        symptom = re.sub(r"\d+", "#", cause)
        scopes: list[tuple[str, ...]] = [(job.key,)]
        if job.entry not in self._passed:
            scopes.append((job.entry, symptom))
        if not STICKY.search(cause):
            scopes.append((job.entry, job.tests[0][0], symptom))
        return scopes
