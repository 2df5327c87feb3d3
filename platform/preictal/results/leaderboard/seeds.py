"""A model that was run with several seeds is one row: each patient's metrics are the mean over the seeds."""

from collections.abc import Mapping, Sequence
from itertools import chain
from statistics import stdev
from typing import Any

import numpy as np

from preictal.evaluation.matching import OPEN
from preictal.evaluation.scoring import mean
from preictal.evaluation.thresholdless import mean_curve
from preictal.typed import SeedSpread

Metrics = dict[str, Any]

SUMMED = ("folds_done", "folds_expected")
LARGEST = ("p_value", "surrogate_p_value", "least_p_value", "lost")


def over_seeds(runs: Sequence[Metrics]) -> Metrics:
    """One patient's metrics. A p-value is the largest of any seed, since a mean of them would be no p-value."""
    return {name: _joined(name, [run.get(name) for run in runs]) for name in runs[0]}


def seed_spread(by_seed: Sequence[Mapping[str, Metrics]]) -> SeedSpread | None:
    if len(by_seed) < 2:
        return None
    aucs = [mean([patient["auc"] for patient in patients.values()]) for patients in by_seed]
    known = [auc for auc in aucs if auc is not None]
    return SeedSpread(auc=aucs, sd=stdev(known) if len(known) > 1 else None)


def _joined(name: str, values: list[Any]) -> Any:
    if name in SUMMED:
        return sum(values)
    if name == "prediction_times_min" and None not in values:
        return list(chain(*values))
    if all(value == values[0] for value in values):
        return values[0]
    if name in LARGEST:
        return max(value for value in values if value is not None)
    if name == "sensitivity_curve":
        return mean_curve(values)
    if name == "class_aucs":
        return [mean(column) for column in zip(*values, strict=True)]
    if name == "matched_gains":
        gains = [of_seed for of_seed in values if of_seed]
        return {
            key: mean([of_seed.get(key) for of_seed in gains])
            for key in OPEN
            if any(key in of_seed for of_seed in gains)
        }
    if name == "confusion":
        return np.round(np.mean(values, axis=0)).astype(int).tolist()
    return mean(values)
