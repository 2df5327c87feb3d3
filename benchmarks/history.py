"""The time that `boosted-features` takes, and the verdict's level for a classifier that has a history.

python -m benchmarks.history [level] [speed]. `speed` needs 8 GB of disk.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import preictal
from preictal.evaluation.history import hidden_spans, past_of
from preictal_models.features import history
from preictal_models.past import Lookback
from preictal_models.windows import Feature, Windows

PATIENT = {
    "patients": 1,
    "seizures": 7,
    "channels": 18,
    "rate_hz": 256,
    "hours_between": 5.2,
    "regular": True,
}
COHORTS, PEOPLE = 54, 12
SCORE = Feature("score", lambda signal: signal[:, :, 0])


def sweep(data: Path, history_min: float) -> str:
    with tempfile.TemporaryDirectory() as workspace:
        model = {"name": "boosted-features", "params": {"history_min": history_min}}
        done = preictal.sweep(data=data, models=[model], workspace=workspace, in_process=True, quiet=True)
        assert not done["failures"], done["failures"]
        taken_s, peak_mb = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        (row,) = preictal.leaderboard(workspace)["rows"]
    return f"{history_min} min: {row['folds_done']} folds, AUC {row['auc']:.3f}, {taken_s:.0f} s, {peak_mb:.0f} MB"


def apart(work: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments, **options).result()


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data = apart(preictal.simulate, folder, **PATIENT)
        print(f"{preictal.inspect(data)['totals']['hours']:.1f} h", flush=True)
        for minutes in (0, 30):
            print(apart(sweep, data, minutes), flush=True)


def discriminated(scorer: Any, score: np.ndarray, lookback: Lookback) -> dict[str, Any]:
    """Each fold fits a shrunken linear discriminant to the null score, with its summaries and the clock."""
    windows, table, predictions = Windows.from_array(score[:, None, None]), scorer.table, []
    for fold, blank in zip(scorer.folds, scorer.blank, strict=True):
        rows = fold.train[fold.patient][table.label[fold.train[fold.patient]] >= 0]
        sides = [
            replace(windows, past=past_of([table], hidden))[chosen]
            for hidden, chosen in ((hidden_spans(scorer.cohort, fold, "train"), rows), ({}, fold.test))
        ]
        train, test = (
            np.c_[w.features(SCORE), history.context(w, SCORE, lookback)].astype(float) for w in sides
        )
        means = np.array([train[table.label[rows] == label].mean(axis=0) for label in (0, 1)])
        within = np.cov((train - means[table.label[rows]]).T)
        within += np.diag(0.1 * np.diag(within) + 1e-4)
        margin = (test - means.mean(axis=0)) @ np.linalg.solve(within, means[1] - means[0])
        predictions.append(replace(blank, probabilities=special.expit(np.outer(margin, [-0.1, 0.1]))))
    metrics = {"auc": scorer._auc(predictions), "matched_gains": scorer.matching.gains(predictions)}
    return scorer.names | metrics | {"blind": {}}


def level() -> None:
    from tests import null_cohorts as null
    from tests.null_family import PARTS, Null

    rng, shown = np.random.default_rng(26), {Lookback(60): 0, Lookback(240, clock=True): 0}
    for index in range(COHORTS):
        family = Null.draw(rng, list(PARTS)[index % len(PARTS)])
        length_h = np.exp(rng.uniform(np.log(24), np.log(96)))
        levels = dict(family.patient(rng, f"p{person}", length_h) for person in range(PEOPLE))
        scorers = null.scorers(null.cohort_of(list(levels), null.rules(null.SPLITS[index % 2])), blind=False)
        scores = [
            family.score(rng, levels[s.table.patient](s.table.end_s / 3600), null.STEP_S) for s in scorers
        ]
        for lookback in shown:
            patients = [discriminated(*pair, lookback) for pair in zip(scorers, scores, strict=True)]
            shown[lookback] += bool(null.skill_of(patients)["shown"])
    print(f"Of {COHORTS} null cohorts, so many show skill: {shown}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("level", "speed"):
        {"level": level, "speed": speed}[part]()
