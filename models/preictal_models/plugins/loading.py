"""From the text of a user's file, or an entry point, to a `Model` class."""

import hashlib
import inspect
import linecache
import sys
from functools import cache
from importlib.metadata import EntryPoint
from pathlib import Path
from types import ModuleType
from typing import Any

from preictal_models.base import Model
from preictal_models.errors import ModelError
from preictal_models.plugins.plugin import Plugin

KINDS = "subclass of nn.Module or scikit-learn estimator"


@cache
def from_source(name: str, source: str) -> type[Model]:
    label, _, attribute = name.partition(":")
    digest = _digest(source.encode())
    module = sys.modules.get(f"preictal_plugin_{digest}")
    if module is None:
        module = ModuleType(f"preictal_plugin_{digest}")
        module.__file__ = file = f"<plug-in {digest}>"
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        sys.modules[module.__name__] = module  # dataclasses and skops look classes up here
        try:
            with Plugin(label, module, digest).blamed():
                exec(compile(source.removeprefix("\ufeff"), file, "exec"), vars(module))
        except BaseException:
            del sys.modules[module.__name__]
            raise
    return _wrap(Plugin(label, module, digest), attribute)


@cache
def from_entry_point(entry: EntryPoint) -> type[Model]:
    by_path = entry.name == entry.value
    try:
        thing = entry.load()
    except (Exception, SystemExit) as error:
        hint = ". It must be installed, or on PYTHONPATH, on every worker." * isinstance(error, ImportError)
        where = entry.name if by_path else f"{entry.name} ({entry.value})"
        raise ModelError(f"Model {where}: {type(error).__name__}: {error}{hint}") from error
    module = sys.modules[entry.module]
    text = Path(file).read_bytes() if (file := getattr(module, "__file__", None)) else b""
    version = entry.dist.version if entry.dist else ""
    plugin = Plugin(entry.name, module, _digest(text + version.encode()), by_path)
    if by_path and not _is_network(thing) and not _is_estimator(thing):
        raise ModelError(f"Model {entry.name} is no {KINDS}.")
    return _wrap(plugin, entry.attr or "", thing if entry.attr else None)


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:16]


def _is_network(thing: Any) -> bool:
    torch = sys.modules.get("torch")  # a file that defines a network has imported it
    return torch is not None and inspect.isclass(thing) and issubclass(thing, torch.nn.Module)


def _is_estimator(thing: Any) -> bool:
    return not inspect.ismodule(thing) and all(hasattr(thing, a) for a in ("fit", "get_params"))


def _wrap(plugin: Plugin, attribute: str, thing: Any = None) -> type[Model]:
    members = vars(plugin.module)
    defined = [
        name
        for name, thing in members.items()
        if (_is_network(thing) or _is_estimator(thing))
        and (not inspect.isclass(thing) or thing.__module__ == plugin.module.__name__)
    ]
    if thing is None:
        thing = members.get(attribute or (defined[0] if len(defined) == 1 else "model"))
    if _is_network(thing):
        from preictal_models.plugins.network import network_model

        return network_model(plugin, thing)
    if _is_estimator(thing):
        from preictal_models.plugins.estimator import estimator_model

        return estimator_model(plugin, thing)
    if not defined:
        raise ModelError(f"Model {plugin.name}: the file defines no {KINDS}.")
    fault = f"{attribute!r} is no {KINDS}" if attribute else "the file defines several models"
    raise ModelError(
        f"Model {plugin.name}: {fault}. Choose from: {', '.join(f'{plugin.name}:{name}' for name in defined)}."
    )
