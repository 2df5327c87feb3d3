"""Words and tables on a page. Streamlit reads Markdown in its own elements, so all text is drawn through here."""

from collections.abc import Callable
from typing import ParamSpec

import streamlit as st

from preictal.reporting import markup

P = ParamSpec("P")


def show(html: str) -> None:
    if html:
        st.html(html)


def _drawn(build: Callable[P, str]) -> Callable[P, None]:
    return lambda *arguments, **options: show(build(*arguments, **options))


title = _drawn(markup.title)
heading = _drawn(markup.heading)
note = _drawn(markup.note)
banner = _drawn(markup.banner)
bullets = _drawn(markup.bullets)
tiles = _drawn(markup.tiles)
table = _drawn(markup.table)
