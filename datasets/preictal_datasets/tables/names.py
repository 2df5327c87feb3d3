"""Matches a file's name as someone typed it to a file of the data set."""

import unicodedata
from collections.abc import Iterable

from preictal_datasets.eeg.header import SIGNAL_EXTENSIONS
from preictal_datasets.errors import DataError

_COMPANIONS = {".dat": ".lay", ".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".head": ".data"}


def path_parts(name: str) -> list[str]:
    parts = (part.strip() for part in unicodedata.normalize("NFC", name).replace("\\", "/").split("/"))
    return [part for part in parts if part not in ("", ".")]


def _stem(name: str) -> str:
    return next((name.removesuffix(e) for e in (*SIGNAL_EXTENSIONS, *_COMPANIONS) if name.endswith(e)), name)


class FileNames:
    """Forgives backslashes, letter case, a missing extension, and more or fewer leading folders."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_stem: dict[str, list[tuple[str, list[str]]]] = {}
        for name in names:
            parts = path_parts(name.casefold())
            self._by_stem.setdefault(_stem(parts[-1]), []).append((name, parts))

    def namesakes(self, typed: str) -> list[str]:
        """Files of that name, in whichever folder."""
        parts = path_parts(typed.casefold())
        return [name for name, _ in self._by_stem.get(_stem(parts[-1]), ())] if parts else []

    def find(self, typed: str) -> str | None:
        parts = path_parts(typed.casefold())
        if not parts:
            return None
        stem = _stem(parts[-1])
        matches = [
            (name, candidate)
            for name, candidate in self._by_stem.get(stem, ())
            if (
                parts[-1] in (stem, candidate[-1])
                or candidate[-1] == stem + _COMPANIONS.get(parts[-1][len(stem) :], "?")
            )
            and all(a == b for a, b in zip(parts[-2::-1], candidate[-2::-1], strict=False))
        ]
        if len(matches) > 1:
            exact = [match for match in matches if path_parts(match[0]) == path_parts(typed)]
            matches = exact or [match for match in matches if len(match[1]) == len(parts)] or matches
        if len(matches) > 1:
            raise DataError(f"{typed!r} could be {matches[0][0]} or {matches[1][0]}; write its whole path")
        return matches[0][0] if matches else None
