import random
from collections import Counter
from dataclasses import replace

import pytest

from preictal.evaluation.cohort import Cohort
from preictal.search.jobs import Context
from preictal.search.planning import plan_sweep
from preictal.search.sampling import pruner
from preictal.search.schedule import Schedule
from preictal.search.sweepfile import load_sweep
from preictal.search.trial import failures, run_job
from preictal.storage.records import Record
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset
from tests.commands import QUICK


@pytest.fixture(scope="module")
def drive(cohort, tmp_path_factory):
    workspace = Workspace.at(tmp_path_factory.mktemp("schedule"))
    work = plan_sweep(
        load_sweep(data=cohort, models="bandpower", protocol=QUICK, patients="sim01", trials=8),
        open_dataset(cohort),
        workspace,
    )
    context = Context(work.plan, work.dataset, work.contents, workspace.depot, workspace.cache)

    def drive(workers, seed=0, records=None, stop_after=None, fails=lambda job: False):
        """Real jobs, finishing in a random order."""
        rng, ran, running = random.Random(seed), [], []
        schedule = Schedule(work.plan, work.studies, records or {}, lambda record: None)
        while not schedule.done and len(ran) != stop_after:
            while len(running) < workers and (job := schedule.next_job()):
                running.append(job)
            if running:
                ran.append(job := running.pop(rng.randrange(len(running))))
                schedule.finish(job, failures(job, "told to") if fails(job) else run_job(job, context))
        return schedule.records, [job.key for job in ran]

    return drive


def outcome(records):
    return {
        key: (r.status, r.params, r.metrics.get("validation_score"), r.metrics.get("auc"))
        for key, r in records.items()
    }


def test_the_order_in_which_workers_finish_changes_nothing(drive):
    serial = outcome(drive(1)[0])
    assert len(serial) == 18
    assert outcome(drive(3, seed=1)[0]) == outcome(drive(8, seed=2)[0]) == serial


@pytest.mark.parametrize("stop_after", [1, 7, 17])
def test_a_resumed_search_runs_each_job_once_and_ends_the_same(drive, stop_after):
    partial, first = drive(3, seed=stop_after, stop_after=stop_after)
    resumed, second = drive(2, records=partial)
    assert set(Counter(first + second).values()) == {1}
    assert outcome(resumed) == outcome(drive(1)[0])


def test_a_failed_trial_is_tried_again_with_its_own_parameters(drive):
    partial, _ = drive(2, fails=lambda job: job.kind == "trial" and job.number == 3)
    assert Counter((r.kind, r.status) for r in partial.values()) == {
        ("trial", "done"): 14,
        ("trial", "failed"): 2,
        ("refit", "done"): 2,
    }
    resumed, ran = drive(2, records=partial)
    retried = [key for key in ran if key.startswith("trial")]
    assert len(retried) == 2
    assert all(
        resumed[key].params == partial[key].params and resumed[key].status == "done" for key in retried
    )


@pytest.mark.parametrize(("rival", "epochs"), [("done", 4), ("pruned", 14)])
def test_the_winner_of_a_pruned_study_is_refitted_for_all_the_epochs_that_it_ran(cohort, rival, epochs):
    sweep = load_sweep(data=cohort, models="bandpower", protocol=QUICK, patients="sim01", trials=2)
    work = plan_sweep(sweep, open_dataset(cohort), None)
    schedule = Schedule(work.plan, work.studies[:1], {}, lambda record: None)
    for status, score in (("done", 0.9), (rival, 0.5)):
        job = schedule.next_job()
        record = Record(job.key, "trial", job.entry, *job.tests[0], status, job.number, job.params)
        figures = {"validation_score": score, "epochs": 4}
        schedule.finish(job, [replace(record, metrics=figures, curve=[figures] * 14)])
    refit = schedule.next_job()
    assert (refit.kind, refit.chosen.number, refit.epochs) == ("refit", 0, epochs)


def test_a_trial_is_pruned_only_after_warming_up_and_below_the_top_quarter():
    hopeless = pruner([[0.5, 0.6], [0.5, 0.6, 0.7], [0.5, 0.7, 0.7, 0.9], [0.9, 0.5, 0.5]])
    assert not hopeless([0.1])
    assert hopeless([0.74, 0.1])
    assert not hopeless([0.76, 0.1])
    assert hopeless([0.76, 0.1, 0.1, 0.1, 0.1])
    assert not pruner([[0.9] * 5] * 3)([0.1] * 5)


def test_a_cross_patient_search_is_not_tuned_on_people_it_pretrained_on(cohort):
    sweep = load_sweep(data=cohort, models="clep-sts-net", protocol="cross-patient", patients="sim01")
    dataset = open_dataset(cohort)
    (study,) = plan_sweep(sweep, dataset, None).studies
    tuned_on = Cohort(dataset, sweep.protocol[0]).fold("sim01", 0).validation
    assert sorted([*study.sources, *tuned_on]) == ["sim02", "sim03"]
