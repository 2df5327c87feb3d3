"""The JSON and TSV files that describe a BIDS run, found by the inheritance rule."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from preictal_datasets.assembly.annotations import Event
from preictal_datasets.eeg.header import Header, Piece
from preictal_datasets.errors import DataError
from preictal_datasets.formats.events import ABSENT, read_events
from preictal_datasets.formats.listing import Listing, base, folder
from preictal_datasets.io import limits
from preictal_datasets.io.moments import parse_moment
from preictal_datasets.io.text import read_text
from preictal_datasets.tables.sheets import read_sheet

_CONTACT_TYPES = ("ECOG", "SEEG", "DBS", "IEEG")


@dataclass(frozen=True)
class ListedChannel:
    against: str | None  # why it is not to be used
    intracranial: bool | None  # None where it has no type


def entities(name: str) -> frozenset[str]:
    return frozenset(base(name).split("_")[:-1])


def read_json(location: str) -> dict[str, Any]:
    try:
        content = json.loads(read_text(location))
    except DataError:
        raise
    except (ValueError, RecursionError) as error:
        raise DataError(f"{location}: is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise DataError(f"{location}: expected a JSON object")
    return content


def positive(value: Any, most: float = math.inf) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 < value <= min(most, 1e12) else None


class Sidecars:
    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._scans: dict[str, dict[frozenset[str], tuple[str, str]]] = {}
        self._index: dict[tuple[str, str], list[tuple[frozenset[str], str]]] = {}
        for name in listing.names:
            self._index.setdefault((folder(name), base(name).split("_")[-1]), []).append(
                (entities(name), name)
            )

    def _inherited(self, run: str, suffix: str) -> list[str]:
        """The sidecars that apply to a run, the most specific last."""
        parts, run_entities = run.split("/"), entities(run)
        levels = (self._index.get(("/".join(parts[:depth]), suffix), ()) for depth in range(len(parts)))
        found = (
            sorted((len(keys), name) for keys, name in level if keys <= run_entities) for level in levels
        )
        return [name for level in found for _, name in level]

    def description(self, run: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for name in self._inherited(run, base(run).split("_")[-1].partition(".")[0] + ".json"):
            merged |= read_json(self._listing.location(name))
        return merged

    def channels(self, run: str) -> dict[str, ListedChannel]:
        """A type of n/a says nothing, so the channel's name decides."""
        listed = {}
        for name in self._inherited(run, "channels.tsv")[-1:]:
            sheet = read_sheet(self._listing.location(name), {"name": ()}, {"type": (), "status": ()})
            kinds, states = (sheet.columns.get(key, [""] * len(sheet.lines)) for key in ("type", "status"))
            for label, kind, state in zip(sheet.columns["name"], kinds, states, strict=True):
                against = "marked bad in channels.tsv" if state.lower() == "bad" else None
                typed = kind.upper() not in ("", "N/A", "NA", "NAN", "UNKNOWN")
                if typed and kind.upper() not in ("EEG", *_CONTACT_TYPES):
                    against = f"of type {kind} in channels.tsv"
                listed[label] = ListedChannel(against, kind.upper() in _CONTACT_TYPES if typed else None)
        return listed

    def header(self, run: str) -> Header | None:
        """What the sidecars say of a run whose signal file is not there."""
        description, labels = self.description(run), tuple(self.channels(run))
        rate_hz = positive(description.get("SamplingFrequency"), limits.MAX_RATE_HZ)
        duration_s = positive(description.get("RecordingDuration"), limits.MAX_FILE_S)
        if not (rate_hz and duration_s):
            return None
        if abs(duration_s + 1 / rate_hz - round(duration_s)) < 1e-6:  # MNE-BIDS gives the last sample's time
            duration_s = float(round(duration_s))
        rates_hz = (rate_hz,) * max(1, len(labels))
        return Header(labels, rates_hz, (Piece(0.0, duration_s),), None, duration_s, described_only=True)

    def start(self, run: str, notes: list[str]) -> datetime | None:
        for name in reversed(self._inherited(run, "scans.tsv")):
            if name not in self._scans:
                sheet = read_sheet(self._listing.location(name), {"filename": ()}, {"acq_time": ()})
                rows = zip(
                    sheet.columns["filename"], sheet.columns.get("acq_time", ()), sheet.lines, strict=False
                )
                self._scans[name] = {
                    entities(file): (moment, f"{name}:{line}")
                    for file, moment, line in reversed(list(rows))
                    if moment.lower() not in ABSENT
                }
            if listed := self._scans[name].get(entities(run)):
                if (start := parse_moment(listed[0])) is None:
                    notes.append(
                        f"{listed[1]}: acq_time is no date and time such as 2024-02-01T13:05:00, and is not used."
                    )
                return start
        return None

    def events_table(self, run: str) -> str | None:
        return next(reversed(self._inherited(run, "events.tsv")), None)

    def events(
        self, table: str, contacts: frozenset[str] = frozenset()
    ) -> tuple[list[Event], datetime | None]:
        levels: dict[tuple[str, str], str] = {}
        for name in self._inherited(table, "events.json"):
            with suppress(DataError):  # it only explains; a code without it is listed as a code
                for column, about in read_json(self._listing.location(name)).items():
                    if isinstance(about, dict) and isinstance(about.get("Levels"), dict):
                        heading = re.sub(r"[\W_]", "", column.casefold())
                        levels |= {(heading, k): v for k, v in about["Levels"].items() if isinstance(v, str)}
        return read_events(self._listing.location(table), table, self._listing.rules, contacts, levels)
