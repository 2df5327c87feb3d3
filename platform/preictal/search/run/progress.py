"""The one progress display of a sweep, on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from preictal.search.run.pace import Pace
from preictal.search.run.schedule import Schedule
from preictal.storage.records import Record
from preictal.wording import duration

LINE_EVERY_S = 30  # where standard error is a log, not a terminal


class Display:
    def __init__(self, console: Console) -> None:
        self.console = console
        self.pace = Pace()
        self._estimate: tuple[float, float | None] = (0.0, None)  # as of which result, and the seconds left
        self.first_s: float | None = None
        self.expected_end_s: float | None = None  # Unix time
        self.last_s = self._printed_s = time.monotonic()
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
        self._bar = Progress(
            *columns,
            TextColumn("{task.fields[status]}", markup=False),
            console=console,
            transient=True,
            refresh_per_second=2,
            disable=not console.is_terminal,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("Planning", total=None, status="")

    def say(self, text: str) -> None:
        self.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    @contextmanager
    def showing(self) -> Iterator[None]:
        with self._bar:
            yield

    def stage(self, name: str, done: int = 0, total: int | None = None, status: str = "") -> None:
        self._bar.update(self._task, description=name, completed=done, total=total, status=status)
        if not self.console.is_terminal and total and time.monotonic() - self._printed_s >= LINE_EVERY_S:
            self._printed_s = time.monotonic()
            self.say(f"{name}: {done}/{total}  {status}")

    def note(self, record: Record) -> None:
        self.last_s = time.monotonic()
        self.first_s = self.first_s or self.last_s - (record.ended_s - record.started_s)
        self.pace.note(record)

    def update(self, schedule: Schedule) -> None:
        status = "starting workers" if self.first_s is None else "timing the models"
        if self._estimate[0] != self.last_s:  # Ray asks many times a second, and only a result changes it
            self._estimate = self.last_s, self._left_s(schedule)
        if left_s := self._estimate[1]:  # which was so when the last result came
            status = f"about {duration(left_s)} left"
            self.expected_end_s = time.time() - (time.monotonic() - self.last_s) + left_s
        if schedule.failed:
            status += f", {len(schedule.failed)} failed"
        self.stage("Trials and refits", schedule.total - schedule.remaining.total(), schedule.total, status)

    def _left_s(self, schedule: Schedule) -> float | None:
        """The remaining work, over the workers' joint pace so far."""
        work_s = self.pace.work_left(schedule.plan.entries, schedule.remaining, schedule.refits_left)
        if work_s is None or not self.pace.busy_s or self.first_s is None:
            return None
        return max(1, work_s * min(1, (self.last_s - self.first_s) / self.pace.busy_s))
