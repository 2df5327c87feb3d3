"""Whether a stored file is whole. Each format says where it ends, so this holds for the ledgers of any release."""

import io
import json
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO


def _json(file: IO[bytes], size: int) -> bool:
    json.load(file)
    return True


def _framed(start: bytes, end: bytes) -> Callable[[IO[bytes], int], bool]:
    def check(file: IO[bytes], size: int) -> bool:
        if size <= len(start + end) or file.read(len(start)) != start:
            return False
        file.seek(size - len(end))
        return file.read() == end

    return check


def _safetensors(file: IO[bytes], size: int) -> bool:
    length = int.from_bytes(file.read(8), "little")
    header = json.loads(file.read(min(length, size)))
    ends = [array["data_offsets"][1] for name, array in header.items() if name != "__metadata__"]
    return bool(size == 8 + length + max(ends, default=0))


CHECKS = {
    ".json": _json,
    ".parquet": _framed(b"PAR1", b"PAR1"),
    ".png": _framed(b"\x89PNG", b"IEND\xaeB`\x82"),
    ".safetensors": _safetensors,
}


def damage_of(name: str, content: IO[bytes] | bytes | None) -> str | None:
    """`missing`, `empty` or `damaged`; None for a file that is whole. Of a large file only the ends are read."""
    if content is None:
        return "missing"
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    if not (size := file.seek(0, io.SEEK_END)):
        return "empty"
    file.seek(0)
    check = CHECKS.get(PurePosixPath(name).suffix)
    try:
        return None if check is None or check(file, size) else "damaged"
    except (ValueError, LookupError, TypeError, AttributeError):
        return "damaged"
