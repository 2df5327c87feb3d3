"""Which of a patient's signals become channels, and why each of the others does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from preictal_datasets.assembly.signal_file import SignalFile
from preictal_datasets.eeg.channels import (
    Rows,
    canonical,
    canonical_names,
    common_channels,
    missing_channels,
    montage,
)
from preictal_datasets.eeg.labels import parse_labels
from preictal_datasets.eeg.sensors import not_brain
from preictal_datasets.read_report import DroppedChannel, file_runs
from preictal_datasets.tables.overrules import Overrules

_BY_NAME = lru_cache(maxsize=256)(not_brain)
_NOT_IN_ALL = "not in all of the patient's files"


@dataclass(frozen=True)
class _Offer:
    labels: tuple[str, ...]
    names: tuple[str, ...]
    reasons: tuple[str | None, ...]  # why each is not to be used

    @property
    def without(self) -> Rows:
        return frozenset(row for row, reason in enumerate(self.reasons) if reason)

    @property
    def kept(self) -> list[str]:
        return [name for name, reason in zip(self.names, self.reasons, strict=True) if not reason]


def _judged(entry: SignalFile, case: str, rules: Overrules) -> _Offer:
    assert entry.header is not None
    labels, doubted = entry.header.labels, entry.header.doubted
    contacts, usual = entry.header.contacts | entry.contacts, canonical_names(labels)
    names, reasons = [], []
    for row, (label, parsed, by_name) in enumerate(
        zip(labels, parse_labels(labels), _BY_NAME(usual), strict=True)
    ):
        spelt = "-".join(parsed.electrodes)
        names.append(spelt if label in contacts else usual[row])
        use = rules.use(case, (canonical(label, rename=False), spelt, names[-1])) if rules.channels else None
        reason = doubted.get(row) or entry.ruled_out.get(label) or by_name
        reasons.append(reason if use is None else None if use else "ruled out in channels.csv")
    return _Offer(labels, tuple(names), tuple(reasons))


def _dropped(signals: _Offer, channels: Sequence[str], fixed: bool) -> list[DroppedChannel]:
    used = set(montage(signals.labels, channels, signals.without).rows) if channels else set()
    dropped = []
    for row, (label, name, reason) in enumerate(
        zip(signals.labels, signals.names, signals.reasons, strict=True)
    ):
        if row in used:
            continue
        if reason is None:
            if name in channels:
                reason = "a second signal of that name"
            elif "-".join(reversed(name.split("-"))) in channels:
                reason = "another channel reversed"
            else:
                reason = "not among the corpus's usual pairs" if fixed else _NOT_IN_ALL
        dropped.append(DroppedChannel(label, reason))
    return dropped


def lost_channels(
    case: str, entries: Sequence[SignalFile], channels: Sequence[str], rules: Overrules
) -> list[str]:
    """A sentence on the files that cost the others some channels. It quotes no label, as it gets stored."""
    offers = {
        entry.name: _judged(entry, case, rules) for entry in entries if entry.header and entry.header.labels
    }
    layouts = set(offers.values())
    lost = {
        d.channel for offer in layouts for d in _dropped(offer, channels, False) if d.reason == _NOT_IN_ALL
    }
    names = list(
        {name for o in layouts for label, name in zip(o.labels, o.names, strict=True) if label in lost}
    )
    lacking = {offer: missing_channels(offer.labels, names, offer.without) for offer in layouts}
    if not (count := len({name for of_file in lacking.values() for name in of_file})):
        return []
    files = file_runs((file for file, offer in offers.items() if lacking[offer]), list(offers))
    return [f"{files}: without {count} of the other files' EEG channels, which no file then gives."]


def spare_channels(
    case: str, entries: Sequence[SignalFile], channels: Sequence[str], rules: Overrules
) -> tuple[str, ...]:
    offers = list(dict.fromkeys(_judged(entry, case, rules) for entry in entries if entry.header))
    named = dict.fromkeys(name for offer in offers for name in offer.kept if name not in channels)
    return tuple(n for n in named if not any(missing_channels(o.labels, [n], o.without) for o in offers))


def choose_channels(
    case: str, entries: Sequence[SignalFile], fixed: Sequence[str] | None, rules: Overrules
) -> tuple[tuple[str, ...], tuple[DroppedChannel, ...]]:
    """The channels, and the signals that go unused. A file that cannot give them gets its fault."""
    if fixed:
        fixed = [name for name in fixed if rules.use(case, [name]) is not False]
    layouts: dict[_Offer, None] = {}
    dropped: list[DroppedChannel] = []
    for entry in entries:
        if not entry.header or entry.fault or (entry.header.described_only and not entry.header.labels):
            continue
        signals = _judged(entry, case, rules)
        dropped += [DroppedChannel(*unreadable) for unreadable in entry.header.unreadable]
        if not signals.kept:
            entry.fault = (
                "has no EEG channel in V, mV or µV; `preictal inspect` says why, and how to overrule it"
            )
            dropped += _dropped(signals, (), False)
        elif fixed and (missing := missing_channels(signals.labels, fixed, signals.without)):
            entry.fault = f"lacks {', '.join(missing[:4])}" + " and others" * (len(missing) > 4)
        else:
            layouts[signals] = None
    named = [name for signals in layouts for name in signals.kept]
    if fixed:
        named = [*fixed, *(name for name in dict.fromkeys(named) if rules.use(case, [name]))]
    else:
        named = [name for name in named if rules.use(case, [name]) is not False]
    shared = common_channels([s.labels for s in layouts], named, [s.without for s in layouts])
    channels = shared if layouts else tuple(fixed or ())
    dropped += [channel for signals in layouts for channel in _dropped(signals, channels, bool(fixed))]
    return channels, tuple(dict.fromkeys(dropped))
