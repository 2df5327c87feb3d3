"""One Ray Tune run for all the studies of a sweep, so that the cluster stays full."""

import io
import logging
import tempfile
import warnings
from collections import Counter
from contextlib import redirect_stdout
from typing import Any

from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler

from preictal.search.cluster import Cluster, Request, environment
from preictal.search.jobs import Context, Job
from preictal.search.progress import Display
from preictal.search.schedule import Schedule
from preictal.search.trial import failures, run_job

RETRIES = 3  # after a worker or its node dies; an error inside a trial is not retried
MOST_PENDING = 64
TUNE_SETTINGS = {
    # The ledger is the sweep's state, so Tune's snapshots and logs would only cost time, more with each trial.
    "TUNE_GLOBAL_CHECKPOINT_S": "1e12",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "RAY_AIR_NEW_OUTPUT": "0",  # the newer reporter prints even at verbosity 0
}


class _Worker(tune.Trainable):
    def setup(self, config: dict[str, Any], context: Context) -> None:  # type: ignore[override]
        self.context = context

    def step(self) -> dict[str, Any]:
        """The job, and then an empty step if `_Keeper` asks for one."""
        return {"done": True} if self.iteration else {"records": run_job(self.config["job"], self.context)}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        return True  # keeps the process, and with it the imports and the labelled patients


class _Searcher(tune.search.Searcher):
    def __init__(self, schedule: Schedule, requests: dict[str, Request], pending: dict[str, int]) -> None:
        super().__init__()
        self.schedule, self.room = schedule, pending
        self.kinds = {entry: str(request) for entry, request in requests.items()}
        self.pending: dict[str, str] = {}  # Tune's trial -> its kind of request
        self.again: list[Job] = []

    def suggest(self, trial_id: str) -> Any:
        if self.again:
            self.pending[trial_id] = self.kinds[self.again[0].entry]
            return {"job": self.again.pop(0)}
        waiting = Counter(self.pending.values())
        for kind, room in self.room.items():  # a queue per kind, or CPU trials would keep the GPUs waiting
            entries = {entry for entry, own in self.kinds.items() if own == kind}
            if waiting[kind] < room and (job := self.schedule.next_job(entries)):
                self.pending[trial_id] = kind
                return {"job": job}
        return self.FINISHED if self.schedule.done else None

    def on_trial_complete(self, trial_id: str, result: dict | None = None, error: bool = False) -> None:
        self.pending.pop(trial_id, None)

    def save(self, checkpoint_path: str) -> None:
        """The ledger has it all."""
        with open(checkpoint_path, "wb"):
            pass


class _Keeper(FIFOScheduler):
    """Tune ends a worker for which no trial is queued, and a new one takes seconds to import.

    So a trial with no successor lasts one more step, by when the jobs that its result allows are queued.
    """

    def __init__(self, searcher: _Searcher) -> None:
        super().__init__()
        self.searcher = searcher

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict) -> str:
        kind = self.searcher.kinds[trial.config["job"].entry]
        return self.STOP if kind in self.searcher.pending.values() else self.CONTINUE


class _Collector(tune.Callback):
    def __init__(self, searcher: _Searcher, display: Display) -> None:
        self.searcher, self.display = searcher, display
        self.deaths: Counter[str] = Counter()
        self.fault: BaseException | None = None

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self.searcher.pending.pop(trial.trial_id, None)

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict, **info: Any
    ) -> None:
        if "records" in result:
            self._finish(trial.config["job"], result.pop("records"))

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        """Tune's own retries miss a worker that dies between two trials, so the job is queued again here."""
        job, error = trial.config["job"], trial.get_error()
        if job.key not in self.searcher.schedule.running:  # its result was in already
            return
        self.deaths[job.key] += not getattr(error, "preempted", False)
        if self.deaths[job.key] <= RETRIES:
            self.display.say(f"A worker died. Its {job.kind} on {job.tests[0][0]} will run again.")
            self.searcher.again.append(job)
            return
        cause = f"Its worker died {RETRIES + 1} times, perhaps for lack of memory."
        self._finish(job, failures(job, f"{cause} Ray says: {str(error).strip().splitlines()[-1][:500]}"))

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        if self.fault:
            raise self.fault
        self.display.update(self.searcher.schedule)

    def _finish(self, job: Job, records: list) -> None:
        try:
            self.searcher.schedule.finish(job, records)
        except OSError as error:  # raised from here, Tune would wrap it in an error of its own
            self.fault = error


def run_on_ray(
    schedule: Schedule,
    context: Context,
    cluster: Cluster,
    requests: dict[str, Request],
    display: Display,
) -> None:
    # A worker is kept only if a trial is queued when it becomes free; the queue also drives the autoscaler.
    pending = {str(r): min(MOST_PENDING, 2 + cluster.slots(r) // 4) for r in requests.values()}
    searcher = _Searcher(schedule, requests, pending)
    settings = TUNE_SETTINGS | {"TUNE_MAX_PENDING_TRIALS_PG": str(sum(pending.values()))}

    class Worker(_Worker):
        @classmethod
        def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
            return tune.PlacementGroupFactory([requests[config["job"].entry]])

    with (
        tempfile.TemporaryDirectory(prefix="preictal-") as scratch,
        environment(settings),
        warnings.catch_warnings(),
        redirect_stdout(io.StringIO()),  # where Ray prints its own account of every death
    ):
        warnings.filterwarnings("ignore", module=r"ray\.")
        for name in ("ray", "ray.tune", "ray.train", "ray.air"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        tune.run(
            tune.with_parameters(Worker, context=context),
            name="sweep",
            search_alg=searcher,
            num_samples=-1,
            scheduler=_Keeper(searcher),
            reuse_actors=True,
            callbacks=[_Collector(searcher, display)],
            storage_path=scratch,
            trial_dirname_creator=lambda trial: trial.trial_id,
            raise_on_failed_trial=False,
            verbose=0,
        )
