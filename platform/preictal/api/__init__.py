"""The jobs of the command line, as functions. Each imports what it needs only when it is called."""

from preictal.api.data import fetch, inspect, load, simulate
from preictal.api.results import export, leaderboard, predictions, report, score
from preictal.api.sweeps import audit, models, sweep

__all__ = [
    "audit",
    "export",
    "fetch",
    "inspect",
    "leaderboard",
    "load",
    "models",
    "predictions",
    "report",
    "score",
    "simulate",
    "sweep",
]
