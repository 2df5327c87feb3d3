"""Preictal: leak-checked search and benchmarks for EEG seizure prediction.

The names in `__all__` are the public interface; every sub-package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from preictal.api import audit, export, fetch, inspect, leaderboard, models, report, score, simulate, sweep
from preictal.errors import InputError, LeakError, WorkError

if TYPE_CHECKING:
    from preictal.typed import (
        Audit,
        Catalogue,
        DryRun,
        Group,
        Inspection,
        Leaderboard,
        PatientResult,
        Row,
        Score,
        SweepResult,
    )
    from preictal.warning.monitor import Monitor

__all__ = [
    "Audit",
    "Catalogue",
    "DryRun",
    "Group",
    "InputError",
    "Inspection",
    "Leaderboard",
    "LeakError",
    "Monitor",
    "PatientResult",
    "Row",
    "Score",
    "SweepResult",
    "WorkError",
    "audit",
    "export",
    "fetch",
    "inspect",
    "leaderboard",
    "models",
    "report",
    "score",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Classes are imported on demand, so that `import preictal` stays light."""
    if name in __all__:
        return getattr(
            import_module("preictal.warning.monitor" if name == "Monitor" else "preictal.typed"), name
        )
    raise AttributeError(f"module 'preictal' has no attribute {name!r}")
