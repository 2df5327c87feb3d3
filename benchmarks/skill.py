"""The level and the power of the cohort's verdict, and how often the 95 % interval covers.

python -m benchmarks.skill [level] [learned] [power] [coverage] [CHB-MIT's folder, for both on its timeline]
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import special

from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import load_protocol
from preictal.results.leaderboard.cohort import cohort_interval
from preictal.typed import Skill
from preictal_datasets.discover import open_dataset
from tests import null_cohorts as null
from tests.null_cohorts import SPLITS, cohort_of, misleads, scattered, scored, scorers, skill_of
from tests.null_family import PARTS, Null

SEED = 2  # the test's constants were set on other cohorts
PEOPLE, POOL = 16, 200
COHORTS = {(18, 48): 60, (48, 200): 40}  # by their length in hours
STRENGTHS = (0.5, 1, 1.5, 2.5)


def percent(found: Sequence[object]) -> str:
    return f"{100 * np.mean([bool(one) for one in found]):.0f}"


def null_cell(skills: list[Skill], part: str) -> str:
    return f"{percent([misleads(s, part) for s in skills])} ({percent([s['shown'] for s in skills])})"


def power_cell(skills: list[Skill]) -> str:
    return (
        f"{percent([s['shown'] for s in skills])} ({percent([s['shown'] and not s['open'] for s in skills])})"
    )


def drawn(rng: np.random.Generator, pool: list[dict], people: int, cohorts: int = 500) -> list[Skill]:
    return [skill_of([pool[i] for i in rng.choice(len(pool), people, False)]) for _ in range(cohorts)]


def level() -> Iterator[str]:
    yield f"% of null cohorts that show skill with no true cause open (and at all): {COHORTS}"
    for index, part in enumerate(PARTS):
        rng, cells = np.random.default_rng([SEED, index]), []
        for ends_h, cohorts in COHORTS.items():
            lengths_h = np.exp(rng.uniform(*np.log(ends_h), cohorts))
            found = (null.null_cohort(rng, part, h, SPLITS[i % 3], PEOPLE) for i, h in enumerate(lengths_h))
            cells.append(null_cell([skill_of(patients) for patients in found], part))
        yield f"| {part} | {' | '.join(cells)} |"


def learned() -> Iterator[str]:
    yield f"% of cohorts of {PEOPLE} that show skill, where each fold fits a classifier to drift of 10 min to 24 h"
    rng, detection = np.random.default_rng(SEED), load_protocol({"base": "detection", "step_s": 30})
    for protocol, length_h in ((null.rules(SPLITS[0]), 72), (null.rules(SPLITS[1]), 72), (detection, 18)):
        own = scorers(cohort_of([scattered(rng, f"p{i}", length_h, 12, 3) for i in range(POOL)], protocol))
        pools = (scored(rng, own, null.drifting(memory_h)) for memory_h in (1 / 6, 1, 6, 24))
        cells = [percent([skill["shown"] for skill in drawn(rng, pool, PEOPLE)]) for pool in pools]
        yield f"| {protocol.task}, {protocol.split} | {' | '.join(cells)} |"


def power() -> Iterator[str]:
    yield "% of cohorts that show skill (and with nothing open)"
    rng = np.random.default_rng(SEED)
    for split, length_h, seizures, sizes in (
        (SPLITS[0], 72, 6, (6, 10, 20)),
        (SPLITS[0], 72, 4, (10,)),
        (SPLITS[0], 18, 4, (10, 20)),
        (SPLITS[1], 72, 6, (10,)),
    ):
        patients = [scattered(rng, f"p{i}", length_h, seizures) for i in range(POOL)]
        own = scorers(cohort_of(patients, null.rules(split)))
        pools = [scored(rng, own, null.planted(strength)) for strength in STRENGTHS]
        aucs = " ".join(f"{null.mean([p['auc'] for p in pool]):.2f}" for pool in pools)
        for people in sizes:
            cells = " | ".join(power_cell(drawn(rng, pool, people)) for pool in pools)
            yield f"| {split}, {length_h} h, {seizures} seizures, {people} people | {cells} | AUC {aucs}"


def on_timeline(folder: str, draws: int = 50) -> Iterator[str]:
    yield f"Both on the timeline of {Path(folder).name}, in % of {draws} draws"
    rng = np.random.default_rng(SEED)
    for base in ("prospective", "cross-patient", "clep"):
        own = scorers(Cohort(open_dataset(folder), load_protocol({"base": base, "step_s": null.STEP_S})))
        found = [[skill_of(scored(rng, own, null.planted(s))) for _ in range(draws)] for s in STRENGTHS]
        yield f"| {base} | {' | '.join(map(power_cell, found))} | open: {found[0][0]['open']}"
        for part in PARTS if base == "prospective" else ():
            nulls = (null.fitted(Null.draw(rng, part)) for _ in range(draws))
            yield f"| {base}, {part} | {null_cell([skill_of(scored(rng, own, n)) for n in nulls], part)} |"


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
    parts = {"level": level, "learned": learned, "power": power, "coverage": coverage}
    for part in asked or parts:
        for line in parts[part]() if part in parts else on_timeline(part):
            print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
