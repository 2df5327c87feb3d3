"""Running a model's texts as a package of their own, so that two models may each have a `layers.py`."""

import builtins
import linecache
import sys
import tempfile
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from preictal_models.plugins.files import Code

PREFIX = "preictal_plugin_"


class Package(MetaPathFinder, Loader):
    def __init__(self, digest: str, code: Code) -> None:
        self.name, self.code = PREFIX + digest, code
        self.tops = {path.partition("/")[0].removesuffix(".py") for path in code.neighbours}
        self.folder = self._unpacked() if code.files else Path(f"<plug-in {digest}>")
        self.module = ModuleType(self.name)
        self.module.__file__ = str(self.folder / "<model>" if code.files else self.folder)
        if code.neighbours:
            self.module.__path__, self.module.__package__ = [], f"{self.name}.{code.package}".rstrip(".")

    def run(self, source: str) -> None:
        sys.modules[self.name] = self.module  # dataclasses and skops look classes up here
        if self.code.neighbours:
            sys.meta_path.insert(0, self)
        try:
            self._execute(source, self.module)
        except BaseException:
            self.forget()
            raise

    def forget(self) -> None:
        for name in [name for name in sys.modules if name.partition(".")[0] == self.name]:
            del sys.modules[name]
        if self in sys.meta_path:
            sys.meta_path.remove(self)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{self.name}."):
            return None
        stem = name.removeprefix(f"{self.name}.").replace(".", "/")
        if any(path.startswith(f"{stem}/") for path in self.code.neighbours):
            return ModuleSpec(name, self, origin=f"{stem}/__init__.py", is_package=True)
        return ModuleSpec(name, self, origin=f"{stem}.py") if f"{stem}.py" in self.code.neighbours else None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        path = str(module.__spec__.origin)
        module.__file__ = str(self.folder / path.removeprefix(self.code.package.replace(".", "/") + "/"))
        self._execute(self.code.neighbours.get(path, ""), module)

    def _execute(self, text: str, module: ModuleType) -> None:
        file = str(module.__file__)
        linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
        if self.code.neighbours:
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(text.removeprefix("\ufeff"), file, "exec"), vars(module))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> ModuleType:
        if level or (top := name.partition(".")[0]) not in self.tops:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.name}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.name}.{top}"]

    def _unpacked(self) -> Path:
        """Copies lie around `__file__` as their originals do, and no later edit reaches them."""
        self._scratch = tempfile.TemporaryDirectory(prefix="preictal-model-")
        folder = Path(self._scratch.name, *["model"] * max(name.count("..") for name in self.code.files))
        folder.mkdir(parents=True, exist_ok=True)
        for name in self.code.files:
            (copy := copy_of(name, folder)).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(self.code.content(name))
        return folder


def copy_of(name: str, folder: Path) -> Path:
    return folder / Path(name).relative_to(Path(name).anchor)
