"""Names the files that look like recordings, or like lists of seizures, and that no reader took."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress

from preictal_datasets.eeg.header import SIGNAL_EXTENSIONS
from preictal_datasets.errors import DataError
from preictal_datasets.formats.listing import Listing, base
from preictal_datasets.io import storage
from preictal_datasets.read_report import some

_UNREADABLE = {
    r"\.(trc|vwr)": "Micromed",
    r"\.e": "Nicolet's own format",
    r"\.(erd|stc)": "Natus",
    r"\.(cdt|dap)": "Curry",
    r"\.(nwb|h5|hdf5|mat|npy|npz|xdf|parquet)": "a general container",
    r"\.(mef|mefd|mff|medd)(/.*)?": "MEF, MED or MFF",
    r"\.(ns[1-6]|ncs|nedf|sig|m00|ebm|besa|sle|ezdata|eas|arc|rhd|smrx?|hea|dcm|acq|edf\+|edfz)": "another format",
    r"\.(zip|7z|rar|tar|tgz|tar\.gz|[eb]df\.(gz|bz2|xz|zst))": "an archive",
    r"\.([eb]df|rec)[. _~][^/]*(?<!\.seizures)(?<!\.txt)(?<!\.csv)(?<!\.json)(?<!\.md5)(?<!\.xml)": "renamed",
}
_HEADERS = {".dat": (".lay",), ".eeg": (".vhdr", ".ahdr"), ".fdt": (".set",), ".data": (".head",)}
_HEADERS |= {".vmrk": (".vhdr",), ".head": (".data",)}
_HARMLESS = re.compile(
    r"(?i).*\.(json|[ct]sv|txt|md|pdf|xlsx?|docx?|png|jpe?g|html?|py|nii|gz|seizures|csv_bi|tse(_bi)?)"
)
_MOST_SNIFFED = 5000
_LISTS = re.compile(r"(?i).*\.([ct]sv|txt|xlsx?|ods|json|xml|evt|tse|tse_bi|csv_bi|seizures|ann|lbl)")
_OF_MARKS = re.compile(r"(?i)seiz|annot|(?<![a-z])(sz|event|onset|label|marker)|summary|anf[aä]ll|cris[ei]")
_ASIDE = re.compile(r"(?:[^/]+/)?(sourcedata|derivatives|code|stimuli)/")


def _stem(name: str) -> str:
    return name.rpartition(".")[0].lower()


def _kind(name: str, lower: Collection[str]) -> str | None:
    """Why a file that looks like a recording cannot be read as one."""
    extension = name.lower()[len(_stem(name)) :]
    if extension in _HEADERS and extension != ".eeg":
        if any(_stem(name) + header in lower for header in _HEADERS[extension]):
            return None
        return f"no {_HEADERS[extension][0]} file beside it"
    return next((kind for pattern, kind in _UNREADABLE.items() if re.search(f"(?i){pattern}$", name)), None)


def _is_edf(location: str) -> bool:
    with suppress(DataError), storage.open_binary(location) as file:
        return re.match(rb"(?s)(0 {7}|\xffBIOSEMI).{160}\d\d\D\d\d\D", file.read(256)) is not None
    return False


def unreadable_recordings(root: str, names: Sequence[str], claimed: Collection[str] = ()) -> list[str]:
    """Each as `name (why)`."""
    lower, found, sniffed = {name.lower() for name in names}, {}, 0
    for name in names:
        if name in claimed or (
            name.lower().endswith(SIGNAL_EXTENSIONS) and not name.lower().endswith(".data")
        ):
            continue
        kind = _kind(name, lower)
        if not (kind or _HARMLESS.fullmatch(name) or storage.is_remote(root)) and sniffed < _MOST_SNIFFED:
            sniffed += 1
            kind = "EDF under another extension" if _is_edf(storage.join(root, name)) else None
        if kind:
            found[re.sub(r"(?i)(\.(mefd|mff|medd))/.*", r"\1", name)] = kind
    return [f"{name} ({kind})" for name, kind in found.items()]


def unread_files(listing: Listing, claimed: Collection[str], kind: str) -> list[str]:
    """Notes on every file that looks like a recording, and that no patient's account covers."""
    names = list(filter(listing.wanted, listing.names))
    aside = {name for name in names if kind == "bids" and _ASIDE.match(name)}
    strays = [name for name in listing.signals if listing.wanted(name) and name not in claimed]
    notes = []
    if beside := [name for name in strays if name in aside]:
        notes.append(f"Source data and derivatives are not read: {some(beside)}.")
    if misplaced := [name for name in strays if name not in aside]:
        where = (
            "in no patient's folder" if kind == "own" else f"not named or placed as the {kind} format has it"
        )
        notes.append(f"{some(misplaced, 50)}: {where}. Left out.")
    if others := unreadable_recordings(listing.root, [name for name in names if name not in aside], claimed):
        notes.append(
            f"Cannot be read, so left out; export any recording among them as EDF: {some(others, 50)}."
        )
    return notes


def unread_lists(listing: Listing, known: Collection[str]) -> list[str]:
    """Files of a user's own data that may hold seizures, in a form that is not read."""
    stems = {_stem(name) for name in listing.signals} | {name.lower() for name in listing.signals}
    return [
        name
        for name in filter(listing.wanted, listing.names)
        if _LISTS.fullmatch(name)
        and listing.location(name) not in known
        and (_OF_MARKS.search(base(name)) or (_stem(name) in stems and not name.lower().endswith(".json")))
    ]
