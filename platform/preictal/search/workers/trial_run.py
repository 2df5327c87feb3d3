"""Trying a user's model once, from end to end, before a sweep spends time on it.

A fork runs it: that has the driver's imports, and can be ended when it hangs. Only an error that the sweep would
meet too refuses the model. A crash, the time limit or what this machine lacks proves nothing about the workers.
"""

import multiprocessing
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

import numpy as np

from preictal.errors import InputError, WorkError
from preictal.search.plan.entries import model_class
from preictal.search.plan.planning import Study
from preictal.search.run.fitting import Fitting, finite_probabilities, limit_threads
from preictal.search.run.jobs import Context, Job
from preictal.storage.arrays import pack, unpack
from preictal.storage.records import Entry
from preictal_datasets.errors import DataError
from preictal_models.base import Run, TrainingData
from preictal_models.errors import Diverged, ModelError
from preictal_models.windows import Windows

LIMIT_S = 30.0
PER_CLASS = 32
BRIEF_TEST = 2000  # windows
PROCESS = "preictal-trial-run"
MACHINE = re.compile(r"cuda|gpu|out of memory|allocate memory|\bfork", re.IGNORECASE)


def try_models(
    context: Context, studies: Iterable[Study], say: Callable[[str], None], limit_s: float, remote: bool
) -> None:
    """Once for each row of these studies. Raises InputError for a model that cannot work."""
    rows: dict[str, list[Study]] = {}
    for study in sorted(studies, key=lambda study: -study.epoch_windows):
        rows.setdefault(context.entries[study.entry].row, []).append(study)
    if "fork" not in multiprocessing.get_all_start_methods() or multiprocessing.current_process().daemon:
        return
    for row in rows.values():
        entry, forking = context.entries[row[0].entry], multiprocessing.get_context("fork")
        ours, theirs = forking.Pipe(duplex=False)
        child = forking.Process(target=_serve, args=(theirs, context, row, limit_s, remote), name=PROCESS)
        with warnings.catch_warnings(), ours, theirs:
            warnings.simplefilter("ignore", DeprecationWarning)  # of forks among threads: the limit covers it
            child.start()
            theirs.close()
            try:
                refused, lines = ours.recv() if ours.poll(limit_s) else _unproven(f"took over {limit_s:g} s")
            except EOFError:
                refused, lines = _unproven("crashed")
            finally:
                child.kill()
                child.join()
        if refused:
            raise InputError(f"{entry.model} failed its trial run, so nothing was trained. {lines[0]}")
        for line in lines:
            say(f"  {entry.model}: {line}")


def _unproven(why: str) -> tuple[bool, list[str]]:
    return False, [
        f"Its trial run {why}, so the sweep goes on without. `trial_timeout_min` ends jobs that hang."
    ]


def _serve(line: Connection, context: Context, studies: list[Study], limit_s: float, remote: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(int(limit_s) + 5)  # in case the driver is killed
    sys.stdout = sys.stderr = silence = open(os.devnull, "w")  # noqa: SIM115
    for stream in (1, 2):
        os.dup2(silence.fileno(), stream)
    limit_threads(1, PROCESS)  # a fork has none of the driver's threads, and OpenMP would wait for them
    context = replace(context, gpu=False, threads=1)
    entry = context.entries[studies[0].entry]
    try:
        line.send((False, _verdict(context, entry, studies)))
    except Exception as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        elsewhere = remote and isinstance(error.__cause__, ImportError | OSError)
        ours = isinstance(error, Diverged | MemoryError | OSError | WorkError | DataError)
        doubtful = ours or elsewhere or MACHINE.search(str(error.__cause__ or error))
        line.send(_unproven(f"proved little here ({cause:.200})") if doubtful else (True, [cause]))


def _verdict(context: Context, entry: Entry, studies: list[Study]) -> list[str]:
    """The model's notes. An error counts only if more windows, and another patient's, do not cure it."""
    largest = studies[0]
    brief = len(studies) == 1 and largest.test_windows <= BRIEF_TEST  # so a fault there leaves no result
    for study in {study.problem: study for study in reversed(studies)}.values():
        try:
            if study.problem != largest.problem:
                model_class(entry)(study.problem, entry.params)
        except ModelError as error:
            raise ModelError(f"It cannot take {study.tests[0][0]}'s data: {error}") from error.__cause__
    try:
        return _tried(context, largest, whole=False, tested=brief)
    except Exception:
        for other in [study for study in studies if study.tests[0][0] != largest.tests[0][0]][:1]:
            with suppress(Exception):
                return _tried(context, other, whole=False)
        if hasattr(model_class(entry), "module_class"):  # the loop draws a whole batch from any few windows
            raise
    return _tried(context, largest, whole=True, tested=brief)


def _tried(context: Context, study: Study, whole: bool, tested: bool = False) -> list[str]:
    entry = context.entries[study.entry]
    job = Job(PROCESS, "refit", study.id, entry.key, study.tests[:1], entry.params)
    fitting = Fitting(job, context, context.cohort(entry).fold(*study.tests[0]))
    model, train = fitting.model, fitting.labelled(fitting.fold.train)
    sample, batch = _few(train), fitting.run().batch_size
    # The loop is stopped after one short epoch, as a schedule is made for the true number.
    epochs = context.plan.max_epochs if whole or hasattr(model, "module_class") else 1
    run = Run(epochs, report=lambda *epoch: True, batch_size=batch, epoch_windows=batch)
    model.fit(TrainingData(train if whole else sample), run)
    sample = sample.thinned(4)
    before = finite_probabilities(model, sample)
    finite_probabilities(model, sample[:1])
    if (
        tested and hasattr(model, "template") and len(study.tests) == 1
    ):  # its features are cached for the sweep
        model.predict(fitting.windows({fitting.fold.patient: fitting.fold.test}, "test"))
    stored = pack(model.state())
    if "held(" in (entry.plugin_source or ""):  # a class without a module cannot be found by its name
        return model.notes()
    again = type(model)(model.problem, model.params, model.seed)
    again.load_state(unpack(stored) or {})
    repeatable = np.allclose(model.predict(sample), before, atol=1e-4)
    if repeatable and not np.allclose(again.predict(sample), before, atol=1e-3):
        return [*model.notes(), "Saved and loaded again, it predicts otherwise, so do not export it."]
    return model.notes()


def _few(train: Windows) -> Windows:
    """The first of each class, which lie in few files."""
    firsts = [np.flatnonzero(train.labels == label)[:PER_CLASS] for label in np.unique(train.labels)]
    return train[np.sort(np.concatenate(firsts))]
