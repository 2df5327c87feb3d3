"""A monitor run over files, with its warnings as events."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path, PurePosixPath
from typing import Any

from preictal.evaluation.alarms import CLOCK_S
from preictal.evaluation.clock import header_time_of_day_s
from preictal.evaluation.spans import TICK_S
from preictal.warning.bundle import read_bundle
from preictal.warning.monitor import Monitor, Reading
from preictal_datasets.errors import DataError
from preictal_datasets.signal.chunks import open_files, read_chunks
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.timeline import Recording


class Replay:
    def __init__(self, bundle: Path, files: Sequence[str], model_file: Path | None) -> None:
        stored = read_bundle(bundle)
        self._rule, self._task = stored.alarm, stored.task
        # Channels and rate are converted as the files are read; the filters are the monitor's.
        self._settings = Preprocessing(stored.preprocessing.channels, stored.preprocessing.rate_hz)
        self._dataset = open_files(files)
        self._patient = self._dataset.patients[0]
        for recording in self._patient.recordings:  # a missing channel is reported before hours of work
            next(read_chunks(self._dataset, recording, self._settings), None)
        self._monitor = Monitor(bundle, model_file=model_file)
        self._lit: list[list[float]] = []
        self._alarms_s: list[float] = []
        self._windows = self._lit_windows = 0
        rates = sorted({r.rate_hz for r in self._patient.recordings} - {self._settings.rate_hz})
        self.notes = [
            *self._patient.notes,
            *(f"Resampling from {hz:g} Hz to {self._settings.rate_hz:g} Hz." for hz in rates),
        ]

    def events(self) -> Iterator[dict[str, Any]]:
        """One for each window. `end_s` counts from its file's start."""
        for recording in self._patient.recordings:
            self._monitor.restart(_start_s(recording), time_of_day_s=header_time_of_day_s(recording))
            for chunk in read_chunks(self._dataset, recording, self._settings):
                for reading in self._monitor.push(chunk):
                    self._note(reading)
                    into_s = reading.end_s - _start_s(recording)
                    time = (
                        recording.started_at
                        and (recording.started_at + timedelta(seconds=into_s)).isoformat()
                    )
                    place = {"end_s": round(recording.offset_s + into_s, 6), "time": time}
                    yield {"file": recording.name, **asdict(reading), **place}

    def summary(self) -> dict[str, Any]:
        return {
            "hours": self._patient.hours,
            "windows": self._windows,
            "alarms": len(self._alarms_s),
            "time_in_warning": self._lit_windows / self._windows if self._windows else None,
        }

    def write_bids(self, folder: Path) -> None:
        """An events file for each signal file: its alarms, and the stretches in which the warning was lit."""
        rows: dict[str, list[tuple[float, float, str]]] = {name: [] for name in self._patient.files}
        lit = "seizure_detection" if self._task == "detect" else "seizure_warning"
        for recording in self._patient.recordings:
            first_s, last_s = _start_s(recording), _start_s(recording) + recording.duration_s
            shift_s = recording.offset_s - first_s
            spans = [(max(start, first_s), min(end, last_s)) for start, end in self._lit]
            rows[recording.name] += [
                (start + shift_s, end - start, lit) for start, end in spans if end > start
            ]
            rows[recording.name] += [
                (t + shift_s, 0, "alarm") for t in self._alarms_s if first_s < t <= last_s + TICK_S
            ]
        for name, events in rows.items():
            file = PurePosixPath(name)
            path = folder / file.parent / f"{re.sub('_i?eeg$', '', file.stem)}_events.tsv"
            _write_events(path, sorted(events))

    def _note(self, reading: Reading) -> None:
        self._windows += 1
        self._lit_windows += reading.warning
        if reading.alarm:
            self._alarms_s.append(reading.end_s)
        if reading.smoothed > reading.threshold:
            if not self._lit or reading.end_s > self._lit[-1][1] + TICK_S:
                self._lit.append([reading.end_s, 0.0])
            self._lit[-1][1] = reading.end_s + self._rule.warning_s


def _start_s(recording: Recording) -> float:
    return recording.start_s + recording.clock * CLOCK_S


def _write_events(path: Path, events: list[tuple[float, float, str]]) -> None:
    headings = ["onset", "duration", "trial_type", "source"]
    # A BIDS folder keeps its clinicians' annotations under the very same name.
    if path.exists() and path.read_text(errors="replace").partition("\n")[0] != "\t".join(headings):
        raise DataError(f"{path} exists and holds someone else's events. Give --events another folder.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, delimiter="\t", lineterminator="\n")
        table.writerows(
            [headings, *([f"{onset:.3f}", f"{length:.3f}", kind, "model"] for onset, length, kind in events)]
        )
