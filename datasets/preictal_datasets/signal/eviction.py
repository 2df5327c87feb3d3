"""Keeping a cache under its size limit, by removing what was used longest ago.

Readers take no lock. A file that is removed stays readable to those that have it open, and the next one makes it again.
"""

import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from preictal_datasets.errors import DataError

ENTRIES = {"signals-v1": ".f32", "features-v1": ".npy", "files-v1": ".copy"}
TALLY = "used-bytes"  # never too low: it is only added to, until the files are counted again
DEFAULT_SHARE = 0.75  # of the disk's free space and the cache together
LEAST_DEFAULT_BYTES = 10**9
KEPT_SHARE = 0.9  # of the limit after an eviction, so that the folders are not listed for every new entry
FULL_SHARE = 0.8
ABANDONED_S = 3600  # since an unfinished file last grew


def limit_bytes(folder: Path, used_bytes: int = 0) -> int:
    if given := os.environ.get("PREICTAL_CACHE_GB"):
        with suppress(ValueError):
            if 0 < float(given) < math.inf:
                return round(float(given) * 1e9)
        raise DataError(f"PREICTAL_CACHE_GB is a number of gigabytes above 0, not {given!r}")
    disk = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    return max(LEAST_DEFAULT_BYTES, round(DEFAULT_SHARE * (shutil.disk_usage(disk).free + used_bytes)))


def used_bytes(folder: Path) -> int:
    return sum(status.st_size for _, status in _files(folder))


def note_use(file: Path | int) -> None:
    """Sets the time of access, which most disks are mounted not to keep."""
    with suppress(OSError):  # it was just evicted, or is another user's
        os.utime(file, ns=(time.time_ns(), os.stat(file).st_mtime_ns))


def pinned(copy: Path) -> FileLock:
    """Keeps a recording's local copy while it is read, as some readers open it more than once."""
    return FileLock(copy.with_suffix(".pin"))


def make_room(folder: Path, needed_bytes: int) -> None:
    """Call before writing an entry. One that is larger than the limit by itself is still written."""
    tally = folder / TALLY
    with FileLock(folder / "eviction.lock"):
        used = _tallied(folder)
        if used is None or used + needed_bytes > limit_bytes(folder, used) or _short(folder, needed_bytes):
            used = _evict(folder, needed_bytes)
        # In place and of one length, because replacing a file makes some file systems wait for the disk.
        with tally.open("r+" if tally.exists() else "w") as file:
            file.write(f"{used + needed_bytes:20}")
            file.truncate()


def is_full(folder: Path) -> bool:
    """Whether what is added now will soon push something else out."""
    used = _tallied(folder) or 0
    return used > FULL_SHARE * limit_bytes(folder, used)


def _tallied(folder: Path) -> int | None:
    try:
        return int((folder / TALLY).read_text())
    except (FileNotFoundError, ValueError):
        return None


def _short(folder: Path, needed_bytes: int) -> bool:
    """With little of the disk left, a tally that is too high would hide how low the default limit is."""
    return shutil.disk_usage(folder).free < 2 * needed_bytes


def _evict(folder: Path, needed_bytes: int) -> int:
    """Returns the bytes that are left."""
    used, entries = 0, []
    for path, status in _files(folder):
        if path.suffix == ".partial" and time.time() - status.st_mtime < ABANDONED_S:
            used += max(status.st_size, needed_bytes)  # another worker's, which will grow about as large
        else:
            used += status.st_size
            entries.append((max(status.st_atime_ns, status.st_mtime_ns), path, status.st_size))
    limit = limit_bytes(folder, used)
    if used + needed_bytes > limit:
        for _, path, size in sorted(entries):
            if used + needed_bytes <= KEPT_SHARE * limit:
                break
            with suppress(Timeout, PermissionError):
                _remove(path)
                used -= size
    return used


def _remove(path: Path) -> None:
    if path.suffix == ".copy":
        with pinned(path).acquire(blocking=False):
            path.unlink(missing_ok=True)
        return
    path.unlink(missing_ok=True)
    if path.suffix == ".f32":
        path.with_suffix(".json").unlink(missing_ok=True)


def _files(folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
    for name, suffix in ENTRIES.items():
        with suppress(FileNotFoundError), os.scandir(folder / name) as listing:
            for file in listing:
                if file.name.endswith((suffix, ".partial")):
                    with suppress(FileNotFoundError):
                        yield Path(file.path), file.stat(follow_symlinks=False)
