"""A job as a plain function: it needs no Ray and no MLflow, so it runs under a debugger."""

import errno
import socket
import time
import traceback
from dataclasses import asdict, replace

import numpy as np

from preictal.search.run.fitting import Fitting, finite_probabilities
from preictal.search.run.jobs import Context, Job
from preictal.search.run.refit import refit
from preictal.search.run.rescore import rescore
from preictal.storage.arrays import pack
from preictal.storage.details import Details
from preictal.storage.probabilities import to_parquet
from preictal.storage.records import RULES, Record
from preictal_models.training.objective import validation_metrics
from preictal_models.windows import UNLABELLED


def run_job(job: Job, context: Context) -> list[Record]:
    """Whatever goes wrong becomes a record of its cause, so that the rest of the sweep goes on."""
    started_s = time.time()
    try:
        fitting = Fitting(job, context, context.cohort(context.entries[job.entry]).fold(*job.tests[0]))
        work = {"pretraining": pretrain, "trial": _trial, "refit": rescore if job.fitted else refit}
        records = work[job.kind](fitting)
        fitting.discard_checkpoint()
        about: Details = {"device": fitting.device, "resumed_at_epoch": fitting.resumed_at_epoch}
        about["route"] = asdict(fitting.model.route(fitting.device))
    except Exception as error:
        context.forget_source()  # its files may be what failed, and opening them again mends the cache
        records, about = failures(job, describe(error)), {"traceback": traceback.format_exc()[-4000:]}
    about |= {"node": socket.gethostname(), "rules": RULES}
    return [replace(r, details=r.details | about, started_s=started_s, ended_s=time.time()) for r in records]


def failures(job: Job, cause: str) -> list[Record]:
    now_s = time.time()
    tests = job.tests if job.kind == "refit" else job.tests[:1]
    return [
        replace(job.record(test), status="failed", error=cause, started_s=now_s, ended_s=now_s)
        for test in tests
    ]


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        where = f" at {error.filename}" if error.filename else ""
        return f"The disk is full{where}. Free some space and run the same command again."
    return f"{type(error).__name__}: {error}"[:2000]


def pretrain(fitting: Fitting) -> list[Record]:
    job = fitting.job
    people = [
        fitting.labelled({p: np.flatnonzero(fitting.cohort.table(p).trainable)})
        for p in job.pretraining_cases
    ]
    weights = fitting.model.pretrain_on(people, fitting.run())
    files = fitting.store(job.key, {"pretrained.safetensors": pack(weights)})
    return [
        job.record(job.tests[0], curve=fitting.curve, files=files, details={"sources": job.pretraining_cases})
    ]


def _trial(fitting: Fitting) -> list[Record]:
    job, fold = fitting.job, fitting.fold
    held = {patient: cut.held for patient, cut in fold.validation.items()}
    fitted = fitting.fit(fold.inner, held)
    record = job.record(job.tests[0], curve=fitting.curve)
    if fitting.pruned:
        best = max(point["validation_score"] for point in fitting.curve)
        return [
            replace(record, status="pruned", metrics={"validation_score": best, "epochs": len(fitting.curve)})
        ]
    windows = fitting.windows(held, "validation")
    probabilities = finite_probabilities(fitting.model, windows)
    labelled = windows.labels != UNLABELLED
    metrics = validation_metrics(windows.labels[labelled], probabilities[labelled]) | {
        "epochs": fitted.epochs
    }
    if fitted.learned_preictal_min is not None:
        metrics["learned_preictal_min"] = fitted.learned_preictal_min
    parts = np.split(probabilities, np.cumsum([len(rows) for rows in held.values()])[:-1])
    prediction_sets = {
        f"validation-{i}.parquet": to_parquet(fitting.cohort.table(patient), cut.held, part, cut.seizures)
        for i, ((patient, cut), part) in enumerate(zip(fold.validation.items(), parts, strict=True))
    }
    # Only the mean of the selected trials' is copied to MLflow, with the refit.
    stored = fitting.store(job.key, prediction_sets)
    details: Details = {"validation": stored, "learned_nothing": fitting.learned_nothing(fold.inner)}
    return [replace(record, metrics=metrics, details=details)]
