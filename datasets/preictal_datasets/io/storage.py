"""Paths and object-store URIs behind one set of functions. Locations are plain strings."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from preictal_datasets.errors import DataError
from preictal_datasets.io.access import access_hint
from preictal_datasets.io.limits import MAX_FOLDER_DEPTH, MAX_FOLDER_ENTRIES

_SKIPPED_FOLDERS = re.compile(r"__MACOSX|\$RECYCLE\.BIN|@eaDir|preictal-runs|(signals|files|landmarks)-v\d+")


def is_remote(location: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location) is not None


def absolute(location: str | Path) -> str:
    text = str(location)
    if not text or "\0" in text:
        raise DataError(f"{text!r} is not a path or a URI")
    text = text.removeprefix("file://")
    if not is_remote(text):
        return os.path.abspath(os.path.expanduser(text))
    return text if text.endswith("://") else text.rstrip("/")


def join(location: str, name: str) -> str:
    return f"{location.removesuffix('/')}/{name}" if name else location


def split(location: str) -> tuple[str, str]:
    """The parent and the last name. The top of a file system or bucket is its own parent."""
    parent, _, name = location.rpartition("/")
    return (location if parent.endswith(":/") else parent or "/"), name


@contextmanager
def _remote(location: str) -> Iterator[tuple[Any, str]]:
    import fsspec

    try:
        yield fsspec.core.url_to_fs(location)
    except (DataError, OSError):
        raise
    except Exception as error:  # each store's client has its own errors
        raise DataError(f"{location}: cannot be reached: {error}{access_hint(location, error)}") from error


@contextmanager
def _naming(location: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        if os.path.islink(location):
            annexed = "annex" in os.readlink(location)
            cause = "a git-annex link without its data; run `git annex get`" if annexed else "a broken link"
            raise DataError(f"{location}: is {cause}") from error
        raise DataError(f"{location}: no such file or folder") from error
    except OSError as error:
        cause = f"{error.strerror or error}{access_hint(location, error)}"
        raise DataError(f"{location}: cannot be read: {cause}") from error


def is_file(location: str) -> bool:
    if not is_remote(location):
        return os.path.isfile(location)
    with _naming(location), _remote(location) as (system, path):
        return bool(system.isfile(path))


def stamp(location: str) -> tuple[int, str]:
    """A file's size, and a token that changes when it is written to."""
    with _naming(location):
        if not is_remote(location):
            status = os.stat(location)
            return status.st_size, f"{status.st_mtime_ns}:{status.st_ctime_ns}"
        with _remote(location) as (system, path):
            system.invalidate_cache(path)
            info = system.info(path)
        marks = ("ETag", "etag", "generation", "LastModified", "last_modified", "mtime", "created")
        return int(info["size"]), ":".join(str(info[mark]) for mark in marks if mark in info)


@contextmanager
def open_binary(location: str) -> Iterator[IO[bytes]]:
    with _naming(location):
        if is_remote(location):
            with _remote(location) as (system, path):
                # Stores read tens of megabytes ahead by default, and most opens want only a header.
                file = system.open(path, "rb", block_size=2**18)
        elif os.path.exists(location) and not os.path.isfile(location):
            raise DataError(f"{location}: is not a file")
        else:
            file = open(location, "rb")  # noqa: SIM115
    with file:
        yield file


def read_bytes(location: str, limit: int) -> bytes:
    size = stamp(location)[0]
    if size > limit:
        raise DataError(f"{location}: has {size:,} bytes; the limit for such a file is {limit:,}")
    with open_binary(location) as file, _naming(location):
        return file.read()


def list_files(root: str) -> tuple[list[str], list[str]]:
    """Every file below a folder but hidden ones, in natural order, and notes on unreadable folders."""
    notes: list[str] = []
    with _naming(root):
        if is_remote(root):
            with _remote(root) as (system, path):
                system.invalidate_cache()
                found = [name[len(path.rstrip("/")) + 1 :] for name in system.find(path)]
            if not found:
                raise FileNotFoundError(root)
            found = [name for name in found if not any(map(_is_litter, name.split("/")))]
        else:
            found = []
            _walk(root, "", (), found, notes)
    return sorted(found, key=natural_key), notes


def list_top(root: str) -> list[str]:
    """The files that lie directly in a folder; none if it cannot be listed."""
    with suppress(DataError), _naming(root):
        if is_remote(root):
            with _remote(root) as (system, path):
                found = [
                    info["name"].rpartition("/")[2]
                    for info in system.ls(path, detail=True)
                    if info["type"] == "file"
                ]
        else:
            found = [name for name in os.listdir(root) if os.path.isfile(join(root, name))]
        return sorted((name for name in found if not _is_litter(name)), key=natural_key)
    return []


def _is_litter(name: str) -> bool:
    return not name or name.startswith((".", "~$")) or _SKIPPED_FOLDERS.fullmatch(name) is not None


def _walk(root: str, prefix: str, above: tuple[str, ...], found: list[str], notes: list[str]) -> None:
    real = os.path.realpath(join(root, prefix))
    if real in above:
        return
    if len(above) > MAX_FOLDER_DEPTH:
        notes.append(f"{prefix} lies more than {MAX_FOLDER_DEPTH} folders deep, and is left out.")
        return
    with os.scandir(real) as entries:
        for entry in entries:
            if _is_litter(entry.name):
                continue
            try:
                if entry.is_dir():
                    _walk(root, f"{prefix}{entry.name}/", (*above, real), found, notes)
                else:
                    found.append(prefix + entry.name)
            except OSError as error:
                notes.append(f"{prefix}{entry.name} cannot be listed ({error.strerror}) and is left out.")
            if len(found) > MAX_FOLDER_ENTRIES:
                raise DataError(
                    f"{root}: holds over {MAX_FOLDER_ENTRIES:,} files; name the data's own folder"
                )


def natural_key(name: str) -> list[tuple[str, int]]:
    """Sorts run-2 before run-10, and chb02_16.edf before chb02_16+.edf."""
    stem, extension = os.path.splitext(name)
    pieces = re.findall(r"(\D*)(\d{0,18})", stem.casefold())
    return [*((text, int(digits or -1)) for text, digits in pieces), (extension, 0), (name, 0)]
