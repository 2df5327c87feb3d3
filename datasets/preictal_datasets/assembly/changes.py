"""Settings that differ between a patient's files. A model can take such a step for a change in the brain."""

import re
from collections.abc import Callable, Iterable, Sequence

from preictal_datasets.assembly.signal_file import SignalFile
from preictal_datasets.eeg.channels import montage
from preictal_datasets.eeg.header import Header
from preictal_datasets.eeg.labels import parse_labels
from preictal_datasets.read_report import file_runs

_REFERENCES = {
    "the average (AVG)": r"AR|AVG?|AVR|AVE(RAGE)?|AAV|MEAN|CAR|AVG?REF.*",
    "linked ears (LE)": r"LER?|CLE|LM|LINKED|[AM]1.*2",
    "an unnamed one (REF)": r".*",
}

Terms = Sequence[Sequence[tuple[int, int]]]


def _joined(values: Iterable[str]) -> str:
    return " and ".join(sorted(set(values) - {""}))


def _reference(header: Header, terms: Terms) -> str:
    """A pair of electrodes has none."""
    labels = parse_labels(header.labels)
    said = {
        labels[term[0][0]].reference for term in terms if len(term) == 1 == len(labels[term[0][0]].electrodes)
    }
    return _joined(
        next(name for name, form in _REFERENCES.items() if re.fullmatch(form, one)) for one in said
    )


def _rate(header: Header, terms: Terms) -> str:
    return _joined(f"{header.rates_hz[row]:.4g} Hz" for term in terms for row, _ in term)


def _stated(field: str) -> Callable[[Header, Terms], str]:
    def setting(header: Header, terms: Terms) -> str:
        stated = header.acquisition
        return _joined(getattr(stated[row], field) for term in terms for row, _ in term) if stated else ""

    return setting


def _gain(header: Header, terms: Terms) -> str:
    """An exporter that fits each channel's range to its samples gives them all different steps."""
    steps = _stated("step")(header, terms)
    return steps if len(terms) > 1 and " and " not in steps else ""


_SETTINGS = {
    "reference": _reference,
    "sampling rate": _rate,
    "recorder's filter": _stated("filters"),
    "unit": _stated("unit"),
    "gain": _gain,
}


def changed_settings(entries: Sequence[SignalFile], channels: Sequence[str]) -> list[str]:
    """A sentence for each setting that differs. `entries` are in order of time."""
    headers = {entry.name: entry.header for entry in entries if entry.header and entry.header.labels}
    terms = {labels: montage(labels, channels).terms for labels in {h.labels for h in headers.values()}}
    layouts = {name: (h.labels, h.rates_hz, h.acquisition) for name, h in headers.items()}
    examples = {layout: headers[name] for name, layout in layouts.items()}
    sentences = []
    for title, setting in _SETTINGS.items():
        values = {layout: setting(header, terms[header.labels]) for layout, header in examples.items()}
        files: dict[str, list[str]] = {}
        for name, layout in layouts.items():
            files.setdefault(values[layout], []).append(name)
        files.pop("", None)
        # Ranges that are fitted to each file differ in most of them, and a setting is seldom changed.
        if len(files) > 1 and (title != "gain" or len(files) <= max(2, len(headers) / 4) < len(headers)):
            each = "; ".join(
                f"{value} in {file_runs(with_value, list(headers))}" for value, with_value in files.items()
            )
            sentences.append(f"The {title} changes between files: {each}.")
    return sentences
