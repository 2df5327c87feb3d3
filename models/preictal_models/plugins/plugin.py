"""The module that defines a user's model, and what it declares."""

import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from preictal_models.base import SignalSettings
from preictal_models.errors import Diverged, ModelError
from preictal_models.past import Lookback
from preictal_models.plugins.files import SETTINGS, Code
from preictal_models.plugins.importing import PREFIX, copy_of
from preictal_models.recipe import SWITCHES
from preictal_models.space import Choice, Range, Space

DECLARED = ("SEARCH", "RATE_HZ", "HISTORY_MIN", "PRETRAINED_ON", "TRUSTED_TYPES", SETTINGS)
OF_NETWORKS = (*SWITCHES, "train", "checkpoint")
KEYS = ("band_hz", "files", "clock", "encoder", *OF_NETWORKS)


@dataclass(frozen=True, eq=False)
class Plugin:
    name: str
    module: ModuleType
    digest: str  # of all its files, so that editing one invalidates cached features
    by_path: bool = False  # named as package.module:Class, so it need not have been written for Preictal
    code: Code = field(default_factory=Code)
    folder: Path = Path()  # where its files lie for it

    @property
    def settings(self) -> dict[str, Any]:
        """They share one name, so that no constant of the user's own is taken for one."""
        settings = getattr(self.module, SETTINGS, {})
        if not isinstance(settings, dict):
            raise ModelError(f"Model {self.name}: {SETTINGS} must be a dict with any of: {', '.join(KEYS)}.")
        for key, value in settings.items():
            where = f"Model {self.name}: {SETTINGS}[{key!r}]"
            if key not in KEYS:
                raise ModelError(f"{where} is no setting. Choose from: {', '.join(KEYS)}.")
            if key in (*SWITCHES, "train", "clock") and not isinstance(value, bool):
                raise ModelError(f"{where} must be True or False, not {value!r}.")
            paths = value if key == "files" and isinstance(value, list | tuple) else [value]
            if key in ("files", "checkpoint") and not all(isinstance(path, str | Path) for path in paths):
                raise ModelError(f"{where} must name files by their paths, not {value!r}.")
        return settings

    @property
    def lookback_params(self) -> dict[str, Any]:
        """The parameters that `HISTORY_MIN` and the `clock` setting declare, where the file has them."""
        declared: dict[str, Any] = {"clock": True} if self.settings.get("clock") else {}
        if hasattr(self.module, "HISTORY_MIN"):
            try:
                declared |= {"history_min": Lookback.of({"history_min": self.module.HISTORY_MIN}).history_min}
            except ModelError as error:
                raise ModelError(f"Model {self.name}: {error}") from None
        return declared

    @property
    def needs_features(self) -> bool:
        return bool(self.lookback_params) or "encoder" in self.settings

    def refuse_settings(self, kind: str) -> None:
        if idle := [key for key in OF_NETWORKS if self.settings.get(key, key == "train") != (key == "train")]:
            raise ModelError(f"Model {self.name}: {SETTINGS}[{idle[0]!r}] is for a network, not for {kind}.")

    @property
    def declared_files(self) -> list[str]:
        files, checkpoint = self.settings.get("files", ()), self.settings.get("checkpoint")
        names = [*(files if isinstance(files, list | tuple) else [files]), *filter(None, [checkpoint])]
        return [Path(name).as_posix() for name in names]

    @property
    def checkpoint(self) -> Path | None:
        return self.place_of(self.declared_files[-1]) if self.settings.get("checkpoint") else None

    def place_of(self, name: str) -> Path:
        path = copy_of(name, self.folder) if name in self.code.files else self.folder / name
        if path.is_file() and (
            path.is_relative_to(self.folder) or not self.module.__name__.startswith(PREFIX)
        ):
            return path
        raise ModelError(
            f"Model {self.name}: {SETTINGS} names {name}, which is not found. Write its path there as plain "
            "text, absolute or from the model's file."
        )

    @property
    def signal(self) -> SignalSettings:
        band = self.settings.get("band_hz") or (None, None)
        edges = [edge for edge in band if edge is not None] if isinstance(band, list | tuple) else [""]
        if (
            not all(isinstance(edge, int | float) and 0 <= edge < math.inf for edge in edges)
            or len(band) != 2
        ):
            raise ModelError(
                f"Model {self.name}: band_hz must be (low, high), either perhaps None, not {band!r}."
            )
        return SignalSettings(self.rate_hz, *(float(edge) if edge else None for edge in band))  # type: ignore[arg-type]

    @property
    def rate_hz(self) -> float | None:
        rate = getattr(self.module, "RATE_HZ", None)
        if rate is not None and not (isinstance(rate, int | float) and rate > 0):
            raise ModelError(f"Model {self.name}: RATE_HZ must be a positive number, not {rate!r}.")
        return rate and float(rate)

    @contextmanager
    def blamed(self, doing: str = "") -> Iterator[None]:
        """Turn a fault of the user's code into a ModelError that names its line."""
        try:
            yield
        except (ModelError, Diverged, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            if type(error).__name__ == "OutOfMemoryError":  # the trainer recovers from this one
                raise
            file = getattr(self.module, "__file__", None)
            places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
            text = str(error)
            if isinstance(error, SyntaxError) and error.filename:
                places, text = [*places, (error.filename, error.lineno)], error.msg
            where = f", {doing}" if doing else ""
            for name, line in places:
                if line and (name == file or name.startswith(f"{self.folder}/")):
                    where = f", {'' if name == file else f'{Path(name).name} '}line {line}"
            if isinstance(error, FileNotFoundError):
                text += (
                    f". List the files that it reads in {SETTINGS}['files'], and open them beside `__file__`"
                )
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
