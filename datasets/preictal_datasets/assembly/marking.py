"""Reads the annotations inside signal files, and gives each file its seizures, gaps and unused marks."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from preictal_datasets.assembly.annotations import Event, note_unused
from preictal_datasets.assembly.signal_file import SignalFile, read_each
from preictal_datasets.eeg import files
from preictal_datasets.eeg.labels import parse_labels
from preictal_datasets.eeg.wording import folded
from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.tables.overrules import Overrules


def electrodes_of(entry: SignalFile) -> frozenset[str]:
    labels = parse_labels(entry.header.labels) if entry.header else ()
    return frozenset(folded(electrode) for label in labels for electrode in label.electrodes)


def retimed(events: Sequence[Event]) -> list[Event]:
    """A file converted from Nihon Kohden's EDF has each mark's true time as a text just before it."""
    kept = list(events[:1])
    for stamp, event in pairwise(events):
        timed = re.fullmatch(r"\+\d{1,9}\.\d+", stamp.text) and event.onset_s == stamp.onset_s
        if timed and 0 <= float(stamp.text) - stamp.onset_s < 10:
            kept[-1] = replace(event, onset_s=float(stamp.text))
        else:
            kept.append(event)
    return kept


def annotated_events(
    root: str, entries: Sequence[SignalFile], rules: Overrules
) -> list[tuple[SignalFile, list[Event]]]:
    def read(entry: SignalFile) -> list[Event]:
        if entry.header is None or entry.header.described_only:
            return []
        try:
            found = files.read_annotations(storage.join(root, entry.name))
        except (DataError, OSError):
            entry.fault, entry.marks_lost = "cannot be read to its end", True
            return []
        contacts = electrodes_of(entry)
        return retimed(
            [Event(a.onset_s, a.duration_s, a.text, rules.sense(a.text, contacts), entry.name) for a in found]
        )

    return list(zip(entries, read_each(root, read, entries), strict=True))


def note_annotations(root: str, entries: Sequence[SignalFile], rules: Overrules, overruled_by: str) -> None:
    """For files whose seizures come from elsewhere: the annotations give only gaps and unused marks."""
    for entry, events in annotated_events(root, entries, rules):
        note_unused(entry, events, overruled_by)
