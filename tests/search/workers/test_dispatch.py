"""The rules for failed jobs, on clusters too large to start. tests/cluster meets the same faults with Ray."""

from collections import Counter
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest

from preictal.search.run.jobs import Job
from preictal.search.run.trial import failures
from preictal.search.workers import dispatch
from preictal.search.workers.capacity import Capacity
from preictal.search.workers.dispatch import Dispatch
from preictal.search.workers.health import Place, Worker
from preictal.search.workers.stalls import timeout_cause

JOBS, STICKY = 120, "RuntimeError: CUDA error: unspecified launch failure"
PASSING_STEPS = 30  # a failure takes one, so a sick worker is free far more often


class Jobs:
    def __init__(self):
        self.left = [Job(f"job{i}", "trial", "", "model", ((f"p{i // 20}", 0),), {}, i) for i in range(JOBS)]
        self.finished = []

    @property
    def done(self):
        return len(self.finished) == JOBS

    def next_job(self, entries):
        return self.left.pop(0) if self.left else None

    def finish(self, job, records):
        self.finished += records


class Simulation:
    """Workers take the queue's oldest trial as soon as they are free, as under Tune. One has each GPU's share."""

    def __init__(self, nodes, gpus, fault, share=1.0):
        resources = {f"node{n}": {"CPU": 64, "GPU": gpus} for n in range(nodes)}
        places = [Place(node, (str(gpu),)) for node in resources for gpu in range(gpus)] * round(1 / share)
        self.jobs, self.fault, self.said, self.runs = Jobs(), fault, [], Counter()
        request = {"model": {"CPU": 1, "GPU": share}}
        self.dispatch = Dispatch(self.jobs, request, lambda: Capacity(resources), self.said.append)
        self.numbers, self.queue, self.killed = count(), [], set()
        self.slots = [self.worker(Worker(place, next(self.numbers))) for place in places]

    def worker(self, worker):
        while True:
            while not self.queue:
                yield
            trial, job, excluded = self.queue.pop(0)
            self.dispatch.started(trial)
            self.dispatch.greeted(trial, worker, partial(self.killed.add, worker))
            fault = "declines" if worker.place in excluded else self.fault(job, worker)
            self.runs[worker.place] += fault != "declines"
            while fault == "hangs" and worker not in self.killed:
                yield
            yield from range(1 if fault else PASSING_STEPS)
            if fault not in ("dies", "hangs"):
                records = failures(job, fault) if fault else [job.record(job.tests[0])]
                self.dispatch.answered(trial, None if fault == "declines" else records)
                while worker not in self.killed and self.dispatch.goes_on(trial):
                    yield
            if fault == "dies" or worker in self.killed:
                self.dispatch.died(trial, lambda worker: "killed", preempted=False)
                worker = Worker(worker.place, next(self.numbers))
                yield from range(3)

    def failed(self, unfinished=0):
        for _ in range(20_000):
            while job := self.dispatch.next_job(trial := str(next(self.numbers))):
                self.queue.append((trial, job, self.dispatch.excluded))
            for slot in self.slots:
                next(slot)
            self.dispatch.tick()
            if len(self.jobs.finished) == JOBS - unfinished:
                assert len({record.key for record in self.jobs.finished}) == JOBS - unfinished
                return {record.number: record.error for record in self.jobs.finished if record.error}
        pytest.fail("the sweep never ends")


SHAPES = [(1, 1), (1, 2), (1, 8), (2, 1), (2, 8), (8, 1), (5, 4)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sick", [1, 2])
def test_sick_processes_are_replaced_and_lose_no_job(shape, sick):
    cluster = Simulation(*shape, lambda job, worker: STICKY if worker.process < sick else None)
    assert cluster.failed() == {}
    assert 0 in {worker.process for worker in cluster.killed}


@pytest.mark.parametrize("fault", [STICKY, "OSError: [Errno 5] Input/output error", "dies"])
@pytest.mark.parametrize("shape", [(2, 1), (2, 8), (8, 1), (5, 4)])
def test_a_node_that_goes_on_failing_is_kept_off_and_loses_no_job(shape, fault):
    cluster = Simulation(*shape, lambda job, worker: fault if worker.place.node == "node0" else None)
    assert cluster.failed() == {}
    assert max(runs for place, runs in cluster.runs.items() if place.node == "node0") <= 12


@pytest.mark.parametrize("share", [1, 0.25])
def test_one_bad_gpu_is_kept_off_and_named(share):
    cluster = Simulation(1, 2, lambda job, worker: STICKY if worker.place.gpus == ("0",) else None, share)
    assert cluster.failed() == {}
    assert any("GPU 0 go on failing" in line for line in cluster.said)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_model_that_fails_everywhere_ends_soon_with_its_cause(shape):
    cluster = Simulation(*shape, lambda job, worker: STICKY)
    assert cluster.failed() == dict.fromkeys(range(JOBS), STICKY)
    workers = shape[0] * shape[1]
    assert cluster.runs.total() <= JOBS + 2 + workers
    assert len(cluster.killed) <= 2 + workers


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("fault", ["Diverged: the training loss is nan", "dies"])
def test_jobs_that_fail_by_themselves_fail_alone(shape, fault):
    cluster = Simulation(*shape, lambda job, worker: fault if job.number % 10 == 3 else None)
    assert sorted(cluster.failed()) == list(range(3, JOBS, 10))
    assert not cluster.dispatch.excluded


@pytest.mark.parametrize("shape", SHAPES)
def test_a_job_that_poisons_its_workers_takes_no_other_with_it(shape):
    poisoned = set()

    def fault(job, worker):
        if job.number == 70:
            poisoned.add(worker)
        return STICKY if worker in poisoned else None

    assert list(Simulation(*shape, fault).failed()) == [70]


def hangs_and_fails(job, worker):
    return "hangs" if job.number == 0 else "ValueError: no" if job.number % 10 == 1 else None


@pytest.mark.parametrize("shape", SHAPES)
def test_a_hung_job_and_failures_stop_no_other_job(shape):
    cluster = Simulation(*shape, hangs_and_fails, share=0.5)
    if shape != (1, 1):  # at a single place, nothing waits for the hang to be noticed
        cluster.dispatch.stalled = lambda job, since_s: job.number == 0
    assert sorted(cluster.failed(unfinished=1)) == list(range(1, JOBS, 10))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_job_over_its_time_fails_once_and_its_worker_is_replaced(shape, monkeypatch):
    cluster = Simulation(*shape, lambda job, worker: "hangs" if job.number == 7 else None)
    steps, tick = [], cluster.dispatch.tick
    cluster.dispatch.tick = lambda: (steps.append(1), tick())
    monkeypatch.setattr(dispatch, "time", SimpleNamespace(monotonic=lambda: len(steps)))
    cluster.dispatch.timeout_min = 1  # twice what a job takes
    assert cluster.failed() == {7: timeout_cause(1)}
    assert (cluster.runs.total(), len(cluster.killed)) == (JOBS, 1)
