"""Panels of an SVG that has no size of its own: the browser stretches it, and its words and lines keep theirs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from preictal.reporting.markup import data_uri

GRID = 10_000  # lines are drawn in whole steps of a panel's width and height
INK = "currentColor"
STYLE = """
svg { font: 11.5px sans-serif; overflow: visible }
:root { color: #20252c }
@media (prefers-color-scheme: dark) { :root { color: #e4e7eb } }
path { vector-effect: non-scaling-stroke }
text { dominant-baseline: central }
"""


@dataclass
class Panel:
    """Times run along `span_s`. Heights run from 0 at its top to 1 at its foot."""

    span_s: tuple[float, float]
    share: float  # of the picture's height
    _shapes: list[str] = field(default_factory=list)
    _words: list[str] = field(default_factory=list)

    def across(self, at_s: ArrayLike) -> np.ndarray:
        return (np.asarray(at_s, float) - self.span_s[0]) / (self.span_s[1] - self.span_s[0])

    def holds(self, at_s: float) -> bool:
        return self.span_s[0] <= at_s <= self.span_s[1]

    def line(self, at_s: ArrayLike, height: ArrayLike, colour: str = INK, **style: object) -> None:
        """Through the points of each row."""
        points = np.stack(np.broadcast_arrays(self.across(at_s), np.clip(height, -2, 3)), axis=-1)
        if points.size:
            rows = np.rint(GRID * points).astype(int).reshape(-1, *points.shape[-2:])
            steps = np.diff(rows, axis=1, prepend=0).reshape(len(rows), -1).tolist()
            path = "".join(f"M{x} {y}l0 0 {' '.join(map(str, rest))}" for x, y, *rest in steps)
            self._shapes.append(_tag("path", {"d": path, "stroke": colour, "fill": "none"} | style))

    def uprights(self, at_s: ArrayLike, colour: str, **style: object) -> None:
        self.line(np.reshape(at_s, (-1, 1)), [0, 1], colour, **style)

    def band(self, start_s: float, end_s: float, colour: str, opacity: float) -> None:
        left, right = (GRID * self.across([start_s, end_s]).clip(0, 1)).round()
        box = {"x": left, "width": right - left, "height": GRID}
        self._shapes.append(_tag("rect", box | {"fill": colour, "opacity": opacity}))

    def image(self, png: bytes, start_s: float, end_s: float, top: float, foot: float) -> None:
        left, right = GRID * self.across([start_s, end_s])
        box = {"x": left, "width": right - left, "y": GRID * top, "height": GRID * (foot - top)}
        self._shapes.append(
            _tag("image", box | {"href": data_uri(png, "image/png"), "preserveAspectRatio": "none"})
        )

    def write(self, words: str, at_s: float, height: float, colour: str = INK, **style: object) -> None:
        place = {"x": f"{self.across(at_s):.3%}", "y": f"{height:.3%}", "fill": colour}
        self._words.append(_tag("text", place | style, escape(words)))

    def left(self, words: str, height: float = 0.5, **style: object) -> None:
        self.write(words, self.span_s[0], height, INK, dx=-6, text_anchor="end", **style)

    def right(self, words: str, height: float, **style: object) -> None:
        self.write(words, self.span_s[1], height, INK, **{"dx": 6} | style)

    def ruler(self, words: str, top: float, foot: float) -> None:
        """A bar beside it, on the right."""
        ends = {"x1": "100%", "x2": "100%", "y1": f"{top:.3%}", "y2": f"{foot:.3%}"}
        self._words.append(
            _tag("line", ends | {"stroke": INK, "stroke_width": 2, "transform": "translate(6)"})
        )
        self.right(words, (top + foot) / 2, dx=11)

    def drawn(self, top: float, height: float) -> str:
        stretched = {
            "viewBox": f"0 0 {GRID} {GRID}",
            "preserveAspectRatio": "none",
            "style": "overflow:hidden",
        }
        inside = _tag("svg", stretched, "".join(self._shapes)) + "".join(self._words)
        return _tag("svg", {"y": f"{top:.3%}", "height": f"{height:.3%}"}, inside)


def stacked(panels: list[Panel], left: float, right: float) -> bytes:
    """With these shares of the width as margins, for their words."""
    heights = np.array([panel.share for panel in panels]) / sum(panel.share for panel in panels)
    body = "".join(map(Panel.drawn, panels, np.cumsum(heights) - heights, heights))
    inner = _tag("svg", {"x": f"{left:.2%}", "width": f"{1 - left - right:.2%}"}, body)
    return _tag("svg", {"xmlns": "http://www.w3.org/2000/svg"}, f"<style>{STYLE}</style>{inner}").encode()


def _tag(name: str, attributes: Mapping[str, object], inside: str = "") -> str:
    listed = "".join(f' {key.replace("_", "-")}="{value}"' for key, value in attributes.items())
    return f"<{name}{listed}>{inside}</{name}>"
