"""Why a worker died. Ray cannot tell a crash from a kill, so each worker notes its own crash on its node."""

import faulthandler
import os
import re
from contextlib import suppress
from pathlib import Path

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from preictal.search.ray.cluster import logs_folder
from preictal.search.workers.health import Worker
from preictal.search.workers.stalls import crash_in

ASKING_S = 15  # for another node, during which no job is handed out


def note_crashes() -> None:
    with suppress(OSError):
        faulthandler.enable(os.open(_crash_file(os.getpid()), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600))


def cause_of_death(worker: Worker | None, error: BaseException | None) -> str:
    if worker and (crash := crash_in(_crash_report(worker))):
        return crash
    text = str(error).strip()
    if "connection error code" in text:  # followed by a list of all that it could have been
        return "Its process exited or was killed, perhaps for lack of memory."
    if isinstance(error, ray.exceptions.RayTaskError):
        text = text.splitlines()[-1]
    lines = [line for line in text.splitlines() if line.strip() != "None" and not re.match(r"\s+\w+: ", line)]
    return f"Ray says: {' '.join(lines)[:500]}"


def _crash_file(process: int) -> Path:
    return logs_folder() / f"preictal-crash-{process}.log"


def _read(process: int) -> str:
    return _crash_file(process).read_text(errors="replace")


def _crash_report(worker: Worker) -> str:
    try:
        if worker.place.node == ray.get_runtime_context().get_node_id():
            return _read(worker.process)
        there = NodeAffinitySchedulingStrategy(worker.place.node, soft=False)
        task = ray.remote(_read).options(num_cpus=0, max_retries=0, scheduling_strategy=there)
        return str(ray.get(task.remote(worker.process), timeout=ASKING_S))
    except (OSError, ray.exceptions.RayError):  # the node may have gone too
        return ""
