"""What every format is read into: patients whose recordings and seizures lie on one time axis."""

from dataclasses import dataclass, field
from datetime import datetime

TRAIN_DATA = (
    "train_data:"  # the partition of another data set's patients, and the prefix of their names and files
)


@dataclass(frozen=True)
class Recording:
    """A stretch of signal without a gap: a whole file, or one piece of a discontinuous file."""

    name: str  # the file's path below the data set's root, with forward slashes
    start_s: float  # on the patient's axis
    duration_s: float
    rate_hz: float  # the lowest rate among the patient's channels in this file
    offset_s: float = 0.0  # seconds from the file's start, as seizure and prediction tables count them
    clock: int = 0  # see Patient
    started_at: datetime | None = None  # by the header or a table of start times; None where untrusted
    utc_offset_s: float | None = None  # where that table gave one; `started_at` is then in UTC

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True)
class Seizure:
    onset_s: float  # on the patient's axis
    end_s: float
    file: str  # the name of the recording that holds the onset
    clock: int = 0
    recorded: bool = True  # False when the onset's signal is lost; `file` may then name no recording


@dataclass(frozen=True)
class Patient:
    """One case. Recordings and seizures are sorted by time and never overlap their like.

    Times are exact between things that share a `clock`. Where the data gives no time between two files,
    the later one starts the next clock and is laid directly after the earlier, so a distance across
    clocks is only a lower bound.
    """

    id: str
    person: str  # cases of one person never lie on both sides of a split
    recordings: tuple[Recording, ...]
    seizures: tuple[Seizure, ...]
    channels: tuple[str, ...]  # canonical names ("FP1-F7", "C3") that every recording has or can derive
    mains_hz: float | None = None
    order_known: bool = True  # False when even the order of the clocks is a guess
    partition: str | None = None  # the data set's own split: "train", "dev" or "eval"
    unusable: str | None = None  # why no protocol can use this patient
    notes: tuple[str, ...] = ()  # errata applied, files left out and the consequence, what is unknown
    changes: tuple[
        str, ...
    ] = ()  # those of the notes that tell of signal changed or lost; results repeat them
    # Others that every recording has, and that a corpus's usual montage leaves out.
    spare_channels: tuple[str, ...] = field(default=(), compare=False)

    @property
    def offered_channels(self) -> tuple[str, ...]:
        return self.channels + self.spare_channels

    @property
    def hours(self) -> float:
        return sum(recording.duration_s for recording in self.recordings) / 3600

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(recording.name for recording in self.recordings))


@dataclass(frozen=True)
class Dataset:
    name: str  # "chbmit", "siena" or "tusz" when it is that corpus, in any format; else the folder's name
    format: str  # "own", "chbmit", "siena", "tusz" or "bids"
    root: str  # an absolute path, or an object-store URI
    patients: tuple[Patient, ...]
    corpus: str | None = None  # as `name`, but only for a recognised corpus: a folder's name proves nothing
    simulated: bool = False
    notes: tuple[str, ...] = ()
    unsure_marks: tuple[tuple[str, int], ...] = ()  # patients, and how many unused marks look like seizures
    unread_marks: tuple[str, ...] = ()  # patients with a file whose marks could not be read
    train_data: "Dataset | None" = None  # where the patients of that partition come from, without them

    def source_of(self, name: str) -> tuple["Dataset", str]:
        """The data set that a patient or file comes from, and its name there."""
        if self.train_data and name.startswith(TRAIN_DATA):
            return self.train_data, name.removeprefix(TRAIN_DATA)
        return self, name
