"""Running a sweep's jobs one by one, without Ray.

Nothing can stop a thread that hangs in native code. So where jobs have a time limit, a child process runs them.
"""

import faulthandler
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection

import psutil

from preictal.search.plan.entries import model_class
from preictal.search.run.devices import with_usage
from preictal.search.run.jobs import Context, Job
from preictal.search.run.trial import failures, run_job
from preictal.search.workers.stalls import StallWatch, crash_in, timeout_cause
from preictal.storage.records import Record

LOOK_EVERY_S = 1.0
ORPHAN_S = 30  # past the limit, after which a child whose driver was killed ends itself


def import_model(job: Job, context: Context) -> None:
    """Before the job's time starts to count, or each new worker's first job would be the next to time out."""
    with suppress(Exception):  # the job meets the same error, and records it
        network = model_class(context.entries[job.entry]).uses_gpu
        for late in ("torch._dynamo" if network else "sklearn.linear_model", "matplotlib.figure"):
            import_module(late)  # each takes seconds, and would come in mid-job


@contextmanager
def serial_runner(
    context: Context, watch: StallWatch, timeout_min: float | None
) -> Iterator[Callable[[Job], list[Record]]]:
    with ExitStack() as stack:
        child = _Child(context, timeout_min) if timeout_min else None
        if child:
            stack.callback(child.end)
        elif not faulthandler.is_enabled():  # a crash ends the sweep, and should say what it was
            faulthandler.enable(2, all_threads=False)
            stack.callback(faulthandler.disable)

        def run(job: Job) -> list[Record]:
            with _watched(job, watch):
                return child.run(job) if child else with_usage(partial(run_job, job, context))

        yield run


@contextmanager
def _watched(job: Job, watch: StallWatch) -> Iterator[None]:
    def look() -> None:
        while not done.wait(LOOK_EVERY_S):
            watch.stalled(job, started_s)

    done, started_s = threading.Event(), time.monotonic()
    threading.Thread(target=look, daemon=True).start()
    try:
        yield
    finally:
        done.set()


class _Child:
    """One process for all jobs, and a new one after each that it does not survive."""

    def __init__(self, context: Context, timeout_min: float) -> None:
        self.context, self.timeout_min = context, timeout_min
        self._process: subprocess.Popen[bytes] | None = None
        self._opened = ExitStack()

    def run(self, job: Job) -> list[Record]:
        try:
            if self._process is None:
                self._start()
            self._line.send(job)
            self._line.recv()  # it has imported the model
            if self._line.poll(self.timeout_min * 60):
                return list(self._line.recv())
            cause = timeout_cause(self.timeout_min)
        except (EOFError, ConnectionError):
            assert self._process is not None
            status = self._process.wait()
            self._crashes.seek(0)
            ending = f"by {signal.Signals(-status).name}" if status < 0 else f"with status {status}"
            memory = ", perhaps for lack of memory" * (status == -signal.SIGKILL)
            cause = (
                crash_in(self._crashes.read().decode(errors="replace"))
                or f"Its process ended {ending}{memory}."
            )
        self.end()
        return failures(job, cause)

    def end(self) -> None:
        if process := self._process:
            with suppress(psutil.Error):
                for helper in psutil.Process(process.pid).children(recursive=True):
                    helper.kill()
            process.kill()
            process.wait()
        self._process = None
        self._opened.close()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        self._line = self._opened.enter_context(Connection(ours.detach()))
        self._crashes = self._opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with theirs:
            handles = (theirs.fileno(), self._crashes.fileno())
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, handles)],
                pass_fds=handles,
                stdout=2,  # standard output may be the command's JSON
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
        self._line.send((self.context, self.timeout_min))


def _serve(line: Connection, crashes: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the driver gets it too, and ends this process
    faulthandler.enable(crashes)
    with suppress(EOFError, ConnectionError):
        context, timeout_min = line.recv()
        while True:
            import_model(job := line.recv(), context)
            line.send(None)
            faulthandler.dump_traceback_later(timeout_min * 60 + ORPHAN_S, exit=True, file=crashes)
            records = with_usage(partial(run_job, job, context))
            faulthandler.cancel_dump_traceback_later()
            line.send(records)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), int(sys.argv[2]))
