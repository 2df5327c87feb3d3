"""Training models."""

from typing import TYPE_CHECKING, Literal, Unpack, overload

from preictal.api.arguments import Location, ModelsArgument, SweepArgument, SweepFields, showing_fields
from preictal.errors import as_input_errors

if TYPE_CHECKING:
    from preictal.typed import Audit, Catalogue, DryRun, SweepResult


class SweepOptions(SweepFields, total=False):
    workspace: Location | None
    address: str | None
    in_process: bool
    quiet: bool
    workers: int | None
    ray_dashboard: int | None


@as_input_errors()
def models(only: ModelsArgument | None = None, *, time: bool = False) -> "Catalogue":
    """Describe the models on offer.

    Parameters
    ----------
    only : str or list, optional
        These models, as `sweep` takes them. By default all.
    time : bool, default False
        Also measure how long each takes for a window.

    Returns
    -------
    Catalogue
        What `preictal models --json` prints.

    Examples
    --------
    >>> "l2_weight" in preictal.models("bandpower")["models"][0]["search"]
    True
    """
    from preictal.search.cost.catalogue import describe_models
    from preictal.search.plan.sweepfile import model_choices

    return describe_models(model_choices(only) if only else None, time)


@overload
def sweep(
    file: SweepArgument = None, *, dry_run: Literal[False] = False, **options: Unpack[SweepOptions]
) -> "SweepResult": ...
@overload
def sweep(
    file: SweepArgument = None, *, dry_run: Literal[True], **options: Unpack[SweepOptions]
) -> "DryRun": ...
@overload
def sweep(
    file: SweepArgument = None, *, dry_run: bool, **options: Unpack[SweepOptions]
) -> "SweepResult | DryRun": ...
@showing_fields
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
    **fields: Unpack[SweepFields],
) -> "SweepResult | DryRun":
    """Tune, train and test models on every fold. Run again, it resumes.

    Parameters
    ----------
    file : str, Path or mapping, optional
        A sweep file, or its fields. The arguments from `data` to `trial_timeout_min` override them.
    data : str or Path
        The data set's folder or URI.
    models : str or list
        Names, Python files, `package.module:Class`, scikit-learn estimators, networks' classes, or mappings
        of `name`, `file`, `label`, `params`, `search` and `pretrained_on`.
    protocol : str, Path, mapping or a list of them, default "prospective"
        A preset's name, a YAML file, or a mapping of `base` and the fields that depart from it.
    train_data : str or Path, optional
        Another data set to train and tune on. All of `data` is then tested.
    name : str, optional
        The sweep's name. By default it follows from the data and the settings.
    patients : str or list of str, optional
        Who is tested. By default all who can be.
    trials : int, default 1
        For each model, patient and fold. 1 trains the paper's settings, once.
    max_epochs : int, default 50
        For each fit.
    training : {"preictal", "published"}, default "preictal"
        Preictal's recipe for training networks, or each paper's own.
    seed : int, default 0
        Of everything that is drawn.
    seeds : list of int, optional
        In place of `seed`: everything runs once for each.
    grid : mapping of str to list, optional
        Runs every value, of a model's parameter or a protocol's field.
    parallel_trials : int, default 2
        Trials of one study that may run at once.
    prune : bool, default True
        Stop a trial that is clearly behind.
    sampler : {"tpe", "random", "qmc", "gp"}, default "tpe"
        Optuna's sampler.
    resources : mapping, optional
        `cpus` and `gpus` for each trial. By default 1 CPU, and 1 GPU if the cluster has any.
    trial_timeout_min : float, optional
        A job that takes longer is stopped, and fails.
    workspace : str or Path, optional
        Where results are kept. By default `$PREICTAL_WORKSPACE`, or `preictal-runs`.
    address : str, optional
        A Ray cluster to use. By default one that is already initialised, or else one that is started here.
    dry_run : bool, default False
        Train nothing, and return the plan with its cost.
    in_process : bool, default False
        Run one job at a time, without Ray.
    quiet : bool, default False
        Print no progress.
    workers, ray_dashboard : int, optional
        For the cluster that is started here: how many workers it has, and the port of its dashboard.

    Returns
    -------
    SweepResult, or DryRun with `dry_run`
        A failed trial raises nothing: check `failures`.

    Examples
    --------
    >>> done = preictal.sweep(
    ...     data="eeg", models=["bandpower"], protocol={"step_s": 60}, name="first",
    ...     workspace="runs", in_process=True, quiet=True,
    ... )
    >>> done["sweep"], done["failures"]
    ('first', [])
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


@showing_fields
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
    **fields: Unpack[SweepFields],
) -> "Audit":
    """Run one model under ever stricter splits, and a null control.

    Parameters
    ----------
    file, data, protocol, name, patients : see `sweep`
        What is tested.
    models : str or list
        One model, as `sweep` takes it.
    trials, max_epochs, training, seed, seeds, parallel_trials, prune, sampler : see `sweep`
        How it is trained.
    train_data, grid : None
        These belong to `sweep` alone.
    resources, trial_timeout_min, workspace, address, in_process, quiet, workers, ray_dashboard : see `sweep`
        Where it runs.

    Returns
    -------
    Audit
        A sweep's result, with the metrics of each split in `steps`, and a `verdict`.

    Examples
    --------
    >>> audited = preictal.audit(
    ...     data="eeg", models="bandpower", protocol={"step_s": 120}, patients="sim01",
    ...     workspace="runs", in_process=True, quiet=True,
    ... )
    >>> audited["steps"][0]["split"]
    'shuffled-windows'
    """
    from preictal.search.auditing import run_audit
    from preictal.search.plan.sweepfile import load_sweep
    from preictal.search.sweeping import Launch
    from preictal.storage.workspace import Workspace

    launch = Launch(Workspace.at(workspace), address, in_process, quiet, workers, ray_dashboard)
    return run_audit(load_sweep(file, **fields), launch)
