"""Recognises a folder's format and reads its timeline, from headers and annotations alone."""

import re
from dataclasses import replace
from pathlib import Path

from . import storage
from .assembly import some
from .errors import DataError
from .formats import bids, chbmit, own, siena, tusz
from .formats.listing import Listing
from .header import is_signal_file
from .names import path_parts
from .tables import read_seizure_rows
from .timeline import Dataset

# Where one folder fits several, the first wins: a seizures.csv overrides a corpus's own annotations.
_FORMATS = {"own": own, "bids": bids, "chbmit": chbmit, "siena": siena, "tusz": tusz}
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
            if kind != "own" or not root or any(map(is_signal_file, _below(names, root))):
                found.setdefault(root, kind)
    outermost = [
        r for r in found if not any(r != other and r.startswith(other and f"{other}/") for other in found)
    ]
    if len(outermost) > 1:
        choices = some([storage.join(location, root) for root in sorted(outermost)], 8)
        raise DataError(f"{location}: holds several data sets; name one of {choices}")
    return (found[outermost[0]], outermost[0]) if outermost else None


def _is_own_patient(parent: str, name: str, names: list[str]) -> bool:
    """A table in the parent may be a stray, so a folder of folders must be named in it."""
    table = next(filter(storage.is_file, (storage.join(parent, file) for file in own.SEIZURE_TABLES)), None)
    if table is None:
        return False
    if any(is_signal_file(file) and "/" not in file for file in names):
        return True
    return any(name.casefold() in path_parts(row.file.casefold()) for row in read_seizure_rows(table))


def _as_one_patient(location: str, names: list[str], kind: str | None) -> tuple[str, Listing] | None:
    """A patient's folder is read from its parent, so that names are those of the whole data set."""
    parent, name = storage.split(location)
    if parent == location:
        return None
    if kind is None and _is_own_patient(parent, name, names):
        return "own", Listing(parent, tuple(storage.list_files(parent)[0]), only=name)
    inside = [f"{name}/{file}" for file in names]
    for other, module in _FORMATS.items():
        if other != "own" and kind in (None, other) and module.roots(inside) == {""}:
            tables = ("starts.csv", "dataset_description.json", "participants.tsv")
            beside = [table for table in tables if storage.is_file(storage.join(parent, table))]
            return other, Listing(parent, (*beside, *inside), only=name)
    return None


def _unmarked_root(names: list[str]) -> str:
    """With no table to mark the root, step into a lone folder that holds the patients' folders."""
    paths = [name.split("/") for name in names if is_signal_file(name)]
    depth = 0
    while (
        len({path[depth] for path in paths}) == 1
        and all(len(path) > depth + 2 for path in paths)
        and not any(_SESSION.fullmatch(path[depth + 1]) for path in paths)
    ):
        depth += 1
    return "/".join(paths[0][:depth])


def open_dataset(location: str | Path) -> Dataset:
    """The data set at a path or fsspec URI: its root, a folder above that, or one patient's folder."""
    location = storage.absolute(location)
    if storage.is_file(location):
        raise DataError(f"{location}: is a file; name the folder that holds the data. {_EXPECTED}")
    names, notes = storage.list_files(location)
    kind, root = _recognise(location, names) or (None, "")
    if not root and kind != "own" and (single := _as_one_patient(location, names, kind)):
        kind, listing = single
    else:
        if kind is None:
            if not any(map(is_signal_file, names)):
                raise DataError(f"{location}: holds no EEG files. {_EXPECTED}")
            kind, root = "own", _unmarked_root(names)
        listing = Listing(storage.join(location, root), _below(names, root))
        if outside := [
            file for file in names if root and is_signal_file(file) and not file.startswith(f"{root}/")
        ]:
            notes.append(f"The data set is {listing.root}. Outside it, so not used: {some(outside)}.")
    dataset: Dataset = _FORMATS[kind].read(listing)
    if not any(patient.recordings for patient in dataset.patients):
        raise DataError(f"{location}: {dataset.patients[0].unusable}")
    return replace(dataset, notes=(*notes, *dataset.notes))
