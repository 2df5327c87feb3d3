"""Printing. Whatever a user named is printed as text, never read as markup."""

import json
import re
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, redirect_stdout
from typing import Any

CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
WIDEST = 100


def plain(text: object) -> str:
    """Without the control characters by which a file name could drive the terminal."""
    return CONTROL.sub("?", str(text)).encode(errors="replace").decode()


def say(text: str = "") -> None:
    print(plain(text), file=sys.stderr, flush=True)


def show(text: str = "") -> None:
    print(plain(text), flush=True)


def wrap(text: str, bullet: str = "") -> None:
    width = max(min(shutil.get_terminal_size().columns, WIDEST), 20)
    indent = " " * len(bullet)
    show(textwrap.fill(bullet + text, width, subsequent_indent=indent, break_on_hyphens=False))


def aside() -> AbstractContextManager[Any]:
    """While a user's model runs, whatever it prints goes to standard error."""
    return redirect_stdout(sys.stderr)


def show_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def command(*words: object) -> str:
    return shlex.join(["preictal", *map(str, words)])


def number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def percent(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:.1f} %"


def with_interval(value: float | None, interval: Sequence[float] | None) -> str:
    return number(value) + (f" ({interval[0]:.2f}-{interval[1]:.2f})" if interval else "")


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)) -> None:
    """Columns in `left` hold words; the rest hold numbers. Nothing is ever cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(h), justify="left" if i in left else "right", overflow="fold")
        for i, h in enumerate(headings)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)
