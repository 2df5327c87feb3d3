"""What a signal file says about itself, whatever its format."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

EDF_EXTENSIONS = (".edf", ".bdf", ".rec")
MNE_EXTENSIONS = (".fif", ".fif.gz", ".vhdr", ".ahdr", ".set", ".gdf", ".cnt", ".lay", ".eeg", ".data")
SIGNAL_EXTENSIONS = EDF_EXTENSIONS + MNE_EXTENSIONS


@dataclass(frozen=True)
class Piece:
    """A stretch of a file without a gap."""

    offset_s: float  # from the file's start, as its annotations count
    duration_s: float
    first: int = 0  # its first data record, or sample where the format has no records
    paused_s: float = 0.0  # time that passed before it, and that `offset_s` does not count


@dataclass(frozen=True)
class Annotation:
    onset_s: float
    duration_s: float
    text: str


class Acquisition(NamedTuple):
    """How a signal was recorded, in our own words: these get stored. Empty where the file does not say."""

    filters: str = ""
    unit: str = ""
    step: str = ""


def filters_in_words(
    highpass_hz: float | None, lowpass_hz: float | None, notch_hz: float | None = None
) -> str:
    edges = {"high-pass": highpass_hz, "low-pass": lowpass_hz, "notch": notch_hz}
    return ", ".join(f"{name} {hz:.3g} Hz" for name, hz in edges.items() if hz) or "none"


@dataclass(frozen=True)
class Header:
    labels: tuple[str, ...]  # of the signals that can be read; those in `doubts` come last
    rates_hz: tuple[float, ...]
    pieces: tuple[Piece, ...]
    started_at: datetime | None
    claimed_s: float  # the length that the file claims, more than it holds when it was cut short
    mains_hz: float | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()  # they get stored, so they quote nothing from the file
    doubts: tuple[str, ...] = ()  # why, by the file's own word, each of the last labels is no brain signal
    unreadable: tuple[tuple[str, str], ...] = ()  # the other signals' labels, each with the cause
    contacts: frozenset[str] = frozenset()  # labels that the file calls intracranial
    uncounted_s: float = 0.0  # at the end, past the length that a stale header gives
    marks_lost: bool = False  # some of its annotations cannot be read; a note says why
    described_only: bool = False  # by sidecars, as the file is absent
    acquisition: tuple[Acquisition, ...] = field(default=(), compare=False)  # for each label, if at all
    # The other files that hold its samples, each with the time at which it starts.
    parts: tuple[tuple[str, float], ...] = field(default=(), compare=False)

    @property
    def doubted(self) -> dict[int, str]:
        return dict(enumerate(self.doubts, len(self.labels) - len(self.doubts)))

    def elapsed_s(self, offset_s: float) -> float:
        """The time since the file's start at one of its own offsets."""
        return offset_s + max((p.paused_s for p in self.pieces if p.offset_s <= offset_s), default=0.0)

    def offset_s(self, elapsed_s: float) -> float:
        """The inverse of `elapsed_s`. A time within a pause gives the offset at which recording resumes."""
        for piece in self.pieces:
            if elapsed_s - piece.paused_s < piece.offset_s + piece.duration_s:
                within_s = elapsed_s - piece.paused_s
                return max(within_s, piece.offset_s) if piece.paused_s else within_s
        return elapsed_s - self.pieces[-1].paused_s


def is_signal_file(name: str) -> bool:
    return name.lower().endswith(SIGNAL_EXTENSIONS)
