"""The module that defines a user's model, and what it declares."""

import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from preictal_models.errors import Diverged, ModelError
from preictal_models.space import Choice, Range, Space


@dataclass(frozen=True)
class Plugin:
    name: str
    module: ModuleType
    digest: str  # of its text, so that editing it invalidates cached features
    by_path: bool = False  # named as package.module:Class, so it need not have been written for Preictal

    @property
    def rate_hz(self) -> float | None:
        rate = getattr(self.module, "RATE_HZ", None)
        if rate is not None and not (isinstance(rate, int | float) and rate > 0):
            raise ModelError(f"Model {self.name}: RATE_HZ must be a positive number, not {rate!r}.")
        return rate and float(rate)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn a fault of the user's code into a ModelError that names its line."""
        try:
            yield
        except (ModelError, Diverged, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            if type(error).__name__ == "OutOfMemoryError":  # the trainer recovers from this one
                raise
            file = getattr(self.module, "__file__", None)
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
            if isinstance(error, SyntaxError) and error.filename == file:
                lines, text = [error.lineno], error.msg
            else:
                text = str(error)
            where = f", line {lines[-1]}" if lines and lines[-1] else ""
            raise ModelError(f"Model {self.name}{where}: {type(error).__name__}: {text}") from error

    def space(self, defaults: dict[str, Any]) -> Space:
        """The module's `SEARCH`: for each parameter a list of values, or `low`, `high` and perhaps `log`."""
        search = getattr(self.module, "SEARCH", {})
        if not isinstance(search, dict):
            raise ModelError(f"Model {self.name}: SEARCH must be a dict from parameter to values.")
        return {name: self._dimension(name, spec, defaults) for name, spec in search.items()}

    def _dimension(self, name: str, spec: Any, defaults: dict[str, Any]) -> Range | Choice:
        where = f"Model {self.name}: SEARCH[{name!r}]"
        if name not in defaults:
            raise ModelError(f"{where} is not a parameter. Choose from: {', '.join(defaults)}.")
        default = defaults[name]
        if isinstance(spec, list | tuple):
            values = tuple(list(value) if isinstance(value, tuple) else value for value in spec)
            if default in values:
                return Choice(values)
        elif isinstance(spec, dict) and spec.keys() - {"log"} == {"low", "high"}:
            low, high, log = spec["low"], spec["high"], bool(spec.get("log"))
            if not all(isinstance(value, int | float) for value in (low, high, default)):
                raise ModelError(f"{where} is a range, so its ends and the default must be numbers.")
            if log and low <= 0:
                raise ModelError(f"{where} is logarithmic, so `low` must be above 0.")
            if low <= default <= high:
                return Range(low, high, log, all(isinstance(value, int) for value in (low, high, default)))
        else:
            raise ModelError(f"{where} must be a list of values, or have `low`, `high` and perhaps `log`.")
        raise ModelError(f"{where} must include the default, {default!r}, which is the first trial.")


def json_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Those of `values` that a sweep file could state."""

    def plain(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return all(map(plain, value))
        if isinstance(value, float):
            return math.isfinite(value)
        return value is None or isinstance(value, int | str)

    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items() if plain(v)}
