"""Everything that the papers report, and the studies that they survey."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from preictal.evaluation.metrics import ABSENT, METRICS
from preictal.reporting.markup import Cell
from preictal.results.published.papers import (
    DATASETS,
    PAPERS,
    cited,
    headline_rows,
    literature,
    published_rows,
)
from preictal_dashboards import address, text

TableLine = dict[str, Any]

SETTINGS = {
    "patients": "Patients",
    "seizures": "Seizures",
    "interictal_gap_min": "Interictal gap (min)",
    "preictal_min": "Preictal (min)",
    "hours": "Hours",
    "patients_above_chance": "Patients above chance",
}


def draw() -> None:
    text.title("Papers")
    draw_headlines()
    text.heading("One paper's tables")
    paper = address.choose(
        "Paper", {key: f"{key}: {p.citation}" for key, p in PAPERS.items()}, st.columns(2)[0]
    )
    text.note(f"doi:{PAPERS[paper].doi}. The nearest preset is {PAPERS[paper].preset}.")
    of_paper = [row for row in published_rows() if row["paper"] == paper]
    _table(
        ["Model", "Table", *_SETTING],
        [[row["model"], row["table"], *_setting(row)] for row in of_paper],
        of_paper,
    )
    text.heading(
        "Studies that it surveys", "As its table gives them; they were not checked against the studies."
    )
    surveyed = [row for row in literature() if row["paper"] == paper]
    stated = [name for name in SETTINGS if any(row[name] for row in surveyed)]
    lines = [
        [
            Cell(row["study"] + (f" {row['year']:.0f}" if row["year"] else ""), row["method"]),
            row["table"],
            *_setting(row),
        ]
        + [ABSENT if row[name] is None else f"{row[name]:g}" for name in stated]
        for row in surveyed
    ]
    _table(["Study", "Table", *_SETTING, *(SETTINGS[name] for name in stated)], lines, surveyed)


def draw_headlines() -> None:
    text.heading(
        "Published on CHB-MIT", "Each paper has its own patients and protocol, so this is not a ranking."
    )
    rows = headline_rows()
    lines = [
        [
            Cell(row["model"], cited(row["paper"], row["table"]), strong=True),
            _split(row),
            str(row["patients"]),
        ]
        for row in rows
    ]
    _table(["Model", "Split", "Patients"], lines, rows, words=2)


_SETTING = ("Data set", "Task", "Split")


def _setting(row: TableLine) -> list[str]:
    return [DATASETS[row["dataset"]], row["task"], _split(row)]


def _split(row: TableLine) -> str:
    return (row["validation"] or "not stated").replace("-split-unstated", ", not stated")


def _table(
    headings: list[str], lines: Sequence[Sequence[Any]], rows: list[TableLine], words: int = 5
) -> None:
    names = [name for name in METRICS if any(row.get(name) is not None for row in rows)]
    text.table(
        [*headings, *(METRICS[name].title for name in names)],
        (
            [*line, *(row.get("printed", {}).get(n) or METRICS[n].text(row.get(n)) for n in names)]
            for line, row in zip(lines, rows, strict=True)
        ),
        words=range(words),
    )
