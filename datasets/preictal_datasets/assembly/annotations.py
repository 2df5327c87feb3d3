"""From a file's annotations or events to its seizures and gaps. Each mark is used, or listed as unused."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from preictal_datasets.assembly.signal_file import Mark, SignalFile
from preictal_datasets.eeg.wording import Sense
from preictal_datasets.read_report import UnusedMark, some

_ONE_SEIZURE_S = 120.0  # closer onsets, or ends, are the electrical and the clinical one of a seizure
_MARKER_S = 5.0  # viewers give a marker a length of its own, up to this
_PARTNER_S = 600.0  # how far to trust a partner that is not worded as one
_LONG_S = 1800.0
_NEAR_S = 10.0


@dataclass(frozen=True, eq=False)
class Event:
    onset_s: float
    duration_s: float
    text: str
    sense: Sense
    where: str

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s

    @property
    def wording(self) -> tuple[str, ...]:
        """With its channel, if it is tied to one: each channel may have an onset and an end of its own."""
        return (*self.sense.words, self.text.partition("@@")[2])

    @property
    def is_span(self) -> bool:
        """Whether it is a whole seizure when no end follows."""
        return self.sense.strength == "sure" and self.duration_s > (1 if self.sense.role == "onset" else 0.1)


def _reach_s(one: Event, other: Event) -> float:
    """How far apart two onsets, or two ends, may lie and still be of one seizure."""
    return _PARTNER_S if {one.sense.view, other.sense.view} == {"eeg", "clinical"} else _ONE_SEIZURE_S


@dataclass
class _Seizure:
    events: list[Event]
    onset_s: float
    end_s: float

    @property
    def mark(self) -> Mark:
        wording = " to ".join(dict.fromkeys(repr(event.text) for event in (self.events[0], self.events[-1])))
        return Mark(self.onset_s, self.end_s, self.events[0].where, wording)


@dataclass
class _Pairing:
    """One file's events, in order of time."""

    events: list[Event]
    seizures: list[_Seizure] = field(default_factory=list)
    unended: list[Event] = field(default_factory=list)
    unbegun: list[Event] = field(default_factory=list)

    def __post_init__(self) -> None:
        starts: list[Event] = []
        since = 0  # the first event after the last seizure's end
        for at, event in enumerate(self.events):
            if event.sense.role == "end":
                open_starts = self._own_starts(starts, self.events[since:at], at)
                if open_starts:
                    self._settle([start for start in starts if start not in open_starts])
                    spans_s = [s.end_s for s in open_starts if s.sense.role == "seizure"]
                    self.seizures.append(
                        _Seizure(
                            [*open_starts, event], open_starts[0].onset_s, max([event.onset_s, *spans_s])
                        )
                    )
                    starts, since = [], at + 1
                elif event.sense.exact:
                    self._settle(starts)
                    self._lone_end(event, self.events[since:at])
                    starts, since = [], at + 1
            elif event.sense.exact:
                starts.append(event)
        self._settle(starts)
        self.unended = [event for event in self.unended if not self._holds(event)]
        self.unbegun = [event for event in self.unbegun if not self._holds(event)]

    def _holds(self, event: Event) -> bool:
        holder = next((s for s in self.seizures if s.onset_s <= event.onset_s <= s.end_s), None)
        if holder:
            holder.events.insert(1, event)
        return holder is not None

    def _settle(self, starts: Iterable[Event]) -> None:
        for start in starts:
            if start.is_span:
                self.seizures.append(_Seizure([start], start.onset_s, start.end_s))
            else:
                self.unended.append(start)

    def _own_starts(self, starts: list[Event], between: list[Event], at: int) -> list[Event]:
        """Those of the open starts that the end at this place closes."""
        end = self.events[at]
        if not starts:
            return []
        last = starts[-1]
        if last.duration_s > _MARKER_S and last.duration_s != end.duration_s:
            later = any(e.sense.like and e.onset_s > last.end_s and e is not last for e in between)
            if later or end.onset_s - last.end_s > (_PARTNER_S if end.sense.strength == "sure" else _NEAR_S):
                return []
        if not end.sense.exact:
            following = next((e for e in self.events[at + 1 :] if e.sense.exact), None)
            if following and following.sense.role == "end":
                return []
            whole = last.is_span and (end.sense.strength == "vague" or last.duration_s > _MARKER_S)
            if whole or end.onset_s - last.onset_s > _PARTNER_S:
                return []
        found = [last]
        for start in reversed(starts[:-1]):
            longest_s = _MARKER_S if start.sense.role == "onset" or found[0].sense.strength == "bare" else 1
            marker = start.duration_s <= longest_s or start.duration_s == end.duration_s
            if start.end_s >= found[0].onset_s or (
                marker and found[0].onset_s - start.onset_s <= _reach_s(start, found[0])
            ):
                found.insert(0, start)
        if not any(event.sense.strength == "sure" for event in (*found, end)):
            near = (e for e in between if e.onset_s >= found[0].onset_s - _NEAR_S)
            if end.onset_s - last.onset_s > _LONG_S or any(e.sense.doubted and e.sense.like for e in near):
                return []
        return found

    def _lone_end(self, end: Event, between: list[Event]) -> None:
        last = self.seizures[-1] if self.seizures else None
        hints = [
            event
            for event in between
            if not event.sense.exact
            and (event.sense.like or (event.sense.role == "onset" and event.onset_s > 1))
            and event.sense.role != "end"
            and 0 < end.onset_s - event.onset_s <= _PARTNER_S
        ]
        partner = next((event for event in reversed(hints) if event.sense.role), None)
        ends = [event for event in last.events if event.sense.role == "end"] if last else []
        if last and ends and not partner and not any(event.sense.doubted for event in hints):
            again = any(event.wording == end.wording for event in ends)
            if end.onset_s - last.end_s <= (_MARKER_S if again else _reach_s(ends[-1], end)):
                last.events.append(end)
                last.end_s = max(last.end_s, end.onset_s)
                return
        if any(event.sense.doubted for event in hints):
            return  # it ends something that was doubted
        if partner and end.sense.strength == "sure":
            self.seizures.append(_Seizure([partner, end], partner.onset_s, end.onset_s))
        else:
            self.unbegun.append(end)


def _join_across(entries: Sequence[SignalFile], pairings: dict[str, _Pairing]) -> None:
    """Pairs an onset with an end in the file that follows without a break."""
    starts = {e.name: e.started_at.replace(tzinfo=None) for e in entries if e.started_at and e.header}
    dated = sorted((entry for entry in entries if entry.name in starts), key=lambda entry: starts[entry.name])
    for earlier, later in pairwise(dated):
        one, two = pairings[earlier.name], pairings[later.name]
        apart_s = (starts[later.name] - starts[earlier.name]).total_seconds()
        if not (two.unbegun and -2 <= apart_s - earlier.span_s <= _ONE_SEIZURE_S):
            continue
        if not one.unended:
            latest = [
                event for event in one.events if event.sense.like and apart_s - event.onset_s <= _PARTNER_S
            ][-1:]
            if latest and latest[0].sense.doubted:
                del two.unbegun[0]
            continue
        last, end = one.unended[-1], two.unbegun[0]
        joinable = [event for event in one.unended if last.onset_s - event.onset_s <= _ONE_SEIZURE_S]
        assert earlier.header is not None
        end_s = earlier.header.offset_s(apart_s + end.onset_s)
        crossed = any(s.onset_s > last.onset_s for s in one.seizures) or any(
            s.onset_s < end.onset_s for s in two.seizures
        )
        if not crossed and end_s - last.onset_s <= _LONG_S:
            one.seizures.append(_Seizure([*joinable, end], joinable[0].onset_s, end_s))
            one.unended, two.unbegun = one.unended[: -len(joinable)], two.unbegun[1:]


def _loose_ends(pairing: _Pairing, notes: list[str], problems: list[str]) -> None:
    advice = "name its wording in marks.csv, or give the seizure in seizures.csv"
    for end in (event for event in pairing.unbegun if event.sense.strength == "sure"):
        earlier = pairing.events[: pairing.events.index(end)]
        # Any mark before it, but for those that open a file, may be its onset.
        if end.onset_s <= _PARTNER_S and not any(
            e.sense.like or 1 < e.onset_s < end.onset_s for e in earlier
        ):
            notes.append(
                f"{end.where}: a seizure ends at {end.onset_s:g} s with no onset; it is taken from the start."
            )
            pairing.seizures.append(_Seizure([end], 0.0, end.onset_s))
        else:
            problems.append(f"{end.where}: the seizure that ends at {end.onset_s:g} s has no onset; {advice}")
    for start in [event for event in pairing.unended if event.sense.strength == "sure"][:1]:
        problems.append(f"{start.where}: the seizure marked at {start.onset_s:g} s has no end; {advice}")


def _remarks(seizure: _Seizure) -> str | None:
    first, last = seizure.events[0], seizure.events[-1]
    onsets = [(e.wording, e.onset_s) for e in seizure.events if e.sense.role != "end"]
    if any(event.sense.strength in ("loose", "vague") for event in (first, last)):
        return "has an onset or an end of unusual wording"
    if all(event.sense.strength == "bare" for event in seizure.events):
        return "has an onset and an end that do not say what they are of"
    if any(a[0] == b[0] and b[1] - a[1] > _MARKER_S for a, b in pairwise(onsets)):
        return "has two onsets of one wording, and the first is used"
    if len(seizure.events) == 1 and first.sense.role == "onset" and first.duration_s <= _MARKER_S:
        return "has no end, and is taken to last as long as its onset's mark"
    if last.sense.role == "end" and seizure.end_s - seizure.onset_s > _LONG_S:
        return "lasts over half an hour, so an end and an onset may be missing"
    return None


def _gaps_s(events: Sequence[Event]) -> dict[Event, tuple[float, float]]:
    gaps, paused = {}, None
    for event in events:
        if (
            event.sense.role in ("gap", "pause")
            and event.duration_s > (event.sense.role == "pause") * _MARKER_S
        ):
            gaps[event] = (event.onset_s, event.end_s)
        elif event.sense.role == "pause":
            paused = paused or event
        elif event.sense.role == "resume" and paused:
            gaps[paused] = gaps[event] = (paused.onset_s, event.onset_s)
            paused = None
    return gaps


def note_unused(entry: SignalFile, events: Iterable[Event], overruled_by: str | None = None) -> None:
    """Takes the gaps from events that gave no seizure, and lists them all as unused.

    `overruled_by` names the table that the seizures came from. An event that repeats one of those is used.
    """
    events = sorted(events, key=lambda event: event.onset_s)
    gaps = _gaps_s(events)
    entry.gaps_s += dict.fromkeys(gaps.values())
    for event in events:
        sense, at_s = event.sense, event.onset_s
        near = any(m.onset_s - _NEAR_S <= at_s <= m.end_s + _NEAR_S for m in entry.marks)
        like = sense.like or (sense.role == "onset" and at_s > 1 and sense.strength == "vague")
        if event in gaps:
            reason = "marks a gap"
        elif sense.role == "ignore":
            reason = "ignored, as marks.csv says"
        elif sense.doubted and like:
            reason = "doubted or denied, or partly in an unknown language"
        elif overruled_by and sense.exact:
            if near:
                continue
            reason = f"not in {overruled_by}"
        elif like and sense.role in ("onset", "end") and sense.strength != "loose":
            reason = f"has no {'end' if sense.role == 'onset' else 'onset'}"
        else:
            reason = "unknown wording" if like else "not a seizure"
        # An onset deep inside a seizure may be the next one's, after an end that is missing.
        late = sense.role == "onset" and all(abs(at_s - m.onset_s) > _ONE_SEIZURE_S for m in entry.marks)
        suspect = like and (not near or sense.doubted or late)
        entry.unused.append(UnusedMark(event.text, 1, reason, suspect, f"{event.where} at {at_s:g} s"))


def read_seizures(
    found: Sequence[tuple[SignalFile, list[Event]]], notes: list[str], problems: list[str]
) -> None:
    """Gives each of a patient's files the seizures that its events mark."""
    pairings = {entry.name: _Pairing(sorted(events, key=lambda e: e.onset_s)) for entry, events in found}
    _join_across([entry for entry, _ in found], pairings)
    for pairing in pairings.values():
        _loose_ends(pairing, notes, problems)
    used = {
        event for pairing in pairings.values() for seizure in pairing.seizures for event in seizure.events
    }
    remarks: dict[str, list[str]] = {}
    for entry, events in found:
        seizures = sorted(pairings[entry.name].seizures, key=lambda seizure: seizure.onset_s)
        entry.marks = [seizure.mark for seizure in seizures]
        for seizure in seizures:
            if remark := _remarks(seizure):
                remarks.setdefault(remark, []).append(f"{seizure.mark.where} at {seizure.onset_s:g} s")
        note_unused(entry, (event for event in events if event not in used))
    notes += [f"A seizure {remark}: {some(places)}." for remark, places in remarks.items()]
