"""BIDS, in the NEMAR and SzCORE dialects. A copy without its signal files still gives the timeline."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from preictal_datasets.assembly.annotations import Event, note_unused, read_seizures
from preictal_datasets.assembly.marking import annotated_events, electrodes_of
from preictal_datasets.assembly.patient import assemble
from preictal_datasets.assembly.signal_file import Mark, SignalFile
from preictal_datasets.eeg.channels import DOUBLE_BANANA, canonical
from preictal_datasets.eeg.header import SIGNAL_EXTENSIONS, is_signal_file
from preictal_datasets.errors import DataError
from preictal_datasets.formats import chbmit, siena, tusz
from preictal_datasets.formats.errata import errata
from preictal_datasets.formats.listing import Listing, folder, signal_files
from preictal_datasets.formats.seizure_table import apply_rows, rows_by_file, with_patient_table
from preictal_datasets.formats.sidecars import Sidecars, entities, positive, read_json
from preictal_datasets.io import storage
from preictal_datasets.read_report import Case, DatasetScan, scan_of, some
from preictal_datasets.tables.sheets import read_sheet
from preictal_datasets.timeline import Dataset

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


def is_whole(names: Sequence[str]) -> bool:
    """Whether a folder is BIDS, and not a user's own data with some BIDS names among others."""
    main = [name for name in signal_files(names) if not name.startswith(("sourcedata/", "derivatives/"))]
    runs = [bool((match := _RUN.fullmatch(name)) and not match[1]) for name in main]
    return "" in roots(names) and (all(runs) or "dataset_description.json" in names)


def _corpus(listing: Listing) -> str | None:
    """With a user's own seizures it is not that corpus any more."""
    if "dataset_description.json" not in listing.names or listing.table("seizures"):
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
    signals = set(signal_files(names))
    names = [name for name in names if name in signals or not is_signal_file(name)]
    keys = [(folder(name), entities(name), is_signal_file(name)) for name in names]
    return [
        name if signal else name.removesuffix(".json") + ".edf"
        for name, (place, run_key, signal) in zip(names, keys, strict=True)
        if signal
        or not any(p == place and (run_key < other or (run_key == other and s)) for p, other, s in keys)
    ]


def _corrected(entry: SignalFile, notes: list[str]) -> list[Mark]:
    marks = entry.marks
    for erratum in errata("siena-bids", entry.name.partition("/")[0]):
        written_s, true_s = float(erratum.written), float(erratum.read_as or erratum.written)
        if any(mark.onset_s == written_s for mark in marks):
            notes.append(erratum.note)
            marks = [
                replace(m, onset_s=true_s, end_s=m.end_s - written_s + true_s)
                if m.onset_s == written_s
                else m
                for m in marks
            ]
    return marks


def _follows(entry: SignalFile, earlier: SignalFile) -> bool:
    """Whether it is the next part of a run that is split over files which do not name each other."""
    return (
        entry.name != earlier.name and len({re.sub(r"_split-\d+", "", e.name) for e in (entry, earlier)}) == 1
    )


def _describe(entries: list[SignalFile], sidecars: Sidecars, corpus: str | None, notes: list[str]) -> None:
    signal_absent = not any(entry.header for entry in entries)
    if signal_absent:
        notes.append(
            f"No signal file can be read ({entries[0].name}: {entries[0].fault}). The timeline comes from "
            "the sidecars: it can be inspected and scored against, but not trained on."
        )
    for entry in entries:
        if signal_absent and (header := sidecars.header(entry.name)):
            entry.header, entry.fault = header, None
        if entry.header and corpus is None:
            listed = sidecars.channels(entry.name)
            alike = {canonical(label, rename=False): channel for label, channel in listed.items()}
            found = {
                label: listed.get(label) or alike.get(canonical(label, rename=False))
                for label in entry.header.labels
            }
            entry.ruled_out = {label: c.against for label, c in found.items() if c and c.against}
            typed = {label: c.intracranial for label, c in found.items() if c and c.intracranial is not None}
            entry.contacts = frozenset(label for label in found if typed.get(label, "/ieeg/" in entry.name))
    if any(entry.header and not entry.header.labels and entry.header.described_only for entry in entries):
        notes.append("There is no channels.tsv, so the channels are unknown.")


def _events(entries: list[SignalFile], sidecars: Sidecars, notes: list[str]) -> dict[SignalFile, list[Event]]:
    """The events of each run that has a table of them. Also gives each run its start."""
    found: dict[SignalFile, list[Event]] = {}
    listed: dict[SignalFile, datetime | None] = {}
    skipped_s = 0.0
    for earlier, entry in zip([None, *entries], entries, strict=False):
        table = sidecars.events_table(entry.name)
        events, event_start = sidecars.events(table, electrodes_of(entry)) if table else ([], None)
        if not entry.start_given:
            listed[entry] = sidecars.start(entry.name, notes) or event_start
            entry.started_at = listed[entry] or entry.started_at
        continues = earlier is not None and _follows(entry, earlier)
        skipped_s = skipped_s + earlier.span_s if earlier and continues else 0.0
        if earlier and continues:
            ended = earlier.started_at and earlier.started_at + timedelta(seconds=earlier.span_s)
            entry.started_at = entry.started_at if entry.start_given else ended
            listed.pop(entry, None)
            if table and table in earlier.sidecars:  # one table for all parts
                found[earlier] = [event for event in found[earlier] if event.onset_s < earlier.span_s]
                events = [replace(e, onset_s=e.onset_s - skipped_s) for e in events if e.onset_s >= skipped_s]
        if table:
            found[entry], entry.sidecars = events, [table]
    # Where the sidecars shift the dates, a run that they omit is on another calendar.
    header_starts = ((start, entry.header and entry.header.started_at) for entry, start in listed.items())
    if any(
        start and header and abs(start.replace(tzinfo=None) - header) > timedelta(days=1)
        for start, header in header_starts
    ):
        for entry, start in listed.items():
            entry.started_at = start
    return found


def _mark(
    listing: Listing,
    entries: list[SignalFile],
    events: dict[SignalFile, list[Event]],
    listed: bool,
    corpus: str | None,
) -> tuple[list[str], list[str]]:
    """Seizures come from seizures.csv, else from a run's events, else from the annotations in its file."""
    notes: list[str] = []
    problems: list[str] = []
    # A corpus's files hold no marks but those of their events, and reading through them takes minutes.
    inside = {} if corpus else dict(annotated_events(listing.root, entries, listing.rules))
    if not listed:
        read_seizures(
            [(e, events[e] if e in events else inside.pop(e, [])) for e in entries], notes, problems
        )
    for entry in entries:
        tabled = events.get(entry, [])
        # Converters write each annotation into the table too.
        copies = {(round(event.onset_s, 1), event.text) for event in tabled}
        rest = [e for e in inside.get(entry, []) if (round(e.onset_s, 1), e.text) not in copies]
        note_unused(entry, [*(tabled if listed else ()), *rest], "seizures.csv" if listed else "events.tsv")
        if corpus == "siena":
            entry.marks = _corrected(entry, notes)
    return notes, problems


def _stray_events(
    listing: Listing, sidecars: Sidecars, entries: list[SignalFile], taken: set[str]
) -> list[str]:
    """Lists the events of this patient's tables that fit no run, and returns a note on each table."""
    prefix = entries[0].name.partition("/")[0] + "/"
    tables = [
        n for n in listing.names if n.startswith(prefix) and re.search(r"(?i)/i?eeg/[^/]*events\.tsv$", n)
    ]
    strays = [table for table in tables if table not in taken]
    for table in strays:
        holder = SignalFile(table)
        note_unused(holder, sidecars.events(table)[0], "a table that fits a recording")
        entries[0].unused += holder.unused
    taken.update(strays)
    return [f"{some(strays)}: fits no recording, so its events are not used."] if strays else []


def _cases(listing: Listing, corpus: str | None, notes: list[str]) -> list[Case]:
    sidecars = Sidecars(listing)
    runs = {case: _runs(names) for case, names in listing.grouped(lambda name: _case(name, corpus)).items()}
    everyone = replace(listing, only=None).grouped(lambda name: _case(name, corpus)) if listing.only else {}
    known = [
        name
        for names in (runs | {case: _runs(of_case) for case, of_case in everyone.items()}).values()
        for name in names
    ]
    rows = rows_by_file(listing, known, notes)
    starts = listing.starts(notes, also=[*known, *rows])
    entries = {
        case: listing.signal_files(runs[case], starts) for case in sorted(runs, key=storage.natural_key)
    }
    said: dict[str, list[str]] = {case: [] for case in entries}
    wrong: dict[str, list[str]] = {case: [] for case in entries}
    events: dict[SignalFile, list[Event]] = {}
    mains_hz: dict[str, float | None] = dict.fromkeys(entries, _MAINS_HZ.get(corpus or ""))
    taken = {sidecars.events_table(name) or "" for name in known}
    for case, of_case in entries.items():
        said[case] += [e.note for e in errata("chbmit", case) if corpus == "chbmit" and case == "chb24"]
        try:
            _describe(of_case, sidecars, corpus, said[case])
            events |= _events(of_case, sidecars, said[case])
            said[case] += _stray_events(listing, sidecars, of_case, taken)
            mains_hz[case] = mains_hz[case] or positive(
                sidecars.description(of_case[0].name).get("PowerLineFrequency")
            )
        except DataError as error:
            wrong[case].append(str(error))

    def absent(name: str) -> SignalFile:
        return SignalFile(name, fault="is missing", started_at=starts.get(name), start_given=name in starts)

    listed = apply_rows(rows, entries, lambda name: name.partition("/")[0], absent, notes)
    cases = []
    for case, of_case in entries.items():
        more, problems = _mark(listing, of_case, events, case in listed, corpus)
        cases.append(
            assemble(
                listing.root,
                case,
                of_case,
                rules=listing.rules,
                channels=tusz.shared_pairs(of_case)
                if corpus == "tusz"
                else DOUBLE_BANANA
                if corpus
                else None,
                timing="ordered" if corpus in ("siena", "tusz") else "dated",
                mains_hz=mains_hz[case],
                notes=[*said[case], *more],
                problems=[*wrong[case], *listed.get(case, ()), *problems],
            )
        )
    return cases


def _partitions(listing: Listing) -> dict[str, str | None]:
    if "participants.tsv" not in listing.names:
        return {}
    columns = read_sheet(listing.location("participants.tsv"), {"participant_id": ()}, {"split": ()}).columns
    pairs = zip(columns["participant_id"], columns.get("split", ()), strict=False)
    return {f"sub-{case.removeprefix('sub-')}": tusz.PARTITIONS.get(split.lower()) for case, split in pairs}


def read(listing: Listing) -> DatasetScan:
    corpus, partitions = _corpus(listing), _partitions(listing)
    notes: list[str] = []
    cases = [
        Case(replace(patient, partition=partitions.get(patient.id)), read_report)
        for patient, read_report in _cases(listing, corpus, notes)
    ]
    if listing.table("seizures"):
        cases = with_patient_table(listing, cases, notes)
    name = corpus or storage.split(listing.root)[1]
    return scan_of(Dataset(name, "bids", listing.root, (), corpus=corpus, notes=tuple(notes)), cases)
