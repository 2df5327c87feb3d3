"""The montages that a file's electrodes allow a reader to look at."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from preictal_datasets.eeg.channels import (
    DOUBLE_BANANA,
    canonical_names,
    eeg_names,
    electrode_pair,
    missing_channels,
    montage,
)
from preictal_datasets.eeg.header import Header
from preictal_datasets.eeg.labels import on_scalp

TRANSVERSE = (
    *("F7-FP1", "FP1-FP2", "FP2-F8"),
    *("F7-F3", "F3-FZ", "FZ-F4", "F4-F8"),
    *("T7-C3", "C3-CZ", "CZ-C4", "C4-T8"),
    *("P7-P3", "P3-PZ", "PZ-P4", "P4-P8"),
    *("P7-O1", "O1-O2", "O2-P8"),
)
_CHAINS = tuple(dict.fromkeys(electrode for pair in DOUBLE_BANANA for electrode in pair.split("-")))


@dataclass(frozen=True)
class Traces:
    """A montage in one file."""

    names: tuple[str, ...]
    averaged: bool = False  # the names are electrodes, each to be shown against the mean of all

    @property
    def channels(self) -> tuple[str, ...]:
        """What to read. An average needs only differences, so it can be had from a bipolar file too."""
        return tuple(f"{name}-{self.names[0]}" for name in self.names[1:]) if self.averaged else self.names

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"{name}-avg" for name in self.names) if self.averaged else self.names


def in_order(names: Sequence[str]) -> tuple[str, ...]:
    """The double banana's chains, front to back. Others follow in their own order."""
    first = [name for name in (*DOUBLE_BANANA, *_CHAINS) if name in names]
    return tuple(dict.fromkeys([*first, *names]))


def montages(header: Header, used: Sequence[str]) -> dict[str, Traces]:
    """By name: `recorded`, `longitudinal`, `transverse`, `neighbours` and `average`, of which the file may allow few.

    `used` are the patient's channels. Their signals count as EEG whatever they are called.
    """
    labels, names = header.labels, canonical_names(header.labels)
    needed = montage(labels, used).rows
    brain, lowest_hz = eeg_names(labels), min(header.rates_hz[row] for row in needed)
    aside = frozenset(
        row
        for row, name in enumerate(names)
        if row not in needed
        and (name not in brain or row in header.doubted or header.rates_hz[row] < lowest_hz)
    )
    recorded = tuple(dict.fromkeys(name for row, name in enumerate(names) if row not in aside))

    def derivable(channels: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for name in channels if not missing_channels(labels, [name], aside))

    electrodes = list(dict.fromkeys(part for name in recorded for part in electrode_pair(name) or [name]))
    scalp = on_scalp(set(electrodes))
    contacts = [name for name in electrodes if name not in scalp]
    alike = contacts if len(contacts) > len(scalp) else in_order([e for e in electrodes if e in scalp])
    found = {"recorded": Traces(recorded)}
    for name, channels, fewest in (
        ("longitudinal", DOUBLE_BANANA, 2),
        ("transverse", TRANSVERSE, len(TRANSVERSE) // 2),
        ("neighbours", _neighbours(contacts), 3),
    ):
        if len(held := derivable(channels)) >= fewest:
            found[name] = Traces(held)
    # The mean of one side of the head is no common reference, so most electrodes must be joined to each other.
    for first in alike[: (len(alike) + 1) // 2]:
        joined = [first, *(other for other in alike if other != first and derivable([f"{other}-{first}"]))]
        if len(joined) > max(2, len(alike) / 2):
            return found | {"average": Traces(tuple(joined), averaged=True)}
    return found


def _neighbours(contacts: Sequence[str]) -> list[str]:
    """Each contact of a shaft or strip against the next."""
    places = {(m[1], int(m[2])): name for name in contacts if (m := re.fullmatch(r"(\D+)(\d{1,3})", name))}
    return [f"{name}-{places[stem, n + 1]}" for (stem, n), name in places.items() if (stem, n + 1) in places]
