"""A fold's side as a user holds it: windows that are read only when asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from preictal.errors import InputError, as_input_errors
from preictal.evaluation.cohort import Cohort, RowsByPatient
from preictal.windows.model_input import ModelInput
from preictal.windows.source import CachedSource
from preictal_models.windows import UNLABELLED, Array

if TYPE_CHECKING:
    import pandas as pd
    import torch


@dataclass(frozen=True, eq=False)
class FoldReader:
    """All that reading one fold takes. It holds nothing open, so it can be sent to another process."""

    cohort: Cohort
    patient: str
    index: int
    model_input: ModelInput
    cache: Path
    contents: Mapping[str, str]

    @property
    def patients(self) -> list[str]:
        return list(self.model_input.preprocessing)

    def side(self, rows: RowsByPatient, labelled: bool = False) -> "Side":
        owner = np.repeat([self.patients.index(name) for name in rows], list(map(len, rows.values())))
        side = Side(self, owner, np.concatenate(list(rows.values())), self.cohort.labels(rows))
        return side[side.labels != UNLABELLED] if labelled else side


@lru_cache(2)  # a source may hold many windows, and a user may hold many folds
def _source(reader: FoldReader) -> tuple[CachedSource, Array]:
    source = CachedSource(reader.cohort, reader.model_input, reader.cache, reader.contents)
    return source, np.array([source.first_row[name] for name in reader.patients])


class Side:
    """Windows of one fold, patient by patient and in time order. Get one from a `Fold`.

    `len(side)` counts them, and a slice, a mask or an array of positions gives a smaller side.

    Attributes
    ----------
    labels : ndarray of int, shape (windows,)
        Indices into `LabelledData.classes`. A window that is scored for alarms and has no class has -1.
    channels : tuple of str
        The channels that `read` gives, in its order.
    rate_hz : float
        Their sampling rate.

    Examples
    --------
    >>> side = preictal.load("eeg", workspace="runs").folds("sim01")[0].train
    >>> side[side.labels == 1][:8].read().shape
    (8, 3, 320)
    """

    def __init__(self, reader: FoldReader, owner: Array, rows: Array, labels: Array) -> None:
        self._reader, self._owner, self._rows = reader, owner, rows
        self.labels = labels
        self.channels = reader.model_input.problem.channels
        self.rate_hz = reader.model_input.problem.rate_hz

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> "Side":
        chosen = index if isinstance(index, slice) else np.atleast_1d(index) if np.size(index) else slice(0)
        return Side(self._reader, self._owner[chosen], self._rows[chosen], self.labels[chosen].copy())

    def __repr__(self) -> str:
        return f"<Side: {len(self):,} windows of {len(self.channels)} channels at {self.rate_hz:g} Hz>"

    @as_input_errors()
    def read(self) -> Array:
        """Read every window into memory. For a long side, read its `batches`.

        Returns
        -------
        ndarray of float32, shape (windows, channels, samples)
            Microvolts, in a new array.
        """
        source, first_rows = _source(self._reader)
        return source.read(self._rows + first_rows[self._owner])

    def batches(self, size: int = 256) -> Iterator["Side"]:
        """Go through the side in order.

        Parameters
        ----------
        size : int, default 256
            The most windows in a batch.

        Returns
        -------
        iterator of Side
        """
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"size is a whole number of windows, at least 1, not {size!r}.")
        return (self[start : start + size] for start in range(0, len(self), size))

    def to_frame(self) -> "pd.DataFrame":
        """List the windows. With a column `probability` added, this is a table for `preictal.score`.

        Returns
        -------
        DataFrame
            `patient`, `fold`, `file`, `start_s` (from the file's start) and `label`. Where the windows are
            other people's, `tested_patient` says whose fold this is.
        """
        import pandas as pd

        reader = self._reader
        patients, files = np.empty((2, len(self)), object)
        start_s = np.empty(len(self))
        for owner in np.unique(self._owner):
            table, places = reader.cohort.table(reader.patients[owner]), self._owner == owner
            recordings, rows = table.patient.recordings, self._rows[places]
            recording = table.recording[rows]
            patients[places] = table.patient.id
            files[places] = np.array([r.name for r in recordings], object)[recording]
            start_s[places] = np.array([r.offset_s for r in recordings])[recording] + table.offset_s[rows]
        columns = {"patient": patients, "fold": reader.index, "file": files, "start_s": start_s}
        frame = pd.DataFrame(columns | {"label": self.labels})
        return frame.assign(tested_patient=reader.patient) if np.any(patients != reader.patient) else frame

    def to_torch(self) -> "torch.utils.data.Dataset[tuple[torch.Tensor, int]]":
        """Wrap the side for a `DataLoader`, whose workers may be forked or spawned.

        Returns
        -------
        torch.utils.data.Dataset
            Each item is a window, float32 of shape (channels, samples), and its label.
        """
        from preictal.windows.torch_dataset import WindowDataset

        return WindowDataset(self)


class TrainingSide(Side):
    """A `Side` of labelled windows, which can be cut again as a search cuts it."""

    def validation_cut(self, unlabelled: bool = False) -> tuple[Side, Side]:
        """Hold out the latest whole seizure with some interictal time; across patients, a fifth of the people.

        Parameters
        ----------
        unlabelled : bool, default False
            Also hold out the windows that have no class, in which alarms are counted too.

        Returns
        -------
        inner, validation : Side
            What to fit on, and what to validate on. No signal lies on both.
        """
        reader = self._reader
        fold = reader.cohort.fold(reader.patient, reader.index)
        if not fold.inner:
            raise InputError(
                f"Fold {fold.index} of {fold.patient} has too few windows of one class to spare any for validation."
            )
        held = {name: cut.held for name, cut in fold.validation.items()}
        return reader.side(fold.inner, labelled=True), reader.side(held, labelled=not unlabelled)

    @classmethod
    def of(cls, side: Side) -> "TrainingSide":
        return cls(side._reader, side._owner, side._rows, side.labels)
