"""Options that several commands share."""

from typing import Annotated

from typer import Option

WorkspaceOption = Annotated[
    str | None,
    Option(
        "--workspace",
        metavar="DIR",
        help="Where results are kept. [default: $PREICTAL_WORKSPACE, or preictal-runs]",
    ),
]
JsonOption = Annotated[bool, Option("--json", help="Print one JSON document.")]
VerboseOption = Annotated[bool, Option("--verbose", "-v", help="Print every note and detail.")]
PROTOCOL_HELP = "prospective, cross-patient, clep, sts-hgcn-al, stgat, hgcn, detection, or a YAML file."
ProtocolOption = Annotated[str, Option("--protocol", help=PROTOCOL_HELP)]
PatientsOption = Annotated[list[str] | None, Option("--patients", metavar="A,B", help="Only these patients.")]


def listed(values: list[str] | None) -> list | None:
    """An option given once with commas, once as JSON, or several times."""
    from preictal.search.plan.sweepfile import as_list

    return [item for value in values for item in as_list(value)] if values else None
