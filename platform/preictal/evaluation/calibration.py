"""What a fold's training side can say about alarm settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.budget import MEMORY_HOURS, Budget, block_peaks, memory_hours
from preictal.evaluation.cohort import EVERYTHING, Cohort, Fold
from preictal.evaluation.labels import INTERICTAL
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import mean, predicted_aucs
from preictal.evaluation.splits import Split, within
from preictal.evaluation.stream import Predictions, Stream
from preictal.evaluation.thresholdless import seizure_levels
from preictal_models.windows import Array

Predict = Callable[[str, Array], Array]  # a patient and rows of their table -> probabilities

MOST_SEIZURES = 12
MOST_PATIENTS = 12
REMEMBERS_AUC = 0.99  # on its own training windows; below this, they were the better guide in the benchmark
BLOCKS_PER_SEIZURE = 1.5  # a preictal rise of one warning's length reaches into one block or two


@dataclass(frozen=True)
class Evidence:
    """Each side has a trace for each patient."""

    seen: Sequence[Predictions] = ()  # the training side, scored by the model that will be tested
    held_out: Sequence[
        Predictions
    ] = ()  # where it remembers that: the validation cut, by a model that never saw it
    seizures_per_hour: float = 0.0  # to be expected in the test time that is past

    @property
    def sides(self) -> list[Sequence[Predictions]]:
        return [prediction_sets for prediction_sets in (self.seen, self.held_out) if prediction_sets]


def gather_evidence(
    cohort: Cohort,
    fold: Fold,
    predict: Predict,
    held_out: Callable[[], Sequence[Predictions]],
    cuts: Mapping[str, Split] | None = None,
) -> Evidence:
    """`held_out` may cost another fit, so it is asked for only where the training side is no guide."""
    seen = predictions_for(cohort, cuts or calibration_cuts(cohort, fold), predict)
    rate = 0.0  # a fold that tests one seizure has none in its past
    if cohort.protocol.pools_patients or fold.index == EVERYTHING:
        tables = [cohort.table(name) for name in fold.train]
        rate = sum(len(table.testable) for table in tables) / sum(table.patient.hours for table in tables)
    return Evidence(seen, held_out() if remembers(seen) and fold.inner else (), rate)


def remembers(seen: Sequence[Predictions]) -> bool:
    return (mean([mean(predicted_aucs(predictions)) for predictions in seen]) or 0) > REMEMBERS_AUC


def calibration_cuts(cohort: Cohort, fold: Fold) -> dict[str, Split]:
    """The training side's latest seizures and quiet time, shared equally among its patients."""
    protocol, names = cohort.protocol, list(fold.train)
    names = names[:: math.ceil(len(names) / MOST_PATIENTS)]
    budget = protocol.alarm_budget_per_hour
    hours = memory_hours(budget) if budget else MEMORY_HOURS
    cuts = {}
    for name in names:
        table = cohort.table(name)
        # Scored windows need not be those that are trained on, so time decides.
        known = table.scored & within(table, fold.train[name])
        learned = set(table.owner[known & (table.label > INTERICTAL)].tolist())
        tested = [index for index in table.testable if index in learned][-(MOST_SEIZURES // len(names)) :]
        kept = known & (table.label > INTERICTAL) & np.isin(table.owner, tested)
        count = max(1, round(hours * 3600 / protocol.step_s / len(names)))
        kept[np.flatnonzero(known & (table.label <= INTERICTAL))[-count:]] = True
        cuts[name] = Split(np.empty(0, int), np.flatnonzero(kept), tuple(tested))
    return cuts


def predictions_for(cohort: Cohort, cuts: Mapping[str, Split], predict: Predict) -> list[Predictions]:
    return [
        Predictions.of(cohort.table(name), cut.held, predict(name, cut.held), cut.seizures)
        for name, cut in cuts.items()
        if len(cut.held)
    ]


@dataclass(frozen=True, eq=False)
class Levels:
    """All that a threshold meets on one side of the evidence, at one filter length."""

    quiet: Array  # the peak of each block of quiet time
    seizures: Array  # the threshold below which each seizure is predicted

    @classmethod
    def of(cls, prediction_sets: Sequence[Predictions], rule: AlarmRule, protocol: Protocol) -> "Levels":
        streams = [Stream.of([(predictions, rule)], protocol) for predictions in prediction_sets]
        seconds = np.concatenate([stream.seconds[stream.quiet] for stream in streams])
        smoothed = np.concatenate([stream.smoothed[stream.quiet] for stream in streams])
        seizures = np.concatenate([seizure_levels(stream, protocol) for stream in streams])
        return cls(block_peaks(seconds, smoothed, rule)[0], seizures)


def calibrated(rule: AlarmRule, evidence: Evidence, protocol: Protocol) -> AlarmRule:
    """The rule with what its budget starts from.

    A model that remembers its training windows scores them too low, and one that was trained on less has
    another scale. So of two guides, the one that asks for the higher threshold is taken.
    """
    guided = []
    for prediction_sets in evidence.sides if rule.budget_per_hour else ():
        if len((levels := Levels.of(prediction_sets, rule, protocol)).quiet):
            started = replace(rule, quiet_peaks=tuple(levels.quiet.tolist()))
            threshold = Budget(started).threshold
            caught = np.sum(levels.seizures > threshold) / max(len(levels.seizures), 1)
            true_rate = float(evidence.seizures_per_hour * caught * BLOCKS_PER_SEIZURE)
            guided.append(replace(started, threshold=threshold, true_alarms_per_hour=true_rate))
    return max(guided, key=lambda one: one.threshold, default=rule)
