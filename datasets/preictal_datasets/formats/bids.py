"""BIDS, in the NEMAR and SzCORE dialects. A copy without its signal files still gives the timeline."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from .. import storage
from ..assembly import Entry, Mark, assemble
from ..channels import DOUBLE_BANANA
from ..errata import errata
from ..errors import DataError
from ..header import SIGNAL_EXTENSIONS, is_signal_file
from ..sheets import read_sheet
from ..timeline import Dataset, Patient
from . import chbmit, siena, tusz
from .listing import Listing, folder
from .sidecars import Sidecars, entities, positive, read_json

_EXTENSIONS = "|".join(map(re.escape, (*SIGNAL_EXTENSIONS, ".json")))
_RUN = re.compile(rf"(?i)(?:(.*)/)?(sub-[^/]+)/(?:(ses-[^/]+)/)?i?eeg/sub-[^/]*_i?eeg(?:{_EXTENSIONS})")
_CORPORA = {
    "chbmit": r"\bchb-?mit\b",
    "siena": r"\bsiena\b.*\b(scalp|eeg)\b",
    "tusz": r"\btusz\b|\btuh\b.*seiz|^bids tuh$",
}
_MAINS_HZ = {"chbmit": chbmit.MAINS_HZ, "siena": siena.MAINS_HZ, "tusz": tusz.MAINS_HZ}


def roots(names: Sequence[str]) -> set[str]:
    return {match[1] or "" for name in names if (match := _RUN.fullmatch(name))}


def _corpus(listing: Listing) -> str | None:
    if "dataset_description.json" not in listing.names:
        return None
    title = str(read_json(listing.location("dataset_description.json")).get("Name", ""))[:200].lower()
    return next((corpus for corpus, pattern in _CORPORA.items() if re.search(pattern, title)), None)


def _case(name: str, corpus: str | None) -> str | None:
    """A corpus keeps its own names for patients, so that a paper's list of them applies."""
    match = _RUN.fullmatch(name)
    if not match or match[1]:  # derivatives and source data lie deeper
        return None
    number = re.fullmatch(r"(?i)sub-(?:chb|pn)?(\d\d)", match[2])
    if number and corpus == "chbmit":
        return "chb21" if (match[2], match[3]) == ("sub-01", "ses-02") else f"chb{number[1]}"
    return f"PN{number[1]}" if number and corpus == "siena" else match[2]


def _runs(names: list[str]) -> list[str]:
    """Signal files, and the name of each that only its JSON sidecar tells of."""
    keys = [(folder(name), entities(name), is_signal_file(name)) for name in names]
    return [
        name if signal else name.removesuffix(".json") + ".edf"
        for name, (place, own, signal) in zip(names, keys, strict=True)
        if signal or not any(p == place and (own < other or (own == other and s)) for p, other, s in keys)
    ]


def _corrected(entry: Entry, notes: list[str]) -> list[Mark]:
    marks = entry.marks
    for erratum in errata("siena-bids", entry.name.partition("/")[0]):
        written_s, true_s = float(erratum.written), float(erratum.read_as or erratum.written)
        if any(mark.onset_s == written_s for mark in marks):
            notes.append(erratum.note)
            marks = [
                Mark(true_s, m.end_s - written_s + true_s, m.where) if m.onset_s == written_s else m
                for m in marks
            ]
    return marks


def _describe(
    entries: list[Entry], sidecars: Sidecars, corpus: str | None, notes: list[str], problems: list[str]
) -> None:
    signal_absent = not any(entry.header for entry in entries)
    if signal_absent:
        notes.append(
            f"No signal file can be read ({entries[0].name}: {entries[0].fault}). The timeline comes from "
            "the sidecars: it can be inspected and scored against, but not trained on."
        )
    for entry in entries:
        if signal_absent and (header := sidecars.header(entry.name)):
            entry.header, entry.fault = header, None
        entry.marks, event_start = sidecars.events(entry.name, notes, problems)
        if not entry.start_given:
            entry.started_at = sidecars.start(entry.name) or event_start or entry.started_at
        if corpus == "siena":
            entry.marks = _corrected(entry, notes)
        if entry.header and corpus is None:
            listed = sidecars.channels(entry.name)
            kept = [row for row, label in enumerate(entry.header.labels) if listed.get(label, True)]
            entry.header = replace(
                entry.header,
                labels=tuple(entry.header.labels[row] for row in kept),
                rates_hz=tuple(entry.header.rates_hz[row] for row in kept),
            )


def _patient(
    listing: Listing,
    sidecars: Sidecars,
    corpus: str | None,
    case: str,
    runs: list[str],
    starts: dict[str, datetime],
) -> Patient:
    entries = listing.entries(runs, starts)
    notes = [erratum.note for erratum in errata("chbmit", case) if corpus == "chbmit" and case == "chb24"]
    problems: list[str] = []
    mains_hz = _MAINS_HZ.get(corpus or "")
    try:
        _describe(entries, sidecars, corpus, notes, problems)
        mains_hz = mains_hz or positive(sidecars.description(runs[0]).get("PowerLineFrequency"))
    except DataError as error:
        problems.append(str(error))
    return assemble(
        listing.root,
        case,
        entries,
        channels=tusz.shared_pairs(entries) if corpus == "tusz" else DOUBLE_BANANA if corpus else None,
        timing="ordered" if corpus in ("siena", "tusz") else "dated",
        mains_hz=mains_hz,
        notes=notes,
        problems=problems,
    )


def _partitions(listing: Listing) -> dict[str, str | None]:
    if "participants.tsv" not in listing.names:
        return {}
    columns = read_sheet(listing.location("participants.tsv"), {"participant_id": ()}, {"split": ()}).columns
    pairs = zip(columns["participant_id"], columns.get("split", ()), strict=False)
    return {f"sub-{case.removeprefix('sub-')}": tusz.PARTITIONS.get(split.lower()) for case, split in pairs}


def read(listing: Listing) -> Dataset:
    corpus, sidecars, partitions = _corpus(listing), Sidecars(listing), _partitions(listing)
    runs = {case: _runs(names) for case, names in listing.grouped(lambda name: _case(name, corpus)).items()}
    notes: list[str] = []
    starts = listing.starts(notes, also=[name for names in runs.values() for name in names])
    patients = tuple(
        replace(_patient(listing, sidecars, corpus, case, runs[case], starts), partition=partitions.get(case))
        for case in sorted(runs, key=storage.natural_key)
    )
    name = corpus or storage.split(listing.root)[1]
    return Dataset(name, "bids", listing.root, patients, corpus=corpus, notes=tuple(notes))
