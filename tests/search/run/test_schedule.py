import random
from collections import Counter

import pytest

import preictal
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import load_protocol
from preictal.search.plan.entries import make_entry
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.selection import score_noise, select
from preictal.search.plan.sweepfile import ModelChoice, load_sweep
from preictal.search.run.jobs import Context
from preictal.search.run.sampling import Proposer, pruner
from preictal.search.run.schedule import Schedule
from preictal.search.run.trial import failures, run_job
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
    context = Context(work.plan, work.dataset, work.contents, workspace.artifacts, workspace.cache)

    def drive(workers, seed=0, records=None, stop_after=None, fails=lambda job: False):
        """Real jobs, finishing in a random order."""
        rng, ran, running = random.Random(seed), [], []
        schedule = Schedule(work.plan, work.studies, records or {}, lambda record: None)
        while not schedule.done and len(ran) != stop_after:
            while len(running) < workers and (job := schedule.next_job()):
                running.append(job)
            if running:
                ran.append(job := running.pop(rng.randrange(len(running))))
                refits = schedule.refits_left.total() - (job.kind == "refit")
                schedule.finish(job, failures(job, "told to") if fails(job) else run_job(job, context))
                assert schedule.refits_left.total() == refits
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


def trials(*scores, **details):
    """Trial n has scores[n]. `details` name the trials that have each mark."""
    return [
        Record(
            *(f"t{n}", "trial", "", "", 0, "pruned" if score is None else "done", n),
            metrics={"validation_score": score},
            details={name: True for name, numbers in details.items() if n in numbers},
        )
        for n, score in enumerate(scores)
    ]


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (trials(0.80, 0.81, 0.86, 0.84, 0.85, 0.83), [2, 4, 3, 0]),  # the paper's keep a place
        (trials(0.70, 0.81, 0.86, 0.84, 0.85, 0.83), [2, 4, 3, 5]),  # unless they are clearly worse
        (trials(0.90, 0.50, None, 0.85), [0, 3]),
        (trials(0.95, 0.60, 0.62, learned_nothing=[0]), [2, 1]),  # ranking well by luck does not count
        (trials(0.45, 0.40, learned_nothing=[0, 1]), [0, 1]),
        (trials(0.80, 0.85, 0.85, repeats=[2]), [1, 0]),
        (trials(None), []),
    ],
)
def test_only_what_is_clearly_worse_is_left_out_of_the_average(study, expected):
    assert [trial.number for trial in select(study, noise=0.1)] == expected


def test_a_small_validation_set_rules_out_less():
    assert [score_noise(windows) for windows in (4, 100, 10_000)] == [0.5, 0.1, 0.05]


def test_a_trial_is_pruned_only_when_clearly_behind_after_half_its_rivals_have_converged():
    hopeless = pruner([[0.5, 0.8], [0.5, 0.6, 0.8], [0.5, 0.7, 0.8, 0.9], [0.9, 0.5, 0.5]], noise=0.1)
    assert not hopeless([0.1, 0.1])
    assert hopeless([0.69, 0.1, 0.1])
    assert not hopeless([0.71, 0.1, 0.1])
    assert not pruner([[0.9] * 5] * 3, noise=0.1)([0.1] * 5)


@pytest.mark.parametrize("sampler", ["tpe", "random", "qmc", "gp"])
def test_every_sampler_proposes_the_same_after_a_replay(sampler):
    entry = make_entry(ModelChoice(name="stgat"), load_protocol("detection"), 6)

    def proposals(records, name=sampler):
        proposer = Proposer(entry, 0, 1, name)
        for n in range(6):
            params = proposer.propose(records)
            score = {"validation_score": params["plv_threshold"]}
            records.setdefault(n, Record("", "trial", "", "", 0, "done", n, params, score))
        return records

    whole = proposals({})
    assert whole[0].params == entry.params
    assert len({record.params["learning_rate"] for record in whole.values()}) == 6
    assert proposals({n: whole[n] for n in range(3)}) == whole
    assert (proposals({}, "tpe") == whole) == (sampler == "tpe")


def test_rivals_share_pretrainings_among_people_who_are_all_held_out(tmp_path):
    data = preictal.simulate(tmp_path / "six", patients=6, seizures=3, channels=2, rate_hz=64, regular=True)
    model = {
        "name": "clep-sts-net",
        "search": {"temperature": [0.9], "contrastive_weight": [0.5], "reduction_ratio": [16]},
    }
    work = plan_sweep(
        load_sweep(data=data, models=[model], protocol=QUICK, trials=3), open_dataset(data), None
    )
    schedule, learned_from, used = Schedule(work.plan, work.studies, {}, lambda record: None), {}, []
    while job := schedule.next_job():
        if job.kind == "pretraining":
            learned_from[job.key] = job.pretraining_cases
        used += [(job.tests[0][0], member.pretrained, member.trial.number) for member in job.members]
        done = job.record(
            job.tests[0], metrics={"validation_score": 1}, files={"pretrained.safetensors": job.key}
        )
        schedule.finish(job, [done])
    assert len(used) == 6 * 3
    assert all(patient not in learned_from[key] for patient, key, _ in used)
    assert {len(learned_from[key]) for _, key, number in used if number == 0} == {5}
    assert len({key for _, key, number in used if number}) == 4


def test_a_cross_patient_search_is_not_tuned_on_people_it_pretrained_on(cohort):
    sweep = load_sweep(data=cohort, models="clep-sts-net", protocol="cross-patient", patients="sim01")
    dataset = open_dataset(cohort)
    (study,) = plan_sweep(sweep, dataset, None).studies
    tuned_on = Cohort(dataset, sweep.protocol[0]).fold("sim01", 0).validation
    assert sorted([*study.pretraining_cases, *tuned_on]) == ["sim02", "sim03"]
