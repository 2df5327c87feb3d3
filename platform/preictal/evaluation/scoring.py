"""Scores from stored probabilities: a tally per fold, then metrics per patient."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.chance import CLUSTER_HOURS, binomial_p, chance_sensitivity, surrogate_odds, tail_p
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.stream import AlarmOutcome, Folds, Predictions, judge
from preictal_models.training.objective import class_aucs
from preictal_models.windows import UNLABELLED, Array

SCORER_VERSION = 1  # raise it when a tally changes: stored tallies are then recomputed from probabilities


@dataclass(frozen=True)
class Tally:
    """What adds up over folds. Plain JSON values, so that it can be stored beside the probabilities."""

    seizures: int
    predicted: int
    false_alarms: int
    false_alarm_hours: float  # the time in which an alarm would have been false
    scored_hours: float
    windows: int
    lit_windows: int
    prediction_times_min: list[float]  # negative for a detection: the delay
    surrogate_odds: list[float]
    class_aucs: list[float | None]
    confusion: list[list[int]]  # true class by predicted class
    warning_min: float
    min_lead_s: float
    clustered_seizures: int = 0  # tested ones that start soon after another

    @property
    def auc(self) -> float | None:
        return mean(self.class_aucs)


def score_folds(folds: Folds, protocol: Protocol) -> dict[str, Any]:
    """One patient's metrics, with their test time taken as one stream."""
    return patient_metrics(tallies(folds, protocol), protocol, [predictions for predictions, _ in folds])


def tallies(folds: Folds, protocol: Protocol) -> list[Tally]:
    """Each fold's share of the stream. A warning that one fold lights runs on into the next."""
    outcome = judge(folds, protocol)
    return [_tally(outcome, index, *fold, protocol) for index, fold in enumerate(folds)]


def tally(predictions: Predictions, rule: AlarmRule, protocol: Protocol) -> Tally:
    """Of a fold alone, as its own run records it."""
    return tallies([(predictions, rule)], protocol)[0]


def _tally(
    outcome: AlarmOutcome, index: int, predictions: Predictions, rule: AlarmRule, protocol: Protocol
) -> Tally:
    stream, tested = outcome.stream, list(predictions.tested)
    rows = np.flatnonzero(stream.fold == index)
    hours = stream.seconds[rows] / 3600
    times_s = outcome.prediction_times_s[stream.tested_in == index]
    times_s = times_s[~np.isnan(times_s)]
    onsets_s, since_last_s = (
        stream.seizures[tested, 0],
        np.diff(stream.seizures[:, 0], prepend=-np.inf)[tested],
    )
    labelled = predictions.label != UNLABELLED
    labels, probabilities = predictions.label[labelled], predictions.probabilities[labelled]
    classes = len(protocol.classes)
    confusion = np.bincount(labels * classes + probabilities.argmax(axis=1), minlength=classes**2)
    return Tally(
        seizures=len(tested),
        predicted=len(times_s),
        false_alarms=int(np.sum(outcome.false & (stream.fold[outcome.alarms] == index))),
        false_alarm_hours=float(hours[stream.quiet[rows]].sum()),
        scored_hours=float(hours.sum()),
        windows=len(hours),
        lit_windows=int(outcome.lit[rows].sum()),
        prediction_times_min=np.round(times_s / 60, 4).tolist(),
        surrogate_odds=list(surrogate_odds(stream.end_s[rows], onsets_s, outcome.heard[index], rule)),
        class_aucs=predicted_aucs(predictions),
        confusion=confusion.reshape(classes, classes).tolist(),
        warning_min=rule.warning_min,
        min_lead_s=rule.min_lead_s,
        clustered_seizures=int(np.sum(since_last_s < CLUSTER_HOURS * 3600)),
    )


def patient_metrics(
    tallies: Sequence[Tally], protocol: Protocol, prediction_sets: Sequence[Predictions] = ()
) -> dict[str, Any]:
    """Counts and hours are summed over folds. What is undefined is None, as is a pooled AUC without `traces`."""
    metrics = _alarm_metrics(tallies, protocol)
    if protocol.leaks:  # windows drawn at random form no stretch of time in which to raise an alarm
        metrics = dict.fromkeys(metrics)
    confusion = np.sum([t.confusion for t in tallies], axis=0)
    fold_auc = auc = mean([t.auc for t in tallies])
    areas = [mean(column) for column in zip(*(t.class_aucs for t in tallies), strict=True)]
    if protocol.pools_folds and len(tallies) > 1:
        areas = predicted_aucs(pooled(prediction_sets)) if prediction_sets else [None] * len(areas)
        auc = mean(areas)
    return {
        "auc": auc,
        "fold_auc": fold_auc,
        **metrics,
        **window_metrics(confusion),
        "class_aucs": areas,
        "confusion": confusion.tolist(),
    }


def pooled(prediction_sets: Sequence[Predictions]) -> Predictions:
    """Chronological folds, end to end."""
    columns = ("end_s", "clock", "label", "probabilities")
    joined = {
        name: np.concatenate([getattr(predictions, name) for predictions in prediction_sets])
        for name in columns
    }
    return Predictions(
        **joined,
        seizures=prediction_sets[0].seizures,
        tested=tuple(i for t in prediction_sets for i in t.tested),
    )


def predicted_aucs(predictions: Predictions) -> list[float | None]:
    labelled = predictions.label != UNLABELLED
    return [
        None if np.isnan(a) else a
        for a in class_aucs(predictions.label[labelled], predictions.probabilities[labelled])
    ]


def window_metrics(confusion: Array) -> dict[str, float | None]:
    """Each window goes to its likeliest class. With several classes, rates are the mean over them."""
    total, right = confusion.sum(), np.diag(confusion)
    true, called = confusion.sum(axis=1), confusion.sum(axis=0)
    classes = [1] if len(confusion) == 2 else range(len(confusion))
    by_luck = float(true.astype(float) @ called) / max(total, 1)
    return {
        "window_accuracy": ratio(right.sum(), total),
        "window_sensitivity": mean([ratio(right[c], true[c]) for c in classes]),
        "window_specificity": mean(
            [ratio(total - true[c] - called[c] + right[c], total - true[c]) for c in classes]
        ),
        "f1": mean([ratio(2 * right[c], true[c] + called[c]) for c in classes]),
        "kappa": ratio(right.sum() - by_luck, total - by_luck),
    }


def _alarm_metrics(tallies: Sequence[Tally], protocol: Protocol) -> dict[str, Any]:
    seizures, predicted = sum(t.seizures for t in tallies), sum(t.predicted for t in tallies)
    false_alarms = sum(t.false_alarms for t in tallies)
    rate = ratio(false_alarms, sum(t.false_alarm_hours for t in tallies))
    if protocol.mean_fold_rate:
        rate = mean([ratio(t.false_alarms, t.false_alarm_hours) for t in tallies])
    rho = ratio(sum(t.lit_windows for t in tallies), sum(t.windows for t in tallies))
    times_min = [time for t in tallies for time in t.prediction_times_min]
    chance = p_value = surrogate_p = least_p = None
    if protocol.task != "detect" and seizures and rho is not None:
        surrogate_p = tail_p([t.surrogate_odds for t in tallies], predicted)
        if all(t.min_lead_s <= t.warning_min * 60 for t in tallies):  # or Snyder's formula does not hold
            # A learned warning differs by fold, so each seizure's chance is that of its own fold's warning.
            each = (t.seizures * chance_sensitivity(rho, t.warning_min * 60, t.min_lead_s) for t in tallies)
            chance = sum(each) / seizures
            p_value = binomial_p(predicted, seizures, chance)
            # What the stricter test would give had every seizure been predicted, with the same time in warning.
            least_p = max(chance**seizures, tail_p([t.surrogate_odds for t in tallies], seizures))
    return {
        "seizures": seizures,
        "predicted": predicted,
        "clustered_seizures": sum(t.clustered_seizures for t in tallies),
        "seizure_sensitivity": ratio(predicted, seizures),
        "false_alarms": false_alarms,
        "false_alarms_per_hour": rate,
        "scored_hours": sum(t.scored_hours for t in tallies),
        "time_in_warning": rho,
        "chance_sensitivity": chance,
        "sensitivity_over_chance": None if chance is None else predicted / seizures - chance,
        "p_value": p_value,
        "surrogate_p_value": surrogate_p,
        "least_p_value": least_p,
        "prediction_time_min": mean(times_min),
        "prediction_times_min": times_min,
    }


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def mean(values: Sequence[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return ratio(sum(defined), len(defined))
