"""The metrics that the five papers print, each with its paper, table and protocol.

published.csv has one line per column of a paper's table, with the values as printed. literature.csv has the
tables in which the papers survey other studies.
"""

import csv
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

DATASETS = {
    "chbmit": "CHB-MIT",
    "tusz": "TUSZ",
    "xuanwu": "Xuanwu (private)",
    "sysu-private": "private data",
}
SMALLEST_P = 0.001  # also stands for the papers' "<0.001"
_HEAD = ("paper", "table", "dataset", "model", "task", "validation")
_WORDS = (*_HEAD, "study", "method")
_BLOCKS = "The paper does not say how interictal time is divided among folds. Preictal deals it in contiguous blocks."
_BALANCED = "test windows: the paper takes as many interictal as preictal ones, and here all are tested"


@dataclass(frozen=True)
class Paper:
    citation: str
    doi: str
    preset: str  # the protocol that follows it
    seizures: int | None  # of CHB-MIT, in all
    seizures_by_patient: dict[str, int] = field(default_factory=dict)  # as far as they are known
    parameters: int | None = None
    notes: tuple[str, ...] = (_BLOCKS,)
    unlike: dict[str, str] = field(default_factory=dict)  # metric -> why no protocol here measures the same


def _by_case(counts: dict[int, int]) -> dict[str, int]:
    return {f"chb{case:02}": count for case, count in counts.items()}


_FIRST_CASES = {1: 7, 2: 3, 3: 6, 5: 5, 6: 7, 8: 5, 9: 4, 10: 6, 11: 3}
PAPERS = {
    "sts-hgcn-al": Paper(
        "Li et al. 2022, IEEE Trans. Cybernetics",
        "10.1109/TCYB.2021.3071860",
        "sts-hgcn-al",
        98,
        _by_case(_FIRST_CASES | {13: 7}),
        341_000,
    ),
    "stgat": Paper(
        "Wang et al. 2023, IEEE JBHI",
        "10.1109/JBHI.2022.3221211",
        "stgat",
        66,
        unlike=dict.fromkeys(("window_accuracy", "f1", "kappa"), _BALANCED)
        | {"prediction_time_min": "alarms: the paper gives no rule for its prediction time"},
    ),
    "hgcn-tc-pf": Paper("Zeng et al. 2021, IEEE TCDS", "10.1109/TCDS.2020.3012278", "hgcn", None, notes=()),
    "clep-sts-net": Paper(
        "Guo et al. 2023, IEEE TNSRE",
        "10.1109/TNSRE.2023.3322275",
        "clep",
        99,
        _by_case(_FIRST_CASES | {7: 3, 13: 5, 14: 6, 16: 8, 17: 3, 18: 6, 20: 8, 21: 4, 22: 3, 23: 7}),
        285_000,
    ),
    "mb-dmgc-cwtffnet": Paper("Wang et al. 2023, IEEE TNSRE", "10.1109/TNSRE.2023.3321414", "clep", 99),
}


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

    @property
    def experiment(self) -> tuple[str, ...]:
        return self.paper, self.dataset, self.task, self.validation


@cache
def published_values() -> tuple[PublishedValue, ...]:
    """A metric that a paper repeats in a later table is kept once."""
    found: dict[tuple[str, ...], PublishedValue] = {}
    for line in _lines("published.csv"):
        head, metric = {name: line.pop(name) for name in _HEAD}, line.pop("metric")
        values = {patient: _number(metric, text) for patient, text in line.items() if text}
        mean = values.pop("mean", None)
        published = PublishedValue(**head, metric=metric.removesuffix("_pct"), value=mean, by_patient=values)
        found.setdefault((*published.experiment, published.model, published.metric), published)
    return tuple(found.values())


@cache
def cohort(paper: str, dataset: str) -> frozenset[str]:
    """The patients that a paper tests; empty where it names none."""
    return frozenset(
        p for f in published_values() if (f.paper, f.dataset) == (paper, dataset) for p in f.by_patient
    )


def published_rows() -> list[dict[str, Any]]:
    """One row per model and experiment, with each mean under its metric's name."""
    rows: dict[tuple[str, ...], dict[str, Any]] = {}
    for published in published_values():
        if published.value is not None:
            head = {name: getattr(published, name) for name in _HEAD}
            head["patients"] = len(cohort(published.paper, published.dataset)) or None
            rows.setdefault((*published.experiment, published.model), head)[published.metric] = (
                published.value
            )
    return list(rows.values())


def headline_rows() -> list[dict[str, Any]]:
    """What each paper reports of its own model, predicting seizures of one CHB-MIT patient at a time."""
    return [
        row
        for row in published_rows()
        if (row["model"], row["dataset"], row["task"]) == (row["paper"], "chbmit", "predict")
        and row["validation"] in ("leave-one-seizure-out", "patient-specific-split-unstated")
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


def cited(paper: str, table: str, journal: bool = True) -> str:
    citation = PAPERS[paper].citation
    return f"{citation if journal else citation.partition(',')[0]}, Table {table}"


def _number(metric: str, text: str) -> float:
    value = float(text.removeprefix("<"))
    return round(value / 100, 6) if metric.endswith("_pct") else value


def _lines(name: str) -> list[dict[str, str]]:
    with Path(__file__).with_name(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, restval=""))
