"""Commands that get data and look at it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from preictal.cli.output import command, say, show, show_json, show_table
from preictal.cli.read_reports import show_patient
from preictal.wording import counted, size

if TYPE_CHECKING:
    from preictal.typed import InspectedPatient, Inspection, Sizes

ROUTINE = ("Signals not used", "Other unused marks")  # how notes begin that seldom need action
MOST_ROUTINE = 3


def fetch(
    corpus: Annotated[str, Argument(metavar="chbmit|siena", help="The corpus.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")],
    patients: PatientsOption = None,
    mirror: Annotated[str | None, Option(metavar="URL", help="A copy of the data set's folder.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="State the size, and stop.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Download a data set from PhysioNet. Run it again to resume."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn, TransferSpeedColumn

    from preictal.downloads import download, plan_download

    plan = plan_download(corpus, folder, listed(patients), mirror)
    say(
        f"{counted(len(plan.files), 'file')}, {size(plan.total_bytes)}; {size(plan.remaining_bytes)} to download."
    )
    if dry_run:
        return
    columns = (BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("", total=plan.remaining_bytes)
        download(plan, lambda added: bar.advance(task, added))
    say(f"Every file matches its checksum. Next: {command('inspect', folder)}")


def simulate(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")],
    effect: Annotated[
        float | None, Option(min=0, help="Strength of the preictal change; 0 plants none. [default: 1]")
    ] = None,
    patients: Annotated[int | None, Option(min=1, help="How many. [default: 4]")] = None,
    seizures: Annotated[int | None, Option(min=1, help="Per patient. [default: 5]")] = None,
    channels: Annotated[int | None, Option(min=2, help="At most 18. [default: 8]")] = None,
    preictal_min: Annotated[float | None, Option(help="How long the change lasts. [default: 35]")] = None,
    daily_rhythm: Annotated[
        float | None, Option(min=0, max=1, help="How strongly seizures keep to one time of day. [default: 0]")
    ] = None,
    clustering: Annotated[
        float | None,
        Option(min=0, max=1, help="The chance that a seizure follows soon after another. [default: 0]"),
    ] = None,
    regular: Annotated[
        bool, Option("--regular", help="Space seizures evenly, so that a clock predicts them.")
    ] = False,
    slow_rise: Annotated[
        bool, Option("--slow-rise", help="Plant a change that only a model with history can see.")
    ] = False,
    seed: Annotated[
        int | None, Option(min=0, help="Another number gives another cohort. [default: 0]")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write a simulated cohort as EDF files."""
    options: dict[str, Any] = {
        "effect": effect,
        "patients": patients,
        "seizures": seizures,
        "channels": channels,
    }
    options |= {"preictal_min": preictal_min, "seed": seed, "regular": regular}
    options |= {"daily_rhythm": daily_rhythm, "clustering": clustering, "slow_rise": slow_rise}
    api.simulate(folder, **{name: value for name, value in options.items() if value is not None})
    say(f"Wrote a simulated cohort. Next: {command('inspect', folder)}")


def inspect(
    data: Annotated[str, Argument(help="A data set's folder.")],
    protocol: ProtocolOption = "prospective",
    patients: Annotated[
        list[str] | None,
        Option("--patients", "--patient", metavar="A,B", help="Only these. One patient is shown in full."),
    ] = None,
    signal: Annotated[
        bool, Option("--signal", help="Read the samples: find flat, clipped, misscaled and repeated signal.")
    ] = False,
    blind: Annotated[bool, Option("--blind", help="Score predictors that read no EEG: the floor.")] = False,
    verbose: VerboseOption = False,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Show what a data set holds, and what a protocol makes of it."""
    from preictal.search.plan.sweepfile import inline

    report = api.inspect(data, inline(protocol), patients=listed(patients), signal=signal, blind=blind)
    if as_json:
        show_json(report)
        return
    _show_report(report, verbose or signal)
    if signal and not any(patient["signal"] for patient in report["patients"]):
        show("\nNo signal that was read is flat, clipped, identical to another or implausibly scaled.")
    if blind:
        from preictal.cli.boards import show_blind

        show_blind(report)


def _show_report(report: "Inspection", verbose: bool) -> None:
    patients, totals = report["patients"], report["totals"]
    kind = "SIMULATED data" if report["simulated"] else f"{report['format']} format"
    people = f" ({totals['people']} people)" if totals["people"] != totals["patients"] else ""
    show(
        f"{report['dataset']} ({kind}): {counted(totals['patients'], 'patient')}{people}, under {report['protocol']}\n"
    )
    rows = [
        [p["patient"], len(p["channels"]), *_counts(p), "excluded" if p["excluded"] else p["folds"]]
        for p in patients
    ]
    headings = [
        "patient",
        "channels",
        "files",
        "hours",
        "seizures",
        "lead",
        "testable",
        "interictal h",
        "folds",
    ]
    show_table(headings, [*rows, ["all", "", *_counts(totals), totals["folds"]]])
    if len(patients) == 1:
        show_patient(patients[0])
    excluded: dict[str, list[str]] = {}
    for patient in patients:
        if reason := patient["excluded"]:
            excluded.setdefault(reason, []).append(patient["patient"])
    remarks = [
        f"{', '.join(names)} {'are' if len(names) > 1 else 'is'} excluded: {reason}."
        for reason, names in excluded.items()
    ]
    remarks += [
        f"{p['patient']} is the same person as {p['person']}."
        for p in patients
        if _shares_person(p, patients)
    ]
    concerned: dict[str, list[str]] = {}
    for patient in patients:
        for note in dict.fromkeys(patient["notes"]):
            concerned.setdefault(note, []).append(patient["patient"])
    remarks += report["notes"]
    routine = [note for note in concerned if note.startswith(ROUTINE)]
    left_out = routine if len(routine) > MOST_ROUTINE and not verbose else []
    for note, names in concerned.items():
        if note not in left_out:
            remarks.append(
                f"{'All patients' if len(names) == len(patients) > 3 else ', '.join(names)}: {note}"
            )
    if left_out:
        remarks.append(f"For {len(left_out)} notes on signals and marks that are not used, add --verbose.")
    more = ["Add --patients NAME to see one patient's files, seizures and marks."] * (len(patients) > 1)
    for lines in (remarks, [*report["advice"], *more]):
        if lines:
            show("\n" + "\n".join(lines))


def _counts(p: "Sizes") -> list[object]:
    hours, interictal = (f"{h:.{1 if h >= 1 else 2}f}" for h in (p["hours"], p["interictal_hours"]))
    return [p["recordings"], hours, p["seizures"], p["lead_seizures"], p["testable_seizures"], interictal]


def _shares_person(patient: "InspectedPatient", patients: list["InspectedPatient"]) -> bool:
    return (
        patient["person"] != patient["patient"]
        and sum(p["person"] == patient["person"] for p in patients) > 1
    )
