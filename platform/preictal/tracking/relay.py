"""A `Publisher` in a child process. In a thread, MLflow's client would slow the loop that feeds the workers.

The two exchange lines of JSON. The child stops at once when its input ends, so it never outlives a killed driver.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from preictal.storage.artifacts import FolderStore
from preictal.storage.ledger import Ledger
from preictal.storage.records import Plan, Record
from preictal.storage.workspace import Workspace
from preictal.tracking.client import import_mlflow
from preictal.tracking.publisher import Opener, Publisher

READY = "replies follow\n"


@contextmanager
def relay() -> Iterator[Opener]:
    """Starts the child at once, so that it imports MLflow while the driver is still planning."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        text=True,
        errors="replace",
        start_new_session=True,  # out of reach of Ctrl-C, even while it starts
    )
    with child:
        try:
            yield partial(_Relay, child)
        finally:
            child.kill()


class _Relay:
    def __init__(
        self, child: "subprocess.Popen[str]", workspace: Workspace, ledger: Ledger, say: Callable[[str], None]
    ) -> None:
        self._child, self.say = child, say
        self.fault: str | None = None
        self._begun = self._closed = False
        self._outgoing: SimpleQueue[tuple[str, Any] | None] = SimpleQueue()
        artifact_stores = [
            [str(artifacts.folder), artifacts.remote] for artifacts in (workspace.artifacts, ledger.artifacts)
        ]
        self._outgoing.put(("open", [workspace.location, artifact_stores]))
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()

    def begin(self, plan: Plan, records: Iterable[Record]) -> None:
        self._begun = True
        self._outgoing.put(("begin", [plan.to_json().decode(), *(r.to_json().decode() for r in records)]))

    def add(self, record: Record) -> None:
        self._outgoing.put(("add", record.to_json().decode()))

    def close(self, patience_s: float) -> None:
        try:
            if self._begun:
                self._outgoing.put(("close", patience_s))
                self._listener.join()
        finally:
            self._child.kill()
            self._outgoing.put(None)
            self._child.wait()
            self._sender.join()  # both close their pipes
            self._listener.join()
        if self._begun and not self._closed:
            self.fault = f"its writer ended early, with status {self._child.returncode}"

    def _send(self) -> None:
        assert self._child.stdin is not None
        # If the child has died, training goes on, and `close` reports it.
        with suppress(BrokenPipeError), self._child.stdin as stream:
            while message := self._outgoing.get():
                _write(stream, *message)

    def _listen(self) -> None:
        assert self._child.stdout is not None
        with self._child.stdout as lines:
            next((line for line in lines if line.endswith(READY)), None)  # Python's start-up may print
            for kind, content in map(json.loads, lines):
                if kind == "closed":
                    self.fault, self._closed = content, True
                    return
                self.say(content)


def _write(stream: IO[str], kind: str, content: Any) -> None:
    stream.write(json.dumps([kind, content]) + "\n")
    stream.flush()


def _serve(replies: IO[str]) -> None:
    gc.disable()
    import_mlflow(store=True)
    gc.freeze()  # collections among so many modules would only cost time
    gc.enable()
    # A line without its end is one that the driver died writing.
    for kind, content in (json.loads(line) for line in sys.stdin if line.endswith("\n")):
        if kind == "open":
            whole, sweep_store = (FolderStore(Path(folder), remote) for folder, remote in content[1])
            publisher = Publisher(
                Workspace(content[0], whole), Ledger(sweep_store), partial(_write, replies, "say")
            )
        elif kind == "begin":
            publisher.begin(Plan.from_json(content[0]), map(Record.from_json, content[1:]))
        elif kind == "add":
            publisher.add(Record.from_json(content))
        else:
            threading.Thread(target=_close, args=(publisher, content, replies)).start()


def _close(publisher: Publisher, patience_s: float, replies: IO[str]) -> None:
    """In a thread, as this can take minutes and the end of the input must still be seen."""
    publisher.close(patience_s)
    _write(replies, "closed", publisher.fault)


if __name__ == "__main__":
    # A batch scheduler signals every process of a job. That is for the driver, which closes this in good order.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    own_output = os.fdopen(os.dup(1), "w")
    own_output.write(READY)
    os.dup2(2, 1)  # whatever a library prints is no reply
    _serve(own_output)
    os._exit(0)
