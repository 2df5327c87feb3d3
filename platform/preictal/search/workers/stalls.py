"""Telling a job that hangs from one that is slow, and the words for one that was ended or crashed."""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from preictal.search.run.jobs import Job
from preictal.storage.records import Entry, Record
from preictal.wording import duration

TIMES_ITS_LIKE = 5  # the longest that a finished job of the same model and kind took
SHORTEST_STALL_S = 60
STALL_WITHOUT_A_LIKE_S = 300


@dataclass
class _Seen:
    mark: object
    since_s: float
    named: bool = False


class StallWatch:
    def __init__(
        self,
        entries: Mapping[str, Entry],
        records: Iterable[Record],
        mark: Callable[[str], object],
        say: Callable[[str], None],
    ) -> None:
        """`mark` gives, for a job's key, something that changes whenever that job ends an epoch."""
        self.entries, self.mark, self.say = entries, mark, say
        self._longest_s: dict[tuple[str, str], float] = {}
        self._seen: dict[str, _Seen] = {}
        for record in records:
            self.note(record)

    def note(self, record: Record) -> None:
        if record.status != "failed" and record.entry in self.entries:
            like = (self.entries[record.entry].row, record.kind)
            self._longest_s[like] = max(self._longest_s.get(like, 0), record.ended_s - record.started_s)

    def stalled(self, job: Job, started_s: float) -> bool:
        """Whether a running job has made no progress for far longer than its like. It is named once."""
        now_s, entry = time.monotonic(), self.entries[job.entry]
        if now_s - started_s < SHORTEST_STALL_S:
            return False
        mark, seen = self.mark(job.key), self._seen.get(job.key)
        if seen is None or seen.since_s < started_s or seen.mark != mark:
            seen = self._seen[job.key] = _Seen(mark, now_s if mark else started_s)
        like_s, quiet_s = self._longest_s.get((entry.row, job.kind)), now_s - seen.since_s
        if quiet_s < max(
            SHORTEST_STALL_S, STALL_WITHOUT_A_LIKE_S if like_s is None else TIMES_ITS_LIKE * like_s
        ):
            return False
        if not seen.named:
            seen.named = True
            (patient, fold), name = job.tests[0], f"trial {job.number}" if job.kind == "trial" else job.kind
            like = (
                "none like it has finished" if like_s is None else f"its like took at most {duration(like_s)}"
            )
            self.say(
                f"{entry.model}'s {name} on {patient} fold {fold} has made no progress for {duration(quiet_s)}, "
                f"and {like}. It may be hung: `trial_timeout_min` sets a limit for jobs."
            )
        return True


def timeout_cause(timeout_min: float) -> str:
    return f"It timed out: it took longer than trial_timeout_min, {timeout_min:g} min, and was stopped."


def crash_in(report: str) -> str | None:
    """What Python's fault handler wrote as a process crashed, in a few words."""
    if not (fatal := re.search(r"Fatal Python error: (.+)", report)):
        return None
    kind = fatal[1].strip().lower().replace("segmentation fault", "segmentation fault, SIGSEGV")
    frames = re.findall(
        r'File "(.+)", line (\d+) in (.+)', report.partition("Current thread")[2].split("\n\n")[0]
    )
    where = ", called from ".join(f"{name} ({file}:{line})" for file, line, name in frames[:2])
    return f"Native code crashed ({kind}){' in ' * bool(where)}{where}."
