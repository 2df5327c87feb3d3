"""All that a user's model is made of: its neighbours, the files that it reads, and the code that it imports."""

import ast
import hashlib
import json
import sys
import tokenize
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from preictal_models.errors import ModelError

SETTINGS = "PREICTAL"
WEIGHTS = (".pt", ".pth", ".ckpt", ".safetensors", ".npz", ".npy", ".h5", ".onnx", ".bin")
SOURCES = (
    ".py",
    ".json",
    ".yaml",
    ".yml",
    ".toml",
    ".ini",
    ".cfg",
)  # code and settings that are read by path
OURS = ("preictal", "preictal_models", "preictal_datasets")
CARRIED: dict[str, bytes] = {}  # by checksum: what the driver sent to this worker


@dataclass(frozen=True)
class Code:
    """Besides the model's own text. It is stored as JSON."""

    neighbours: dict[str, str] = field(default_factory=dict)  # a path as it is imported -> its text
    files: dict[str, str] = field(default_factory=dict)  # a path as the model names it -> its checksum
    imported: dict[str, str] = field(default_factory=dict)  # a module that does not travel -> its checksum
    named: dict[str, str] = field(default_factory=dict)  # weights that a parameter names -> their checksum
    package: str = ""  # that the file lies in
    folder: str = ""  # where it was read; this alone may change

    def checksums(self) -> dict[str, str]:
        texts = {path: checksum(text.encode()) for path, text in self.neighbours.items()}
        return texts | self.files | self.imported | self.named

    def content(self, name: str) -> bytes:
        if (carried := CARRIED.get(self.files[name])) is not None:
            return carried
        path = Path(self.folder, name)
        with suppress(OSError):
            if checksum(content := path.read_bytes()) == self.files[name]:
                return content
        raise ModelError(f"{path} is gone, or has changed since the sweep began. Put back the one it used.")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def digest_of(source: str, *parts: dict[str, str]) -> str:
    """That of the text alone where there is no more, as stored estimators name their module by it."""
    return checksum((source + (json.dumps(parts, sort_keys=True) if any(parts) else "")).encode())


def differing(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return sorted({name for name, _ in before.items() ^ now.items()})


def read_text(file: Path) -> str:
    try:
        with tokenize.open(file) as text:
            return text.read()
    except (OSError, SyntaxError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"The model file {file} cannot be read: {cause}.") from None


def beside(file: Path, source: str) -> Code:
    """The neighbours that the file imports, however indirectly, and the files that any of them names."""
    folder = root = file.resolve().parent
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    package, neighbours = ".".join(folder.relative_to(root).parts), {}
    waiting, files = [(source, package)], dict[str, str]()
    while waiting:
        text, within = waiting.pop()
        files |= checksums_of(paths_in(text), folder)
        for name in imports_of(text, within):
            found = _file_of(name, folder) or _file_of(name, root)
            if found and found[0] not in neighbours and not is_installed(name.partition(".")[0]):
                path, place = found
                neighbours[path] = read_text(place)
                files |= checksums_of(paths_in(neighbours[path]), folder, place.parent)
                waiting.append((neighbours[path], ".".join(Path(path).parent.parts)))
    return Code(neighbours, files, package=package, folder=str(folder))


def checksums_of(names: Iterator[str], folder: Path, within: Path | None = None) -> dict[str, str]:
    """Of those that are files, by their paths from `folder`."""
    found = {}
    for name in names:
        with suppress(OSError, ValueError):
            path = Path((within or folder).relative_to(folder), name)
            if (folder / path).is_file():
                found[path.as_posix()] = checksum((folder / path).read_bytes())
    return found


def weights_among(value: Any) -> Iterator[str]:
    if isinstance(value, str) and value.endswith(WEIGHTS):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from weights_among(item)


def nodes_of(text: str) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(text.removeprefix("\ufeff"))))
    except (SyntaxError, ValueError):  # running it names the line
        return []


def imports_of(text: str, package: str) -> Iterator[str]:
    """Every module that the text may import, with the packages above it."""
    for node in nodes_of(text):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), f"_.{package}".rstrip("."))
                base = base[2:] if node.level else base
                names = [f"{base}.{alias.name}".lstrip(".") for alias in node.names]
        for parts in (name.split(".") for name in names):
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)))


def is_installed(top: str) -> bool:
    """Such a package comes before a neighbour of its name, as in a model file called xgboost.py."""
    if top in sys.stdlib_module_names or top in OURS:
        return True
    root = root_of(top)
    return root is not None and not {"site-packages", "dist-packages"}.isdisjoint(root.parts)


def root_of(top: str) -> Path | None:
    """The folder that a package is imported from."""
    with suppress(ImportError, ValueError):
        if (spec := find_spec(top)) and (places := [*(spec.submodule_search_locations or ()), spec.origin])[
            0
        ]:
            return Path(str(places[0])).resolve().parent
    return None


def uninstalled(names: Iterator[str], skipped: Callable[[str], bool] = lambda top: False) -> dict[str, str]:
    """The checksums of those modules that are the user's own work, and of what they import in turn."""
    found, waiting, roots = {}, list(names), dict[str, Path | None]()
    while waiting:
        top = (name := waiting.pop()).partition(".")[0]
        if top not in roots:
            roots[top] = None if skipped(top) or is_installed(top) else root_of(top)
        if name not in found and (root := roots[top]) and (file := _file_of(name, root)):
            found[name] = checksum((text := read_text(file[1])).encode())
            waiting += imports_of(text, ".".join(Path(file[0]).parent.parts))
    return found


def package_checksums(module: str) -> dict[str, str]:
    """Of a model that is imported by name: its source, and its distribution's version."""
    top = module.partition(".")[0]
    found = uninstalled(imports_of(f"import {module}", ""))
    if not found and (root := root_of(top)):
        files = sorted([*root.glob(f"{top}.py"), *(root / top).rglob("*.py")])
        found = {top: checksum(b"".join(file.read_bytes() for file in files))}
    try:
        version = metadata.version(top)
    except metadata.PackageNotFoundError:
        version = ", ".join(
            sorted(set(map(metadata.version, metadata.packages_distributions().get(top, ()))))
        )
    return found | ({f"the version of {top}": version} if version else {})


def _file_of(module: str, root: Path) -> tuple[str, Path] | None:
    stem = module.replace(".", "/")
    return next(((p, root / p) for p in (f"{stem}/__init__.py", f"{stem}.py") if (root / p).is_file()), None)


def paths_in(text: str) -> Iterator[str]:
    """Whatever its settings name, and any weights, code or settings that it names elsewhere without writing them."""
    nodes = nodes_of(text)
    saves = (n for n in nodes if isinstance(n, ast.Call) and _writes(n))
    written = {part for call in saves for part in ast.walk(call)}
    for node in nodes:
        if node not in written and (path := _path(node)).endswith(WEIGHTS + SOURCES):
            yield path
        if isinstance(node, ast.Assign | ast.AnnAssign) and ast.unparse(node).startswith(SETTINGS):
            yield from filter(None, map(_path, ast.walk(node)))


def _writes(call: ast.Call) -> bool:
    name = ast.unparse(call.func).lower()
    modes = (_path(given) for given in (*call.args[-1:], *(word.value for word in call.keywords)))
    opens = name.endswith("open") and any(mode.strip("bt+") in ("w", "a", "x") for mode in modes)
    return opens or any(word in name for word in ("save", "write", "dump"))


def _path(node: ast.AST) -> str:
    """The constant parts of `folder / "a" / "b"` or `join(folder, "a", "b")`."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return "/".join(filter(None, map(_path, (node.left, node.right))))
    if isinstance(node, ast.Call):
        return "/".join(filter(None, map(_path, node.args)))
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
