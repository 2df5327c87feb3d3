"""Sweep and protocol files: YAML or JSON, read without surprises."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.io.limits import MAX_DOCUMENT_BYTES, MAX_DOCUMENT_DEPTH, MAX_DOCUMENT_VALUES
from preictal_datasets.io.text import decode

_TAG = "tag:yaml.org,2002:"
# YAML 1.2's scalars, except that 007 stays text: it is a patient's name more often than a number.
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(_TAG + kind, re.compile(f"(?:{pattern})\\Z")) for kind, pattern in _SCALARS.items()]
    }


def _refuse(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def _check_size(text: str) -> None:
    """Count values and depth with aliases expanded, before anything is built."""
    anchors: dict[str | None, tuple[int, int]] = {}  # name -> values, height
    opened: list[list[Any]] = []  # anchor, the count at its start, the deepest level inside
    count = 0
    for event in yaml.parse(text, _Loader):
        if getattr(event, "tag", None) not in (None, _TAG + "str"):
            raise _refuse("tags such as !!python are not allowed", event.start_mark)
        depth = len(opened)
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, count, depth + 1])
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = opened.pop()
            anchors[anchor] = (count - before, deepest - depth + 1)
            depth = deepest
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = (1, 0)
            count += 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise _refuse(f"*{event.anchor} refers to itself or to no anchor", event.start_mark)
            count += anchors[event.anchor][0]
            depth += anchors[event.anchor][1]
        if opened:
            opened[-1][2] = max(opened[-1][2], depth)
        if max(depth, len(opened)) > MAX_DOCUMENT_DEPTH:
            raise _refuse(f"is nested deeper than the limit of {MAX_DOCUMENT_DEPTH} levels", event.start_mark)
        if count > MAX_DOCUMENT_VALUES:
            problem = f"has more than the limit of {MAX_DOCUMENT_VALUES:,} values, counting its aliases"
            raise _refuse(problem, event.start_mark)


def _check_scalar(node: yaml.ScalarNode, code_page: bool) -> None:
    if node.style == '"' and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", node.value):
        raise _refuse("a backslash in double quotes is an escape; use single quotes or /", node.start_mark)
    if node.style is None and re.fullmatch(r"[“”„‘’].*[“”‘’]", node.value):
        raise _refuse(f"{node.value} has typographic quotes; use straight ones", node.start_mark)
    # Western words hold few accented letters in a row; other code pages read as Windows-1252 hold many.
    if code_page and re.search(r"[^\x00-\x7f]{3}|[\x80-\xbf\ufffd]", node.value):
        raise _refuse("is in an unknown code page; save the file as UTF-8", node.start_mark)
    try:  # JSON writes a character past U+FFFF as two escapes
        node.value = node.value.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        raise _refuse("has an escape that is no character", node.start_mark) from None


def _check_node(node: yaml.Node, code_page: bool) -> None:
    if isinstance(node, yaml.ScalarNode):
        _check_scalar(node, code_page)
        return
    children = node.value
    if isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refuse("a key must be plain text", key.start_mark)
            if key.value in lines:
                problem = f"duplicate key {key.value!r}: it is also on line {lines[key.value]}; keep one"
                raise _refuse(problem, key.start_mark)
            if node.flow_style and key.value.isdigit() and value.value == "":
                raise _refuse(f"',{key.value}' looks like a decimal comma; use a point", key.start_mark)
            lines[key.value] = key.start_mark.line + 1
        children = [child for pair in node.value for child in pair]
    for child in children:
        _check_node(child, code_page)


def read_document(path: str | Path) -> Any:
    """The plain values of a YAML or JSON file; None for an empty one. Errors start `file:line:`."""
    content = storage.read_bytes(storage.absolute(path), MAX_DOCUMENT_BYTES)
    text = decode(content, str(path))
    code_page = b"\0" not in content and "\ufffd" in content.decode(errors="replace")
    text = re.sub(r"[\xa0\u202f]", " ", text).replace("\u200b", "")  # as pasted from a web page
    if text.lstrip().startswith(("{", "[")):
        text = text.replace("\t", " ")
    text = re.sub(r"(?m)(?<=:)\t+|(?<!\t)\t+(?=#|$)", " ", text)
    try:
        _check_size(text)
        loader = _Loader(text)
        node = loader.get_single_node()
        if node is None:
            return None
        _check_node(node, code_page)
        return loader.construct_document(node)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = ", ".join(filter(None, (error.context, error.problem)))
        if "'\\t'" in cause:
            cause = "a tab cannot indent YAML; use spaces"
        elif "escape" in cause and "double-quoted" in cause:
            cause = "a backslash in double quotes is an escape; use single quotes or /"
        raise DataError(f"{path}:{mark.line + 1 if mark else 1}: {cause}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise DataError(f"{path}:{line}: holds a control character; remove it") from None
    except (ValueError, OverflowError) as error:  # an escape past the last character, such as \UFFFFFFFF
        raise DataError(f"{path}: cannot be read as YAML: {error}") from None
