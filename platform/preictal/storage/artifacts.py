"""Bytes by key, each written whole or not at all."""

import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from preictal.storage.damage import damage_of

T = TypeVar("T")

PARALLEL_REQUESTS = 16
LOCAL_ONLY = "live/"  # keys that start so are not worth sending to an object store


class ArtifactStore(Protocol):
    def put(self, key: str, content: bytes) -> None: ...
    def get(self, key: str) -> bytes | None: ...
    def delete(self, key: str) -> None: ...


def digest(*parts: Any) -> str:
    """A short name for JSON values that is the same in every process and release."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def _upload(target: Any, content: bytes) -> None:
    """Folders are made only where a store has such things. Asked for one, S3's client would make the bucket."""
    try:
        target.write_bytes(content)
    except FileNotFoundError:
        if not (top := target.parents[-1]).exists():
            raise FileNotFoundError(errno.ENOENT, f"there is no bucket {str(top).rstrip('/')}") from None
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)


@dataclass(frozen=True)
class FolderStore:
    """A folder, and optionally an object store that holds the lasting copy."""

    folder: Path
    remote: str | None = None

    def put(self, key: str, content: bytes) -> None:
        if self.remote and not key.startswith(LOCAL_ONLY):
            _upload(self._remote(key), content)
        write_whole(self.folder / key, content)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.folder / key).read_bytes()
        except FileNotFoundError:
            return self.fresh(key) if self.remote else None

    def fresh(self, key: str) -> bytes | None:
        """As `get`, for a key that another machine may have written again."""
        try:
            if self.remote:
                return self._remote(key).read_bytes()
            with open(f"{self.folder}/{key}", "rb", buffering=0) as file:  # a Path costs more than the read
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def fresh_many(self, keys: Sequence[str]) -> dict[str, bytes]:
        """Those that exist."""
        return self._each(self.fresh, keys)

    def damage(self, keys: Sequence[str]) -> dict[str, str]:
        """What is wrong with each of these files that is not whole."""
        return self._each(self._damage, keys)

    def _damage(self, key: str) -> str | None:
        try:
            with (
                self._remote(key).open("rb", cache_type="none")
                if self.remote
                else (self.folder / key).open("rb")
            ) as file:
                damage = damage_of(key, file)
        except (FileNotFoundError, NotADirectoryError):
            return "missing"
        if self.remote and (copy := self.folder / key).exists():  # `get` would prefer it
            with copy.open("rb") as file:
                if damage_of(key, file):
                    copy.unlink()
        return damage

    def _each(self, ask: Callable[[str], T | None], keys: Sequence[str]) -> dict[str, T]:
        """An object store is asked for several at once, as each answer is slow to come."""
        if self.remote:
            with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
                answers = list(pool.map(ask, keys))
        else:
            answers = list(map(ask, keys))
        return {key: answer for key, answer in zip(keys, answers, strict=True) if answer is not None}

    def place(self, key: str = "") -> str:
        """As a message names it."""
        return f"{self.remote or self.folder}/{key}".rstrip("/")

    def delete(self, key: str) -> None:
        (self.folder / key).unlink(missing_ok=True)
        if self.remote:
            self._remote(key).unlink(missing_ok=True)

    def clear(self) -> None:
        """Delete all that it holds."""
        if self.remote and (top := self._remote("")).exists():
            top.fs.rm(top.path, recursive=True)
        shutil.rmtree(self.folder)

    def names(self, prefix: str) -> list[str]:
        folder = self._remote(prefix) if self.remote else self.folder / prefix
        if not folder.is_dir():
            return []
        names = (path.name for path in folder.iterdir()) if self.remote else os.listdir(folder)
        return sorted(name for name in names if not name.startswith("."))

    def below(self, prefix: str) -> "FolderStore":
        return FolderStore(self.folder / prefix, self.remote and f"{self.remote}/{prefix}")

    def _remote(self, key: str) -> Any:
        from upath import UPath

        path = UPath(f"{self.remote}/{key}")
        path.fs.invalidate_cache()
        return path
