"""The windows that a model is given, read from the signal cache and the feature cache."""

import hashlib
import io
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from filelock import FileLock

from preictal.errors import WorkError
from preictal.evaluation.cohort import Cohort, Side
from preictal.evaluation.spans import touching
from preictal.search.entries import model_class
from preictal.storage.depot import digest
from preictal.storage.records import Entry
from preictal_datasets.cache import CachedSignal, Evicted, SignalCache
from preictal_datasets.eviction import is_full, make_room, note_use
from preictal_datasets.preprocessing import Preprocessing
from preictal_datasets.signal.direct import WINDOW_COST_S, read_directly
from preictal_datasets.timeline import Patient
from preictal_models.base import Problem
from preictal_models.windows import Array, Feature, Windows

FEATURE_BATCH = 64
ATTEMPTS = 20  # to read an entry before another worker evicts it, in a cache that holds hardly two
OPEN_FILES = 700  # of features; below the usual limit of 1024
HELD_BYTES = 128 << 20  # of a source's windows, and of each feature; more is left to the system's file cache


@dataclass(frozen=True)
class Reading:
    """How one model reads one fold's recordings."""

    problem: Problem
    preprocessing: dict[str, Preprocessing]  # by patient, as mains may differ

    @classmethod
    def of(cls, entry: Entry, channels: tuple[str, ...], patients: Iterable[Patient]) -> "Reading":
        """The first patient is the one whose rate is taken where the model names none."""
        patients = list(patients)
        signal = model_class(entry).signal(entry.params, entry.protocol.lookahead)
        rate_hz = signal.rate_hz or min(recording.rate_hz for recording in patients[0].recordings)
        preprocessing = {
            patient.id: Preprocessing(
                channels,
                rate_hz,
                signal.highpass_hz,
                signal.lowpass_hz,
                ((patient.mains_hz,) if patient.mains_hz else (50.0, 60.0)) if signal.notch_mains else (),
                signal.standardize_recording,
            )
            for patient in patients
        }
        return cls(
            Problem(channels, rate_hz, round(entry.protocol.window_s * rate_hz), entry.protocol.task),
            preprocessing,
        )


class _Held:
    """Keeps each row that it fetched, if all `count` would fit. Opening files is most of a small read."""

    def __init__(self, fetch: Callable[[Array], Array], count: int) -> None:
        self.fetch, self.known = fetch, np.zeros(count, bool)
        self.values: Array | None = None

    def __call__(self, rows: Array) -> Array:
        if self.values is None:
            first = self.fetch(rows)
            if first[0].nbytes * len(self.known) <= HELD_BYTES:
                self.values = np.empty((len(self.known), *first.shape[1:]), first.dtype)
                self.values[rows], self.known[rows] = first, True
            return first
        if len(new := rows[~self.known[rows]]):
            self.values[new], self.known[new] = self.fetch(new), True
        return self.values[rows]


class CachedSource:
    """The rows of several patients' tables, end to end, as one source of windows."""

    rebuilt = 0  # entries that were evicted while a source of this process still needed them

    def __init__(
        self, cohort: Cohort, reading: Reading, cache: Path, contents: Mapping[str, str], share: bool = True
    ) -> None:
        self.cohort, self.reading, self.cache, self.contents, self.share = (
            cohort,
            reading,
            cache,
            contents,
            share,
        )
        self.signals = SignalCache(cache)
        tables = [cohort.table(patient) for patient in reading.preprocessing]
        self.recordings = [(t.patient.id, recording) for t in tables for recording in t.patient.recordings]
        firsts = np.cumsum([0, *(len(t.patient.recordings) for t in tables)])
        self.recording = np.concatenate(
            [t.recording + first for t, first in zip(tables, firsts, strict=False)]
        )
        self.start = np.round(np.concatenate([t.offset_s for t in tables]) * reading.problem.rate_hz).astype(
            int
        )
        self.first_row = dict(
            zip(reading.preprocessing, np.cumsum([0, *(len(t.label) for t in tables)]), strict=False)
        )
        self._spent_s: Counter[int] = Counter()
        self._lost: set[int] = set()
        self._opened: dict[int, CachedSignal] = {}
        self._features = lru_cache(OPEN_FILES)(self._open_features)
        self._known: dict[str, Feature] = {}
        self._held_signal = _Held(self._read, len(self.start))
        self._held_features: dict[str, _Held] = {}

    def serves(self, cohort: Cohort, reading: Reading) -> bool:
        """The patients' order counts, as it numbers the rows, and no result may depend on the job before."""
        same_order = list(reading.preprocessing) == list(self.reading.preprocessing)
        return cohort is self.cohort and reading == self.reading and same_order

    def windows(self, side: Side) -> Windows:
        parts = []
        for patient, rows in side.items():
            table, first = self.cohort.table(patient), self.first_row[patient]
            seizure = np.where(table.owner[rows] < 0, -1, table.owner[rows] + first)
            parts.append((rows + first, table.label[rows], seizure, table.to_onset_s[rows]))
        return Windows(self, *map(np.concatenate, zip(*parts, strict=True)))

    def read(self, rows: Array) -> Array:
        problem = self.reading.problem
        if not len(rows):
            return np.empty((0, len(problem.channels), problem.samples), np.float32)
        return self._held_signal(rows) if self.share else self._read(rows)

    def features(self, feature: Feature, rows: Array) -> Array:
        if not self.share or not len(rows):
            return feature.compute(self.read(rows))
        if feature.key not in self._known:
            self._known[feature.key] = feature
            self._held_features[feature.key] = _Held(partial(self._look_up, feature.key), len(self.start))
        return self._held_features[feature.key](rows)

    def flat(self, rows: Array) -> Array:
        """Whether each window touches a second in which every channel is flat or missing."""
        problem = self.reading.problem

        def touched(index: int, own: Array) -> Array:
            starts_s, spans = self.start[own] / problem.rate_hz, np.array(self._signal(index).flat_spans_s)
            return touching(starts_s, starts_s + problem.samples / problem.rate_hz, spans)

        return self._gather(rows, touched)

    def close(self) -> None:
        """Let go of files and memory now. The garbage collector might come only after many more are open."""
        self._features.cache_clear()
        self._held_features.clear()
        self._known.clear()
        self._held_signal = _Held(self._read, len(self.start))

    def _read(self, rows: Array) -> Array:
        return self._gather(rows, self._cut)

    def _cut(self, index: int, rows: Array) -> Array:
        starts, samples = self.start[rows], self.reading.problem.samples
        for _ in range(ATTEMPTS):
            if index not in self._opened and (windows := self._uncached(index, starts)) is not None:
                return windows
            with suppress(Evicted):
                return self._signal(index).windows(starts, samples)
            self._opened.pop(index, None)
            self._lost.add(index)
        raise WorkError(f"The cache {self.cache} is too small for its workers. Raise PREICTAL_CACHE_GB.")

    def _uncached(self, index: int, starts: Array) -> Array | None:
        """Pretraining takes a few windows from every recording, and these may not all fit in the cache.

        So a full cache takes in a recording only once reading around it has cost as much as that would.
        """
        if not is_full(self.cache) or self.signals.has(self._key(index)):
            return None
        patient, recording = self.recordings[index]
        self._spent_s[index] += len(starts) * WINDOW_COST_S
        if self._spent_s[index] > recording.duration_s:
            del self._spent_s[index]
            return None
        settings, samples = self.reading.preprocessing[patient], self.reading.problem.samples
        return read_directly(self.cohort.dataset, recording, settings, starts, samples)

    def _look_up(self, key: str, rows: Array) -> Array:
        return self._gather(
            rows, lambda index, own: self._features(key, index)[own - self._rows(index).start]
        )

    def _gather(self, rows: Array, fetch: Callable[[int, Array], Array]) -> Array:
        recording, result = self.recording[rows], None
        for index in np.unique(recording).tolist():
            part = fetch(index, rows[recording == index])
            if len(part) == len(rows):
                return np.asarray(part)
            if result is None:
                result = np.empty((len(rows), *part.shape[1:]), part.dtype)
            result[recording == index] = part
        assert result is not None
        return result

    def _rows(self, index: int) -> range:
        return range(*np.searchsorted(self.recording, [index, index + 1]))

    def _key(self, index: int) -> str:
        (patient, recording), dataset = self.recordings[index], self.cohort.dataset
        if self.signals.fingerprint(dataset, recording) != self.contents[recording.name]:
            raise WorkError(
                f"{recording.name} is not the file that the sweep was planned with: its content differs."
            )
        return self.signals.key(dataset, recording, self.reading.preprocessing[patient])

    def _signal(self, index: int) -> CachedSignal:
        if index not in self._opened:
            CachedSource.rebuilt += not self.signals.has(self._key(index)) and index in self._lost
            patient, recording = self.recordings[index]
            settings = self.reading.preprocessing[patient]
            self._opened[index] = self.signals.open(self.cohort.dataset, recording, settings)
        return self._opened[index]

    def _open_features(self, key: str, index: int) -> Array:
        rows = np.asarray(self._rows(index))
        grid = hashlib.sha256(self.start[rows].tobytes()).hexdigest()
        path = (
            self.cache
            / "features-v1"
            / f"{digest(self._key(index), key, grid, self.reading.problem.samples)}.npy"
        )
        if (values := _mapped(path)) is not None:
            return values
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            values = _mapped(path)
            return self._write_features(path, self._known[key], rows) if values is None else values

    def _write_features(self, path: Path, feature: Feature, rows: Array) -> Array:
        unfinished = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            # Not through a memory map, which a full disk turns into a crash.
            with unfinished.open("wb") as file:
                for start in range(0, len(rows), FEATURE_BATCH):
                    values = np.ascontiguousarray(
                        feature.compute(self.read(rows[start : start + FEATURE_BATCH]))
                    )
                    if not start:
                        make_room(self.cache, values[0].nbytes * len(rows))
                        file.write(_npy_header(values, len(rows)))
                    file.write(values.data)
            mapped = np.asarray(np.load(unfinished, mmap_mode="r"))  # before it can be evicted
            unfinished.replace(path)
            return mapped
        finally:
            unfinished.unlink(missing_ok=True)


def _mapped(path: Path) -> Array | None:
    """None where it is absent, or cut short."""
    try:
        values = np.asarray(np.load(path, mmap_mode="r"))
    except (OSError, ValueError, EOFError):
        return None
    note_use(path)
    return values


def _npy_header(example: Array, count: int) -> bytes:
    header = np.lib.format.header_data_from_array_1_0(example) | {"shape": (count, *example.shape[1:])}
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()
