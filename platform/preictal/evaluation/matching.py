"""Sets a model's score before each seizure against control time that a clock cannot tell from it.

Test time is cut into slots of ten minutes. A preictal slot is *matched* on a cause if there is control time like it
in that respect. The rank that a clock would give it is kriged from the control slots, under a Gaussian process for
each cause, and what the model scores above that is its gain. Slots, matches and weights come from the timeline
alone, so they hold however the seizures' hazard depends on the same causes. For detection, read ictal for preictal.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from preictal.evaluation.clock import DAY_S, hours_since_seizure, time_of_day_s
from preictal.evaluation.labels import INTERICTAL
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import mean, pooled
from preictal.evaluation.stream import Predictions, alarm_probability
from preictal_datasets.timeline import Patient
from preictal_models.training.objective import class_aucs
from preictal_models.windows import UNLABELLED, Array

HOUR, SINCE, DRIFT = "the time of day", "the time since earlier seizures", "slow drift"
TOGETHER = f"{HOUR} together with {SINCE}"
CAUSES = (HOUR, SINCE, TOGETHER, DRIFT)
# What a comparison may leave open, strictest first, under its key in a patient's `matched_gains`.
OPEN = {
    ", ".join((*clock, *drift)) or "nothing": (*clock, *drift)
    for drift in ((), (DRIFT,))
    for clock in ((), (TOGETHER,), (HOUR,), (SINCE,), (HOUR, SINCE))
}

SLOT_S = 600
MOST_SLOTS = 1000  # that are kriged together, about a week: the cost grows with their cube
SAME_H = 0.1
NEAR_H = 1.5  # control time that is further away says little of the drift
LIKE_RATIO, LONG_H = 1.65, 8  # times since a seizure are alike within this ratio, or when both are long
SLOT = np.dtype(
    [(name, float) for name in ("hours", "hour", "since", "since_previous", "length", "clock", "fold")]
    + [("hour_known", bool), ("since_known", bool), ("preictal", bool)]
)


def preictal_auc(prediction_sets: Sequence[Predictions], protocol: Protocol) -> float | None:
    """Among several classes, that of preictal against interictal time: a seizure is easy to see, and no forecast."""
    if len(protocol.classes) == 2:
        return None
    areas = []
    for predictions in [pooled(prediction_sets)] if protocol.pools_folds else prediction_sets:
        rows, score = predictions.alarm_input()
        known = predictions.label[rows] != UNLABELLED
        preictal = (predictions.label[rows][known] > INTERICTAL).astype(int)
        areas += class_aucs(preictal, np.column_stack([-score, score])[known])
    return mean([None if np.isnan(area) else area for area in areas])


def judged_auc(patient: Mapping[str, Any]) -> float | None:
    """Of a patient's metrics, the AUC that skill is judged on."""
    several = len(patient.get("class_aucs", ())) > 2 or patient.get("preictal_auc") is not None
    return patient.get("preictal_auc" if several else "auc")


def matched_gains(
    patient: Patient, prediction_sets: Sequence[Predictions], protocol: Protocol
) -> dict[str, float]:
    """The gain in AUC over matched control time, for each key of `OPEN` that this timeline can test."""
    return Matching(patient, prediction_sets, protocol).gains(prediction_sets)


class Matching:
    """The comparison for the test windows of these traces. Their probabilities are not looked at."""

    def __init__(self, patient: Patient, prediction_sets: Sequence[Predictions], protocol: Protocol) -> None:
        end_s, clock, label = (
            np.concatenate([getattr(predictions, name) for predictions in prediction_sets])
            for name in ("end_s", "clock", "label")
        )
        fold = np.repeat(
            np.arange(len(prediction_sets)), [len(predictions.end_s) for predictions in prediction_sets]
        )
        onsets_s = np.sort([seizure.onset_s for seizure in patient.seizures])
        coming = np.searchsorted(onsets_s, end_s)
        # Unlabelled time after a seizure is the only control for the next of a run. Before one, it may be preictal.
        lead_s = 60 * max(protocol.interictal_gap_min, protocol.preictal_min + protocol.horizon_min)
        usable = np.where(label == UNLABELLED, np.r_[onsets_s, np.inf][coming] - end_s > lead_s, True)
        if len(protocol.classes) > 2:
            usable &= label != len(protocol.classes) - 1
        self._rows = rows = np.flatnonzero(usable)[np.argsort(end_s[usable], kind="stable")]
        end_s, preictal = end_s[rows], label[rows] > INTERICTAL
        self._labelled = label[rows] != UNLABELLED
        day_s = time_of_day_s(patient, end_s)
        # Slots start on the clock's ten minutes, so that those of different days line up.
        hour = np.where(np.isnan(day_s), end_s % DAY_S, day_s) / 3600
        marks = (hour * 3600 // SLOT_S, preictal, fold[rows], coming[rows], clock[rows])
        starts = np.diff(end_s, prepend=-np.inf) > SLOT_S
        starts[1:] |= np.any([mark[1:] != mark[:-1] for mark in marks], axis=0)
        self._first = np.flatnonzero(starts)
        self._counts = np.diff(self._first, append=len(rows))
        slots = np.zeros(len(self._first), SLOT)
        middle_s = self._by_slot(end_s)
        slots["hours"], slots["hour"] = middle_s / 3600, self._by_slot(hour)
        slots["since"] = hours_since_seizure(patient, middle_s)
        slots["since_previous"] = hours_since_seizure(patient, middle_s, back=2)
        # Until a seizure has ended, that is the time since the recordings began: it says only "at least so long".
        first_end_s = min((seizure.end_s for seizure in patient.seizures), default=np.inf)
        slots["since_known"] = (middle_s >= first_end_s) | (slots["since"] > LONG_H)
        slots["length"] = np.minimum(self._counts * protocol.step_s / SLOT_S, 1)
        slots["clock"], slots["fold"] = clock[rows[self._first]], fold[rows[self._first]]
        slots["hour_known"], slots["preictal"] = ~np.isnan(day_s[self._first]), preictal[self._first]
        seizures = max(1, sum(len(predictions.tested) for predictions in prediction_sets))
        self._weights = _weights(slots.tobytes(), seizures, protocol.step_s, protocol.task == "detect")

    def gains(self, prediction_sets: Sequence[Predictions]) -> dict[str, float]:
        if not self._weights:
            return {}
        scores = np.concatenate(
            [alarm_probability(predictions.probabilities) for predictions in prediction_sets]
        )[self._rows]
        # Mid-ranks among labelled windows, from -0.5 to 0.5: a difference of their means is a gain in AUC.
        values, place = np.unique(scores, return_inverse=True)
        counts = np.bincount(place[self._labelled], minlength=len(values))
        ranks = self._by_slot(((np.cumsum(counts) - counts / 2) / counts.sum() - 0.5)[place])
        return {key: float(weights @ ranks) for key, weights in self._weights.items()}

    def _by_slot(self, values: Array) -> Array:
        return np.add.reduceat(values, self._first) / self._counts


@lru_cache(maxsize=128)  # every model of a sweep meets the same timelines
def _weights(packed: bytes, seizures: int, step_s: float, detects: bool) -> dict[str, Array]:
    """For each key of `OPEN`, each slot's weight. Those of the preictal slots sum to one."""
    slots = np.frombuffer(packed, SLOT)
    weights, matched = np.zeros((len(OPEN), len(slots))), np.zeros(len(OPEN))
    for block in np.array_split(np.arange(len(slots)), len(slots) // MOST_SLOTS + 1):
        cases, controls = block[slots["preictal"][block]], block[~slots["preictal"][block]]
        if len(cases) and len(controls):
            found = _matches(slots[cases], slots[controls], max(SAME_H, step_s / 7200), detects)
            kept = np.array(
                [
                    np.all([found[c] | (c in variant) for c in _needed(variant)], 0)
                    for variant in OPEN.values()
                ]
            )
            kriging, variance = _kriging(slots[cases], slots[controls], found[HOUR])
            weights[:, cases] = kept / variance
            weights[:, controls] = -weights[:, cases] @ kriging.T
            matched += kept @ slots["length"][cases]
    enough = matched > slots["length"][slots["preictal"]].sum() / seizures / 2  # half of one seizure's time
    return {
        key: variant / variant[slots["preictal"]].sum()
        for key, variant, tested in zip(OPEN, weights, enough, strict=True)
        if tested
    }


def _needed(left_open: tuple[str, ...]) -> list[str]:
    """Two causes cannot be tested together where one cannot be tested alone."""
    return [cause for cause in CAUSES if cause != TOGETHER or not {HOUR, SINCE} & set(left_open)]


def _matches(cases: Array, controls: Array, same_h: float, detects: bool) -> dict[str, Array]:
    """For each cause, which cases have control time like them."""
    apart, hour, since = _distances(cases, controls)
    # A seizure is brief, so the minutes around it share its hour. A preictal span needs another day.
    same_hour = (hour <= same_h) & ((apart > 12) | detects)
    ratio = _gaps(*(np.log(np.clip(slots["since"], SAME_H, LONG_H)) for slots in (cases, controls)))
    alike = {
        HOUR: same_hour,
        SINCE: since <= same_h,
        TOGETHER: same_hour & (ratio < np.log(LIKE_RATIO)) & np.isfinite(since),
        DRIFT: apart < NEAR_H,
    }
    return {cause: pairs.any(axis=1) for cause, pairs in alike.items()}


def _kriging(cases: Array, controls: Array, same_hour: Array) -> tuple[Array, Array]:
    """The weights (controls, cases) that best estimate each case, and the variance that they leave."""
    slots, n = np.concatenate([controls, cases]), len(controls)
    apart, hour, since = _distances(slots, slots)
    # Exponential kernels expect steps. The scales are in hours; the sizes were set on simulated null cohorts.
    daily, after, drift = np.exp(-hour / 3), np.exp(-since / 3), np.exp(-apart / 6)
    earlier = np.exp(-_gaps(*[_slowing(slots["since_previous"])] * 2) / 3)
    own_model = (slots["fold"][:, None] == slots["fold"]) * (1 + drift)
    others = (after + 0.6 * drift + 0.05 * earlier + 0.03 * own_model).astype(float)
    others += 1000  # a free mean, so that the weights sum to one
    others[np.diag_indices(len(slots))] += 0.003 / slots["length"]
    by_hour = daily * (1 + 0.1 * after)
    weights, variance = np.zeros((n, len(cases))), np.zeros(len(cases))
    # A case that has no match on the hour leaves that open. Trying for one would only spoil its other matches.
    for alike, kernel in ((same_hour, others + by_hour), (~same_hour, others)):
        if alike.any():
            weights[:, alike] = np.linalg.solve(kernel[:n, :n], kernel[:n, n:][:, alike])
            variance[alike] = np.diag(kernel)[n:][alike] - (weights[:, alike] * kernel[:n, n:][:, alike]).sum(
                axis=0
            )
    return weights, variance


def _distances(these: Array, those: Array) -> tuple[Array, Array, Array]:
    """Hours between slots: in time, in the time of day, and in the time since the last seizure."""
    apart, hour = _gaps(these["hours"], those["hours"]), _gaps(these["hour"], those["hour"])
    hour = np.minimum(hour, 24 - hour)
    unrelated = these["clock"][:, None] != those["clock"]
    apart[unrelated] = np.inf
    hour[unrelated & ~(these["hour_known"][:, None] & those["hour_known"])] = np.inf
    since = _gaps(_slowing(these["since"]), _slowing(those["since"]))
    since[these["since_known"][:, None] != those["since_known"]] = np.inf
    return apart, hour, since


def _slowing(since_h: Array) -> Array:
    """What follows a seizure changes fastest in the first hours."""
    return 4 * np.log1p(np.maximum(since_h, 0) / 4)


def _gaps(these: Array, those: Array) -> Array:
    return np.abs(np.subtract.outer(these, those, dtype=np.float32))
