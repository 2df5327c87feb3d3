"""From the text of a user's file, or an entry point, to a `Model` class."""

import importlib
import inspect
import sys
from dataclasses import replace
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import Any

from preictal_models.base import Model
from preictal_models.errors import ModelError
from preictal_models.plugins import files
from preictal_models.plugins.files import Code, differing, digest_of
from preictal_models.plugins.importing import Package
from preictal_models.plugins.plugin import Plugin

KINDS = "subclass of nn.Module or scikit-learn estimator, or class with `fit` and `predict`"
_packages: dict[str, Package] = {}
_models: dict[tuple[str, str], type[Model]] = {}
_running: dict[str, str] = {}  # the checksum of each imported module, as this process has it


def from_source(name: str, source: str, code: Code | None = None) -> type[Model]:
    known = code or Code()
    digest = digest_of(source, known.neighbours, known.files, known.imported)
    if (name, digest) not in _models:
        label, _, attribute = name.partition(":")
        package = _package(label, source, known)
        if code:
            _require(label, code, _imported_by(source, code))
        plugin = Plugin(label, package.module, digest, code=known, folder=package.folder)
        _models[name, digest] = _wrap(plugin, attribute)
    return _models[name, digest]


def from_entry_point(entry: EntryPoint, code: Code | None = None) -> type[Model]:
    if code is None:  # whatever is installed
        if (entry.name, entry.value) not in _models:
            _models[entry.name, entry.value] = from_entry_point(entry, entry_point_code(entry))
        return _models[entry.name, entry.value]
    digest = digest_of(entry.value, code.imported, code.files)
    if (entry.name, digest) not in _models:
        if code.folder and not files.root_of(entry.module.partition(".")[0]):
            sys.path.append(code.folder)  # where the driver found it
        thing, by_path = _loaded(entry), entry.name == entry.value
        now = _code_of(entry)
        _require(entry.name, code, now.imported | now.named)
        module = sys.modules[entry.module]
        plugin = Plugin(entry.name, module, digest, by_path, folder=Path(module.__file__ or "").parent)
        if by_path and not is_model(thing):
            raise ModelError(f"Model {entry.name} is no {KINDS}.")
        _models[entry.name, digest] = _wrap(plugin, entry.attr or "", thing if entry.attr else None)
    return _models[entry.name, digest]


def source_code(name: str, source: str, file: Path | None) -> Code:
    """As it is on disk. It is run first, since it may add to the folders that are imported from."""
    code = (
        files.beside(file, source) if file else Code(files=files.checksums_of(files.paths_in(source), Path()))
    )
    package = _package(name.partition(":")[0], source, code)
    if _forget_stale(imported := _imported_by(source, code)):
        package.forget()
    return replace(code, imported=imported)


def entry_point_code(entry: EntryPoint) -> Code:
    _loaded(entry)
    if _forget_stale((code := _code_of(entry)).imported):
        _loaded(entry)
        code = _code_of(entry)
    return replace(code, imported=code.imported | code.named, named={})


def _code_of(entry: EntryPoint) -> Code:
    module = sys.modules[entry.module]
    folder = Path(module.__file__ or "").parent
    declared = Plugin(entry.name, module, "").declared_files
    return Code(
        imported=files.package_checksums(entry.module),
        named=files.checksums_of(iter(declared), folder),
        folder=str(files.root_of(entry.module.partition(".")[0]) or ""),
    )


def _loaded(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        hint = ". It must be installed, or on PYTHONPATH, on every worker." * isinstance(error, ImportError)
        where = entry.name if entry.name == entry.value else f"{entry.name} ({entry.value})"
        raise ModelError(f"Model {where}: {type(error).__name__}: {error}{hint}") from error


def _package(label: str, source: str, code: Code) -> Package:
    digest = digest_of(source, code.neighbours, code.files)
    if digest not in _packages or _packages[digest].name not in sys.modules:
        package = Package(digest, code)
        with Plugin(label, package.module, digest, folder=package.folder).blamed():
            package.run(source)
        _packages[digest] = package
    return _packages[digest]


def _imported_by(source: str, code: Code) -> dict[str, str]:
    tops = {path.partition("/")[0].removesuffix(".py") for path in code.neighbours}
    texts = [
        (source, code.package),
        *((t, ".".join(Path(p).parent.parts)) for p, t in code.neighbours.items()),
    ]
    return files.uninstalled((name for text in texts for name in files.imports_of(*text)), tops.__contains__)


def _forget_stale(imported: dict[str, str]) -> bool:
    """Python keeps a module as it first ran it. Its old code must not pass for what is on disk."""
    if stale := [name for name, now in imported.items() if _running.setdefault(name, now) != now]:
        if any(files.is_installed(name.split()[-1].partition(".")[0]) for name in stale):
            raise ModelError(f"{stale[0]} has changed since this process imported it. Start Python again.")
        for name in imported:
            if cached := getattr(sys.modules.pop(name, None), "__cached__", None):
                Path(cached).unlink(missing_ok=True)  # it misses an edit within the same second
        importlib.invalidate_caches()
        _running.update(imported)
    return bool(stale)


def _require(label: str, code: Code, imported: dict[str, str]) -> None:
    if changed := differing(code.imported, imported):
        raise ModelError(
            f"Model {label}: {', '.join(changed)} has changed, or is not here what it was where the sweep began."
        )


def is_model(thing: Any) -> bool:
    return _is_network(thing) or _is_estimator(thing) or _fits(thing)


def _is_network(thing: Any) -> bool:
    torch = sys.modules.get("torch")  # a file that defines a network has imported it
    return torch is not None and inspect.isclass(thing) and issubclass(thing, torch.nn.Module)


def _is_estimator(thing: Any) -> bool:
    return not inspect.ismodule(thing) and all(hasattr(thing, a) for a in ("fit", "get_params"))


def _fits(thing: Any) -> bool:
    predicts = hasattr(thing, "predict") or hasattr(thing, "predict_proba")
    return inspect.isclass(thing) and hasattr(thing, "fit") and predicts


def _trains_itself(thing: Any) -> bool:
    return _fits(thing) and hasattr(thing, "state") and hasattr(thing, "load_state")


def _defined(plugin: Plugin) -> list[str]:
    """The file's own models, or else those that it takes from its neighbours."""
    here = plugin.module.__name__
    for homes in (here.__eq__, lambda module: module.startswith(f"{here}.")):
        members = {
            name: thing
            for name, thing in vars(plugin.module).items()
            if not inspect.isclass(thing) or homes(thing.__module__)
        }
        for test in (_trains_itself, lambda thing: _is_network(thing) or _is_estimator(thing), _fits):
            if found := [name for name, thing in members.items() if test(thing)]:
                return found
    return []


def _wrap(plugin: Plugin, attribute: str, thing: Any = None) -> type[Model]:
    for name in plugin.declared_files:
        plugin.place_of(name)
    defined, members = _defined(plugin), vars(plugin.module)
    if thing is None:
        chosen = defined[0] if len(defined) == 1 and not is_model(members.get("model")) else "model"
        thing = members.get(attribute or chosen)
    if _trains_itself(thing) or (_fits(thing) and not _is_network(thing) and not _is_estimator(thing)):
        from preictal_models.plugins.self_trained import self_trained_model

        return self_trained_model(plugin, thing)
    if _is_network(thing):
        from preictal_models.plugins.feature_network import FeatureNetwork
        from preictal_models.plugins.network import PluginNetwork, network_model

        return network_model(plugin, thing, FeatureNetwork if plugin.needs_features else PluginNetwork)
    if _is_estimator(thing):
        from preictal_models.plugins.estimator import estimator_model

        return estimator_model(plugin, thing)
    if not defined:
        raise ModelError(f"Model {plugin.name}: the file defines no {KINDS}.")
    fault = f"{attribute!r} is no {KINDS}" if attribute else "the file defines several models"
    raise ModelError(
        f"Model {plugin.name}: {fault}. Choose from: {', '.join(f'{plugin.name}:{name}' for name in defined)}."
    )
