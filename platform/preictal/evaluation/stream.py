"""A patient's test time as one stream: the folds' windows in time order, and the alarms that they raise."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from preictal.evaluation.alarms import AlarmRule, Warnings, apart, scored_s, smooth, warn
from preictal.evaluation.budget import thresholds
from preictal.evaluation.labels import WindowTable
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.spans import TICK_S, holder
from preictal_models.windows import UNLABELLED, Array


@dataclass(frozen=True, eq=False)
class Predictions:
    """Probabilities of scored windows in time order, with the seizures that they are judged by."""

    end_s: Array
    clock: Array
    label: Array
    probabilities: Array  # (windows, classes)
    seizures: Array  # (onset_s, end_s, clock) of every seizure of the patient
    tested: tuple[int, ...]  # those that these windows are to predict

    @classmethod
    def of(
        cls, table: WindowTable, rows: Array, probabilities: Array, tested: tuple[int, ...]
    ) -> "Predictions":
        seizures = np.array([(s.onset_s, s.end_s, s.clock) for s in table.patient.seizures]).reshape(-1, 3)
        return cls(table.end_s[rows], table.clock[rows], table.label[rows], probabilities, seizures, tested)

    def only(self, seizures: Collection[int] | None, window_s: float) -> "Predictions":
        """As if it tested no others: their windows lose their labels. None keeps all."""
        if seizures is None:
            return self
        dropped = [index for index in self.tested if index not in seizures]
        ahead = np.searchsorted(self.seizures[:, 1], self.end_s - window_s + TICK_S)
        label = np.where((self.label > 0) & np.isin(ahead, dropped), UNLABELLED, self.label)
        return replace(self, label=label, tested=tuple(i for i in self.tested if i in seizures))

    def alarm_input(self) -> tuple[Array, Array]:
        """The rows that can raise an alarm, and their probability. An ictal window predicts nothing."""
        several = len(self.probabilities.T) > 2
        rows = np.flatnonzero((self.label != len(self.probabilities.T) - 1) | (not several))
        return rows, alarm_probability(self.probabilities[rows])


Folds = Sequence[tuple[Predictions, AlarmRule]]


@dataclass(frozen=True, eq=False)
class Stream:
    """Each window keeps its own fold's rule. Times are those of `alarms.apart`."""

    fold: Array  # per window: its place among the folds
    end_s: Array
    axis_end_s: Array  # on the patient's own axis
    seconds: Array  # of scored time
    probability: Array
    smoothed: Array
    warning_s: Array
    quiet: Array  # an alarm here would be false
    late: Array  # and here one that starts a warning, under `late_is_false`
    seizures: Array  # (onset_s, end_s) of every seizure of the patient
    tested: Array  # indices into those
    tested_in: Array  # per tested seizure: its fold
    min_lead_s: Array  # per tested seizure
    # Where a seizure is left out, the other folds' models trained on it, so their scores must not predict it.
    sealed: bool
    own_alarms: bool  # one fold's alarm does not silence the next fold's

    @classmethod
    def of(cls, folds: Folds, protocol: Protocol) -> "Stream":
        prediction_sets, rules = zip(*folds, strict=True)
        rows, probabilities = zip(
            *(predictions.alarm_input() for predictions in prediction_sets), strict=True
        )
        axis_end_s, clock = (
            np.concatenate(
                [
                    getattr(predictions, name)[kept]
                    for predictions, kept in zip(prediction_sets, rows, strict=True)
                ]
            )
            for name in ("end_s", "clock")
        )
        order = np.argsort(end_s := apart(axis_end_s, clock), kind="stable")
        end_s, probability = end_s[order], np.concatenate(probabilities)[order]
        fold = np.repeat(np.arange(len(folds)), list(map(len, rows)))[order]
        lengths_s, warning_s, leads_s = np.array(
            [(r.filter_length_s, r.warning_s, r.min_lead_s) for r in rules]
        ).T
        seizures = apart(prediction_sets[0].seizures[:, :2], prediction_sets[0].seizures[:, 2:])
        if protocol.task == "detect":
            quiet = holder(end_s - 2 * TICK_S, end_s, seizures) < 0
            late = np.zeros_like(quiet)
        else:
            next_s = np.r_[seizures[:, 0], np.inf][np.searchsorted(seizures[:, 0], end_s - TICK_S)]
            quiet = next_s - end_s > warning_s[fold] + TICK_S
            late = (next_s - end_s < leads_s[fold] - TICK_S) & protocol.late_is_false
        tested_in = np.repeat(
            np.arange(len(folds)), [len(predictions.tested) for predictions in prediction_sets]
        )
        smoothed = smooth(end_s, probability, lengths_s[fold])
        if sealed := protocol.split == "leave-one-seizure-out" and len(folds) > 1:
            for inside, length_s in ((fold == index, length_s) for index, length_s in enumerate(lengths_s)):
                smoothed[inside] = smooth(end_s[inside], probability[inside], length_s)
        return cls(
            fold=fold,
            end_s=end_s,
            axis_end_s=axis_end_s[order],
            seconds=scored_s(end_s, protocol.step_s),
            probability=probability,
            smoothed=smoothed,
            warning_s=warning_s[fold],
            quiet=quiet,
            late=late,
            seizures=seizures,
            tested=np.array([index for predictions in prediction_sets for index in predictions.tested], int),
            tested_in=tested_in,
            min_lead_s=leads_s[tested_in],
            sealed=sealed,
            own_alarms=protocol.mean_fold_rate and len(folds) > 1,
        )

    def heard_by(self, fold: int) -> Array:
        """Whether each window can predict this fold's seizures."""
        return (self.fold == fold) | (not self.sealed)

    def warned(self, triggers: Array) -> tuple[Warnings, Array]:
        """What these windows light, and the rows of those that raise an alarm."""
        warnings = warn(self.end_s[triggers], self.warning_s[triggers])
        if self.own_alarms:
            each = (triggers & (self.fold == index) for index in np.unique(self.fold))
            alarms_s = [warn(self.end_s[own], self.warning_s[own]).alarms_s for own in each]
            warnings = replace(warnings, alarms_s=np.sort(np.concatenate([np.empty(0), *alarms_s])))
        return warnings, np.searchsorted(self.end_s, warnings.alarms_s)

    def false(self, warnings: Warnings, alarms: Array) -> Array:
        """Per alarm. One that only renews a warning is never late."""
        return self.quiet[alarms] | self.late[alarms] & np.isin(warnings.alarms_s, warnings.lit[:, 0])


@dataclass(frozen=True, eq=False)
class AlarmOutcome:
    """A stream's warnings, judged."""

    stream: Stream
    threshold: Array  # per window
    warnings: Warnings
    alarms: Array  # rows of the stream
    lit: Array  # per window
    heard: list[Array]  # per fold: the warnings that can predict its seizures
    prediction_times_s: Array  # per tested seizure; NaN where it was missed

    @property
    def false(self) -> Array:
        """Per alarm."""
        return self.stream.false(self.warnings, self.alarms)

    @property
    def lit_on_axis(self) -> Array:
        """The warnings as (start, end) rows on the patient's own axis."""
        lit = self.warnings.lit
        return lit - lit[:, :1] + self.stream.axis_end_s[np.searchsorted(self.stream.end_s, lit[:, 0]), None]


def alarm_probability(probabilities: Array) -> Array:
    """The second of two classes; among more, all the preictal ones together."""
    return probabilities[:, 1] if probabilities.shape[1] == 2 else probabilities[:, 1:-1].sum(axis=1)


def judge(folds: Folds, protocol: Protocol) -> AlarmOutcome:
    stream = Stream.of(folds, protocol)
    threshold = np.empty(len(stream.end_s))
    for index, (_, rule) in enumerate(folds):
        rows = stream.fold == index
        threshold[rows] = thresholds(stream.seconds[rows], stream.smoothed[rows], rule)
    warnings, alarms = stream.warned(triggers := stream.smoothed > threshold)
    heard = [
        stream.warned(triggers & stream.heard_by(index))[0].lit if stream.sealed else warnings.lit
        for index in range(len(folds))
    ]
    onsets_s, ends_s = stream.seizures[stream.tested].T
    if protocol.task == "detect":
        first_s = np.r_[warnings.triggers_s, np.inf][np.searchsorted(warnings.triggers_s, onsets_s + TICK_S)]
        times_s = np.where(first_s <= ends_s + TICK_S, onsets_s - first_s, np.nan)
    else:
        times_s = np.empty(len(onsets_s))
        for index, spans in enumerate(heard):
            tested = stream.tested_in == index
            stretch = holder((onsets_s - stream.min_lead_s)[tested], onsets_s[tested], spans)
            times_s[tested] = onsets_s[tested] - np.r_[spans[:, 0], np.nan][stretch]
    lit = holder(stream.end_s, stream.end_s, warnings.lit) >= 0
    return AlarmOutcome(stream, threshold, warnings, alarms, lit, heard, times_s)
