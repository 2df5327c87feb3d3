"""Every figure of one patient, from the probabilities of all their folds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from preictal.evaluation.alarms import AlarmRule, apart
from preictal.evaluation.cohort import Cohort, Fold
from preictal.evaluation.events import event_figures
from preictal.evaluation.matching import judged_auc, matched_gains, preictal_auc
from preictal.evaluation.metrics import METRICS, computed
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.stream import Trace
from preictal.evaluation.thresholdless import brier_skill
from preictal_models.windows import UNLABELLED, Array

FOLLOWING_HOURS = 4  # the gap that forecasting studies ask of a lead seizure
# Until they are worked out:
UNKNOWN: dict[str, Any] = dict.fromkeys(
    (*METRICS, "preictal_auc", "matched_gains", "clock_part_auc", "seizures_within_4h")
) | {"sensitivity_curve": []}


def all_figures(
    cohort: Cohort, patient: str, folds: Mapping[int, tuple[Trace, AlarmRule]], external: bool = False
) -> dict[str, Any]:
    """`folds` are by their index. External predictions are one stretch of time, with no training side."""
    table, pairs = cohort.table(patient), list(folds.values())
    protocol = cohort.protocol.changed(split="chronological") if external else cohort.protocol
    traces = [trace for trace, _ in pairs]
    figures = UNKNOWN | score_folds(pairs, protocol) | computed(pairs, protocol)
    if not external and max(folds) < cohort.fold_count(patient):
        figures["brier_skill"] = brier_skill(
            traces, [_base_rate(cohort, cohort.fold(patient, i)) for i in folds]
        )
    figures["preictal_auc"] = preictal_auc(traces, protocol)
    if protocol.leaks:
        return figures
    figures["matched_gains"] = gains = matched_gains(table.patient, traces, protocol)
    if gains and (auc := judged_auc(figures)) is not None:
        figures["clock_part_auc"] = auc - next(iter(gains.values()))
    if protocol.task == "detect":
        return figures | event_figures(table, pairs)
    return figures | {"seizures_within_4h": following(traces)}


def following(traces: Sequence[Trace]) -> int:
    """How many tested seizures start within 4 h of the end of another."""
    count = 0
    for trace in traces:
        onsets_s, ends_s = apart(trace.seizures[:, :2], trace.seizures[:, 2:]).T
        gaps_s = onsets_s - np.r_[-np.inf, ends_s[:-1]]
        count += int(np.sum(gaps_s[list(trace.tested)] < FOLLOWING_HOURS * 3600))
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
