"""An estimator or a class that is given from Python, as a name, a file or a text that stands for it."""

import dis
import hashlib
import inspect
import math
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from preictal_models.errors import ModelError
from preictal_models.plugins.files import CARRIED, SETTINGS, Code, checksum, is_installed, package_checksums
from preictal_models.plugins.loading import KINDS, is_model
from preictal_models.plugins.plugin import DECLARED

FROM_PYTHON = "# Given from Python"
HELD: dict[str, dict[str, Any]] = {}  # by checksum: objects that no text can make again
SOURCES: dict[str, str] = {}  # by SHA-256: the texts that stand for this session's objects


def as_choice(thing: Any) -> dict[str, str]:
    """The fields of a sweep file's model."""
    choice = _choice(thing)
    if source := choice.get("source"):
        SOURCES[hashlib.sha256(source.encode()).hexdigest()] = source
    return choice


def _choice(thing: Any) -> dict[str, str]:
    if not is_model(thing):
        raise ModelError(
            f"A model is a name, a file, or a {KINDS}, not {thing!r:.80}. Give a network as its class."
        )
    kind = thing if inspect.isclass(thing) else type(thing)
    name = kind.__name__
    if thing is kind and _is_importable(kind):
        if "." in kind.__module__ or is_installed(kind.__module__):
            return {"name": f"{kind.__module__}:{name}", "label": name}
        return {"name": name, "file": f"{inspect.getfile(kind)}:{name}", "label": name}
    modules: set[str] = set()
    with suppress(LookupError):
        call = _expression(thing, modules)
        imports = "".join(f"import {module}\n" for module in sorted(modules))
        return {"name": name, "source": f"{FROM_PYTHON}\n{imports}model = {call}\n"}
    around = vars(sys.modules[kind.__module__]) if thing is kind and kind.__module__ in sys.modules else {}
    names = {"model": thing} | {key: around[key] for key in DECLARED if key in around}
    HELD[key := checksum(repr(_essence(names, set())).encode())] = names
    text = f"from {__name__} import held\nglobals().update(held({key!r}, {name!r}))\n"
    settings = names.get(SETTINGS)
    if isinstance(settings, dict) and isinstance(path := settings.get("checkpoint"), str | Path):
        text += f"{SETTINGS} = {SETTINGS} | {{'checkpoint': {str(Path(path).resolve())!r}}}\n"
    return {"name": name, "source": f"{FROM_PYTHON}\n{text}"}


def held(key: str, name: str) -> dict[str, Any]:
    if key not in HELD and key in CARRIED:  # from the driver's memory, never from a file
        import cloudpickle

        HELD[key] = cloudpickle.loads(CARRIED[key])
    if key not in HELD:
        raise ModelError(
            f"Model {name} was an object in a Python session. Give it to `preictal.sweep` again in this one, "
            "which trains nothing twice. To use it from the command line, sweep it from a file."
        )
    return HELD[key]


class Parcel:
    """Sent to a worker, it takes along the models' files and objects."""

    def __init__(self, models: Iterable[tuple[str | None, Code]] = ()) -> None:
        self.models = list(models)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        contents: dict[str, bytes] = {}
        for source, code in self.models:
            contents |= {key: code.content(name) for name, key in code.files.items() if key not in contents}
            for key in (key for key in HELD if key in (source or "")):
                try:
                    contents[key] = cloudpickle.dumps(HELD[key])
                except Exception as error:
                    raise ModelError(
                        f"{HELD[key]['model']!r:.80} cannot be sent to a worker ({error}). "
                        "Use in_process=True, with no trial_timeout_min."
                    ) from None
        return _delivered, (contents,)


def _delivered(contents: dict[str, bytes]) -> Parcel:
    CARRIED.update(contents)
    return Parcel()


def _is_importable(thing: Any) -> bool:
    module = sys.modules.get(getattr(thing, "__module__", None) or "")
    if module is None or module.__name__ == "__main__" or module.__spec__ is None:
        return False
    file = getattr(module, "__file__", None)
    named = getattr(module, getattr(thing, "__name__", ""), None) is thing
    return named and (file is None or Path(file).is_file())


def _expression(value: Any, modules: set[str]) -> str:
    """Python that makes `value` again, unfitted. LookupError where there is none."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if type(value) in (list, tuple):
        return f"{type(value).__name__}([{', '.join(_expression(item, modules) for item in value)}])"
    if type(value) is dict:
        pairs = (f"{_expression(k, modules)}: {_expression(v, modules)}" for k, v in value.items())
        return "{" + ", ".join(pairs) + "}"
    if _is_importable(value) and is_installed(value.__module__.partition(".")[0]):
        modules.add(value.__module__)
        return f"{value.__module__}.{value.__name__}"
    if hasattr(value, "get_params") and not inspect.isclass(value):
        given = (f"{k}={_expression(v, modules)}" for k, v in value.get_params(deep=False).items())
        return f"{_expression(type(value), modules)}({', '.join(given)})"
    raise LookupError


def _essence(value: Any, seen: set[int]) -> Any:
    """What decides an object's behaviour, in a form that is the same in the next session."""
    if value is None or isinstance(value, int | float | str | bytes | Path):
        return value
    if isinstance(value, list | tuple):
        return [_essence(item, seen) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_essence(item, seen)) for item in value)
    if isinstance(value, dict):
        return [(_essence(key, seen), _essence(item, seen)) for key, item in value.items()]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _essence(value.co_consts, seen)
    if inspect.ismodule(value) or _is_importable(value):
        module = value.__name__ if inspect.ismodule(value) else value.__module__
        return value.__name__, is_installed(module.partition(".")[0]) or package_checksums(module)
    if isinstance(value, staticmethod | classmethod | property):
        return _essence(value.fget if isinstance(value, property) else value.__func__, seen)
    if inspect.isclass(value) or inspect.isfunction(value):
        return value.__name__ if id(value) in seen else _essence(_parts(value), seen | {id(value)})
    if hasattr(value, "__array__"):
        return checksum(np.asarray(value.detach().cpu() if hasattr(value, "detach") else value).tobytes())
    if id(value) in seen:
        return None
    state = value.get_params(deep=False) if hasattr(value, "get_params") else getattr(value, "__dict__", None)
    return _essence([type(value), state], seen | {id(value)})


def _parts(value: Any) -> list[Any]:
    if inspect.isclass(value):
        kept = {k: v for k, v in vars(value).items() if not k.startswith(("__", "_abc")) or callable(v)}
        return [value.__bases__, kept]
    used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
    enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__code__, value.__defaults__, value.__kwdefaults__, used, enclosed]


def _names(code: CodeType) -> list[str]:
    """The globals that it reads."""
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"), *inner]
