"""The folds of a sweep, to train on by hand."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.search.run.fitting import Fitting
from preictal.search.run.jobs import Context, Job
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset


def fittings(folder: Path, **fields: Any) -> Iterator[Fitting]:
    """Each with an untrained model at the paper's settings. Use one before asking for the next."""
    sweep, workspace = load_sweep(**fields), Workspace.at(folder)
    work = plan_sweep(sweep, open_dataset(sweep.data), workspace)
    context = Context(work.plan, work.dataset, work.contents, workspace.artifacts, workspace.cache, 1, 1e9)
    for study in work.studies:
        entry = context.entries[study.entry]
        job = Job(study.id, "trial", study.id, entry.key, study.tests, entry.params)
        yield Fitting(job, context, context.cohort(entry).fold(*study.tests[0]))
