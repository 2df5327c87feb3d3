"""The commands put together, and errors turned into a short message and an exit status."""

import atexit
import gc
import os
import signal
import sys
from typing import Annotated

import typer

from preictal.cli import data, demo, managing, operations, predictions, reproduce, results, serve, sweeps
from preictal.cli.options import WorkspaceOption
from preictal.cli.output import say
from preictal.errors import InputError, WorkError, as_input_errors
from preictal.privacy import silence_telemetry

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

for command in (
    demo.demo,
    data.fetch,
    data.simulate,
    data.inspect,
    sweeps.models,
    sweeps.sweep,
    reproduce.reproduce,
    managing.sweeps,
    managing.remove,
    results.leaderboard,
    results.report,
    serve.dashboard,
    serve.mlflow,
    predictions.folds,
    predictions.score,
    sweeps.audit,
    predictions.export,
    predictions.monitor,
    sweeps.publish,
    operations.optuna,
    operations.doctor,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("preictal"))
        raise typer.Exit


def _print_python(asked: bool) -> None:
    """For slurm/sweep.sbatch, which starts Ray with it."""
    if asked:
        print(sys.executable)
        raise typer.Exit


@app.callback()
def _common(
    workspace: WorkspaceOption = None,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
    python: Annotated[
        bool, typer.Option("--python", hidden=True, callback=_print_python, is_eager=True)
    ] = False,
) -> None:
    """Leak-checked search and benchmarks for EEG seizure prediction. Start with `preictal demo`."""
    if workspace:
        os.environ["PREICTAL_WORKSPACE"] = workspace


def main() -> None:
    silence_telemetry()
    atexit.register(gc.freeze)  # or Python spends a second collecting PyTorch's objects on its way out
    # Kubernetes and batch schedulers stop a job with SIGTERM; it is given the same orderly end as Ctrl-C.
    # SIGINT is set too, because a shell starts background jobs with it ignored.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    try:
        with as_input_errors():
            app(prog_name="preictal")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except (WorkError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(1)
