"""The TUH Seizure Corpus, versions 1.5 and 2.x, with any of its four kinds of annotation file."""

import re
from collections.abc import Sequence
from datetime import datetime

from preictal_datasets.assembly.patient import assemble
from preictal_datasets.assembly.signal_file import Mark, SignalFile
from preictal_datasets.eeg.channels import DOUBLE_BANANA, missing_channels
from preictal_datasets.eeg.wording import TUSZ_LABELS
from preictal_datasets.errors import DataError
from preictal_datasets.formats.listing import Listing, base
from preictal_datasets.io.text import read_text
from preictal_datasets.read_report import Case, DatasetScan, UnusedMark, scan_of, some
from preictal_datasets.timeline import Dataset

MAINS_HZ = 60.0
PARTITIONS = {"train": "train", "dev": "dev", "dev_test": "dev", "eval": "eval", "evaluation": "eval"}
_OTHER_LABELS = {
    *("bckg", "null", "nesz", "intr", "slow", "spsw", "gped", "pled", "trip", "calb", "hphs"),
    *("artf", "eybl", "eyem", "chew", "shiv", "musc", "elpp", "elst", "elec"),
}
_ANNOTATIONS = ("csv_bi", "tse_bi", "csv", "tse")  # whole-recording labels before per-channel ones
_FILE = re.compile(rf"(?i)([a-z]{{8}}|\d{{8}})_s(\d{{1,4}})_t(\d{{1,4}})\.(edf|{'|'.join(_ANNOTATIONS)})")
_TIME = re.compile(r"\d{1,9}(\.\d*)?")


def _split_place(parts: list[str]) -> int | None:
    """The split's folder lies four above the file in version 2, and five above in 1.5."""
    return next((len(parts) - up for up in (5, 6) if len(parts) >= up and parts[-up] in PARTITIONS), None)


def roots(names: Sequence[str]) -> set[str]:
    found = set()
    for name in names:
        if (match := _FILE.fullmatch(base(name))) and match[4].lower() != "edf":
            parts = name.split("/")
            found.add("/".join(parts[: _split_place(parts) or 0]))
    return found


def parse_annotations(text: str, location: str, unused: list[UnusedMark]) -> list[Mark]:
    """Seizures, with the rows of different channels and types joined. Unlabelled time is background."""
    marks: list[Mark] = []
    headed = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        headed |= line.startswith(("version", "channel,"))
        if not line or line.startswith(("#", "version", "channel,")):
            continue
        cells = [cell.strip() for cell in line.split(",")[1:]] if "," in line else line.split()
        if len(cells) < 3 or not (_TIME.fullmatch(cells[0]) and _TIME.fullmatch(cells[1])):
            raise DataError(f"{location}:{number}: expected a start, a stop and a label", repr(line[:60]))
        if cells[2].lower() in TUSZ_LABELS:
            marks.append(Mark(float(cells[0]), float(cells[1]), f"{location}:{number}"))
        elif cells[2].lower() not in _OTHER_LABELS:
            known = ", ".join(["bckg", *sorted(TUSZ_LABELS)])
            raise DataError(
                f"{location}:{number}: unknown label; expected one of {known}", repr(cells[2][:20])
            )
        else:
            unused.append(UnusedMark(cells[2], 1, "not a seizure", False, f"{location}:{number}"))
    if not headed:
        raise DataError(f"{location}: has no heading, so it is empty or not a TUSZ annotation file")
    joined: list[Mark] = []
    for mark in sorted(marks, key=lambda mark: mark.onset_s):
        if joined and mark.onset_s <= joined[-1].end_s and mark.onset_s < mark.end_s:
            joined[-1] = Mark(joined[-1].onset_s, max(joined[-1].end_s, mark.end_s), joined[-1].where)
        else:
            joined.append(mark)
    return joined


def shared_pairs(entries: Sequence[SignalFile]) -> tuple[str, ...]:
    """The 16 lateral pairs, and the two midline ones where no file that has those lacks FZ, CZ or PZ."""
    lateral = DOUBLE_BANANA[:16]
    layouts = {entry.header.labels for entry in entries if entry.header and not entry.fault}
    complete = [labels for labels in layouts if not missing_channels(labels, lateral)]
    return tuple(pair for pair in DOUBLE_BANANA if not any(missing_channels(ls, [pair]) for ls in complete))


def _order(name: str) -> tuple[str, int, int]:
    year = re.search(r"(?:^|/)s\d+_(\d{4}(?:_\d\d_\d\d)?)/", name)
    session, token = re.findall(r"\d+", base(name))[-2:]
    return year[1] if year else "", int(session), int(token)


def _patient(listing: Listing, case: str, names: list[str], starts: dict[str, datetime]) -> Case:
    by_lower = {name.lower(): name for name in names}
    entries = listing.signal_files(
        sorted((name for name in names if name.lower().endswith(".edf")), key=_order), starts
    )
    seen: dict[str, str] = {}
    for entry in entries:
        beside = (by_lower.get(entry.name[:-3].lower() + kind) for kind in _ANNOTATIONS)
        try:
            if (first := seen.setdefault(base(entry.name), entry.name)) != entry.name:
                raise DataError(f"is a copy of {first}")
            if (source := next(filter(None, beside), None)) is None:
                raise DataError("has no annotation file")
            entry.marks = parse_annotations(read_text(listing.location(source)), source, entry.unused)
        except DataError as error:
            entry.fault, entry.quoted = entry.fault or str(error), entry.quoted or error.quoted
    paths = [listing.location(entry.name).split("/") for entry in entries]
    splits = {PARTITIONS[path[place]] for path in paths if (place := _split_place(path)) is not None}
    partition = next((split for split in ("eval", "dev", "train") if split in splits), None)
    notes = (
        [f"Has files in {' and '.join(sorted(splits))}; all count as {partition}."] if len(splits) > 1 else []
    )
    stems = {entry.name[:-4].lower() for entry in entries}
    if orphans := [name for name in names if name.rpartition(".")[0].lower() not in stems]:
        notes.append(f"{some(orphans)}: has no EDF file beside it, so its seizures are not used.")
    return assemble(
        listing.root,
        case,
        entries,
        channels=shared_pairs(entries),
        timing="ordered",
        rules=listing.rules,
        mains_hz=MAINS_HZ,
        partition=partition,
        notes=notes,
    )


def read(listing: Listing) -> DatasetScan:
    def case_of(name: str) -> str | None:
        return match[1].lower() if (match := _FILE.fullmatch(base(name))) else None

    notes = ["TUSZ's files are pruned pieces of sessions, so time is known only inside each file."]
    starts = listing.starts(notes)
    cases = [_patient(listing, case, names, starts) for case, names in listing.grouped(case_of).items()]
    return scan_of(Dataset("tusz", "tusz", listing.root, (), corpus="tusz", notes=tuple(notes)), cases)
