"""A signal's label as its electrodes and its reference, in any maker's spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

SCALP = re.compile(r"(FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O)(Z|10|[1-9])")
_ELECTRODE = rf"(?:{SCALP.pattern}|[AM][12])"
_CONTACT = r"[A-Z]+'?\d+"
_REFERENCE = (
    r"(?:[VC]|AVG?)?REF(?:ERENCE)? ?\d?|R[EF]|LER?|CLE|LM|LINKED|AR|AVG?|AVR|AVE(?:RAGE)?|AAV|MEAN|CAR"
    r"|COM(?:MON)?|CMS|GND|ORG|0V|G2"
)
_LINKED = r"A1 ?[+&]? ?A2|M1 ?[+&]? ?M2|A12"
_SUFFIX = re.compile(
    rf"(.+?) ?[-_:/. (\[]+ ?({_REFERENCE}|{_LINKED}|EEG)[)\]]?|({_ELECTRODE}|{_CONTACT})(REF|AVG)"
)
_TYPE = "EEG|SEEG|ECOG|IEEG"
_PREFIX = re.compile(
    rf"(?:{_TYPE}|POL)(?:[ _:]+(?:- *)?(?=\S)| ?[-./] ?(?=[^\W\d]))|(?:{_TYPE})(?={_CONTACT}|[A-Z]+Z\b)"
    rf"|POL(?={_ELECTRODE}\b)"
)
# The numbers that each row of the 10-05 system has. T1 and T2 are extra scalp electrodes.
_NUMBERS = {"FP": (1, 2), "O": (1, 2, 9, 10), "FT": range(7, 11), "TP": range(7, 11)}
_NUMBERS |= dict.fromkeys(("C", "FC", "CP"), range(1, 7)) | dict.fromkeys(
    ("AF", "F", "T", "P", "PO"), range(1, 11)
)


class Label(NamedTuple):
    electrodes: tuple[str, ...]  # as spelt, in upper case
    reference: str  # the common one, where there is one electrode
    intracranial: bool  # its prefix says so


@lru_cache(maxsize=8192)
def parse_label(label: str, g2_is_reference: bool = False) -> Label:
    """G2 is Micromed's reference, and also a grid's second contact; in doubt the file's other labels decide."""
    text = re.sub("[‐‑‒–—−]", "-", " ".join(unicodedata.normalize("NFC", label).upper().split()))
    intracranial = re.match("SEEG|ECOG|IEEG", text) is not None
    if (prefix := _PREFIX.match(text)) and not re.fullmatch("EEG ?- ?REF", text):
        text = text[prefix.end() :]
    if repeat := re.fullmatch(rf"([^-]+- ?(?:{_ELECTRODE}|{_REFERENCE}))-\d+", text):
        text = repeat[1]  # MNE numbers a repeated label: T8-P8-0
    reference = "REF"
    if suffix := _SUFFIX.fullmatch(text.rstrip(". ")):
        name, said = suffix[1] or suffix[3], suffix[2] or suffix[suffix.re.groups]
        grid = said == "G2" and not g2_is_reference and not re.match(_ELECTRODE + "$", name.strip())
        # A12 may be a depth contact too.
        if "-" not in name.strip("- ") and not grid and (said != "A12" or SCALP.fullmatch(name)):
            text, reference = name.strip("- ") or name, "REF" if said in ("EEG", "REFERENCE") else said
    if pair := re.fullmatch(rf"({_ELECTRODE}) ?[_:/ ] ?(?P<second>{_ELECTRODE})", text):
        text = f"{pair[1]}-{pair['second']}"
    return Label(tuple(part.strip(" .") for part in text.split("-")), reference, intracranial)


@lru_cache(maxsize=256)
def parse_labels(labels: tuple[str, ...]) -> tuple[Label, ...]:
    ends = Counter(re.split(r"[-_:/ ]+", label.upper().strip())[-1] for label in labels if len(label) > 3)
    return tuple(parse_label(label, ends["G2"] > max(1, len(labels) / 4)) for label in labels)


def series(electrodes: Iterable[str]) -> dict[str, set[int]]:
    """Each stem, and the numbers that it has."""
    found: dict[str, set[int]] = {}
    for electrode in electrodes:
        if match := re.fullmatch(r"(\D+?)[ _]?(\d{1,3})", electrode):
            found.setdefault(match[1], set()).add(int(match[2]))
    return found


def on_scalp(electrodes: set[str]) -> set[str]:
    """Those that are 10-05 positions, and not contacts of a shaft or strip that happen to share the name."""
    midline = any(SCALP.fullmatch(name) and name.endswith("Z") for name in electrodes)
    shafts = {
        stem
        for stem, numbers in series(electrodes).items()
        if stem in _NUMBERS
        and len(numbers) > 1
        and (not numbers.issubset(_NUMBERS[stem]) or (not midline and stem != "T" and numbers >= {1, 2, 3}))
    }
    return {name for name in electrodes if (match := SCALP.fullmatch(name)) and match[1] not in shafts}
