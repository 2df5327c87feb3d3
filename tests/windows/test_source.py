"""What a worker keeps between jobs changes no window."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from preictal.search.plan.entries import model_input
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.search.run.fitting import Fitting
from preictal.search.run.jobs import Context, Job
from preictal.search.run.trial import run_job
from preictal.storage.workspace import Workspace
from preictal.windows import source as sources
from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.eviction import used_bytes
from preictal_models.windows import Feature
from tests.commands import QUICK

SPREAD = Feature("spread", lambda signal: signal.std(axis=2))


@pytest.fixture
def context(cohort, tmp_path):
    workspace = Workspace.at(tmp_path)
    sweep = load_sweep(data=cohort, models="bandpower", protocol=QUICK, patients="sim01,sim02")
    work = plan_sweep(sweep, open_dataset(cohort), workspace)
    return Context(work.plan, work.dataset, work.contents, workspace.artifacts, workspace.cache)


def job_of(context, patient, fold=0):
    (entry,) = context.plan.entries
    return Job("trial", "trial", "study", entry.key, ((patient, fold),), entry.params)


class Unheld:
    """Reads every row from the signal cache, and computes its features anew."""

    def __init__(self, source):
        self.read = source._read

    def features(self, feature, rows):
        return feature.compute(self.read(rows))


def source_of(context, patient, fold=0):
    cohort = context.cohort(context.plan.entries[0])
    return Fitting(job_of(context, patient, fold), context, cohort.fold(patient, fold)).source


@pytest.mark.parametrize("room", [0, sources.HELD_BYTES])
def test_held_windows_are_those_on_disk_whatever_a_model_did_to_its_copy(context, room, monkeypatch):
    monkeypatch.setattr(sources, "HELD_BYTES", room)
    held, fresh = source_of(context, "sim01"), Unheld(source_of(replace(context, _latest=[]), "sim01"))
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
    one, other = (model_input(entry, people[0].channels, order) for order in (people, people[::-1]))
    assert context.source(cohort, one).first_row != context.source(cohort, other).first_row


def test_a_cache_removed_under_a_worker_is_filled_again(context):
    source_of(context, "sim01").read(np.arange(1))
    for path in context.cache.glob("signals-v1/*.f32"):
        path.unlink()
    rebuilt = sources.CachedSource.rebuilt
    assert run_job(job_of(context, "sim01"), context)[0].status == "done"
    assert sources.CachedSource.rebuilt == rebuilt + 1


def test_workers_that_evict_each_others_entries_read_the_same_windows(context, monkeypatch):
    def read(patient, own):
        source, rows = source_of(own, patient), np.arange(0, 600, 37)
        return [(source.read(rows + i), source.features(SPREAD, rows + i)) for i in range(3)]

    monkeypatch.setattr(sources, "HELD_BYTES", 0)
    patients = ["sim01", "sim02", "sim01"]
    expected = [read(patient, context) for patient in patients]
    limit = used_bytes(context.cache) // 4
    monkeypatch.setenv("PREICTAL_CACHE_GB", str(limit / 1e9))
    small = [replace(context, cache_folder=context.cache / "small", _latest=[]) for _ in patients]
    with ThreadPoolExecutor(len(patients)) as workers:
        np.testing.assert_equal(list(workers.map(read, patients, small)), expected)
    assert 0 < used_bytes(small[0].cache) <= limit


def test_a_full_cache_is_read_around_until_a_recording_is_worth_taking_in(context, monkeypatch):
    monkeypatch.setattr(sources, "HELD_BYTES", 0)
    rows = np.random.default_rng(0).permutation(len(source_of(context, "sim02").start))
    expected = source_of(context, "sim02").read(rows)
    small = replace(context, cache_folder=context.cache / "small", _latest=[])
    source_of(small, "sim01").read(np.arange(600))
    monkeypatch.setenv("PREICTAL_CACHE_GB", str(used_bytes(small.cache) / 1e9))
    before = set(small.cache.glob("signals-v1/*.f32"))
    np.testing.assert_array_equal(source_of(small, "sim02").read(rows[:40]), expected[:40])
    assert set(small.cache.glob("signals-v1/*.f32")) == before
    np.testing.assert_array_equal(source_of(small, "sim02").read(rows), expected)
    assert set(small.cache.glob("signals-v1/*.f32")) != before
