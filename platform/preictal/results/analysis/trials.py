"""What a sweep's search tried, and which settings mattered. Every score here is from validation data."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import Entry
from preictal.tracking.runs import SWEEP
from preictal.tracking.store import Store

Points = list[dict[str, Any]]

FEWEST_TRIALS = 8
MOST_BINS = 5


@dataclass(frozen=True)
class Trial:
    patient: str
    fold: int
    number: int
    status: str  # done, pruned or failed
    score: float | None  # of a pruned trial, its best before it was stopped
    params: dict[str, str]  # as MLflow holds them
    repeat: bool  # of an earlier trial's settings, so nothing was trained
    ended_s: float
    error: str | None


def read_trials(store: Store, sweep: StoredSweep) -> dict[str, list[Trial]]:
    """By entry key, in order of patient, fold and number. Points of a grid that share a fit share its trials."""
    found, fits = defaultdict(list), {entry.key: entry.fit for entry in sweep.plan.entries}
    for run in store.runs(["trial"], sweep.run.experiment, detailed=True):
        if run.tags[SWEEP] == sweep.plan.id and run.status != "RUNNING":
            tags = {name.removeprefix("preictal."): value for name, value in run.tags.items()}
            trial = Trial(
                patient=tags["patient"],
                fold=int(tags["fold"]),
                number=int(tags["number"]),
                status=tags["status"],
                score=run.metrics.get("validation_score"),
                params=run.params,
                repeat="repeats" in tags,
                ended_s=run.ended_s or 0,
                error=tags.get("error"),
            )
            found[fits.get(tags["entry"])].append(trial)
    return {
        key: sorted(found[fit], key=lambda t: (t.patient, t.fold, t.number))
        for key, fit in fits.items()
        if fit in found
    }


def progress(sweep: StoredSweep, entry: Entry, trials: Sequence[Trial]) -> dict[str, Any]:
    """Trials have no expected count: folds may share a study, and one too small to validate has none."""
    folds, statuses = sweep.folds.get(entry.key, []), Counter(trial.status for trial in trials)
    errors = [f"{t.patient} fold {t.fold} trial {t.number}: {t.error}" for t in trials if t.error]
    return {
        "folds_done": len(folds),
        "folds_expected": sum(entry.folds.values()),
        **{status: statuses[status] for status in ("done", "pruned", "failed")},
        "failures": [*sweep.failures.get(entry.key, []), *errors],
        "latest_s": max([*(t.ended_s for t in trials), *(f.run.ended_s or 0 for f in folds)], default=None),
    }


def best_so_far(trials: Sequence[Trial]) -> Points:
    """The mean over studies of the best score up to each trial. A shorter study keeps its last best."""
    done = _studies([trial for trial in trials if trial.status == "done"])
    started = [study for study in done if study[0].number == 0]  # or the mean would jump as studies join it
    numbers = range(1 + max((study[-1].number for study in started), default=-1))
    return [
        {
            "trial": n,
            "score": float(np.mean([max(t.score or 0 for t in study if t.number <= n) for study in started])),
        }
        for n in numbers
    ]


def responses(entry: Entry, trials: Sequence[Trial]) -> dict[str, Points]:
    """For each searched parameter, its value in each trial and that trial's gain over its study's mean.

    Folds differ far more than settings do, so raw scores would show little but which fold it was.
    """
    points: dict[str, Points] = {name: [] for name in entry.search}
    for study in _studies([trial for trial in trials if not trial.repeat]):
        centre = float(np.mean([trial.score or 0 for trial in study]))
        for trial in study if len(study) > 1 else ():
            for name in points.keys() & trial.params.keys():
                value = trial.params[name] if "choices" in entry.search[name] else float(trial.params[name])
                gain = (trial.score or 0) - centre
                points[name].append(
                    {"value": value, "gain": gain, "score": trial.score, "status": trial.status}
                )
    return points


def importance(by_parameter: dict[str, Points]) -> dict[str, float]:
    """The share of the gains' variance that each parameter explains alone, less what luck would (ε²)."""
    shares = {}
    for name, points in by_parameter.items():
        if len(points) < FEWEST_TRIALS:
            continue
        values, gains = np.array([p["value"] for p in points]), np.array([p["gain"] for p in points])
        if values.dtype.kind == "f":
            edges = np.quantile(values, np.linspace(0, 1, min(MOST_BINS, len(values) // 4) + 1)[1:-1])
            values = np.searchsorted(edges, values)
        groups = [gains[values == value] for value in np.unique(values)]
        if len(groups) < len(gains) and gains.var() > 0:
            within = sum(len(group) * group.var() for group in groups) / (len(gains) - len(groups))
            shares[name] = max(0.0, float(1 - within / gains.var(ddof=1)))
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def alarm_grid(store: Store, folds: Sequence[FoldResult]) -> Points:
    """Each filter length and threshold: its validation score, averaged over folds, and how many chose it.

    Every fold tries thresholds of its own, so they are rounded to a tenth, and a fold counts with its best there.
    """
    scores = defaultdict(list)
    chosen = Counter((f.rule.filter_length_s, round(f.rule.threshold, 1)) for f in folds)
    for fold in folds:
        points = sorted(
            json.loads(store.artifact(fold.run, "alarm-search.json") or b"[]"), key=itemgetter("score")
        )
        for at, score in {
            (p["filter_length_s"], round(p["threshold"], 1)): p["score"] for p in points
        }.items():
            scores[at].append(score)
    return [
        {"filter_length_s": at[0], "threshold": at[1], "score": float(np.mean(cell)), "chosen": chosen[at]}
        for at, cell in sorted(scores.items())
    ]


def _studies(trials: Sequence[Trial]) -> list[list[Trial]]:
    studies = defaultdict(list)
    for trial in trials:
        if trial.score is not None:
            studies[trial.patient, trial.fold].append(trial)
    return list(studies.values())
