"""Getting data, and looking at it."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from preictal.api.arguments import Location, Names, ProtocolArgument, names
from preictal.errors import as_input_errors

if TYPE_CHECKING:
    from preictal.typed import Inspection
    from preictal.windows.library import LabelledData


@as_input_errors()
def simulate(
    folder: Location,
    *,
    patients: int = 4,
    seizures: int = 5,
    effect: float = 1.0,
    seed: int = 0,
    channels: int = 8,
    rate_hz: float = 128.0,
    preictal_min: float = 35.0,
    hours_between: float = 3.5,
    daily_rhythm: float = 0.0,
    clustering: float = 0.0,
    regular: bool = False,
    slow_rise: bool = False,
) -> Path:
    """Write a simulated cohort as EDF files.

    Parameters
    ----------
    folder : str or Path
        Where to write. An earlier simulation there is replaced.
    patients, seizures : int, default 4 and 5
        How many patients, and how many seizures each has.
    effect : float, default 1
        The strength of the preictal change. 0 plants none.
    seed : int, default 0
        One seed gives one background, whatever the effect.
    channels : int, default 8
        At most 18.
    rate_hz : float, default 128
        The sampling rate: a whole number, at least 64.
    preictal_min : float, default 35
        How long the change lasts before each onset.
    hours_between : float, default 3.5
        The usual time between seizures.
    daily_rhythm : float, default 0
        From 0 to 1: how strongly seizures keep to one time of day.
    clustering : float, default 0
        The chance that a seizure follows soon after another.
    regular : bool, default False
        Space seizures evenly, so that a clock predicts them.
    slow_rise : bool, default False
        In place of the usual change, plant a slow one that only a model with history can see.

    Returns
    -------
    Path
        The folder.

    Examples
    --------
    >>> preictal.simulate("eeg", patients=2, seizures=3, channels=3, rate_hz=64).name
    'eeg'
    """
    arguments = dict(locals())
    from preictal_datasets.simulate import simulate as write

    return write(**arguments)


@as_input_errors()
def fetch(
    corpus: str,
    folder: Location,
    *,
    patients: Names | None = None,
    mirror: str | None = None,
    progress: Callable[[int], None] = lambda added_bytes: None,
) -> None:
    """Download a corpus from PhysioNet, resuming and checking every file.

    Parameters
    ----------
    corpus : {"chbmit", "siena"}
        Which one.
    folder : str or Path
        Where to write it.
    patients : str or list of str, optional
        Only these patients.
    mirror : str, optional
        The URL of a copy of the corpus's folder, to use in place of PhysioNet.
    progress : callable, optional
        Called with the number of bytes that have just arrived.

    Returns
    -------
    None

    Examples
    --------
    With `mirror` set to such a URL, or to None for PhysioNet itself:

    >>> preictal.fetch("chbmit", "chbmit", patients="chb01", mirror=mirror)
    >>> import os
    >>> os.path.exists("chbmit/chb01/chb01_01.edf")
    True
    """
    from preictal.downloads import download, plan_download

    download(plan_download(corpus, Path(folder), names(patients), mirror), progress)


@as_input_errors()
def inspect(
    data: Location,
    protocol: ProtocolArgument = "prospective",
    *,
    patients: Names | None = None,
    signal: bool = False,
    blind: bool = False,
) -> "Inspection":
    """Say what a data set holds, and what a protocol makes of it.

    Parameters
    ----------
    data : str or Path
        The data set's folder or URI.
    protocol : str, Path or mapping, default "prospective"
        A preset's name, a YAML file, or a mapping of `base` and the fields that depart from it.
    patients : str or list of str, optional
        Only these patients.
    signal : bool, default False
        Also read the samples, and check them.
    blind : bool, default False
        Add what predictors that read no EEG score.

    Returns
    -------
    Inspection
        What `preictal inspect --json` prints. It quotes annotations, which can hold a patient's name.

    Examples
    --------
    >>> totals = preictal.inspect("eeg")["totals"]
    >>> totals["seizures"], totals["folds"]
    (6, 2)
    """
    from preictal.evaluation.protocol import load_protocol
    from preictal.inspection import inspect_scan
    from preictal_datasets.discover import scan

    rules = load_protocol(protocol)
    return inspect_scan(scan(data), rules, names(patients), signal=signal, blind=blind)


@as_input_errors()
def load(
    data: Location,
    protocol: ProtocolArgument = "prospective",
    *,
    rate_hz: float | None = None,
    highpass_hz: float | None = None,
    lowpass_hz: float | None = None,
    notch_mains: bool = False,
    workspace: Location | None = None,
) -> "LabelledData":
    """Open a data set under a protocol, to train on a sweep's folds in a loop of your own.

    Parameters
    ----------
    data : str or Path
        The data set's folder or URI.
    protocol : str, Path or mapping, default "prospective"
        A preset's name, a YAML file, or a mapping of `base` and the fields that depart from it.
    rate_hz : float, optional
        The rate to resample to. By default the data's own.
    highpass_hz, lowpass_hz : float, optional
        The band to keep. The filters are causal, and run over whole recordings before windows are cut.
    notch_mains : bool, default False
        Stop 3 Hz either side of the mains frequency.
    workspace : str or Path, optional
        Whose `cache` folder keeps the preprocessed signal. By default that of `$PREICTAL_WORKSPACE` or
        `preictal-runs` if it exists, and else `~/.cache/preictal`. `$PREICTAL_CACHE` overrides them all.

    Returns
    -------
    LabelledData
        Its `folds()` are leak-checked. No window is read until it is asked for.

    Examples
    --------
    >>> fold = preictal.load("eeg", rate_hz=32, highpass_hz=0.5, workspace="runs").folds("sim01")[0]
    >>> batch = next(fold.train.batches(64))
    >>> batch.read().shape, batch.labels.shape
    ((64, 3, 160), (64,))
    """
    from preictal.evaluation.cohort import Cohort
    from preictal.evaluation.protocol import load_protocol
    from preictal.storage.workspace import Workspace
    from preictal.windows.library import LabelledData
    from preictal_datasets.discover import open_dataset
    from preictal_models.base import SignalSettings

    rules, place = load_protocol(protocol), Workspace.at(workspace)
    signal = SignalSettings(rate_hz, highpass_hz, lowpass_hz, notch_mains)
    cache = place.cache if workspace else place.cache_at_hand
    return LabelledData(Cohort(open_dataset(data), rules), signal, cache)
