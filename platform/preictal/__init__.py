"""Preictal: leak-checked search and benchmarks for EEG seizure prediction.

The names in `__all__` are the public interface; every sub-package is internal.
"""

from typing import TYPE_CHECKING, Any

from preictal.api import audit, export, fetch, inspect, leaderboard, models, score, simulate, sweep
from preictal.errors import InputError, LeakError, WorkError

if TYPE_CHECKING:
    from preictal.warning.monitor import Monitor

__all__ = [
    "InputError",
    "LeakError",
    "Monitor",
    "WorkError",
    "audit",
    "export",
    "fetch",
    "inspect",
    "leaderboard",
    "models",
    "score",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "Monitor":  # on demand, so that `import preictal` stays light
        from preictal.warning.monitor import Monitor

        return Monitor
    raise AttributeError(f"module 'preictal' has no attribute {name!r}")
