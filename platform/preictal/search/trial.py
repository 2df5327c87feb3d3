"""A job as a plain function: it needs no Ray and no MLflow, so it runs under a debugger."""

import errno
import hashlib
import json
import socket
import time
import traceback
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from preictal.errors import WorkError
from preictal.evaluation.alarm_search import choose_rule
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.cohort import Fold
from preictal.evaluation.independence import dependence
from preictal.evaluation.leaks import fold_spans
from preictal.evaluation.scoring import Trace
from preictal.search.figures import draw_trace
from preictal.search.fitting import Fitting
from preictal.search.jobs import Context, Job
from preictal.storage.arrays import pack
from preictal.storage.records import Record, refit_key
from preictal.storage.traces import read_trace, scored, trace_to_parquet
from preictal_models.errors import Diverged
from preictal_models.objective import validation_figures
from preictal_models.windows import UNLABELLED, Array, Windows

EXPLAINED_PER_CLASS = 48


def run_job(job: Job, context: Context) -> list[Record]:
    """Whatever goes wrong becomes a record of its cause, so that the rest of the sweep goes on."""
    started_s = time.time()
    try:
        fitting = Fitting(job, context, context.cohort(context.entries[job.entry]).fold(*job.tests[0]))
        records = {"pretraining": pretrain, "trial": _trial, "refit": _refit}[job.kind](fitting)
        fitting.discard_checkpoint()
        about = {"device": fitting.device, "resumed_at_epoch": fitting.resumed_at_epoch}
    except Exception as error:
        context.forget_source()  # its files may be what failed, and opening them again mends the cache
        records, about = failures(job, describe(error)), {"traceback": traceback.format_exc()[-4000:]}
    about["node"] = socket.gethostname()
    return [replace(r, details=r.details | about, started_s=started_s, ended_s=time.time()) for r in records]


def failures(job: Job, cause: str) -> list[Record]:
    now_s = time.time()
    tests = job.tests if job.kind == "refit" else job.tests[:1]
    return [
        replace(_record(job, test), status="failed", error=cause, started_s=now_s, ended_s=now_s)
        for test in tests
    ]


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        where = f" at {error.filename}" if error.filename else ""
        return f"The disk is full{where}. Free some space and run the same command again."
    return f"{type(error).__name__}: {error}"[:2000]


def _record(job: Job, test: tuple[str, int], **fields: Any) -> Record:
    key = refit_key(job.entry, *test) if job.kind == "refit" else job.key
    return Record(key, job.kind, job.entry, *test, "done", job.number, job.params, **fields)


def _store(fitting: Fitting, prefix: str, files: Mapping[str, bytes]) -> dict[str, str]:
    for name, content in files.items():
        fitting.context.depot.put(f"files/{prefix}/{name}", content)
    return {name: f"files/{prefix}/{name}" for name in files}


def pretrain(fitting: Fitting) -> list[Record]:
    job = fitting.job
    others = fitting.labelled({p: np.flatnonzero(fitting.cohort.table(p).trainable) for p in job.sources})
    weights = fitting.model.pretrain(others, fitting.run(fitting.context.plan.max_epochs))
    files = _store(fitting, job.key, {"pretrained.safetensors": pack(weights)})
    return [_record(job, job.tests[0], curve=fitting.curve, files=files, details={"sources": job.sources})]


def _trial(fitting: Fitting) -> list[Record]:
    job, fold = fitting.job, fitting.fold
    held = {patient: cut.held for patient, cut in fold.validation.items()}
    fitted = fitting.fit(fold.inner, held, fitting.context.plan.max_epochs)
    record = _record(job, job.tests[0], curve=fitting.curve)
    if fitting.pruned:
        best = max(point["validation_score"] for point in fitting.curve)
        return [
            replace(record, status="pruned", metrics={"validation_score": best, "epochs": len(fitting.curve)})
        ]
    windows = fitting.source.windows(held)
    probabilities = _predict(fitting, windows)
    labelled = windows.labels != UNLABELLED
    metrics = validation_figures(windows.labels[labelled], probabilities[labelled]) | {
        "epochs": fitted.epochs
    }
    if fitted.learned_preictal_min is not None:
        metrics["learned_preictal_min"] = fitted.learned_preictal_min
    parts = np.split(probabilities, np.cumsum([len(rows) for rows in held.values()])[:-1])
    traces = {
        f"validation-{i}.parquet": trace_to_parquet(
            fitting.cohort.table(patient), cut.held, part, cut.seizures
        )
        for i, ((patient, cut), part) in enumerate(zip(fold.validation.items(), parts, strict=True))
    }
    # Only the chosen trial's are copied to MLflow, with its refit.
    return [replace(record, metrics=metrics, details={"validation": _store(fitting, job.key, traces)})]


def _refit(fitting: Fitting) -> list[Record]:
    """Train the chosen configuration on the whole training side."""
    job, model = fitting.job, fitting.model
    started_s = time.perf_counter()
    fitted = fitting.fit(fitting.fold.train, None, job.epochs or fitting.context.plan.max_epochs)
    epochs, learned_min = fitted.epochs, fitted.learned_preictal_min
    metrics = {
        "epochs": epochs,
        "training_s": time.perf_counter() - started_s,
        "parameters": model.parameter_count(),
    }
    if learned_min is not None:
        metrics["learned_preictal_min"] = learned_min
    validation = job.chosen.details["validation"] if job.chosen else {}
    rule, grid = _alarm_rule(fitting, validation, learned_min)
    common = {"weights.safetensors": pack(model.state()), "alarm-search.json": json.dumps(grid).encode()}
    # A refit runs again for a test that it has not met, and must not replace what the others were made with.
    content = hashlib.sha256(b"".join(common.values())).hexdigest()[:12]
    files = _store(fitting, f"{job.key}/{content}", common) | validation
    notes = model.notes()
    if job.chosen:
        metrics |= {
            name: value for name, value in job.chosen.metrics.items() if name.startswith("validation_")
        }
    else:
        notes.append(
            f"{fitting.fold.patient} fold {fitting.fold.index} has too few windows of one class to spare any "
            "for validation, so it used the paper's settings."
        )
    details: dict[str, Any] = {
        "job": job.key,
        "chosen_trial": job.chosen and job.chosen.number,
        "channels": fitting.fold.channels,
        "pretrained": job.pretrained,
        "sources": job.sources,
    }
    # Everything is chosen by now. Only from here on is test signal read.
    records = [_test(fitting, fitting.cohort.fold(*test), rule, notes) for test in job.tests]
    return [
        replace(r, metrics=metrics | r.metrics, files=files | r.files, details=details | r.details)
        for r in records
    ]


def _alarm_rule(
    fitting: Fitting, validation: dict[str, str], learned_min: float | None
) -> tuple[AlarmRule, list[dict[str, float]]]:
    entry = fitting.entry
    rule = AlarmRule.of(entry.protocol, learned_min)
    rule = replace(rule, **{name: grid[0] for name, grid in entry.alarm_search.items() if len(grid) == 1})
    if entry.trials == 1 or entry.protocol.leaks or not validation:
        return rule, []
    traces: list[Trace] = []
    for key in validation.values():
        if (content := fitting.context.depot.get(key)) is None:
            raise WorkError(f"The validation probabilities {key} are missing from the workspace.")
        traces.append(read_trace(content))
    grids = entry.alarm_search
    return choose_rule(
        traces, rule, entry.protocol.task, grids.get("filter_length_s"), grids.get("threshold")
    )


def _test(fitting: Fitting, fold: Fold, rule: AlarmRule, notes: list[str]) -> Record:
    job, table = fitting.job, fitting.cohort.table(fold.patient)
    windows = fitting.source.windows({fold.patient: fold.test})
    started_s = time.perf_counter()
    probabilities = _predict(fitting, windows)
    milliseconds = 1000 * (time.perf_counter() - started_s) / len(windows)
    dependent = dependence(fitting.model.predict, windows, probabilities)
    stored = trace_to_parquet(table, fold.test, probabilities, fold.seizures)
    spans = {
        side: {p: s.tolist() for p, s in by.items()} for side, by in fold_spans(fitting.cohort, fold).items()
    }
    files = {
        "probabilities.parquet": stored,
        "spans.json": json.dumps(spans).encode(),
        "probabilities.png": draw_trace(read_trace(stored), rule, table.protocol),
    }
    sample = windows[windows.labels != UNLABELLED].thinned(EXPLAINED_PER_CLASS)
    if len(sample) and (explained := fitting.model.explain(sample)):
        files["explanation.safetensors"] = pack(explained | {"labels": sample.labels})
    metrics, details = scored(stored, rule, table.protocol)
    if flat := int(fitting.source.flat(windows.rows).sum()):
        notes = [
            *notes,
            f"Some test windows of {fold.patient} hold flat or missing signal, and are scored all the same.",
        ]
    details |= {"notes": notes, "flat_windows": flat, "dependence": dependent}
    test = (fold.patient, fold.index)
    record = _record(job, test, curve=fitting.curve, details=details)
    return replace(
        record,
        params=job.params | asdict(rule),
        metrics=metrics | {"infer_ms_per_window": milliseconds},
        files=_store(fitting, f"{job.key}/{record.key}", files),
    )


def _predict(fitting: Fitting, windows: Windows) -> Array:
    probabilities = fitting.model.predict(windows)
    if not np.isfinite(probabilities).all():
        raise Diverged("the model's probabilities are not finite (NaN or infinity)")
    return probabilities
