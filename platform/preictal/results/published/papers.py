"""The metrics that the five papers print, each with its paper, table and protocol.

published.csv has one line per column of a paper's table, with the values as printed. literature.csv has the
tables in which the papers survey other studies.
"""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from preictal.evaluation.metrics import METRICS
from preictal.results.published.record import PAPERS as PAPERS

DATASETS = {
    "chbmit": "CHB-MIT",
    "tusz": "TUSZ",
    "xuanwu": "Xuanwu (private)",
    "sysu-private": "private data",
}
PRIVATE = ("xuanwu", "sysu-private")
COSTS = {"parameters": "Parameters", "infer_ms_per_window": "Scoring, ms per window"}
RESCALED = {"parameters_millions": ("parameters", 6), "infer_us_per_window": ("infer_ms_per_window", -3)}
_HEAD = ("paper", "table", "dataset", "model", "task", "validation")
_WORDS = (*_HEAD, "study", "method")


@dataclass(frozen=True)
class PublishedValue:
    """One column of a paper's table. Shares are 0-1, and `metric` is a key of a leaderboard row."""

    paper: str  # who reports it
    table: str
    dataset: str
    model: str  # what it is about
    task: str
    validation: str
    metric: str
    value: float | None  # the mean over patients; p-values have none
    by_patient: dict[str, float]
    printed: dict[str, str]  # by patient, and "mean"

    @property
    def experiment(self) -> tuple[str, ...]:
        return self.paper, self.dataset, self.task, self.validation


@cache
def printed_values() -> tuple[PublishedValue, ...]:
    """Every line of published.csv, with the sizes and times, and with what a later table repeats."""
    found = []
    for line in _lines("published.csv"):
        head, column = {name: line.pop(name) for name in _HEAD}, line.pop("metric")
        texts = {patient: text for patient, text in line.items() if text}
        values = {patient: _number(column, text) for patient, text in texts.items()}
        printed = {patient: _printed(column, text) for patient, text in texts.items()}
        metric = RESCALED.get(column, (column.removesuffix("_pct"),))[0]
        mean = values.pop("mean", None)
        found.append(PublishedValue(**head, metric=metric, value=mean, by_patient=values, printed=printed))
    return tuple(found)


@cache
def published_values() -> tuple[PublishedValue, ...]:
    """The scores. One that a paper repeats in a later table is kept once."""
    found: dict[tuple[str, ...], PublishedValue] = {}
    for published in printed_values():
        if published.metric not in COSTS:
            found.setdefault((*published.experiment, published.model, published.metric), published)
    return tuple(found.values())


def published_costs(model: str, paper: str | None = None) -> dict[str, PublishedValue]:
    """A model's printed size and inference time, from this paper or else the first that has them."""
    found = [one for one in printed_values() if one.metric in COSTS and one.model == model]
    return {one.metric: one for one in reversed(found) if paper in (None, one.paper)}


@cache
def cohort(paper: str, dataset: str) -> frozenset[str]:
    """The patients that a paper tests; empty where it names none."""
    return frozenset(
        p for f in published_values() if (f.paper, f.dataset) == (paper, dataset) for p in f.by_patient
    )


def published_rows() -> list[dict[str, Any]]:
    """One row per model, experiment and table, with each mean under its metric's name and in `printed`."""
    rows: dict[tuple[str, ...], dict[str, Any]] = {}
    for published in published_values():
        if published.value is not None:
            head = {name: getattr(published, name) for name in _HEAD}
            head["patients"] = len(cohort(published.paper, published.dataset)) or None
            key = (*published.experiment, published.model, published.table)
            row = rows.setdefault(key, head | {"printed": {}})
            row[published.metric], row["printed"][published.metric] = (
                published.value,
                published.printed["mean"],
            )
    return list(rows.values())


def headline_rows() -> list[dict[str, Any]]:
    """What each paper reports of its own model, predicting seizures of one CHB-MIT patient at a time."""
    return [
        row
        for row in published_rows()
        if (row["model"], row["dataset"], row["task"]) == (row["paper"], "chbmit", "predict")
        and row["validation"] in ("leave-one-seizure-out", "patient-specific-split-unstated")
        and not row["table"].startswith("Fig")
    ]


def literature() -> list[dict[str, Any]]:
    """Other studies, as the papers' survey tables give them. What a table leaves out is None."""
    return [
        {
            name.removesuffix("_pct"): (text if name in _WORDS else _number(name, text)) if text else None
            for name, text in line.items()
        }
        for line in _lines("literature.csv")
    ]


def cited(paper: str, tables: str | Iterable[str], journal: bool = True) -> str:
    citation = PAPERS[paper].citation
    places = dict.fromkeys([tables] if isinstance(tables, str) else tables)
    return f"{citation if journal else citation.partition(',')[0]}, {' and '.join(map(place, places))}"


def place(table: str) -> str:
    return table if table.startswith("Fig") else f"Table {table}"


def _number(column: str, text: str) -> float:
    return float(Decimal(text.removeprefix("<")).scaleb(_power(column)))


def _power(column: str) -> int:
    return RESCALED[column][1] if column in RESCALED else -2 * column.endswith("_pct")


def _printed(column: str, text: str) -> str:
    """Every printed digit, in the unit that our own number is shown in."""
    metric = METRICS.get(column.removesuffix("_pct"))
    if metric and metric.percent:
        return f"{text} %"
    return f"{Decimal(text).scaleb(_power(column)):,f}" if _power(column) else text


def _lines(name: str) -> list[dict[str, str]]:
    with Path(__file__).with_name(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, restval=""))
