"""The learning curves of jobs that are still running. They are for watching: nothing is resumed from them."""

import time
from contextlib import suppress
from dataclasses import replace

from preictal.storage.artifacts import LOCAL_ONLY, ArtifactStore, FolderStore
from preictal.storage.records import Record

EVERY_S = 5.0  # so a short job costs nothing


class LiveCurve:
    """A job's side. A refit trains several members in turn, and only its first is shown."""

    def __init__(self, artifacts: ArtifactStore, record: Record, every_s: float) -> None:
        self.artifacts, self.record = artifacts, replace(record, started_s=time.time())
        self.every_s, self._sent_s = min(every_s, EVERY_S), time.monotonic()
        self._followed: list[dict[str, float]] | None = None

    def update(self, curve: list[dict[str, float]]) -> None:
        if self._followed is None:
            self._followed = curve
        if time.monotonic() - self._sent_s >= self.every_s:  # a later member's epoch shows that the job lives
            self._sent_s = time.monotonic()
            with suppress(OSError):  # no reason to stop training
                self.artifacts.put(
                    f"{LOCAL_ONLY}{self.record.key}.json",
                    replace(self.record, curve=self._followed).to_json(),
                )


def live_records(sweep: FolderStore) -> list[Record]:
    records = []
    for file in sorted((sweep.folder / LOCAL_ONLY).glob("*.json")):
        with suppress(OSError, ValueError, TypeError):
            records.append(Record.from_json(file.read_bytes()))
    return records


def written_ns(sweep: FolderStore, key: str) -> int | None:
    """When a running job last sent its curve."""
    try:
        return (sweep.folder / LOCAL_ONLY / f"{key}.json").stat().st_mtime_ns
    except OSError:
        return None


def forget_live(sweep: FolderStore, key: str | None = None) -> None:
    """One job's, or all that an earlier driver left."""
    folder = sweep.folder / LOCAL_ONLY
    for file in [folder / f"{key}.json"] if key else folder.glob("*.json"):
        file.unlink(missing_ok=True)
