"""Commands that score predictions and make them."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from preictal import api
from preictal.cli.options import (
    JsonOption,
    PatientsOption,
    ProtocolOption,
    VerboseOption,
    WorkspaceOption,
    listed,
)
from preictal.cli.output import (
    aside,
    command,
    percent,
    say,
    show,
    show_json,
)
from preictal.wording import counted, duration


def folds(
    data: Annotated[str, Argument(metavar="DATA", help="The data set's folder.")],
    file: Annotated[
        Path, Argument(metavar="FILE.csv", help="The table to write: a row per fold and window.")
    ],
    protocol: ProtocolOption = "prospective",
    patients: PatientsOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write the leak-checked folds, for MATLAB, R or Keras."""
    from preictal.evaluation.protocol import load_protocol
    from preictal.search.plan.sweepfile import inline
    from preictal.windows.fold_table import check_target, write_folds

    check_target(file)
    labelled, asked = api.load(data, inline(protocol), workspace=workspace), listed(patients)
    found = labelled.folds(asked)
    for patient, reason in labelled.excluded.items():
        if not asked or patient in asked:
            say(f"{patient} is not tested: {reason}.")
    size = counted(len(found), "fold")
    rows = write_folds(file, found, load_protocol(inline(protocol)).window_s)
    labels = ", ".join(f"{label} {name}" for label, name in enumerate(labelled.classes))
    say(f"Wrote {file}: {size} in {rows:,} rows. Folds count from 0. Labels: {labels}, -1 none.")
    say("Next: add a column probability to the rows whose side is test, and give those to `preictal score`.")


def score(
    predictions: Annotated[
        Path,
        Argument(metavar="CSV", help="Columns: file, start_s, probability; fold, to be ranked with sweeps."),
    ],
    data: Annotated[str, Option(metavar="DIR", help="The data set that was predicted.")],
    protocol: ProtocolOption = "prospective",
    patients: PatientsOption = None,
    add_as: Annotated[
        str | None, Option(metavar="NAME", help="Put it on the leaderboard, marked as external.")
    ] = None,
    pretrained_on: Annotated[
        list[str] | None, Option(metavar="A,B", help="Corpora that the model has seen, such as tusz.")
    ] = None,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Score anyone's predictions."""
    from preictal.cli.scores import show_score
    from preictal.search.plan.sweepfile import inline

    report = api.score(
        predictions,
        data,
        inline(protocol),
        patients=listed(patients),
        add_as=add_as,
        pretrained_on=listed(pretrained_on),
        workspace=workspace,
    )
    if as_json:
        show_json(report)
        for note in report["notes"]:
            say(note)
        return
    show_score(report, predictions.name, verbose)


def export(
    bundle: Annotated[
        Path | None, Argument(help="The folder to write. [default: MODEL-PATIENT.bundle]")
    ] = None,
    model: Annotated[str | None, Option(help="Needed where there are several.")] = None,
    patient: Annotated[str | None, Option(help="Needed where there are several.")] = None,
    sweep: Annotated[
        str | None, Option(metavar="NAME", help="Needed where several have this model and patient.")
    ] = None,
    protocol: Annotated[
        str | None, Option(help="As results name it; needed where a sweep has several.")
    ] = None,
    data: Annotated[str | None, Option(metavar="DIR", help="Where the data is now, if it has moved.")] = None,
    out: Annotated[Path | None, Option("--out", "-o", metavar="DIR", help="The same as BUNDLE.")] = None,
    register: Annotated[
        str | None, Option(metavar="NAME", help="Also add it to MLflow's model registry.")
    ] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Train a result on all of a patient's data, and bundle it."""
    with aside():
        path = api.export(
            bundle or out,
            model=model,
            patient=patient,
            sweep=sweep,
            protocol=protocol,
            data=data,
            workspace=workspace,
            register=register,
        )
    if register:
        say(f"MLflow has it as models:/{register}/latest.")
    if as_json:
        show_json({"bundle": str(path)})
    say(f"Wrote {path}; its README.md is the model card. Next: {command('monitor', path)} FILE.edf")


def monitor(
    bundle: Annotated[Path, Argument(help="What `preictal export` wrote.")],
    files: Annotated[
        list[str], Argument(metavar="EDF...", help="Recordings, placed in time by their headers.")
    ],
    jsonl: Annotated[
        bool, Option("--jsonl", help="Print each event as a line of JSON, as it happens.")
    ] = False,
    as_json: JsonOption = False,
    windows: Annotated[bool, Option("--windows", help="Report every window, not only alarms.")] = False,
    events: Annotated[
        Path | None, Option(metavar="DIR", help="Write a BIDS events file for each recording.")
    ] = None,
    model_file: Annotated[Path | None, Option(help="The Python file of a model of your own.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Run a bundle over new EEG, causally, and report its warnings."""
    from preictal.warning.bundle import NOT_A_DEVICE
    from preictal.warning.replay import Replay

    with aside():
        replay = Replay(bundle, files, model_file)
    say("\n".join([NOT_A_DEVICE, *replay.notes]))
    kept = []
    for event in replay.events():
        if windows or event["alarm"]:
            if as_json:
                kept.append(event)
            else:
                show(json.dumps(event) if jsonl else _event_line(event))
    if events:
        replay.write_bids(events)
    summary = replay.summary()
    if as_json:
        show_json(summary | {"events": kept})
    alarms, time = counted(summary["alarms"], "alarm"), duration(summary["hours"] * 3600)
    say(f"{alarms} in {time}; in warning for {percent(summary['time_in_warning'])}.")


def _event_line(event: dict[str, Any]) -> str:
    minutes, seconds = divmod(round(event["end_s"]), 60)
    state = "ALARM" if event["alarm"] else "warning" if event["warning"] else "quiet"
    clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    line = f"{event['file']}  {clock}  {state:7}  smoothed probability {event['smoothed']:.2f}"
    return line + (f"  ({event['time']})" if event["time"] else "")
