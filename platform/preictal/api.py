"""The jobs of the command line, as functions. Each imports what it needs only when it is called."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from preictal.errors import as_input_errors

if TYPE_CHECKING:
    import pandas as pd

    from preictal.typed import Audit, Catalogue, DryRun, Inspection, Leaderboard, Score, SweepResult
    from preictal.windows.library import LabelledData

Location = str | Path
SweepArgument = Location | Mapping[str, Any] | None
ProtocolArgument = str | Path | Mapping[str, Any]
ModelsArgument = str | Sequence[str | Mapping[str, Any]]


@as_input_errors()
def simulate(folder: Location, **options: Any) -> Path:
    """Write a simulated cohort as EDF files.

    Options: `patients`, `seizures`, `effect` (0 plants no preictal change), `preictal_min`, `channels`, `seed`;
    for the seizures' times, `daily_rhythm`, `clustering` and `regular`; `slow_rise` for a change that
    only a model with history can see.
    """
    from preictal_datasets.simulate import simulate as write

    return write(Path(folder), **options)


@as_input_errors()
def inspect(
    data: Location,
    protocol: ProtocolArgument = "prospective",
    *,
    patients: str | Sequence[str] | None = None,
    signal: bool = False,
    blind: bool = False,
) -> "Inspection":
    """What `preictal inspect --json` prints. It quotes annotations, which can hold a patient's name.

    `signal` reads the samples and checks them. `blind` adds what predictors that read no EEG score.
    """
    from preictal.evaluation.protocol import load_protocol
    from preictal.inspection import inspect_scan
    from preictal_datasets.discover import scan

    rules = load_protocol(protocol)
    return inspect_scan(scan(data), rules, _names(patients), signal=signal, blind=blind)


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
    """Open a data set under a protocol, to train on its folds in a loop of your own."""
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


@as_input_errors()
def models(only: ModelsArgument | None = None, *, time: bool = False) -> "Catalogue":
    """What `preictal models --json` prints."""
    from preictal.search.cost.catalogue import describe_models
    from preictal.search.plan.sweepfile import model_choices

    return describe_models(model_choices(only) if only else None, time)


@overload
def sweep(
    file: SweepArgument = None, *, dry_run: Literal[False] = False, **options: Any
) -> "SweepResult": ...
@overload
def sweep(file: SweepArgument = None, *, dry_run: Literal[True], **options: Any) -> "DryRun": ...
@overload
def sweep(file: SweepArgument = None, *, dry_run: bool, **options: Any) -> "SweepResult | DryRun": ...
@as_input_errors()
def sweep(
    file: SweepArgument = None,
    *,
    workspace: Location | None = None,
    address: str | None = None,
    dry_run: bool = False,
    in_process: bool = False,
    quiet: bool = False,
    workers: int | None = None,
    ray_dashboard: int | None = None,
    **fields: Any,
) -> "SweepResult | DryRun":
    """Run or resume a sweep. `fields` are those of a sweep file, and override `file`'s.

    Returns `sweep` (its name), `ran`, `skipped` and `failures`; with `dry_run`, the plan and its cost.
    """
    from preictal.search.plan.sweepfile import load_sweep
    from preictal.storage.workspace import Workspace

    asked = load_sweep(file, **fields)
    if dry_run:
        from preictal.search.cost.estimate import dry_run_of

        return dry_run_of(asked)
    from preictal.search.sweeping import Launch, run_sweep

    launch = Launch(Workspace.at(workspace), address, in_process, quiet, workers, ray_dashboard)
    return run_sweep(asked, launch)


@as_input_errors()
def leaderboard(workspace: Location | None = None, *, sweep: str | None = None) -> "Leaderboard":
    """What `preictal leaderboard --json` prints."""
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
    """Read one result's stored test probabilities."""
    from preictal.results.stored.predictions import predictions_frame
    from preictal.results.stored.reading import store_of
    from preictal.storage.workspace import Workspace

    return predictions_frame(store_of(Workspace.at(workspace), sweep), sweep, model, protocol, seed)


@as_input_errors()
def report(
    file: Location,
    *,
    sweep: str | None = None,
    plots: Location | None = None,
    workspace: Location | None = None,
) -> str:
    """Write one self-contained HTML page for a sweep, by default the latest. Returns the sweep's name.

    `plots` is a folder in which to save each plot as SVG and PDF too.
    """
    from preictal.reporting.report import write_report
    from preictal.storage.workspace import Workspace

    return write_report(Path(file), Workspace.at(workspace), sweep, Path(plots) if plots else None)


@as_input_errors()
def score(
    predictions: "Location | pd.DataFrame",
    data: Location,
    protocol: ProtocolArgument = "prospective",
    *,
    patients: str | Sequence[str] | None = None,
    add_as: str | None = None,
    pretrained_on: str | Sequence[str] | None = None,
    workspace: Location | None = None,
) -> "Score":
    """Score a table of `file,start_s,probability`. `add_as` puts it on the leaderboard under that name.

    `pretrained_on` names the corpora that the model has seen.
    """
    from preictal.evaluation.protocol import load_protocol
    from preictal.results.external.scoring import score_table

    rules, corpora = load_protocol(protocol), _names(pretrained_on) or ()
    return score_table(predictions, data, rules, _names(patients), add_as, workspace, corpora)


@as_input_errors()
def audit(
    file: SweepArgument = None,
    *,
    workspace: Location | None = None,
    address: str | None = None,
    in_process: bool = False,
    quiet: bool = False,
    workers: int | None = None,
    ray_dashboard: int | None = None,
    **fields: Any,
) -> "Audit":
    """Run one model under ever stricter splits and a null control. Takes what `sweep` takes."""
    from preictal.search.auditing import run_audit
    from preictal.search.plan.sweepfile import load_sweep
    from preictal.search.sweeping import Launch
    from preictal.storage.workspace import Workspace

    launch = Launch(Workspace.at(workspace), address, in_process, quiet, workers, ray_dashboard)
    return run_audit(load_sweep(file, **fields), launch)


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

    `register` also adds it to MLflow's model registry, as the next version of that name.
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


@as_input_errors()
def fetch(
    corpus: str,
    folder: Location,
    *,
    patients: str | Sequence[str] | None = None,
    mirror: str | None = None,
    progress: Callable[[int], None] = lambda added_bytes: None,
) -> None:
    """Download `chbmit` or `siena` from PhysioNet, resuming and checking every file."""
    from preictal.downloads import download, plan_download

    download(plan_download(corpus, Path(folder), _names(patients), mirror), progress)


def _names(given: str | Sequence[str] | None) -> list[str] | None:
    from preictal.search.plan.sweepfile import as_list

    return as_list(given) if given else None
