"""Running Preictal as users do, and looking at what it left behind."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client

BIN = Path(sys.executable).parent
QUICK = {"base": "prospective", "step_s": 60}  # a twelfth of the windows
QUICK_FLAG = json.dumps(QUICK)


def run(*arguments, expect=0, env=None, cwd=None):
    command = [BIN / "preictal", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), cwd=cwd)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def started(command, log, env=None, **options):
    """A process that is ended on leaving, with all that it started."""
    with Path(log).open("a") as output:
        process = psutil.Popen(
            list(map(str, command)),
            stdout=output,
            stderr=subprocess.STDOUT,
            env=os.environ | (env or {}),
            start_new_session=True,
            **options,
        )
    try:
        yield process
    finally:
        kill_tree(process)


def kill_tree(process):
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


def alive(processes):
    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if lives(process)]


def until(condition, what, seconds=400):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def get(port, path):
    """The body of a page that a test's own server has, or None while it is not up."""
    with suppress(OSError):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://127.0.0.1:{port}{path}", timeout=30).read()


def records(workspace):
    ledgers = map(Ledger, Workspace.at(workspace).sweeps())
    return {key: record for ledger in ledgers for key, record in ledger.records().items()}


def stored_file(workspace, record, name):
    return next(
        filter(None, (artifacts.get(record.files[name]) for artifacts in Workspace.at(workspace).sweeps()))
    )


def results(workspace):
    """Everything that a sweep trained and predicted, as bytes."""
    return {
        (record.entry, record.patient, record.fold, name): stored_file(workspace, record, name)
        for record in records(workspace).values()
        for name in ("weights.safetensors", "probabilities.parquet")
        if record.kind == "refit"
    }


def mlflow_runs(workspace):
    """Through MLflow's own client, not through Preictal's reader."""
    client = open_client(Workspace.at(workspace))
    return client.search_runs([e.experiment_id for e in client.search_experiments()], max_results=5000)


def assert_mlflow_matches_ledger(workspace):
    runs = mlflow_runs(workspace)
    leaves = [
        r.data.tags["preictal.key"]
        for r in runs
        if r.data.tags["preictal.kind"] in ("trial", "refit", "pretraining")
    ]
    assert sorted(leaves) == sorted(records(workspace))
    assert len({(r.data.tags["preictal.sweep"], r.data.tags["preictal.key"]) for r in runs}) == len(runs)
    assert "RUNNING" not in {r.info.status for r in runs}


def probe(label="probe", **params):
    return {"name": str(Path(__file__).parent / "search" / "probe.py"), "label": label, "params": params}


def sickly(notes, sick="first"):
    file = Path(__file__).parent / "cluster" / "sickly.py"
    return {"name": str(file), "params": {"notes": str(notes), "sick": sick}}


def held(notes):
    """The processes in which a probe has stopped mid-fit."""
    return [int(file.stem) for file in notes.glob("*.held")]
