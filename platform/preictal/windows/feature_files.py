"""The feature cache: one file for each recording and feature, written once and then mapped."""

import io
import uuid
from collections.abc import Callable
from pathlib import Path

import numpy as np
from filelock import FileLock

from preictal_datasets.signal.eviction import make_room, note_use
from preictal_models.windows import Array

BATCH = 64


def feature_file(cache: Path, name: str, rows: Array, compute: Callable[[Array], Array]) -> Array:
    path = cache / "features-v1" / f"{name}.npy"
    if (values := _mapped(path)) is not None:
        return values
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        values = _mapped(path)
        return _write(cache, path, rows, compute) if values is None else values


def _write(cache: Path, path: Path, rows: Array, compute: Callable[[Array], Array]) -> Array:
    unfinished = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # Not through a memory map, which a full disk turns into a crash.
        with unfinished.open("wb") as file:
            for start in range(0, len(rows), BATCH):
                values = np.ascontiguousarray(compute(rows[start : start + BATCH]))
                if not start:
                    make_room(cache, values[0].nbytes * len(rows))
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
