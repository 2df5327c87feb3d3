"""One Ray Tune run for all the studies of a sweep, so that the cluster stays full."""

import io
import logging
import os
import socket
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import ray
from ray import tune
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler

from preictal.privacy import return_home
from preictal.search.ray.cluster import Cluster
from preictal.search.ray.deaths import cause_of_death, note_crashes
from preictal.search.ray.embedded import environment
from preictal.search.run.devices import with_usage
from preictal.search.run.jobs import Context
from preictal.search.run.progress import Display
from preictal.search.run.schedule import Schedule
from preictal.search.run.trial import run_job
from preictal.search.workers.capacity import LONGEST_QUEUE, Request
from preictal.search.workers.dispatch import Dispatch
from preictal.search.workers.health import Place, Worker
from preictal.search.workers.serial import import_model
from preictal.search.workers.stalls import StallWatch
from preictal.storage.records import Record

HELD_STEP_S = 0.5
TUNE_SETTINGS = {
    # The ledger is the sweep's state, so Tune's snapshots and logs would only cost time, more with each trial.
    "TUNE_GLOBAL_CHECKPOINT_S": "1e12",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_STRICT_METRIC_CHECKING": "1",
    "TUNE_MAX_PENDING_TRIALS_PG": str(4 * LONGEST_QUEUE),  # `Dispatch` keeps the queues shorter
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "RAY_AIR_NEW_OUTPUT": "0",  # the newer reporter prints even at verbosity 0
}


@dataclass(frozen=True)
class _Report:
    worker: Worker
    actor: Any
    answered: bool = False
    records: list[Record] | None = None  # none if it declined the job


class _Worker(tune.Trainable):
    """A trial's steps: the worker says where it is, then comes the job, then empty steps while it is kept."""

    def setup(self, config: dict[str, Any], context: Context) -> None:  # type: ignore[override]
        gpus = tuple(map(str, ray.get_gpu_ids()))
        if not gpus:  # Ray leaves them all visible to a worker that asked for none
            os.environ["CUDA_VISIBLE_DEVICES"] = ""
        return_home()
        note_crashes()
        self.context, runtime = replace(context, gpu=bool(gpus)), ray.get_runtime_context()
        place = Place(runtime.get_node_id(), gpus, socket.gethostname())
        self.report = _Report(Worker(place, os.getpid()), runtime.current_actor)
        self.greeted = self.answered = False
        self.empty_steps = 0

    def step(self) -> dict[str, Any]:
        if not self.greeted:
            self.greeted = True
            import_model(self.config["job"], self.context)
            return {"report": self.report}
        if self.answered:
            time.sleep(HELD_STEP_S if self.empty_steps else 0)
            self.empty_steps += 1
            return {}
        self.answered = True
        if self.report.worker.place in self.config["shunned"]:
            return {"report": replace(self.report, answered=True)}
        records = with_usage(partial(run_job, self.config["job"], self.context))
        return {"report": replace(self.report, answered=True, records=records)}

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self.greeted, self.answered, self.empty_steps = False, False, 0
        return True  # keeps the process, and with it the imports and the labelled patients


class _Unsaved:
    """A `Tuner` pickles all that it is given, so that it can be restored. A sweep resumes from its ledger."""

    def __getstate__(self) -> dict[str, Any]:
        return {}


class _Searcher(_Unsaved, tune.search.Searcher):
    def __init__(self, dispatch: Dispatch) -> None:
        super().__init__()
        self.dispatch = dispatch

    def suggest(self, trial_id: str) -> Any:
        if job := self.dispatch.next_job(trial_id):
            return {"job": job, "shunned": self.dispatch.excluded}
        return self.FINISHED if self.dispatch.schedule.done else None

    def on_trial_complete(self, trial_id: str, result: dict | None = None, error: bool = False) -> None:
        """`_Keeper` and `_Watcher` have told the dispatcher."""

    def save(self, checkpoint_path: str) -> None:
        """The ledger has it all."""
        with open(checkpoint_path, "wb"):
            pass


class _Keeper(_Unsaved, FIFOScheduler):
    def __init__(self, dispatch: Dispatch, guarded: Callable[[Callable[[], None]], None]) -> None:
        super().__init__()
        self.dispatch, self.guarded = dispatch, guarded

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict) -> str:
        if report := result.get("report"):
            self.dispatch.greeted(trial.trial_id, report.worker, partial(ray.kill, report.actor))
            if report.answered:
                self.guarded(partial(self.dispatch.answered, trial.trial_id, report.records))
        return self.CONTINUE if self.dispatch.goes_on(trial.trial_id) else self.STOP


class _Watcher(_Unsaved, tune.Callback):
    def __init__(self, dispatch: Dispatch, display: Display) -> None:
        self.dispatch, self.display = dispatch, display
        self.fault: BaseException | None = None

    def guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except OSError as error:  # raised from here, Tune would wrap it in an error of its own
            self.fault = error

    def on_trial_start(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        self.dispatch.started(trial.trial_id)

    def on_trial_result(
        self, iteration: int, trials: list[Trial], trial: Trial, result: dict, **info: Any
    ) -> None:
        result.pop("report", None)  # or Tune would keep every record to the end

    def on_trial_error(self, iteration: int, trials: list[Trial], trial: Trial, **info: Any) -> None:
        error = trial.get_error()
        cause, preempted = partial(cause_of_death, error=error), getattr(error, "preempted", False)
        self.guarded(partial(self.dispatch.died, trial.trial_id, cause, preempted))

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        self.guarded(self.dispatch.tick)
        if self.fault:
            raise self.fault
        self.display.update(self.dispatch.schedule)


def run_on_ray(
    schedule: Schedule,
    context: Context,
    cluster: Cluster,
    requests: dict[str, Request],
    display: Display,
    watch: StallWatch,
    timeout_min: float | None,
) -> bool:
    """Returns whether a worker failed a job or died."""
    dispatch = Dispatch(schedule, requests, cluster.capacity, display.say, watch.stalled, timeout_min)
    watcher = _Watcher(dispatch, display)

    class Trainable(_Worker):
        @classmethod
        def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory:
            return tune.PlacementGroupFactory([requests[config["job"].entry]])

    with (
        tempfile.TemporaryDirectory(prefix="preictal-") as scratch,
        environment(TUNE_SETTINGS),
        warnings.catch_warnings(),
        redirect_stdout(io.StringIO()),  # where Ray prints its own account of every death
    ):
        warnings.filterwarnings("ignore", module=r"ray\.")
        for name in ("ray", "ray.tune", "ray.train", "ray.air"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        trials = tune.TuneConfig(
            search_alg=_Searcher(dispatch),
            num_samples=-1,
            scheduler=_Keeper(dispatch, watcher.guarded),
            reuse_actors=True,
            trial_dirname_creator=lambda trial: trial.trial_id,
        )
        run = tune.RunConfig(
            name="sweep",
            storage_path=scratch,
            callbacks=[watcher],
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            verbose=0,
        )
        trainable = tune.with_parameters(Trainable, context=context)
        tune.Tuner(trainable, tune_config=trials, run_config=run).fit()
    return dispatch.troubled
