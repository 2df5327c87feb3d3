"""A patient's time as a reader meets it: the time of day, gaps, and the page that a turn leads to."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from preictal_datasets.timeline import Recording

INTO_GAP = 0.1  # the share of a page that shows the gap which a turn has jumped over
PLACEHOLDER_YEARS = 2000  # up to this year, a start on the stroke of New Year is what an anonymiser wrote


def elapsed_text(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' * (round(seconds) < 0)}{minutes // 60}:{minutes % 60:02}:{rest:02}"


def duration_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def recording_at(recordings: Sequence[Recording], at_s: float) -> Recording:
    """The one that holds this time, or else the nearest."""
    return min(reversed(recordings), key=lambda r: max(r.start_s - at_s, at_s - r.end_s, 0))


def time_of_day(recordings: Sequence[Recording], at_s: float) -> str | None:
    """On the clock of the place of recording. None where the data does not give it."""
    first, recording = recordings[0].started_at, recording_at(recordings, at_s)
    if not recording.started_at or (
        first and first.year <= PLACEHOLDER_YEARS and f"{first:%m%d%H%M%S}" == "0101000000"
    ):
        return None
    at = recording.started_at + timedelta(seconds=(recording.utc_offset_s or 0) + at_s - recording.start_s)
    return f"{at + timedelta(microseconds=1000):%H:%M:%S}"


@dataclass(frozen=True)
class Page:
    recordings: Sequence[Recording]
    start_s: float
    length_s: float

    @classmethod
    def around(cls, recordings: Sequence[Recording], at_s: float, length_s: float) -> "Page":
        start_s = min(at_s - length_s / 2, recordings[-1].end_s - length_s)
        return cls(recordings, max(recordings[0].start_s, start_s), length_s)

    @property
    def end_s(self) -> float:
        return self.start_s + self.length_s

    @property
    def span_s(self) -> tuple[float, float]:
        return self.start_s, self.end_s

    @property
    def middle_s(self) -> float:
        return self.start_s + self.length_s / 2

    @property
    def held(self) -> list[Recording]:
        return [r for r in self.recordings if r.start_s < self.end_s and r.end_s > self.start_s]

    @property
    def breaks(self) -> list[tuple[float, float]]:
        """The gaps on this page, whole. One of no length lies between files whose distance is unknown."""
        return [
            (before.end_s, after.start_s if before.clock == after.clock else before.end_s)
            for before, after in zip(self.recordings, self.recordings[1:], strict=False)
            if before.end_s <= self.end_s and after.start_s >= self.start_s
            if before.clock != after.clock or after.start_s - before.end_s > 0.5 / before.rate_hz
        ]

    def turned(self, forward: bool) -> float | None:
        """The middle of the next page that has signal, or None at the end."""
        margin_s, half_s = INTO_GAP * self.length_s, self.length_s / 2
        if forward:
            ahead = (r for r in self.recordings if r.end_s > self.end_s + 1e-3)
            at_s = next((max(self.end_s, r.start_s - margin_s) + half_s for r in ahead), None)
        else:
            behind = (r for r in reversed(self.recordings) if r.start_s < self.start_s - 1e-3)
            at_s = next((min(self.start_s, r.end_s + margin_s) - half_s for r in behind), None)
        return None if at_s is None else Page.around(self.recordings, at_s, self.length_s).middle_s

    def time_text(self, at_s: float) -> str:
        """The time of day or, where that is unknown, the time since the first recording began."""
        return time_of_day(self.recordings, at_s) or "+" + elapsed_text(at_s)
