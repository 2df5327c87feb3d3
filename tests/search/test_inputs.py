"""What a worker keeps between jobs changes no window."""

from dataclasses import replace

import numpy as np
import pytest

from preictal.search import inputs
from preictal.search.fitting import Fitting
from preictal.search.jobs import Context, Job
from preictal.search.planning import plan_sweep
from preictal.search.sweepfile import load_sweep
from preictal.search.trial import run_job
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset
from preictal_models.windows import Feature
from tests.commands import QUICK

SPREAD = Feature("spread", lambda signal: signal.std(axis=2))


@pytest.fixture
def context(cohort, tmp_path):
    workspace = Workspace.at(tmp_path)
    sweep = load_sweep(data=cohort, models="bandpower", protocol=QUICK, patients="sim01,sim02")
    work = plan_sweep(sweep, open_dataset(cohort), workspace)
    return Context(work.plan, work.dataset, work.contents, workspace.depot, workspace.cache)


def job_of(context, patient, fold=0):
    (entry,) = context.plan.entries
    return Job("trial", "trial", "study", entry.key, ((patient, fold),), entry.params)


def source_of(context, patient, fold=0):
    cohort = context.cohort(context.plan.entries[0])
    return Fitting(job_of(context, patient, fold), context, cohort.fold(patient, fold)).source


@pytest.mark.parametrize("room", [0, inputs.HELD_BYTES])
def test_held_windows_are_those_on_disk_whatever_a_model_did_to_its_copy(context, room, monkeypatch):
    monkeypatch.setattr(inputs, "HELD_BYTES", room)
    held, fresh = source_of(context, "sim01"), source_of(replace(context, share=False), "sim01")
    rng = np.random.default_rng(0)
    for _ in range(8):
        rows = rng.choice(np.arange(0, len(held.start), 7), 20)
        for found, wanted in zip(
            *((s.read(rows), s.features(SPREAD, rows)) for s in (held, fresh)), strict=True
        ):
            np.testing.assert_array_equal(found, wanted)
            found[:] = 0


def test_a_source_is_kept_for_the_same_patient_only(context):
    first = source_of(context, "sim01")
    assert source_of(context, "sim01", fold=1) is first
    other = source_of(context, "sim02")
    assert not np.array_equal(other.read(np.arange(3)), first.read(np.arange(3)))


def test_the_same_patients_in_another_order_get_another_source(context):
    cohort = context.cohort(entry := context.plan.entries[0])
    people = [cohort.patients[name] for name in ("sim01", "sim02")]
    one, other = (inputs.Reading.of(entry, people[0].channels, order) for order in (people, people[::-1]))
    assert context.source(cohort, one).first_row != context.source(cohort, other).first_row


def test_a_cache_removed_under_a_worker_is_filled_again(context):
    source_of(context, "sim01").read(np.arange(1))
    for path in context.cache.glob("signals-v1/*.f32"):
        path.unlink()
    statuses = [run_job(job_of(context, "sim01"), context)[0].status for _ in range(2)]
    assert statuses == ["failed", "done"]
