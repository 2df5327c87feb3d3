"""The JSON and TSV files that describe a BIDS run, found by the inheritance rule."""

import json
import math
from datetime import datetime
from typing import Any

from .. import limits
from ..annotations import seizure_marks
from ..assembly import Mark
from ..errors import DataError
from ..header import Annotation, Header, Piece
from ..sheets import Sheet, read_sheet
from ..tables import parse_moment
from ..text import read_text
from .listing import Listing, base, folder
from .tusz import SEIZURE_LABELS

_BRAIN_TYPES = {"EEG", "ECOG", "SEEG", "DBS"}
_ABSENT = ("", "n/a")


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
        self._index: dict[tuple[str, str], list[tuple[frozenset[str], str]]] = {}
        for name in listing.names:
            self._index.setdefault((folder(name), base(name).split("_")[-1]), []).append(
                (entities(name), name)
            )

    def _inherited(self, run: str, suffix: str) -> list[str]:
        """The sidecars that apply to a run, the most specific last."""
        parts, own = run.split("/"), entities(run)
        levels = (self._index.get(("/".join(parts[:depth]), suffix), ()) for depth in range(len(parts)))
        found = (sorted((len(keys), name) for keys, name in level if keys <= own) for level in levels)
        return [name for level in found for _, name in level]

    def description(self, run: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for name in self._inherited(run, base(run).split("_")[-1].partition(".")[0] + ".json"):
            merged |= read_json(self._listing.location(name))
        return merged

    def channels(self, run: str) -> dict[str, bool]:
        """Each listed channel, and whether it is a brain signal that is not marked bad."""
        for name in self._inherited(run, "channels.tsv")[-1:]:
            sheet = read_sheet(self._listing.location(name), {"name": ()}, {"type": (), "status": ()})
            kinds, states = (sheet.columns.get(key, ["EEG"] * len(sheet.lines)) for key in ("type", "status"))
            rows = zip(sheet.columns["name"], kinds, states, strict=True)
            return {
                label: kind.upper() in _BRAIN_TYPES and state.lower() != "bad" for label, kind, state in rows
            }
        return {}

    def header(self, run: str) -> Header | None:
        """What the sidecars say of a run whose signal file is not there."""
        description, labels = self.description(run), tuple(self.channels(run))
        rate_hz = positive(description.get("SamplingFrequency"), limits.MAX_RATE_HZ)
        duration_s = positive(description.get("RecordingDuration"), limits.MAX_FILE_S)
        if not (rate_hz and duration_s and labels):
            return None
        if abs(duration_s + 1 / rate_hz - round(duration_s)) < 1e-6:  # MNE-BIDS gives the last sample's time
            duration_s = float(round(duration_s))
        return Header(labels, (rate_hz,) * len(labels), (Piece(0.0, duration_s),), None, duration_s)

    def start(self, run: str) -> datetime | None:
        for name in reversed(self._inherited(run, "scans.tsv")):
            sheet = read_sheet(self._listing.location(name), {"filename": ()}, {"acq_time": ()})
            for file, moment in zip(
                sheet.columns["filename"], sheet.columns.get("acq_time", ()), strict=False
            ):
                if entities(file) == entities(run) and moment not in _ABSENT:
                    return parse_moment(moment)
        return None

    def events(self, run: str, notes: list[str], problems: list[str]) -> tuple[list[Mark], datetime | None]:
        """A run's seizures in any of the three dialects, and its start where SzCORE gives it."""
        for name in self._inherited(run, "events.tsv")[-1:]:
            optional = dict.fromkeys(("trial_type", "eventType", "seizure_info", "dateTime"), ())
            sheet = read_sheet(self._listing.location(name), {"onset": (), "duration": ()}, optional)
            if sheet.lines and not {"trial_type", "eventType", "seizure_info"} & set(sheet.columns):
                raise DataError(
                    f"{name}: has no trial_type, eventType or seizure_info column to tell seizures by"
                )
            events = [
                Annotation(sheet.number("onset", row), _duration_s(sheet, row), text)
                for row in range(len(sheet.lines))
                if sheet.columns["onset"][row] not in _ABSENT or _event_text(sheet, row) == "seizure"
                for text in [_event_text(sheet, row)]
            ]
            moments = map(parse_moment, sheet.columns.get("dateTime", ()))
            return seizure_marks(events, name, notes, problems), next(filter(None, moments), None)
        return [], None


def _duration_s(sheet: Sheet, row: int) -> float:
    return 0.0 if sheet.columns["duration"][row] in _ABSENT else sheet.number("duration", row)


def _event_text(sheet: Sheet, row: int) -> str:
    kind, code, info = (
        sheet.columns[key][row].lower() if key in sheet.columns else ""
        for key in ("trial_type", "eventType", "seizure_info")
    )
    coded = any(
        text.split("_")[0] == "sz" and not text.endswith(("onset", "offset", "start", "end"))
        for text in (kind, code)
    )
    if coded or {kind, code} & SEIZURE_LABELS or info not in (*_ABSENT, "bckg", "nesz"):
        return "seizure"
    return code if kind in _ABSENT else kind
