"""What leaving a part out of a model costs, here and in its paper."""

from collections.abc import Mapping, Sequence
from typing import Any

from preictal.evaluation.metrics import metric_value
from preictal.results.leaderboard.pairs import paired_tests
from preictal.results.published.comparability import experiment_of, nearest, of_ours
from preictal.results.published.papers import published_values
from preictal.typed import Row

Ablation = dict[str, Any]


def ablations(rows: Sequence[Row], metric: str) -> list[Ablation]:
    """Each variant of a group's finished models, as its change from the whole model.

    A paper's variants are listed too when they were not run. A model with settings of its own is left out.
    """
    plain: dict[str, Row] = {}
    for row in rows:
        if row["rank"] and not row["own_settings"] and row["paper_model"]:
            plain.setdefault(row["name"], row)
    found = []
    for name, whole in plain.items():
        if "/" in name or whole["external"]:
            continue
        theirs = _published(name, whole, metric)
        for variant in dict.fromkeys([*plain, *theirs]):
            if variant.startswith(f"{name}/"):
                found.append(_change(variant, plain.get(variant), whole, theirs, metric))
    return found


def _published(name: str, whole: Row, metric: str) -> dict[str, Ablation]:
    """The variants of the nearest experiment that has any, each with its change from the whole model."""
    for item in whole["published"]:
        if item["metric"] == metric and item["task"] == whole["task"]:
            variants = {
                f.model: {
                    "paper": f.paper,
                    "table": f.table,
                    "value": f.value,
                    "printed": f.printed["mean"],
                    "change": f.value - item["value"],
                }
                | {"differences": item["differences"], "unavoidable": item["unavoidable"]}
                for f in published_values()
                if (f.experiment, f.metric) == (experiment_of(item), metric)
                and f.model.startswith(f"{name}/")
                and f.value is not None
            }
            if variants:
                return variants
    return {}


def _change(
    variant: str, row: Row | None, whole: Row, theirs: Mapping[str, Ablation], metric: str
) -> Ablation:
    test = next(iter(paired_tests([row, whole], metric)), None) if row else None
    published = theirs.get(variant)
    if published:
        both = [published, *(nearest(row["published"]) if row else [])]
        differences = list(dict.fromkeys(d for one in both for d in one["differences"]))
        unavoidable = [d for d in differences if d not in of_ours(both)]
        published = published | {
            "differences": differences,
            "unavoidable": unavoidable,
            "comparable": not differences,
        }
    return {
        "variant": variant,
        "value": metric_value(row or {}, metric),
        "change": test and test["difference"],
        "interval": test and test["interval"],
        "published": published,
    }
