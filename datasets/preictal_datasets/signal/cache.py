"""Preprocessed signal on disk, keyed by a file's content and the settings.

An entry is float32 blocks of shape (channels, one second), so a window is one contiguous stretch of
the file, and a JSON description that is written last.
"""

import errno
import json
import math
import mmap
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import xxhash
from filelock import FileLock

from preictal_datasets.eeg import files
from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.signal.chunks import location_of, read_file_chunks
from preictal_datasets.signal.condition import Condition
from preictal_datasets.signal.eviction import make_room, note_use, pinned
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.timeline import Dataset, Recording

_OVERRUN_SAMPLES = 2
_MAPPED_BYTES = 2**24
_COPY_BYTES = 2**20


class Evicted(DataError):
    """An entry went while it was in use. Opening it again makes it anew."""


@dataclass(frozen=True)
class CachedSignal:
    """Holds no open file and no memory: the entry is mapped only while windows are copied out of it."""

    path: Path
    channels: int
    samples: int
    block: int  # samples
    # An entry that was written without these is made anew.
    lost_s: dict[
        str, list[list[float]]
    ]  # where a channel or electrode is flat or missing, from the recording's start
    levels_uv: dict[str, list[float]]  # as `Meter.levels_uv`
    faults: tuple[tuple[Any, ...], ...]  # each other `Finding`, less its file
    mean_uv: tuple[float, ...] | None = None  # with `deviation_uv`, set when the recording is standardized
    deviation_uv: tuple[float, ...] | None = None

    @property
    def size_bytes(self) -> int:
        return math.ceil(self.samples / self.block) * self.block * self.channels * 4

    def windows(self, starts: np.ndarray, samples: int, out: np.ndarray | None = None) -> np.ndarray:
        """Float32 (n, channels, samples), in `out` if given. A rounding overrun repeats the last value."""
        first_samples = np.asarray(starts, np.int64).tolist()
        shape = (len(first_samples), self.channels, samples)
        result = np.empty(shape, np.float32) if out is None else out
        if result.shape != shape:
            raise ValueError(f"out has shape {result.shape}; expected {shape}")
        if not result.size:
            return result
        if min(first_samples) < 0 or max(first_samples) + samples > self.samples + _OVERRUN_SAMPLES:
            raise DataError(
                f"windows over samples {min(first_samples)} to {max(first_samples) + samples} "
                f"do not fit a recording of {self.samples}"
            )
        step = max(1, _MAPPED_BYTES // result[0].nbytes)
        for at in range(0, len(result), step):
            self._copy(first_samples[at : at + step], result[at : at + step])
        if self.mean_uv is not None:
            result -= np.array(self.mean_uv, np.float32)[:, None]
            result /= np.array(self.deviation_uv, np.float32)[:, None]
        return result

    def _copy(self, starts: list[int], windows: np.ndarray) -> None:
        try:
            with open(self.path, "rb", buffering=0) as file:
                mapped = mmap.mmap(file.fileno(), self.size_bytes, access=mmap.ACCESS_READ)
                note_use(file.fileno())
        except (FileNotFoundError, ValueError):
            raise Evicted(
                f"{self.path}: was removed or cut short while in use; run the command again"
            ) from None
        blocks = np.frombuffer(mapped, np.float32).reshape(-1, self.channels, self.block).transpose(1, 0, 2)
        samples = windows.shape[2]
        whole, rest = divmod(samples, self.block)
        for window, start in zip(windows, starts, strict=True):
            first, skip = divmod(min(start, self.samples - 1), self.block)
            if not skip and not rest and start + samples <= self.samples:
                window.reshape(self.channels, whole, self.block)[:] = blocks[:, first : first + whole]
                continue
            held = max(1, min(samples, self.samples - start))
            stretch = blocks[:, first : first + math.ceil((skip + held) / self.block)]
            window[:, :held] = stretch.reshape(self.channels, -1)[:, skip : skip + held]
            window[:, held:] = window[:, held - 1 : held]


def _digest(value: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(value, sort_keys=True).encode())


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


@contextmanager
def _replacing(path: Path, *, durable: bool = True) -> Iterator[IO[bytes]]:
    """Write beside `path` and rename. The caller holds the lock, so a killed writer's remains are reused."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _write_json(path: Path, value: Any) -> None:
    with _replacing(path, durable=False) as file:  # a damaged one reads as absent
        file.write(json.dumps(value).encode())


def _changed(location: str) -> DataError:
    return DataError(
        f"{location}: changed while it was being read; run the command again once it is complete"
    )


class SignalCache:
    def __init__(self, folder: Path) -> None:
        self.folder = Path(folder)

    def fingerprint(self, dataset: Dataset, recording: Recording) -> str:
        """A hash of the whole file, computed once for each state of it."""
        hashes = [self._hash(part) for part in files.content_files(location_of(dataset, recording))]
        return hashes[0] if len(hashes) == 1 else _digest(hashes)

    def key(self, dataset: Dataset, recording: Recording, settings: Preprocessing) -> str:
        return _digest(
            {
                "content": self.fingerprint(dataset, recording),
                "span_s": [float(recording.offset_s), float(recording.duration_s)],
                "channels": list(settings.channels),
                "rate_hz": float(settings.rate_hz),
                "band_hz": [float(settings.highpass_hz or 0), float(settings.lowpass_hz or 0)],
                "notch_hz": [float(hz) for hz in settings.notch_hz],
                "standardize": bool(settings.standardize_recording),
            }
        )

    def has(self, key: str) -> bool:
        return (self.folder / "signals-v1" / f"{key}.f32").exists()

    def open(self, dataset: Dataset, recording: Recording, settings: Preprocessing) -> CachedSignal:
        key = self.key(dataset, recording, settings)
        path = self.folder / "signals-v1" / f"{key}.f32"
        if signal := _load(path):
            note_use(path)
            return signal
        with self._writing(path):
            if signal := _load(path):
                return signal
            location = location_of(dataset, recording)
            path.with_suffix(".json").unlink(missing_ok=True)
            needed = math.ceil(4 * len(settings.channels) * recording.duration_s * settings.rate_hz)
            with self.at_hand(location) as source:
                make_room(self.folder, needed)
                if needed > shutil.disk_usage(path.parent).free:
                    raise OSError(errno.ENOSPC, f"{recording.name} needs {needed / 1e6:,.0f} MB")
                with _replacing(path) as file:
                    description = _write_blocks(file, source, recording, settings)
                    if self.key(dataset, recording, settings) != key:
                        raise _changed(location)
            _write_json(path.with_suffix(".json"), description)
        return _described(path, description)

    @contextmanager
    def _writing(self, path: Path) -> Iterator[None]:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                yield
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            cause = f"the disk that holds the cache {self.folder} is full ({error.strerror})"
            raise OSError(error.errno, f"{cause}; free some space or choose another workspace") from error

    def _memo(self, location: str) -> Path:
        return self.folder / "files-v1" / f"{_digest(location)}.json"

    def _remembered(self, location: str, stamp: tuple[int, str]) -> str | None:
        memo = _read_json(self._memo(location))
        return memo.get("hash") if isinstance(memo, dict) and memo.get("stamp") == list(stamp) else None

    def _hash(self, location: str, *, again: bool = False) -> str:
        """Hash a file. One in an object store is copied in the same pass, so it is fetched once."""
        stamp, memo = storage.stamp(location), self._memo(location)
        if not again and (known := self._remembered(location, stamp)):
            return known
        with self._writing(memo):
            if not again and (known := self._remembered(location, stamp)):
                return known
            hasher = xxhash.xxh3_128()
            with storage.open_binary(location) as file:
                if storage.is_remote(location):
                    make_room(self.folder, stamp[0])
                    with _replacing(memo.with_suffix(".copy")) as copy:
                        while content := file.read(16 * _COPY_BYTES):
                            hasher.update(content)
                            copy.write(content)
                else:
                    while content := file.read(_COPY_BYTES):
                        hasher.update(content)
            if storage.stamp(location) != stamp:
                memo.unlink(missing_ok=True)
                raise _changed(location)
            _write_json(memo, {"stamp": stamp, "hash": hasher.hexdigest()})
        return hasher.hexdigest()

    @contextmanager
    def at_hand(self, location: str) -> Iterator[str]:
        """A file on this machine: the recording itself, or a copy of one in an object store."""
        if not storage.is_remote(location):
            yield location
            return
        copy = self._memo(location).with_suffix(".copy")
        with pinned(copy):
            if not copy.is_file() or copy.stat().st_size != storage.stamp(location)[0]:
                self._hash(location, again=True)
            note_use(copy)
            yield str(copy)


def _described(path: Path, description: dict[str, Any]) -> CachedSignal:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return CachedSignal(path, **{name: frozen(value) for name, value in description.items()})


def _load(path: Path) -> CachedSignal | None:
    """A complete entry, or None for one that is absent, damaged or cut short."""
    try:
        signal = _described(path, _read_json(path.with_suffix(".json")))
        return signal if path.stat().st_size == signal.size_bytes else None
    except (FileNotFoundError, AttributeError, TypeError, ZeroDivisionError):
        return None


def _write_blocks(
    file: IO[bytes], location: str, recording: Recording, settings: Preprocessing
) -> dict[str, Any]:
    channels, block = len(settings.channels), max(1, round(settings.rate_hz))
    condition = Condition(recording.duration_s)
    rest = np.empty((channels, 0), np.float32)
    samples, origin, sums, squares = 0, None, np.zeros(channels), np.zeros(channels)
    for chunk in read_file_chunks(location, recording, settings, condition.observe):
        samples += chunk.shape[1]
        if settings.standardize_recording:
            # Sums are taken about the first value, so that a large offset costs no precision.
            origin = chunk[:, 0].astype(np.float64) if origin is None else origin
            centred = chunk - origin[:, None]
            sums += centred.sum(axis=1)
            squares += np.einsum("ct,ct->c", centred, centred)
        if rest.shape[1]:
            chunk = np.concatenate([rest, chunk], axis=1)
        count = chunk.shape[1] // block
        blocks = chunk[:, : count * block].reshape(channels, count, block).transpose(1, 0, 2)
        file.write(np.ascontiguousarray(blocks).ravel().data)
        rest = chunk[:, count * block :]
    if not samples:
        raise DataError(f"{location}: is shorter than one sample at {settings.rate_hz:g} Hz")
    if rest.shape[1]:
        file.write(np.pad(rest, ((0, 0), (0, block - rest.shape[1]))).tobytes())
    description = {
        "channels": channels,
        "samples": samples,
        "block": block,
        **condition.described(),
    }
    if origin is not None:
        deviation = np.sqrt(np.maximum(squares / samples - (sums / samples) ** 2, 0))
        description["mean_uv"] = (origin + sums / samples).tolist()
        description["deviation_uv"] = np.where(deviation > 1e-6, deviation, 1.0).tolist()  # flat stays 0
    return description
