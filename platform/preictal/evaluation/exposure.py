"""Whether a model that was trained elsewhere has seen the data that it is tested on."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from preictal.errors import InputError

# A corpus under its other names. Temple University's corpora are all cut from one archive, and share patients.
TEMPLE = ("tusz", "tuh", "tueg", "tuab", "tuep", "tuar", "tuev", "tusl", "tuhsz", "templeuniversity")
ALIASES = {"chbmit": ("chbmit",), "siena": ("siena",), "tusz": TEMPLE}
FILLER = "(scalp|eeg|seizures?|corpus|data|set|base|db|v)*"  # as in "sienascalpeeg" and "tuszv2"
UNTELLING = re.compile(r"(v?[\d.]*|edfs?|eeg|data|files|raw|bids|train|dev|eval|test)", re.I)
CASES = {"chbmit": re.compile(r"(sub-)?chb\d\d", re.I), "siena": re.compile(r"(sub-)?PN\d\d")}


def declared(names: object, whose: str) -> list[str]:
    """One corpus's name, or a list of them."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(n, str) and _plain(n) for n in listed):
        raise InputError(f'{whose} must name corpora, as in ["chbmit", "tusz"], not {names!r:.80}.')
    return list(dict.fromkeys(name.strip() for name in listed))


def seen(corpora: Sequence[str], dataset: Mapping[str, Any], patients: Iterable[str]) -> str | None:
    """The declared corpus that this data is, or is cut from, going by its name and its patients' names."""
    if dataset["simulated"]:
        known = set()
    else:
        known = {
            dataset["corpus"],
            *_corpora(dataset["name"]),
            *_corpora(_telling_folder(dataset.get("root", ""))),
        }
        known |= {corpus for name in patients for corpus, case in CASES.items() if case.fullmatch(name)}
    return next((c for c in corpora if _plain(c) == _plain(dataset["name"]) or _corpora(c) & known), None)


def _telling_folder(root: str) -> str:
    """The last folder of a path that names more than a version or a part, as in TUSZ/v2.0.3/edf."""
    return next((name for name in reversed(root.split("/")) if not UNTELLING.fullmatch(name)), "")


def _corpora(name: str) -> set[str]:
    """An alias must be whole words of the name, in any case and punctuation: "status_zurich" is not TUSZ."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)  # as in "MySienaCopy"
    words = re.findall(r"[^\W\d_]+", spaced.casefold())
    spelt = {"".join(words[i : i + n]) for i in range(len(words)) for n in range(1, 5)}
    return {
        corpus
        for corpus, aliases in ALIASES.items()
        if any(re.fullmatch(f"({'|'.join(aliases)}){FILLER}", word) for word in spelt)
    }


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
