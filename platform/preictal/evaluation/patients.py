"""Every metric of one patient, from the probabilities of all their folds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule, apart
from preictal.evaluation.cohort import Cohort, Fold
from preictal.evaluation.events import event_metrics
from preictal.evaluation.matching import judged_auc, matched_gains, preictal_auc
from preictal.evaluation.metrics import METRICS, computed
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.stream import Predictions
from preictal.evaluation.thresholdless import brier_skill
from preictal_models.windows import UNLABELLED, Array

FOLLOWING_HOURS = 4  # the gap that forecasting studies ask of a lead seizure
# Until they are worked out:
UNKNOWN: dict[str, Any] = dict.fromkeys(
    (*METRICS, "preictal_auc", "matched_gains", "clock_part_auc", "seizures_within_4h")
) | {"sensitivity_curve": []}


def all_metrics(
    cohort: Cohort, patient: str, folds: Mapping[int, tuple[Predictions, AlarmRule]], external: bool = False
) -> dict[str, Any]:
    """`folds` are by their index. External predictions are one stretch of time, with no training side."""
    table, pairs = cohort.table(patient), list(folds.values())
    protocol = cohort.protocol.changed(split="chronological") if external else cohort.protocol
    prediction_sets = [predictions for predictions, _ in pairs]
    metrics = UNKNOWN | score_folds(pairs, protocol) | computed(pairs, protocol)
    if not external and max(folds) < cohort.fold_count(patient):
        metrics["brier_skill"] = brier_skill(
            prediction_sets, [_base_rate(cohort, cohort.fold(patient, i)) for i in folds]
        )
    metrics["preictal_auc"] = preictal_auc(prediction_sets, protocol)
    if protocol.leaks:
        return metrics
    metrics["matched_gains"] = gains = matched_gains(table.patient, prediction_sets, protocol)
    if gains and (auc := judged_auc(metrics)) is not None:
        metrics["clock_part_auc"] = auc - next(iter(gains.values()))
    if protocol.task == "detect":
        return metrics | event_metrics(table, pairs)
    return metrics | {"seizures_within_4h": following(prediction_sets)}


def following(prediction_sets: Sequence[Predictions]) -> int:
    """How many tested seizures start within 4 h of the end of another."""
    count = 0
    for predictions in prediction_sets:
        onsets_s, ends_s = apart(predictions.seizures[:, :2], predictions.seizures[:, 2:]).T
        gaps_s = onsets_s - np.r_[-np.inf, ends_s[:-1]]
        count += int(np.sum(gaps_s[list(predictions.tested)] < FOLLOWING_HOURS * 3600))
    return count


def _base_rate(cohort: Cohort, fold: Fold) -> Array:
    """Each class's share of the training side's labelled time. Overlapping windows count for less."""
    protocol, labels = cohort.protocol, cohort.labels(fold.train)
    counts = np.bincount(labels[labels != UNLABELLED], minlength=len(protocol.classes))
    overlaps = [
        protocol.ictal_overlap if name == "ictal" else protocol.preictal_overlap * name.startswith("preictal")
        for name in protocol.classes
    ]
    seconds = counts * np.array([protocol.window_s * (1 - o) if o else protocol.step_s for o in overlaps])
    return seconds / seconds.sum()
