"""Text as editors and spreadsheets save it."""

import codecs
import re

from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.io.limits import MAX_SIDECAR_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def impostor(head: bytes) -> str | None:
    """What a file that should hold data holds instead, judging by its first bytes."""
    start = head.removeprefix(codecs.BOM_UTF8).lstrip().lower()
    if start.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer, not the data; run `git lfs pull`"
    if re.match(rb"(\.\./)*(\.git)?/annex/objects/", start):
        return "is a git-annex pointer, not the data; run `git annex get` or `datalad get`"
    if start.startswith((b"<!doctype html", b"<html", b"<head", b"<?xml")):
        return "is an HTML or XML page, probably a server's error page; download it again"
    if head.startswith(b"\x00\x05\x16\x07"):
        return "is a macOS resource file, not the data"
    return None


def decode(content: bytes, location: str) -> str:
    """By the byte-order mark; else UTF-16, UTF-8 or Windows-1252. Lines end in a line feed."""
    if cause := impostor(content[:256]):
        raise DataError(f"{location}: {cause}")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or content.startswith(codecs.BOM_UTF8):
            line = content.count(b"\n", 0, error.start) + 1
            raise DataError(f"{location}:{line}: is not valid {error.encoding}; save it as UTF-8") from None
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise DataError(f"{location}: is not a text file; save it as UTF-8 text")
    if "\r" in text:
        text = re.sub(r"\r+\n?", lambda ends: "\n" if ends[0][-1] == "\n" else "\n" * len(ends[0]), text)
    text = text.replace("\ufeff", "")
    if text.startswith("```"):  # pasted with its Markdown fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    return text


def read_text(location: str, limit: int = MAX_SIDECAR_BYTES) -> str:
    return decode(storage.read_bytes(location, limit), location)
