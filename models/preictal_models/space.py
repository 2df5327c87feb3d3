"""Search spaces, as data."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool = False
    integer: bool = False


@dataclass(frozen=True)
class Choice:
    values: tuple[Any, ...]  # JSON values; a list counts as one value


Space = dict[str, Range | Choice]
