"""What `preictal.load` returns: a sweep's own folds, for a loop that is not Preictal's."""

import math
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path

from preictal.errors import InputError, as_input_errors
from preictal.evaluation.calibration import calibration_cuts
from preictal.evaluation.cohort import Cohort
from preictal.windows.checked import FileFacts, checked_folds, testable_patients
from preictal.windows.model_input import ModelInput
from preictal.windows.sides import FoldReader, Side, TrainingSide
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_models.base import SignalSettings


class Fold:
    """One training side and its test, which have passed the leak check. Get them from `LabelledData.folds`.

    Attributes
    ----------
    patient : str
        Who is tested.
    index : int
        Counts that patient's folds from 0.
    train : Side
        Labelled windows only, not balanced. `train.validation_cut()` cuts it in two, as a search does.
    test : Side
        Every window that is scored.
    calibration : Side
        The part of the training time, labelled or not, from which a false-alarm budget sets its threshold.

    Examples
    --------
    >>> fold = preictal.load("eeg", workspace="runs").folds("sim01")[0]
    >>> inner, validation = fold.train.validation_cut()
    >>> len(inner) + len(validation) <= len(fold.train)
    True
    >>> list(fold.test.to_frame())
    ['patient', 'fold', 'file', 'start_s', 'label']
    """

    def __init__(self, reader: FoldReader) -> None:
        self._reader = reader
        self.patient, self.index = reader.patient, reader.index

    def __repr__(self) -> str:
        return f"<Fold {self.index} of {self.patient}>"

    # Sides are listed on demand: across patients, each of a hundred folds can train on millions of windows.
    @cached_property
    def train(self) -> TrainingSide:
        rows = self._reader.cohort.fold(self.patient, self.index).train
        return TrainingSide.of(self._reader.side(rows, labelled=True))

    @cached_property
    def test(self) -> Side:
        return self._reader.side({self.patient: self._reader.cohort.fold(self.patient, self.index).test})

    @cached_property
    def calibration(self) -> Side:
        cohort = self._reader.cohort
        cuts = calibration_cuts(cohort, cohort.fold(self.patient, self.index))
        return self._reader.side({name: cut.held for name, cut in cuts.items()})


class LabelledData:
    """A data set under a protocol. Get one from `preictal.load`.

    Attributes
    ----------
    patients : list of str
        Those who can be tested.
    excluded : dict of str to str
        The others, each with the reason.
    classes : tuple of str
        What the labels 0, 1 and so on stand for.
    cache : Path
        The folder in which preprocessed signal is kept. It can be deleted while nothing runs.

    Examples
    --------
    >>> labelled = preictal.load("eeg", workspace="runs")
    >>> labelled.patients, labelled.classes
    (['sim01', 'sim02'], ('interictal', 'preictal'))
    """

    def __init__(self, cohort: Cohort, signal: SignalSettings, cache: Path) -> None:
        for name in ("rate_hz", "highpass_hz", "lowpass_hz"):
            value = getattr(signal, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} is a number of hertz above 0, or None, not {value!r}.")
        Preprocessing(("any",), 1, signal.highpass_hz, signal.lowpass_hz)  # refuses a band that cannot be
        self._cohort, self._signal, self.cache = cohort, signal, cache
        self.classes = cohort.protocol.classes

    def __repr__(self) -> str:
        return f"<{self._cohort.dataset.name} under {self._cohort.protocol.name}, cached in {self.cache}>"

    @cached_property
    def excluded(self) -> dict[str, str]:
        return {name: reason for name in self._cohort.patients if (reason := self._cohort.excluded(name))}

    @property
    def patients(self) -> list[str]:
        return [name for name in self._cohort.patients if name not in self.excluded]

    @as_input_errors()
    def folds(self, patient: str | Sequence[str] | None = None) -> list[Fold]:
        """Cut the folds, and check each for leaks. That reads each file once, to find copies of tested signal.

        Parameters
        ----------
        patient : str or list of str, optional
            Whose folds. By default those of everyone who can be tested.

        Returns
        -------
        list of Fold
            Patient by patient.

        Raises
        ------
        LeakError
            If training could see test data.
        """
        cohort, folds = self._cohort, []
        tested = testable_patients(cohort, [patient] if isinstance(patient, str) else patient)
        files = FileFacts.for_folds(cohort, tested, self.cache)
        for name in tested:
            for fold, _ in checked_folds(cohort, name, files):
                patients = [cohort.patients[other] for other in dict.fromkeys([*fold.train, name])]
                model_input = ModelInput.of(self._signal, cohort.protocol, fold.channels, patients)
                self._check_rate(model_input)
                folds.append(
                    Fold(FoldReader(cohort, name, fold.index, model_input, self.cache, files.contents))
                )
        return folds

    def _check_rate(self, model_input: ModelInput) -> None:
        rate_hz, highpass_hz = model_input.problem.rate_hz, self._signal.highpass_hz
        if highpass_hz and highpass_hz >= rate_hz / 2:
            raise InputError(f"highpass_hz is {highpass_hz:g}, and must be below half of {rate_hz:g} Hz.")
        if not model_input.problem.samples:
            raise InputError(f"At a rate_hz of {rate_hz:g}, a window holds no sample.")
