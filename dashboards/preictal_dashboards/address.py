"""The view lives in the page's address, and nowhere else, so that Reload, Back and a link all land on it."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlencode

import streamlit as st

from preictal_dashboards import text

T = TypeVar("T")
Values = dict[str, str]

# The keys that all pages share, each with those that it makes no sense without: it is dropped when they change.
# Their defaults are written out, as the best model or the first patient may be another by the time a link is opened.
BELONGS_TO = {
    "sweep": (),
    "model": ("sweep",),
    "protocol": ("sweep",),
    "seed": ("sweep",),
    "patient": (),
    "fold": ("sweep", "protocol", "patient"),
}
# Likewise, but left out until the viewer sets them. Any other key is a page's own, and is never dropped.
DETAILS = {
    "at_s": ("patient",),
    "seizure": ("sweep", "protocol", "patient"),
    "graph": ("sweep", "model"),
    "filter_length_s": ("sweep", "model", "protocol"),
    "threshold": ("sweep", "model", "protocol"),
}
SCRIPT = Path(__file__).with_name("address.js").read_text()


def begin() -> None:
    """Before any page is drawn."""
    _stand_ins().clear()


def read(key: str) -> str | None:
    return _shown().get(key)


def number(key: str, low: float = -math.inf, high: float = math.inf) -> float | None:
    """None if the address has none. One that cannot be used is said, and passed over."""
    if (asked := read(key)) is None:
        return None
    try:
        if math.isfinite(value := float(asked)) and low <= value <= high:
            return value
    except ValueError:
        pass
    bounds = f" from {low:g} to {high:g}" if math.isfinite(high - low) else ""
    text.banner(
        f"The address gives {key} as “{asked}”, which is not a number{bounds}. It is ignored.", "warn"
    )
    _stand_ins()[key] = None
    return None


def write(**values: object) -> None:
    """For a widget's callback. None takes a key out."""
    st.query_params.from_dict(_changed(_shown(), values))
    _stand_ins().clear()


def link(page: str, **values: object) -> str:
    """To this view on another page, with these values changed."""
    return f"./{page}?{urlencode(_changed(_shown(), values))}"


def choose(
    label: str,
    options: Mapping[T, str],
    place: Any = st,
    key: str | tuple[str, ...] | None = None,
    why: str = "",
) -> T:
    """A box whose choice is the address's `key`, by default the label in lower case. With several keys, each option
    is a tuple of their values. The first option is the default. `why` says why an option may be missing.
    """
    keys = key if isinstance(key, tuple) else (key or label.lower().replace(" ", "_"),)
    chosen = nearest(keys, options)
    # A box is known by its options, and shows them as plain text.
    box, names = f"{keys} {list(options.items())}", _distinct(options)
    st.session_state[box] = chosen
    place.selectbox(
        label,
        list(options),
        format_func=names.__getitem__,
        key=box,
        on_change=lambda: write(**_values(keys, st.session_state[box])),
    )
    _settle(_values(keys, chosen), options[chosen], why)
    return chosen


def nearest(keys: tuple[str, ...], options: Iterable[T]) -> T:
    """The first option that agrees best with the address. An earlier key counts for more than all later ones."""
    asked = _shown()
    return max(options, key=lambda option: [asked.get(k) == v for k, v in _values(keys, option).items()])


def _values(keys: tuple[str, ...], option: object) -> Values:
    return dict(zip(keys, map(_text, option if isinstance(option, tuple) else [option]), strict=True))


def _settle(values: Values, name: str, why: str) -> None:
    asked = _shown()
    missed = [key for key, value in values.items() if asked.get(key, value) != value]
    if missed and asked[missed[0]]:  # an empty value asks for no result, as the EEG page allows
        what = f"{missed[0]} “{asked[missed[0]]}”{why and ': '}{why}"
        text.banner(f"This page cannot show {what}. It shows {name} instead.", "warn")
    defaults = {key: value for key, value in values.items() if key in BELONGS_TO and key not in asked}
    if missed or _stand_ins():
        _stand_ins().update(values if missed else defaults)
    elif defaults:
        st.query_params.update(defaults)


def _stand_ins() -> dict[str, str | None]:
    """What is shown in place of what was asked for. The address keeps asking, for the pages that can show it, until
    the viewer changes something here.
    """
    return st.session_state.setdefault("stand-ins", {})


def _shown() -> Values:
    return _changed(st.query_params.to_dict(), _stand_ins())


def _changed(old: Values, values: Mapping[str, object]) -> Values:
    new = {key: None if value is None else _text(value) for key, value in values.items()}
    moved = {key for key, value in new.items() if old.get(key, value) != value}
    kept = {key: value for key, value in old.items() if moved.isdisjoint(_owners(key))}
    return {key: value for key, value in (kept | new).items() if value is not None}


def _owners(key: str) -> Iterable[str]:
    return BELONGS_TO.get(key) or DETAILS.get(key, ())


def _text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _distinct(options: Mapping[T, str]) -> dict[T, str]:
    """Streamlit tells options apart by their words."""
    words = list(options.values())
    return {key: w + f" ({i + 1})" * (words.count(w) > 1) for i, (key, w) in enumerate(options.items())}
