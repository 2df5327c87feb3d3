"""The level and the power of the cohort's verdict, and how often the 95 % interval covers.

python -m benchmarks.skill [level] [power] [coverage] [CHB-MIT's folder, for the power on its timeline]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import special

from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import load_protocol
from preictal.results.leaderboard.cohort import cohort_interval
from preictal_datasets.discover import open_dataset
from tests import null_cohorts as null
from tests.null_cohorts import SPLITS, patients_of, pool, shows_skill

COHORTS, POOL, MODELS, SIZES = 1000, 500, 10, (6, 20)
KINDS = {  # by how the seizures fall
    "scattered": {
        "drift, 10 min": null.drifting(1 / 6),
        "drift, 1 h": null.drifting(1),
        "drift, 6 h": null.drifting(6),
        "drift, 24 h": null.drifting(24),
        "rising after each seizure": null.rising,
    },
    "daily": {"daily rhythm in signal and seizures": null.daily},
    "clustered": {
        "clustered seizures, 6 h drift": null.drifting(6),
        "clustered seizures, raised after each": null.after_seizures,
    },
    "short": {"short, 6 h drift": null.drifting(6), "short, rising after each seizure": null.rising},
    "short, daily": {"short, daily rhythm": null.daily},
}
STRENGTHS = (0.5, 1, 1.5, 2.5, 100)


def share(found: list[dict], kind: str, size: int, models: int, cohorts: int = COHORTS) -> float:
    rng = np.random.default_rng(0)
    drawn = ([found[i] for i in rng.choice(len(found), size, replace=False)] for _ in range(cohorts))
    return float(np.mean([shows_skill(patients, kind, range(models)) for patients in drawn]))


def level() -> Iterator[str]:
    yield f"% of {COHORTS} null cohorts that show skill: {SIZES} patients, each with 1 model / {MODELS} models"
    for split in SPLITS:
        for times, kinds in KINDS.items():
            found = pool(split, times, kinds, MODELS, POOL)
            for kind in kinds:
                cells = [
                    " / ".join(f"{100 * share(found, kind, n, m):.1f}" for m in (1, MODELS)) for n in SIZES
                ]
                auc = null.mean([model["auc"] for patient in found for model in patient[kind]])
                yield f"| {split} | {kind} | AUC {auc:.2f} | {' | '.join(cells)} |"


def power() -> Iterator[str]:
    kinds, sizes = {str(strength): null.planted(strength) for strength in STRENGTHS}, (5, 6, 10, 20)
    yield f"% of cohorts that show skill, with one model and {sizes} patients"
    for split, times in ((SPLITS[0], "scattered"), (SPLITS[0], "short"), (SPLITS[1], "scattered")):
        found = pool(split, times, kinds, 1, POOL)
        for kind in kinds:
            cells = [f"{100 * share(found, kind, size, 1):.0f}" for size in sizes]
            auc = null.mean([patient[kind][0]["auc"] for patient in found])
            yield f"| {split}, {times} | AUC {auc:.2f} | {' | '.join(cells)} |"


def power_on(folder: str, draws: int = 200) -> Iterator[str]:
    kinds = {str(strength): null.planted(strength) for strength in STRENGTHS}
    yield f"% of {draws} draws that show skill on the timeline of {Path(folder).name}, with one model"
    for base in ("prospective", "clep"):
        cohort = Cohort(open_dataset(folder), load_protocol({"base": base, "step_s": 60}))
        found = patients_of(cohort, np.random.default_rng(0), kinds, draws)
        for kind in kinds:
            auc = null.mean([model["auc"] for patient in found for model in patient[kind]])
            shown = np.mean([shows_skill(found, kind, [model]) for model in range(draws)])
            yield f"| {base} | AUC {auc:.2f} | {100 * shown:.0f} |"


def coverage(draws: int = 4000) -> Iterator[str]:
    rng, sizes = np.random.default_rng(0), (4, 6, 10, 20)
    populations = {
        "AUC, normal around 0.7": ("auc", rng.normal(0.7, 0.1, 10**5).clip(0, 1)),
        "AUC, flat from 0.5 to 1": ("auc", rng.uniform(0.5, 1, 10**5)),
        "AUC, skewed around 0.89": ("auc", rng.beta(8, 1, 10**5)),
        "AUC, very skewed around 0.93": ("auc", special.expit(rng.normal(3, 1, 10**5))),
        "AUC, 0.99 but for one patient in five": (
            "auc",
            np.where(rng.random(10**5) < 0.2, rng.beta(7, 3, 10**5), rng.beta(99, 1, 10**5)),
        ),
        "sensitivity over 3 seizures, 0.85": (
            "seizure_sensitivity",
            rng.binomial(3, rng.beta(5.1, 0.9, 10**5)) / 3,
        ),
        "false alarms in 20 h, 0.1 an hour": (
            "false_alarms_per_hour",
            rng.poisson(rng.exponential(2, 10**5)) / 20,
        ),
    }
    yield f"% of {draws} cohorts of {sizes} people whose interval holds the true mean"
    for title, (name, values) in populations.items():
        cells = []
        for size in sizes:
            cohorts = (
                [{"person": i, "seizures": 3, "scored_hours": 20, name: v} for i, v in enumerate(drawn)]
                for drawn in rng.choice(values, (draws, size))
            )
            low, high = np.array([cohort_interval(patients, name) for patients in cohorts]).T
            cells.append(f"{100 * np.mean((low <= values.mean()) & (values.mean() <= high)):.0f}")
        yield f"| {title} | {' | '.join(cells)} |"


def main(*asked: str) -> None:
    parts = {"level": level, "power": power, "coverage": coverage}
    for part in asked or parts:
        for line in parts[part]() if part in parts else power_on(part):
            print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
