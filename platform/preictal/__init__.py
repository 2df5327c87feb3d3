"""Preictal: leak-checked search and benchmarks for EEG seizure prediction.

The names in `__all__` are the public interface; every sub-package is internal. Their examples follow on from
those of `simulate`, `sweep` and `export`, which write `eeg`, `runs` and `sim01.bundle`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from preictal.api import (
    audit,
    export,
    fetch,
    inspect,
    leaderboard,
    load,
    models,
    predictions,
    report,
    score,
    simulate,
    sweep,
)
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
    from preictal.windows.library import Fold, LabelledData
    from preictal.windows.sides import Side

__all__ = [
    "Audit",
    "Catalogue",
    "DryRun",
    "Fold",
    "Group",
    "InputError",
    "Inspection",
    "LabelledData",
    "Leaderboard",
    "LeakError",
    "Monitor",
    "PatientResult",
    "Row",
    "Score",
    "Side",
    "SweepResult",
    "WorkError",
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
_MODULES = {
    "Fold": "windows.library",
    "LabelledData": "windows.library",
    "Monitor": "warning.monitor",
    "Side": "windows.sides",
}


def __getattr__(name: str) -> Any:
    """Classes are imported on demand, so that `import preictal` stays light."""
    if name in __all__:
        return getattr(import_module(f"preictal.{_MODULES.get(name, 'typed')}"), name)
    raise AttributeError(f"module 'preictal' has no attribute {name!r}")
