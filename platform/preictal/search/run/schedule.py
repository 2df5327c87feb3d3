"""Which job runs next. It knows nothing of Ray: anything that calls `next_job` and `finish` can drive it."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from preictal.search.plan.entries import model_class, pretraining_group
from preictal.search.plan.planning import Study
from preictal.search.plan.selection import select
from preictal.search.run.jobs import Job, Member
from preictal.search.run.sampling import Proposer, seed_from
from preictal.search.run.trial import failures
from preictal.storage.artifacts import digest
from preictal.storage.records import NO_TRIAL, RULES, Entry, Plan, Record, refit_key

MOST_COMPLETED_CURVES = 20
DRAWS_SINCE_FORMAT = 3  # before it, a search's seed also depended on the alarm settings


@dataclass
class _Progress:
    study: Study
    entry: Entry
    records: dict[int, Record]  # finished trials, and on resuming also failed ones, until they are retried
    settled: set[int]
    proposer: Proposer | None = None
    proposed: int = 0
    waiting: list[Job] = field(default_factory=list)  # for their pretraining
    refit_started: bool = False
    later: list[tuple[Study, Entry]] = field(default_factory=list)  # points that will rescore this one's fit


class Schedule:
    def __init__(
        self, plan: Plan, studies: list[Study], records: dict[str, Record], keep: Callable[[Record], None]
    ) -> None:
        """`records` is what earlier runs finished. `keep` is called with every new record."""
        self.plan, self.records, self.keep = plan, dict(records), keep
        self.running: dict[str, Job] = {}
        self.failed: list[Record] = []
        self.remaining: Counter[str] = Counter()  # entry -> trials and refits still to finish
        self.skipped = 0
        self._open: dict[str, _Progress] = {}
        self._failed_pretraining: dict[str, str] = {}
        self._fits: dict[tuple[str, str, int], Record] = {}  # by a refit's job, patient and fold
        self._note_fits(records.values())
        entries, counted = {entry.key: entry for entry in plan.entries}, set()
        for study in studies:
            if plan.begun_in_format < DRAWS_SINCE_FORMAT:
                study = replace(study, draws=study.id)
            entry, trials = entries[study.entry], study.trials
            known = {n: records[key] for n in range(trials) if (key := _trial_key(study, n)) in records}
            settled = {n for n, record in known.items() if record.status != "failed"}
            progress = _Progress(study, entry, known, settled)
            refit = self._refit(progress) if len(settled) == trials else None
            ended = all(self._kept(entry, test) for test in study.tests) or (refit and not refit.tests)
            if study.id not in counted:
                self.skipped += trials if ended else len(settled)
                counted.add(study.id)
            if ended:
                self.skipped += 1
            elif study.id in self._open:
                self.remaining[entry.key] += 1
                self._open[study.id].later.append((study, entry))
            else:
                self.remaining[entry.key] += trials - len(settled) + 1
                self._open[study.id] = progress
        self.total = self.skipped + self.remaining.total()

    @property
    def done(self) -> bool:
        return not self._open and not self.running

    @property
    def refits_left(self) -> Counter[str]:
        """By entry: those of `remaining` that are no trials."""
        return Counter(
            entry.key for one in self._open.values() for entry in (one.entry, *(e for _, e in one.later))
        )

    def next_job(self, entries: Collection[str] | None = None) -> Job | None:
        """A job that can start now, of one of these entries. None while all that is left has to wait."""
        for study in list(self._open):
            asked = None
            # A point's refit can end without running, and the study's next point then has its turn.
            while (progress := self._open.get(study)) and progress is not asked:
                asked = progress
                if (entries is None or progress.entry.key in entries) and (job := self._next_of(progress)):
                    self.running[job.key] = job
                    return job
        return None

    def finish(self, job: Job, records: list[Record]) -> None:
        self.running.pop(job.key, None)
        for record in records:
            self.keep(record)
            self.records[record.key] = record
        self.failed += [record for record in records if record.status == "failed"]
        if job.kind == "pretraining":
            if records[0].error:
                self._failed_pretraining[job.key] = records[0].error
            return
        self.remaining[job.entry] -= 1
        if job.kind == "refit":
            self._note_fits(records)
            if later := (progress := self._open[job.study]).later:
                (study, entry), *rest = later
                self._open[job.study] = replace(
                    progress, study=study, entry=entry, later=rest, refit_started=False
                )
            else:
                del self._open[job.study]
        else:
            self._open[job.study].records[job.number] = records[0]
            self._open[job.study].settled.add(job.number)

    def _note_fits(self, records: Iterable[Record]) -> None:
        for record in records if self.plan.grid else ():
            if record.status == "done" and (job := record.details.get("job")):
                self._fits[job, record.patient, record.fold] = record

    def _next_of(self, progress: _Progress) -> Job | None:
        self._propose(progress)
        for job in list(progress.waiting):
            wanted = [member.params for member in job.members] or [job.params]
            pretrainings = [self._pretraining(progress, params) for params in wanted]
            missing = [p for p in pretrainings if p and not self._pretrained(p)]
            if cause := next(filter(None, (self._failed_pretraining.get(p.key) for p in missing)), None):
                progress.waiting.remove(job)
                self.finish(job, failures(job, f"Its pretraining failed. {cause}"))
                return self._next_of(progress) if job.kind == "trial" else None
            if not missing:
                progress.waiting.remove(job)
                return self._supplied(job, pretrainings)
            if idle := [pretraining for pretraining in missing if pretraining.key not in self.running]:
                return idle[0]
        return None

    def _pretrained(self, pretraining: Job | None) -> str | None:
        done = self.records.get(pretraining.key) if pretraining else None
        return done.files.get("pretrained.safetensors") if done else None

    def _supplied(self, job: Job, pretrainings: list[Job | None]) -> Job:
        members = tuple(
            replace(
                member,
                pretraining_cases=pretraining.pretraining_cases,
                pretrained=self._pretrained(pretraining),
            )
            if pretraining
            else member
            for member, pretraining in zip(job.members, pretrainings, strict=False)
        )
        return replace(job, members=members, pretrained=self._pretrained(pretrainings[0]))

    def _propose(self, progress: _Progress) -> None:
        """Queue every trial whose predecessors allow it, then the refit."""
        study, parallel = progress.study, self.plan.parallel_trials
        while (number := progress.proposed) < study.trials and (
            number < parallel or number - parallel in progress.settled
        ):
            if progress.proposer is None:
                seed = (self.plan.seed_of(progress.entry), study.draws)
                progress.proposer = Proposer(progress.entry, seed, parallel, self.plan.sampler)
            params = progress.proposer.propose(progress.records)
            progress.proposed += 1
            if number not in progress.settled:
                self._queue_trial(progress, number, params)
        if len(progress.settled) == study.trials and not progress.refit_started:
            progress.refit_started = True
            refit = self._refit(progress)
            if not any(member.selected for member in refit.members):
                self.finish(refit, failures(refit, NO_TRIAL + (progress.records[0].error or "")))
            elif refit.tests:
                progress.waiting.append(refit)
            else:
                self.finish(refit, [])

    def _queue_trial(self, progress: _Progress, number: int, params: dict[str, Any]) -> None:
        study = progress.study
        earlier = [progress.records[n] for n in range(number - self.plan.parallel_trials + 1)]
        curves = [
            tuple(point["validation_score"] for point in record.curve if "validation_score" in point)
            for record in earlier
            if record.status == "done" and self.plan.prune and "repeats" not in record.details
        ]
        completed_curves = tuple(curve for curve in curves if curve)[-MOST_COMPLETED_CURVES:]
        key = _trial_key(study, number)
        job = Job(key, "trial", study.id, study.entry, study.tests, params, number, study.pretraining_cases)
        job = replace(job, completed_curves=completed_curves, noise=study.noise)
        same = next((r for r in earlier if r.params == params and r.status != "failed"), None)
        if same is None:
            progress.waiting.append(job)
        else:  # the same settings and seed would train the same model
            now_s, details = time.time(), same.details | {"repeats": same.number}
            self.finish(
                job, [replace(same, key=key, number=number, details=details, started_s=now_s, ended_s=now_s)]
            )

    def _refit(self, progress: _Progress) -> Job:
        """The refit of the selected trials, with those tests that it has not met yet."""
        study, entry = progress.study, progress.entry
        selected, seed = select(progress.records.values(), study.noise), self.plan.seed_of(entry)
        paper = next((trial for trial in selected if trial.number == 0), None)
        # Each rival has a seed of its own, so that the average also evens out the luck of a start.
        members = (
            Member(entry.params, seed, paper, selected=bool(paper) or not study.trials),
            *(Member(t.params, seed_from(seed, t.number), t) for t in selected if t is not paper),
        )
        key = f"refit-{digest(study.id, entry.trials, [trial.number for trial in selected], RULES)}"
        met = {test: self.records.get(refit_key(entry.key, *test)) for test in study.tests}
        tests = tuple(
            test
            for test, record in met.items()
            if record is None or (record.details.get("job") != key and not self._kept(entry, test))
        )
        job = Job(
            key, "refit", study.id, entry.key, tests, entry.params, entry.trials, study.pretraining_cases
        )
        fitted = tuple(self._fits[key, *test] for test in tests if (key, *test) in self._fits)
        return replace(job, members=members, draws=study.draws, fitted=fitted * (len(fitted) == len(tests)))

    def _kept(self, entry: Entry, test: tuple[str, int]) -> bool:
        """Whether this test was finished under earlier rules. Its result then stands."""
        record = self.records.get(refit_key(entry.key, *test))
        if record is None or record.status != "done":
            return False
        return record.number == entry.trials and record.details.get("rules") != RULES

    def _pretraining(self, progress: _Progress, params: dict[str, Any]) -> Job | None:
        """One job for all that agree in what pretraining depends on, and in whom it learns from.

        The paper's settings learn from everyone else. A rival's are shared by a group of people, all held out.
        """
        study, entry = progress.study, progress.entry
        depends_on = model_class(entry).pretraining_params
        relevant = depends_on(params) if study.pretraining_cases else None
        if relevant is None:
            return None
        pretraining_cases = (
            study.pretraining_cases if relevant == depends_on(entry.params) else study.shared_cases
        )
        problem, group = study.problem, pretraining_group(entry)
        key = f"pretraining-{digest(group, pretraining_cases, problem.channels, problem.rate_hz, relevant, RULES)}"
        return Job(
            key,
            "pretraining",
            key,
            entry.key,
            study.tests[:1],
            entry.params | relevant,
            pretraining_cases=pretraining_cases,
        )


def _trial_key(study: Study, number: int) -> str:
    return f"trial-{study.id}-{number}"
