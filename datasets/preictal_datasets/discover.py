"""Recognises a folder's format and reads its timeline, from headers and annotations alone."""

import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from preictal_datasets.errors import DataError
from preictal_datasets.formats import bids
from preictal_datasets.formats.listing import Listing, signal_files
from preictal_datasets.formats.seizure_table import SEIZURE_TABLES
from preictal_datasets.formats.unread import unread_files, unreadable_recordings
from preictal_datasets.io import storage
from preictal_datasets.read_report import DatasetScan, some
from preictal_datasets.tables.names import path_parts
from preictal_datasets.tables.rows import read_seizure_rows
from preictal_datasets.timeline import Dataset

# Where one folder fits several, the first wins: a seizures.csv overrides a corpus's own annotations.
FORMATS = ("own", "bids", "chbmit", "siena", "tusz")
_FORMATS = {name: import_module(f"preictal_datasets.formats.{name}") for name in FORMATS}
_EXPECTED = (
    "Expected CHB-MIT, Siena, TUSZ, BIDS, or a folder with one sub-folder of EDF or BDF files "
    "per patient and a seizures.csv (file,onset_s,end_s)"
)
_SESSION = re.compile(
    r"(?i)(ses|session|day|night|visit|run|rec|recording|s)?[-_ ]?\d[-_\d]*|eeg|edf|(pre|inter)?ictal"
)


def _below(names: list[str], folder: str) -> tuple[str, ...]:
    prefix = f"{folder}/" if folder else ""
    return tuple(name[len(prefix) :] for name in names if name.startswith(prefix))


def _recognise(location: str, names: list[str]) -> tuple[str, str] | None:
    """The format, and the folder at or below `location` that is the data set's root."""
    found: dict[str, str] = {}
    for kind, module in _FORMATS.items():
        for root in sorted(module.roots(names)):
            if kind != "own" or not root or signal_files(_below(names, root)):
                found.setdefault(
                    root, "bids" if kind == "own" and bids.is_whole(_below(names, root)) else kind
                )
    outermost = [
        r for r in found if not any(r != other and r.startswith(other and f"{other}/") for other in found)
    ]
    if len(outermost) > 1:
        choices = some([storage.join(location, root) for root in sorted(outermost)], 8)
        raise DataError(f"{location}: holds several data sets; name one of {choices}")
    return (found[outermost[0]], outermost[0]) if outermost else None


def _is_own_patient(parent: str, name: str, names: list[str]) -> bool:
    """A table in the parent may be a stray, so a folder of folders must be named in it."""
    table = next(filter(storage.is_file, (storage.join(parent, file) for file in SEIZURE_TABLES)), None)
    if table is None:
        return False
    if any("/" not in file for file in signal_files(names)):
        return True
    return any(name.casefold() in path_parts(row.file.casefold()) for row in read_seizure_rows(table))


def _as_one_patient(location: str, names: list[str], kind: str | None) -> tuple[str, Listing] | None:
    """A patient's folder is read from its parent, so that names are those of the whole data set."""
    parent, name = storage.split(location)
    if parent == location:
        return None
    inside = [f"{name}/{file}" for file in names]
    in_bids = bids.roots(inside) == {""}
    tabled = in_bids and any(storage.is_file(storage.join(parent, table)) for table in SEIZURE_TABLES)
    if kind is None and (tabled or _is_own_patient(parent, name, names)):
        every = tuple(storage.list_files(parent)[0])
        return "bids" if in_bids and bids.is_whole(every) else "own", Listing(parent, every, only=name)
    for other, module in _FORMATS.items():
        if other != "own" and kind in (None, other) and module.roots(inside) == {""}:
            return other, Listing(parent, (*storage.list_top(parent), *inside), only=name)
    # Annotations alone do not mark a root, but the tables that explain them do.
    if kind is None and any("/" not in file for file in signal_files(names)):
        above = Listing(parent, (*storage.list_top(parent), *inside), only=name)
        here = Listing(location, tuple(names))
        if any(above.table(stem) and not here.table(stem) for stem in ("marks", "channels")):
            return "own", above
    return None


def _unmarked_root(names: list[str]) -> str:
    """With no table to mark the root, step into a lone folder that holds the patients' folders."""
    paths = [name.split("/") for name in signal_files(names)]
    depth = 0
    while (
        len({path[depth] for path in paths}) == 1
        and all(len(path) > depth + 2 for path in paths)
        and not any(_SESSION.fullmatch(path[depth + 1]) for path in paths)
    ):
        depth += 1
    return "/".join(paths[0][:depth])


def _with_remarks(found: DatasetScan, listing: Listing, notes: list[str]) -> DatasetScan:
    """Adds what no patient's account covers. These notes get stored, so they count marks and do not quote them."""
    dataset, read_reports = found.dataset, found.read_reports
    claimed = {name for read_report in read_reports.values() for name in read_report.claimed}
    notes = [*notes, *dataset.notes, *listing.rules.notes, *unread_files(listing, claimed, dataset.format)]
    if (idle := listing.rules.idle()) and not listing.only:
        notes.append(f"{some(idle)}: fits nothing in the data.")
    unsure = tuple(
        (case, read_report.seizure_like)
        for case, read_report in read_reports.items()
        if read_report.seizure_like
    )
    unread = tuple(case for case, read_report in read_reports.items() if read_report.marks_lost)
    return DatasetScan(
        replace(dataset, notes=tuple(notes), unsure_marks=unsure, unread_marks=unread), read_reports
    )


def _survey(location: str) -> DatasetScan:
    if storage.is_file(location):
        raise DataError(f"{location}: is a file; name the folder that holds the data. {_EXPECTED}")
    names, notes = storage.list_files(location)
    kind, root = _recognise(location, names) or (None, "")
    if not root and kind != "own" and (single := _as_one_patient(location, names, kind)):
        kind, listing = single
    else:
        if not signal_files(names) and kind in (None, "own"):
            if others := unreadable_recordings(location, names):
                raise DataError(
                    f"{location}: holds no EEG file that can be read; export as EDF: {some(others)}"
                )
            raise DataError(f"{location}: holds no EEG files. {_EXPECTED}")
        if kind is None:
            kind, root = "own", _unmarked_root(names)
        listing = Listing(storage.join(location, root), _below(names, root))
        beside = [file for file in names if root and not file.startswith(f"{root}/")]
        if outside := [*signal_files(beside), *unreadable_recordings(location, beside)]:
            notes.append(f"The data set is {listing.root}. Outside it, so not used: {some(outside)}.")
    return _with_remarks(_FORMATS[kind].read(listing), listing, notes)


def scan(location: str | Path) -> DatasetScan:
    """`open_dataset`, with an account of each patient's marks, files and channels. For `inspect` alone."""
    found = _survey(location := storage.absolute(location))
    if not any(patient.recordings for patient in found.dataset.patients):
        patient = found.dataset.patients[0]
        read_report = found.read_reports[patient.id]
        lines = [
            f"{left.file}: {left.reason}"
            for left in read_report.left_out
            if left.reason not in str(patient.unusable)
        ]
        lines += [f"{dropped.channel!r}: {dropped.reason}" for dropped in read_report.dropped_channels]
        advice = ["A channels.csv with channel,use can overrule that."] * bool(read_report.dropped_channels)
        raise DataError("\n  ".join([f"{location}: {patient.unusable}", *lines[:40], *advice]))
    return found


def open_dataset(location: str | Path) -> Dataset:
    """The data set at a path or fsspec URI: its root, a folder above that, or one patient's folder."""
    dataset = _survey(location := storage.absolute(location)).dataset
    if not any(patient.recordings for patient in dataset.patients):
        raise DataError(f"{location}: {dataset.patients[0].unusable}")
    return dataset
