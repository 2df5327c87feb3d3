"""What a signal file says about itself, whatever its format."""

from dataclasses import dataclass
from datetime import datetime

EDF_EXTENSIONS = (".edf", ".bdf")
MNE_EXTENSIONS = (".fif", ".vhdr", ".set", ".gdf", ".cnt")
SIGNAL_EXTENSIONS = EDF_EXTENSIONS + MNE_EXTENSIONS


@dataclass(frozen=True)
class Piece:
    """A stretch of a file without a gap."""

    offset_s: float  # time since the file's start, gaps included
    duration_s: float
    first: int = 0  # its first data record, or sample where the format has no records


@dataclass(frozen=True)
class Annotation:
    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class Header:
    labels: tuple[str, ...]  # of the signals that hold a voltage
    rates_hz: tuple[float, ...]
    pieces: tuple[Piece, ...]
    started_at: datetime | None
    claimed_s: float  # the length that the file claims, more than it holds when it was cut short
    mains_hz: float | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()


def is_signal_file(name: str) -> bool:
    return name.lower().endswith(SIGNAL_EXTENSIONS)
