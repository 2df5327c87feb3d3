"""A Neuroscan file does not say whether its samples have 16 or 32 bits, and its count of them is often wrong."""

import struct
from pathlib import Path
from typing import IO, Any

import numpy as np

from preictal_datasets.errors import DataError

_SETUP_BYTES, _ELECTRODE_BYTES = 900, 75
_POINTER_OVERFLOWS = 2e9  # in a larger file MNE finds the table of events by the count of samples
_PLACES, _FRAMES = 16, 256  # where the samples are looked at, and how many in each place


def _movement(file: IO[bytes], first: int, stop: int, frame_bytes: int, lag: int) -> tuple[float, float]:
    """With the bytes taken as 32-bit samples: the bits by which their low and high halves move in a step."""
    frames, steps = (stop - first) // frame_bytes, [np.zeros(1, np.int64)]
    for frame in np.unique(np.linspace(0, max(0, frames - _FRAMES), _PLACES).astype(int)).tolist():
        file.seek(first + frame * frame_bytes)
        content = file.read(min(_FRAMES, frames) * frame_bytes)
        words = np.frombuffer(content, "<i4", len(content) // 4).astype(np.int64)
        steps.append(words[lag:] - words[:-lag])
    high, low = np.divmod(np.concatenate(steps) + 2**15, 2**16)
    return float(np.log2(1 + np.abs(low - 2**15)).mean()), float(np.log2(1 + np.abs(high)).mean())


def reading_options(path: Path, notes: list[str]) -> dict[str, Any]:
    """What MNE's reader must be told."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if len(setup := file.read(_SETUP_BYTES)) < _SETUP_BYTES:
            raise DataError("ends inside its header")
        channels, counted, events_at, block_bytes = struct.unpack("<370xH492xi18xi4xi2x", setup)
        first = _SETUP_BYTES + _ELECTRODE_BYTES * channels
        stop = events_at if size < _POINTER_OVERFLOWS else size
        if not channels or not first < stop <= size:
            raise DataError("is cut short, was never closed or is not Neuroscan's; export it as EDF")
        frame_bytes, lag = 4 * channels, 1 if block_bytes > 4 else channels
        # The halves of a 32-bit sample are its fine and coarse parts. Two 16-bit samples move alike.
        low, high = _movement(file, first, stop, frame_bytes, lag)
        by_samples = 4 if high < low / 5 else 2 if high > low / 2 else None
        by_count = next((width for width in (2, 4) if counted * channels * width == stop - first), None)
        # Where every other channel is dead, 16 bits look like 32. So a count that says 16 is believed.
        width = 2 if by_count == 2 else by_samples or by_count
        if width is None:
            raise DataError("does not show whether its samples have 16 or 32 bits; export it as EDF")
        if width != by_count:
            notes.append(
                f"has a count of samples that does not fit; they are read as {8 * width}-bit, as they look"
            )
        recount = width != by_count and size < _POINTER_OVERFLOWS
        counted_to = first + counted * channels * width
        if recount and min(counted_to - first, stop - counted_to) >= 8 * frame_bytes:
            # What follows the counted samples is more of them, or a recorder's trailer.
            lead = min(_FRAMES * frame_bytes, counted_to - first)
            before = sum(_movement(file, counted_to - lead, counted_to, frame_bytes, lag))
            after = sum(_movement(file, counted_to, stop, frame_bytes, lag))
            if not (recount := 0 < after < before + 6):
                notes.append(f"has {stop - counted_to:,} bytes after its last sample, left unread")
    return {"data_format": f"int{8 * width}", "recompute_n_samples": recount}
