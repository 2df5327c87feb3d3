"""The windows that a model is given, read from the signal cache and the feature cache."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from preictal.errors import WorkError
from preictal.evaluation.cohort import Cohort, RowsByPatient
from preictal.evaluation.history import past_of
from preictal.storage.artifacts import digest
from preictal.windows.feature_files import feature_file
from preictal.windows.model_input import ModelInput
from preictal_datasets.signal.cache import CachedSignal, Evicted, SignalCache
from preictal_datasets.signal.direct import WINDOW_COST_S, read_directly
from preictal_datasets.signal.eviction import is_full
from preictal_datasets.timeline import Recording
from preictal_models.past import Past
from preictal_models.windows import Array, Feature, Windows

ATTEMPTS = 20  # to read an entry before another worker evicts it, in a cache that holds hardly two
OPEN_FILES = 700  # of features; below the usual limit of 1024
HELD_BYTES = 128 << 20  # of a source's windows, and of each feature; more is left to the system's file cache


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
        self, cohort: Cohort, model_input: ModelInput, cache: Path, contents: Mapping[str, str]
    ) -> None:
        self.cohort, self.model_input, self.cache, self.contents = cohort, model_input, cache, contents
        self.signals = SignalCache(cache)
        tables = [cohort.table(patient) for patient in model_input.preprocessing]
        self.recordings = [(t.patient.id, recording) for t in tables for recording in t.patient.recordings]
        firsts = np.cumsum([0, *(len(t.patient.recordings) for t in tables)])
        self.recording = np.concatenate(
            [t.recording + first for t, first in zip(tables, firsts, strict=False)]
        )
        offsets_s = np.concatenate([t.offset_s for t in tables])
        self.start = np.round(offsets_s * model_input.problem.rate_hz).astype(int)
        self.first_row = dict(
            zip(model_input.preprocessing, np.cumsum([0, *(len(t.label) for t in tables)]), strict=False)
        )
        self._spent_s: Counter[int] = Counter()
        self._lost: set[int] = set()
        self._opened: dict[int, CachedSignal] = {}
        self._features = lru_cache(OPEN_FILES)(self._open_features)
        self._known: dict[str, Feature] = {}
        self._held_signal = _Held(self._read, len(self.start))
        self._held_features: dict[str, _Held] = {}

    def serves(self, cohort: Cohort, model_input: ModelInput) -> bool:
        """The patients' order counts, as it numbers the rows, and no result may depend on the job before."""
        same_order = list(model_input.preprocessing) == list(self.model_input.preprocessing)
        return cohort is self.cohort and model_input == self.model_input and same_order

    def past(self, hidden: Mapping[str, Array]) -> Past:
        """Every recorded window but those in each patient's `hidden` spans."""
        return past_of([self.cohort.table(patient) for patient in self.model_input.preprocessing], hidden)

    def windows(self, side: RowsByPatient, past: Past | None = None) -> Windows:
        parts = []
        for patient, rows in side.items():
            table, first = self.cohort.table(patient), self.first_row[patient]
            seizure = np.where(table.owner[rows] < 0, -1, table.owner[rows] + first)
            parts.append((rows + first, table.label[rows], seizure, table.to_onset_s[rows]))
        rows, labels, seizure, to_onset_s = map(np.concatenate, zip(*parts, strict=True))
        return Windows(self, rows, labels, seizure, to_onset_s, past)

    def read(self, rows: Array) -> Array:
        problem = self.model_input.problem
        if not len(rows):
            return np.empty((0, len(problem.channels), problem.samples), np.float32)
        return self._held_signal(rows)

    def features(self, feature: Feature, rows: Array) -> Array:
        if not len(rows):
            return feature.compute(self.read(rows))
        if feature.key not in self._known:
            self._known[feature.key] = feature
            self._held_features[feature.key] = _Held(partial(self._look_up, feature.key), len(self.start))
        return self._held_features[feature.key](rows)

    def signals_of(
        self, patient: str, rows: Array, all_of_them: bool
    ) -> Iterator[tuple[Recording, CachedSignal, Array]]:
        """Each recording with rows of a patient's table, and their starts in it. A full cache may leave some out."""
        rows = rows + self.first_row[patient]
        recording = self.recording[rows]
        for index in np.unique(recording).tolist():
            if (
                all_of_them
                or index in self._opened
                or self.signals.has(self._key(index))
                or not is_full(self.cache)
            ):
                starts_s = self.start[rows[recording == index]] / self.model_input.problem.rate_hz
                yield self.recordings[index][1], self._signal(index), starts_s

    def place(self, row: int) -> str:
        """Where a window lies, for a message."""
        recording = self.recordings[self.recording[row]][1]
        start_s = recording.offset_s + self.start[row] / self.model_input.problem.rate_hz
        return f"the window at {start_s:g} s of {recording.name}"

    def close(self) -> None:
        """Let go of files and memory now. The garbage collector might come only after many more are open."""
        self._features.cache_clear()
        self._held_features.clear()
        self._known.clear()
        self._held_signal = _Held(self._read, len(self.start))

    def _read(self, rows: Array) -> Array:
        return self._gather(rows, self._cut)

    def _cut(self, index: int, rows: Array) -> Array:
        starts, samples = self.start[rows], self.model_input.problem.samples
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
        settings, samples = self.model_input.preprocessing[patient], self.model_input.problem.samples
        return read_directly(self.cohort.dataset, recording, settings, starts, samples)

    def _look_up(self, key: str, rows: Array) -> Array:
        return self._gather(
            rows, lambda index, part: self._features(key, index)[part - self._rows(index).start]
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
                f"{recording.name} is not the file that the folds were checked with: its content differs."
            )
        return self.signals.key(dataset, recording, self.model_input.preprocessing[patient])

    def _signal(self, index: int) -> CachedSignal:
        if index not in self._opened:
            CachedSource.rebuilt += not self.signals.has(self._key(index)) and index in self._lost
            patient, recording = self.recordings[index]
            settings = self.model_input.preprocessing[patient]
            self._opened[index] = self.signals.open(self.cohort.dataset, recording, settings)
        return self._opened[index]

    def _open_features(self, key: str, index: int) -> Array:
        rows = np.asarray(self._rows(index))
        grid = hashlib.sha256(self.start[rows].tobytes()).hexdigest()
        name = digest(self._key(index), key, grid, self.model_input.problem.samples)
        return feature_file(self.cache, name, rows, lambda part: self._known[key].compute(self.read(part)))
