"""Scores from stored probabilities: a tally per fold, then figures per patient."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule, Warnings, apart, smooth, warn
from preictal.evaluation.chance import CLUSTER_HOURS, binomial_p, chance_sensitivity, surrogate_odds, tail_p
from preictal.evaluation.labels import Table
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.spans import TICK_S, holder
from preictal_models.training.objective import class_aucs
from preictal_models.windows import UNLABELLED, Array

SCORER_VERSION = 1  # raise it when a tally changes: stored tallies are then recomputed from probabilities


@dataclass(frozen=True, eq=False)
class Trace:
    """Probabilities of scored windows in time order, with the seizures that they are judged by."""

    end_s: Array
    clock: Array
    label: Array
    probabilities: Array  # (windows, classes)
    seizures: Array  # (onset_s, end_s, clock) of every seizure of the patient
    tested: tuple[int, ...]  # those that these windows are to predict

    @classmethod
    def of(cls, table: Table, rows: Array, probabilities: Array, tested: tuple[int, ...]) -> "Trace":
        seizures = np.array([(s.onset_s, s.end_s, s.clock) for s in table.patient.seizures]).reshape(-1, 3)
        return cls(table.end_s[rows], table.clock[rows], table.label[rows], probabilities, seizures, tested)

    def alarm_input(self) -> tuple[Array, Array]:
        """The rows that can raise an alarm, and their probability. An ictal window predicts nothing."""
        several = len(self.probabilities.T) > 2
        rows = np.flatnonzero((self.label != len(self.probabilities.T) - 1) | (not several))
        return rows, alarm_probability(self.probabilities[rows])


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


@dataclass(frozen=True, eq=False)
class Verdict:
    """A trace's warnings, judged. Times are those of `alarms.apart`."""

    end_s: Array
    warnings: Warnings
    false: Array  # per alarm
    quiet: Array  # per window: an alarm here would be false
    lit: Array  # per window
    prediction_times_s: Array  # per tested seizure; NaN where it was missed


def alarm_probability(probabilities: Array) -> Array:
    """The second of two classes; among more, all the preictal ones together."""
    return probabilities[:, 1] if probabilities.shape[1] == 2 else probabilities[:, 1:-1].sum(axis=1)


def judge(trace: Trace, rule: AlarmRule, task: str) -> Verdict:
    rows, probability = trace.alarm_input()
    end_s = apart(trace.end_s[rows], trace.clock[rows])
    seizures = apart(trace.seizures[:, :2], trace.seizures[:, 2:])
    warnings = warn(end_s, smooth(end_s, probability, rule.filter_length_s), rule)
    onsets_s, ends_s = seizures[list(trace.tested)].T
    if task == "detect":

        def quiet(times_s: Array) -> Array:
            return holder(times_s - 2 * TICK_S, times_s, seizures) < 0

        first_s = np.r_[warnings.triggers_s, np.inf][np.searchsorted(warnings.triggers_s, onsets_s + TICK_S)]
        times_s = np.where(first_s <= ends_s + TICK_S, onsets_s - first_s, np.nan)
    else:

        def quiet(times_s: Array) -> Array:
            next_s = np.r_[seizures[:, 0], np.inf][np.searchsorted(seizures[:, 0], times_s - TICK_S)]
            return next_s - times_s > rule.warning_s + TICK_S

        stretch = holder(onsets_s - rule.min_lead_s, onsets_s, warnings.lit)
        times_s = onsets_s - np.r_[warnings.lit[:, 0], np.nan][stretch]
    lit = holder(end_s, end_s, warnings.lit) >= 0
    return Verdict(end_s, warnings, quiet(warnings.alarms_s), quiet(end_s), lit, times_s)


def tally(trace: Trace, rule: AlarmRule, protocol: Protocol) -> Tally:
    verdict = judge(trace, rule, protocol.task)
    # A window stands for the time since the one before it, at most a step, so dense windows add no hours.
    hours = np.minimum(np.diff(verdict.end_s, prepend=-np.inf), protocol.step_s) / 3600
    times_s = verdict.prediction_times_s[~np.isnan(verdict.prediction_times_s)]
    every_onset_s, tested = apart(trace.seizures[:, 0], trace.seizures[:, 2]), list(trace.tested)
    onsets_s, since_last_s = every_onset_s[tested], np.diff(every_onset_s, prepend=-np.inf)[tested]
    labelled = trace.label != UNLABELLED
    labels, probabilities = trace.label[labelled], trace.probabilities[labelled]
    classes = len(protocol.classes)
    confusion = np.bincount(labels * classes + probabilities.argmax(axis=1), minlength=classes**2)
    return Tally(
        seizures=len(trace.tested),
        predicted=len(times_s),
        false_alarms=int(verdict.false.sum()),
        false_alarm_hours=float(hours[verdict.quiet].sum()),
        scored_hours=float(hours.sum()),
        windows=len(hours),
        lit_windows=int(verdict.lit.sum()),
        prediction_times_min=np.round(times_s / 60, 4).tolist(),
        surrogate_odds=list(surrogate_odds(verdict.end_s, onsets_s, verdict.warnings.lit, rule)),
        class_aucs=_class_aucs(trace),
        confusion=confusion.reshape(classes, classes).tolist(),
        warning_min=rule.warning_min,
        min_lead_s=rule.min_lead_s,
        clustered_seizures=int(np.sum(since_last_s < CLUSTER_HOURS * 3600)),
    )


def patient_figures(
    tallies: Sequence[Tally], protocol: Protocol, traces: Sequence[Trace] = ()
) -> dict[str, Any]:
    """Counts and hours are summed over folds. What is undefined is None, as is a pooled AUC without `traces`."""
    figures = _alarm_figures(tallies, protocol)
    if protocol.leaks:  # windows drawn at random form no stretch of time in which to raise an alarm
        figures = dict.fromkeys(figures)
    confusion = np.sum([t.confusion for t in tallies], axis=0)
    fold_auc = auc = mean([t.auc for t in tallies])
    areas = [mean(column) for column in zip(*(t.class_aucs for t in tallies), strict=True)]
    if protocol.pools_folds and len(tallies) > 1:
        areas = _class_aucs(pooled(traces)) if traces else [None] * len(areas)
        auc = mean(areas)
    return {
        "auc": auc,
        "fold_auc": fold_auc,
        **figures,
        **window_figures(confusion),
        "class_aucs": areas,
        "confusion": confusion.tolist(),
    }


def pooled(traces: Sequence[Trace]) -> Trace:
    """Chronological folds, end to end."""
    columns = ("end_s", "clock", "label", "probabilities")
    joined = {name: np.concatenate([getattr(trace, name) for trace in traces]) for name in columns}
    return Trace(**joined, seizures=traces[0].seizures, tested=tuple(i for t in traces for i in t.tested))


def _class_aucs(trace: Trace) -> list[float | None]:
    labelled = trace.label != UNLABELLED
    return [
        None if np.isnan(a) else a for a in class_aucs(trace.label[labelled], trace.probabilities[labelled])
    ]


def window_figures(confusion: Array) -> dict[str, float | None]:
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


def _alarm_figures(tallies: Sequence[Tally], protocol: Protocol) -> dict[str, Any]:
    seizures, predicted = sum(t.seizures for t in tallies), sum(t.predicted for t in tallies)
    false_alarms = sum(t.false_alarms for t in tallies)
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
        "false_alarms_per_hour": ratio(false_alarms, sum(t.false_alarm_hours for t in tallies)),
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
