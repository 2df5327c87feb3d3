"""Detection as SzCORE scores it (Dan et al. 2024): events, by the `timescoring` package at its defaults."""

import numpy as np

from preictal.evaluation.labels import WindowTable
from preictal.evaluation.scoring import ratio
from preictal.evaluation.spans import merged, shared_s, touching
from preictal.evaluation.stream import Folds, judge
from preictal_datasets.timeline import Recording
from preictal_models.windows import Array

RATE_HZ = 10  # at which `timescoring` works


def event_metrics(table: WindowTable, folds: Folds) -> dict[str, float | None]:
    """Each recording is scored alone, with every fold's windows in it, and the counts are added up."""
    from timescoring.annotations import Annotation
    from timescoring.scoring import EventScoring

    window_s, step_s = table.protocol.window_s, table.protocol.step_s
    outcome = judge(folds, table.protocol)
    ends_s = outcome.stream.axis_end_s
    triggers_s = ends_s[outcome.stream.smoothed > outcome.threshold]
    detections, covered = (
        merged(times_s - max(window_s, step_s), times_s) for times_s in (triggers_s, ends_s)
    )
    tested = np.concatenate([predictions.seizures[list(predictions.tested), :2] for predictions, _ in folds])
    seizures = merged(tested[:, 0], tested[:, 1])
    # Time that the protocol scores but that has no prediction can hold no false alarm.
    starts_s = table.start_s[table.scored]
    missing = 1 - shared_s(starts_s, starts_s + window_s, covered) / window_s
    missing_s = np.bincount(table.recording[table.scored], missing * step_s, len(table.patient.recordings))
    found = false = true = 0
    seconds = 0.0
    for recording, untested_s in zip(table.patient.recordings, missing_s, strict=True):
        whole = np.array([[recording.start_s, recording.end_s]])
        if any(touching(spans[:, 0], spans[:, 1], whole).any() for spans in (covered, seizures)):
            samples = max(1, round(recording.duration_s * RATE_HZ))
            score = EventScoring(
                *(Annotation(_within(spans, recording), RATE_HZ, samples) for spans in (seizures, detections))
            )
            found, false, true = found + score.tp, false + score.fp, true + score.refTrue
            seconds += max(recording.duration_s - untested_s, 0)
    return {
        "event_sensitivity": ratio(found, true),
        "event_precision": ratio(found, found + false),
        "event_f1": ratio(2 * found, found + false + true),
        "event_false_alarms_per_day": ratio(false, seconds / 86_400),
    }


def _within(spans: Array, recording: Recording) -> list[tuple[float, float]]:
    clipped = np.clip(spans - recording.start_s, 0, recording.duration_s)
    return [(start, end) for start, end in clipped.tolist() if end - start >= 1 / RATE_HZ]
