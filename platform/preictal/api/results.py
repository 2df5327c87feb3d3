"""Reading results, adding to them, and taking them elsewhere."""

from pathlib import Path
from typing import TYPE_CHECKING

from preictal.api.arguments import Location, Names, ProtocolArgument, names
from preictal.errors import as_input_errors

if TYPE_CHECKING:
    import pandas as pd

    from preictal.typed import Leaderboard, Score


@as_input_errors()
def leaderboard(workspace: Location | None = None, *, sweep: str | None = None) -> "Leaderboard":
    """Score and rank a workspace's results.

    Parameters
    ----------
    workspace : str or Path, optional
        Where results are kept. By default `$PREICTAL_WORKSPACE`, or `preictal-runs`.
    sweep : str, optional
        Only this sweep's.

    Returns
    -------
    Leaderboard
        What `preictal leaderboard --json` prints: `rows`, and the `groups` in which they are ranked.

    Examples
    --------
    >>> [(row["rank"], row["model"]) for row in preictal.leaderboard("runs", sweep="first")["rows"]]
    [(1, 'bandpower')]
    """
    from preictal.results.leaderboard.board import leaderboard as read
    from preictal.results.stored.reading import store_of
    from preictal.storage.workspace import Workspace

    return read(store_of(Workspace.at(workspace), sweep), sweep)


@as_input_errors()
def predictions(
    workspace: Location | None = None,
    *,
    sweep: str | None = None,
    model: str | None = None,
    protocol: str | None = None,
    seed: int | None = None,
) -> "pd.DataFrame":
    """Read one result's stored test probabilities.

    Parameters
    ----------
    workspace : str or Path, optional
        Where results are kept. By default `$PREICTAL_WORKSPACE`, or `preictal-runs`.
    sweep, model, protocol : str, optional
        As the leaderboard's row names them. Each is needed only where there is a choice.
    seed : int, optional
        Needed where the sweep has several.

    Returns
    -------
    DataFrame
        A row for each test window of each finished fold: `patient`, `fold`, `file`, `start_s`, `label`
        (-1 for none) and `probability`. With more than two classes, also each one's `p_NAME`.

    Examples
    --------
    >>> list(preictal.predictions("runs", sweep="first", model="bandpower"))
    ['patient', 'fold', 'file', 'start_s', 'label', 'probability']
    """
    from preictal.results.stored.predictions import predictions_frame
    from preictal.results.stored.reading import store_of
    from preictal.storage.workspace import Workspace

    return predictions_frame(store_of(Workspace.at(workspace), sweep), sweep, model, protocol, seed)


@as_input_errors()
def score(
    predictions: "Location | pd.DataFrame",
    data: Location,
    protocol: ProtocolArgument = "prospective",
    *,
    patients: Names | None = None,
    add_as: str | None = None,
    pretrained_on: Names | None = None,
    workspace: Location | None = None,
) -> "Score":
    """Score predictions that were made elsewhere.

    Parameters
    ----------
    predictions : DataFrame, str or Path
        A table of `file`, `start_s` and `probability`. With a column `fold`, it holds every test window of
        the protocol's folds, as `load` gives them, and is ranked beside sweeps. Under a false-alarm budget it
        may then add the scores of `fold.calibration`.
    data : str or Path
        The data set that was predicted.
    protocol : str, Path or mapping, default "prospective"
        A preset's name, a YAML file, or a mapping of `base` and the fields that depart from it.
    patients : str or list of str, optional
        Only these patients. By default a table that lacks someone takes no rank.
    add_as : str, optional
        Put it on the leaderboard under this name, marked as external.
    pretrained_on : str or list of str, optional
        The corpora that the model has seen, such as "tusz".
    workspace : str or Path, optional
        Where results are kept. By default `$PREICTAL_WORKSPACE`, or `preictal-runs`.

    Returns
    -------
    Score
        The cohort's metrics, each patient's, the floor and a `verdict`.

    Examples
    --------
    >>> import pandas as pd
    >>> folds = preictal.load("eeg", {"step_s": 60}, workspace="runs").folds()
    >>> table = pd.concat(fold.test.to_frame().assign(probability=0.5) for fold in folds)
    >>> preictal.score(table, "eeg", {"step_s": 60}, add_as="a coin", workspace="runs")["auc"]
    0.5
    """
    from preictal.evaluation.protocol import load_protocol
    from preictal.results.external.scoring import score_table

    rules, corpora = load_protocol(protocol), names(pretrained_on) or ()
    return score_table(predictions, data, rules, names(patients), add_as, workspace, corpora)


@as_input_errors()
def report(
    file: Location,
    *,
    sweep: str | None = None,
    plots: Location | None = None,
    workspace: Location | None = None,
) -> str:
    """Write one self-contained HTML page for a sweep.

    Parameters
    ----------
    file : str or Path
        The page, whose name ends in `.html`.
    sweep : str, optional
        By default the latest.
    plots : str or Path, optional
        A folder in which to save each plot as SVG and PDF too.
    workspace : str or Path, optional
        Where results are kept. By default `$PREICTAL_WORKSPACE`, or `preictal-runs`.

    Returns
    -------
    str
        The sweep's name.

    Examples
    --------
    >>> preictal.report("report.html", workspace="runs")
    'first'
    """
    from preictal.reporting.report import write_report
    from preictal.storage.workspace import Workspace

    return write_report(Path(file), Workspace.at(workspace), sweep, Path(plots) if plots else None)


@as_input_errors()
def export(
    bundle: Location | None = None,
    *,
    model: str | None = None,
    patient: str | None = None,
    sweep: str | None = None,
    protocol: str | None = None,
    data: Location | None = None,
    workspace: Location | None = None,
    register: str | None = None,
) -> Path:
    """Train a sweep's chosen configuration on all of a patient's data, and write it as a bundle.

    Parameters
    ----------
    bundle : str or Path, optional
        The folder to write. By default `MODEL-PATIENT.bundle`.
    model, patient, sweep, protocol : str, optional
        As results name them. Each is needed only where there is a choice.
    data : str or Path, optional
        Where the data is now, if it has moved.
    workspace : str or Path, optional
        Where results are kept. By default `$PREICTAL_WORKSPACE`, or `preictal-runs`.
    register : str, optional
        Also add it to MLflow's model registry, as the next version of this name.

    Returns
    -------
    Path
        The bundle, for `Monitor`.

    Examples
    --------
    >>> preictal.export("sim01.bundle", sweep="first", patient="sim01", workspace="runs").name
    'sim01.bundle'
    """
    from preictal.storage.workspace import Workspace
    from preictal.tracking.registry import check_name, register_bundle
    from preictal.warning.exporting import export_bundle

    if register is not None:
        check_name(register)
    place = Workspace.at(workspace)
    path = export_bundle(place, bundle, sweep, model, patient, protocol, data)
    if register is not None:
        register_bundle(place, path, register)
    return path
