"""Words and tables as HTML, for the dashboard and the report. All text goes through here, escaped."""

from base64 import b64encode
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from itertools import count
from pathlib import Path
from typing import Any, Literal

from preictal.results.published.comparability import of_ours, standing

Tone = Literal["good", "info", "warn", "bad", "plain"]
Badges = Sequence[tuple[str, Tone]]

LONGEST_UNBROKEN = 40
STYLE = Path(__file__).with_name("markup.css").read_text()


@dataclass(frozen=True)
class Cell:
    text: str = ""
    below: str = ""
    badges: Badges = ()
    strong: bool = False
    done: float | None = None  # draws a progress bar
    link: str | None = None


Line = list[Cell | str]


def title(words: str) -> str:
    return f'<h1 class="p-title">{escape(words)}</h1>'


def heading(words: str, explanation: str = "", badges: Badges = ()) -> str:
    below = f'<p class="p-note">{escape(explanation)}</p>' if explanation else ""
    return f'<h2 class="p-heading">{escape(words)}{_badges(badges, True)}</h2>{below}'


def note(words: str) -> str:
    return f'<p class="p-note">{escape(words)}</p>'


def banner(words: str, tone: Tone = "info") -> str:
    return f'<div class="p-banner {tone}" role="status">{escape(words)}</div>'


def bullets(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return items and f'<ul class="p-list">{items}</ul>'


def tiles(metrics: Iterable[tuple[str, str, str]]) -> str:
    """Each is a name, a value and a remark."""
    boxes = "".join(
        f"<div>{escape(n)}<b>{escape(v)}</b><small>{escape(r)}</small></div>" for n, v, r in metrics
    )
    return f'<div class="p-tiles">{boxes}</div>'


def table(
    headings: Sequence[str],
    rows: Iterable[Sequence[Cell | str]],
    words: Collection[int] = (0,),
    asides: Collection[int] = (),
) -> str:
    """Columns in `words` hold words and the rest numbers. Rows in `asides` are shaded."""
    name = next(i for i in count() if i not in words) - 1  # the column that a phone narrows

    def kinds(column: int, cell: Cell | str) -> str:
        return "words" * (column in words) + " name" * (column == name) + " long" * _wraps(cell)

    def line(tag: str, cells: Sequence[Cell | str]) -> str:
        return "".join(
            f'<{tag} class="{kinds(i, cell)}">{_cell(cell)}</{tag}>' for i, cell in enumerate(cells)
        )

    body = "".join(
        f'<tr class="{"aside" * (i in asides)}">{line("td", row)}</tr>' for i, row in enumerate(rows)
    )
    head = f"<thead><tr>{line('th', headings)}</tr></thead>"
    return f'<div class="p-scroll"><table class="p-table">{head}<tbody>{body}</tbody></table></div>'


def data_uri(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}"


def picture(content: bytes, kind: str, description: str) -> str:
    """On a narrow screen it scrolls, as its words would otherwise be too small to read."""
    image = f'<img class="p-figure" alt="{escape(description)}" src="{data_uri(content, kind)}">'
    return f'<div class="p-scroll">{image}</div>'


def comparable(items: Sequence[Mapping[str, Any]]) -> tuple[str, Tone]:
    """The badge of some published metrics."""
    return standing(items), "warn" if of_ours(items) else "good"


def _wraps(cell: Cell | str) -> bool:
    return len(cell if isinstance(cell, str) else max(cell.text, cell.below, key=len)) > LONGEST_UNBROKEN


def _cell(cell: Cell | str) -> str:
    if isinstance(cell, str):
        return escape(cell)
    words = f'<span class="strong">{escape(cell.text)}</span>' if cell.strong else escape(cell.text)
    if cell.link:
        words = f'<a href="{escape(cell.link)}" target="_blank" rel="noopener noreferrer">{words}</a>'
    bar = "" if cell.done is None else f'<span class="p-bar" style="--done: {cell.done:.1%}"></span>'
    below = f"<small>{escape(cell.below)}</small>" if cell.below else ""
    return bar + words + _badges(cell.badges, bool(cell.text)) + below


def _badges(badges: Badges, after: bool) -> str:
    return "".join(f'<span class="p-badge {tone}{" after" * after}">{escape(w)}</span>' for w, tone in badges)
