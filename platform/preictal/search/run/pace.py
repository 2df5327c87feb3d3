"""How much of one worker's time a running sweep still needs, from the jobs that have ended."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from preictal.search.plan.selection import MOST_MEMBERS
from preictal.storage.records import Entry, Record


class Pace:
    def __init__(self) -> None:
        self.busy_s = 0.0
        self._seconds: dict[tuple[str, str], float] = defaultdict(float)  # by entry and kind of job
        self._jobs: Counter[tuple[str, str]] = Counter()

    def note(self, record: Record) -> None:
        self.busy_s += record.ended_s - record.started_s
        self._seconds[record.entry, record.kind] += record.ended_s - record.started_s
        self._jobs[record.entry, record.kind] += 1

    def work_left(self, entries: Sequence[Entry], jobs: Counter[str], refits: Counter[str]) -> float | None:
        """The seconds for these jobs and the refits among them, by entry. None until each model is timed."""
        of_model = defaultdict(list)
        for entry in entries:
            of_model[entry.model].append(entry.key)
        shared = {
            model: (self._mean_s(keys, "trial"), self._mean_s(keys, "refit"))
            for model, keys in of_model.items()
        }
        work_s = 0.0
        for entry in (entry for entry in entries if jobs[entry.key]):
            key, (any_trial_s, any_refit_s) = entry.key, shared[entry.model]
            if any_trial_s is None and any_refit_s is None:  # models differ a hundredfold
                return None
            fits = min(entry.trials, MOST_MEMBERS)  # a refit trains each member
            trial_s = self._mean_s([key], "trial") or any_trial_s or (any_refit_s or 0) / fits
            refit_s = self._mean_s([key], "refit") or any_refit_s or fits * trial_s
            ended = self._jobs[key, "trial"] + self._jobs[key, "refit"]
            pretraining_s = self._seconds[key, "pretraining"] / ended if ended else 0
            work_s += (jobs[key] - refits[key]) * trial_s + refits[key] * refit_s + jobs[key] * pretraining_s
        return work_s

    def _mean_s(self, keys: list[str], kind: str) -> float | None:
        count = sum(self._jobs[key, kind] for key in keys)
        return sum(self._seconds[key, kind] for key in keys) / count if count else None
