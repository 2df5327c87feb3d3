"""Streamlit's own command, running the dashboard. `preictal dashboard` starts this with its address."""

import sys
from pathlib import Path

from preictal.privacy import silence_telemetry

SETTINGS = {
    "server.address": "127.0.0.1",
    "server.headless": "true",
    "server.fileWatcherType": "none",
    "browser.gatherUsageStats": "false",
    "client.toolbarMode": "viewer",
    "client.showErrorLinks": "false",  # they would put an error's text into a web search
    "logger.hideWelcomeMessage": "true",
    "runner.magicEnabled": "false",
    "theme.baseFontSize": "15",
    "theme.light.primaryColor": "#2a6fc9",
    "theme.dark.primaryColor": "#4f97ee",
}


def main(flags: list[str]) -> None:
    silence_telemetry()
    from streamlit import net_util
    from streamlit.web import cli

    # Whatever its address, Streamlit asks the internet for this machine's when a page of an unknown origin
    # connects. No setting stops that.
    net_util.get_internal_ip = net_util.get_external_ip = lambda: None  # type: ignore[assignment]
    settings = [f"--{name}={value}" for name, value in SETTINGS.items()]
    cli.main(["run", str(Path(__file__).with_name("app.py")), *settings, *flags], prog_name="streamlit")


if __name__ == "__main__":
    main(sys.argv[1:])
