"""Commands that serve pages."""

import os
import socket
import sys
from typing import Annotated

from typer import Option

from preictal.cli.options import WorkspaceOption
from preictal.cli.output import say
from preictal.errors import InputError

LOOPBACK = ("127.0.0.1", "localhost", "::1")

PortOption = Annotated[int, Option(min=1, max=65535, help="Where to listen.")]
HostOption = Annotated[str, Option(help="Any other address shows patient data to whoever can reach it.")]


def dashboard(
    port: PortOption = 8501,
    host: HostOption = "127.0.0.1",
    data: Annotated[
        str | None, Option(metavar="DIR", help="A data set for the EEG page, with or without a sweep.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Serve the dashboard."""
    from preictal.storage.workspace import Workspace, is_uri

    if data and not is_uri(data) and not os.path.isdir(data):
        raise InputError(f"--data names a data set's folder, and there is none at {data}.")
    settings = {"PREICTAL_WORKSPACE": Workspace.at(workspace).location} | (
        {"PREICTAL_DATA": data} if data else {}
    )
    flags = [f"--server.address={host}", f"--server.port={port}"]
    if host in LOOPBACK:  # or a web page could read the results through a name that it points at loopback
        flags += [f"--server.allowedHosts={name}" for name in LOOPBACK]
    command = [sys.executable, "-P", "-m", "preictal_dashboards", *flags]
    _become(command, settings, host, port)


def mlflow(
    port: PortOption = 5000, host: HostOption = "127.0.0.1", workspace: WorkspaceOption = None
) -> None:
    """Serve MLflow's UI."""
    from preictal.results.stored.links import newest_sweep_page
    from preictal.results.stored.reading import store_of
    from preictal.storage.workspace import Workspace
    from preictal.tracking.publisher import mirror
    from preictal.tracking.serving import SERVER_SETTINGS, ui_command

    place = Workspace.at(workspace)
    if place.server:
        raise InputError(
            "MLFLOW_TRACKING_URI names another store: browse that one, or unset it to serve the workspace's."
        )
    if place.artifacts.remote:  # there is no SQLite file there, so this machine's is brought up to date
        mirror(place)
    _become(ui_command(place, host, port), SERVER_SETTINGS, host, port, newest_sweep_page(store_of(place)))


def _become(command: list[str], settings: dict[str, str], host: str, port: int, page: str = "") -> None:
    """The server takes over this process, so that a signal reaches it and nothing is left behind."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}:{port} ({error.strerror}). Choose another --port."
        ) from None
    say(f"Serving at http://{host}:{port}{page} (Ctrl-C stops it).")
    os.execve(command[0], command, os.environ | settings)
