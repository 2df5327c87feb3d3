"""What a sweep's search tried, and which settings mattered. Every score here is from validation data."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from statistics import fmean
from typing import Any

import numpy as np

from preictal.evaluation.metrics import Metric
from preictal.results.analysis.variation import Axis, Mark, Variation
from preictal.results.published.symbols import with_symbol
from preictal.results.statistics import interval
from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import Entry
from preictal.tracking.runs import SWEEP, param_texts
from preictal.tracking.store import Store
from preictal_models.windows import Array

Points = list[dict[str, Any]]

FEWEST_TRIALS = 8
MOST_BINS = 5
GAIN, ALARM_GAIN = Metric("Gain in validation score"), Metric("Gain in alarm score")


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
    return {
        "folds_done": len(folds),
        "folds_expected": sum(entry.folds.values()),
        **{status: statuses[status] for status in ("done", "pruned", "failed")},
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
                    {"value": value, "gain": gain, "patient": trial.patient, "fold": trial.fold}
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
            values = _stretches(values)
        groups = [gains[values == value] for value in np.unique(values)]
        if len(groups) < len(gains) and gains.var() > 0:
            within = sum(len(group) * group.var() for group in groups) / (len(gains) - len(groups))
            shares[name] = max(0.0, float(1 - within / gains.var(ddof=1)))
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def parameter_curve(entry: Entry, name: str, points: Points) -> Variation:
    """From its `responses`. A range is cut into stretches with equal numbers of trials, each at its median."""
    paper = entry.params.get(name)
    if choices := entry.search[name].get("choices"):
        by_text = {param_texts({name: value})[name]: value for value in [*choices, paper]}
        values = [by_text.get(point["value"], point["value"]) for point in points]
        return _curve(name, with_symbol(entry, name), paper, points, values, [*choices, *values])
    tried = np.array([point["value"] for point in points])
    stretch = _stretches(tried)
    values = [float(f"{np.median(tried[stretch == one]):.3g}") for one in stretch]
    return _curve(name, with_symbol(entry, name), paper, points, values, values)


def alarm_curves(store: Store, entry: Entry, folds: Sequence[FoldResult]) -> list[Variation]:
    """The filter length's and the threshold's: a fold's best score at each value, less its mean of those.

    Every fold tries thresholds of its own, so they are rounded to a tenth. One that few folds tried would show
    those folds and not the setting, so it is left out.
    """
    studies = [(f, json.loads(store.artifact(f.run, "alarm-search.json") or b"[]")) for f in folds]
    curves = []
    for name, digits in (("filter_length_s", 3), ("threshold", 1)):
        best = [
            (
                fold,
                {round(float(p[name]), digits): p["score"] for p in sorted(tried, key=itemgetter("score"))},
            )
            for fold, tried in studies
            if tried
        ]
        counts, points = Counter(value for _, scores in best for value in scores), []
        for fold, scores in best:
            common = {value: score for value, score in scores.items() if 2 * counts[value] >= len(best)}
            points += [
                {
                    "value": value,
                    "gain": score - fmean(common.values()),
                    "patient": fold.patient,
                    "fold": fold.fold,
                }
                for value, score in common.items()
                if len(common) > 1
            ]
        if points and not (name == "threshold" and entry.protocol.alarm_budget_per_hour):
            values = [point["value"] for point in points]
            curve = _curve(name, name, getattr(entry.protocol, name), points, values, values)
            curves.append(replace(curve, metric=ALARM_GAIN))
    return curves


def _curve(
    name: str, title: str, paper: Any, points: Points, values: list[Any], order: list[Any]
) -> Variation:
    """The interval is over patients. With one patient it is over folds, which share data, so it is only a guide."""
    alone = len({point["patient"] for point in points}) == 1
    across, marks = Axis.of(name, title, order, paper), []
    for value in across.values:
        gains = defaultdict(list)
        for point in (point for point, its in zip(points, values, strict=True) if its == value):
            gains[point["fold" if alone else "patient"]].append(point["gain"])
        if means := list(map(fmean, gains.values())):
            marks.append(Mark(value, fmean(means), interval(means)))
    return Variation(GAIN, across, marks)


def _stretches(values: Array) -> Array:
    count = max(2, min(MOST_BINS, len(values) // 4))
    return np.searchsorted(np.quantile(values, np.linspace(0, 1, count + 1)[1:-1]), values)


def _studies(trials: Sequence[Trial]) -> list[list[Trial]]:
    studies = defaultdict(list)
    for trial in trials:
        if trial.score is not None:
            studies[trial.patient, trial.fold].append(trial)
    return list(studies.values())
