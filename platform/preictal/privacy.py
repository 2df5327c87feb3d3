"""Settings that keep Ray, MLflow and Streamlit from contacting anything that the user did not name."""

import os
from pathlib import Path

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # A head from `ray start` still reports that reports are off. This is no URL, so that fails at home.
    "RAY_USAGE_STATS_REPORT_URL": "none",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "STREAMLIT_BROWSER_GATHER_USAGE_STATS": "false",
}

# Ray reads this once, on import. Without it, Ray finds its own address by way of a public DNS server's,
# and listens on that interface.
LOOPBACK_RAY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}

# Where Ray was started with `ray_home`, this names the user's own, which trials need for their credentials.
USER_HOME = "PREICTAL_USER_HOME"


def silence_telemetry() -> None:
    """Call before importing Ray, MLflow or Streamlit. Child processes inherit it."""
    os.environ.update(QUIET)


def return_home() -> None:
    """In a worker. Single sign-on keeps its tokens in the user's home folder, and no setting points elsewhere."""
    if home := os.environ.get(USER_HOME):
        os.environ["HOME"] = home


def ray_home(folder: Path) -> Path:
    """A home folder for Ray's processes in which they do not probe cloud metadata addresses.

    Ray probes even with usage reports off, unless it finds a bootstrap configuration in the home folder.
    """
    folder.mkdir(parents=True, exist_ok=True)
    config = folder / "ray_bootstrap_config.yaml"
    if not config.is_file() or config.read_text() != "{}\n":
        config.write_text("{}\n")
    return folder
