"""Commands that check a cluster, and that hand a workspace's searches to Optuna's tools."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from preictal.cli.options import JsonOption, WorkspaceOption, listed
from preictal.cli.output import aside, say, show, show_json
from preictal.wording import counted


def doctor(
    file: Annotated[Path | None, Argument(help="A sweep file, whose data and models are tried.")] = None,
    address: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Check every node of this Ray cluster.")
    ] = None,
    data: Annotated[
        str | None, Option("--data", metavar="DIR", help="Check that this data can be read.")
    ] = None,
    models: Annotated[
        list[str] | None, Option("--models", metavar="A,B", help="Try these models. [default: the papers']")
    ] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Check that this machine, or a cluster, can run a sweep."""
    from preictal.search.ray.doctor import diagnose, subjects
    from preictal.storage.workspace import Workspace

    with aside():
        report = diagnose(Workspace.at(workspace), address, *subjects(file, data, listed(models)), say)
    if as_json:
        show_json(report)
    else:
        for node in report["nodes"]:
            show(node["node"])
            for check in node["checks"]:
                show(f"  {check['status']:8}{check['check']:16}{check['detail']}")
    if not report["healthy"]:
        say("Error: a sweep would fail where a check did.")
        sys.exit(1)


def optuna(
    file: Annotated[Path, Argument(metavar="FILE.db", help="An earlier export of this name is replaced.")],
    sweep: Annotated[str | None, Option(metavar="NAME", help="Only this sweep.")] = None,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Write the searches as an Optuna SQLite store."""
    import shlex

    from preictal.results.analysis.studies import export_studies
    from preictal.storage.workspace import Workspace
    from preictal.tracking.client import sqlite_uri

    studies = export_studies(Workspace.at(workspace), file, sweep)
    if as_json:
        show_json({"file": str(file), "studies": studies})
    count = "1 study" if len(studies) == 1 else f"{len(studies):,} studies"
    address = shlex.quote(sqlite_uri(file.absolute()))
    say(
        f"Wrote {count} with {counted(sum(studies.values()), 'trial')}. Open them: optuna-dashboard {address}"
    )
