"""The null control: the same recordings, with the onsets moved to places that have no seizure."""

import zlib
from dataclasses import replace

import numpy as np

from preictal.evaluation.labels import INTERICTAL, WindowTable, label_patient, preictal_span
from preictal.evaluation.spans import merged, shared_s, touching
from preictal_datasets.timeline import Seizure
from preictal_models.windows import Array

FILLED = 0.9  # the share of a sham preictal span that must be recorded, usable time
ATTEMPTS = 20


def sham_table(real: WindowTable, seed: int) -> WindowTable:
    """As many sham seizures as fit, up to the real number. The real ones' surroundings are hidden.

    Left in, real preictal time would be labelled interictal, and a model could learn the label from it.
    """
    patient, protocol = real.patient, real.protocol
    detect = protocol.task == "detect"
    onsets, ends = np.array([(s.onset_s, s.end_s) for s in patient.seizures]).reshape(-1, 2).T
    masked = merged(
        onsets if detect else onsets + preictal_span(0, protocol)[0], ends + protocol.postictal_min * 60
    )
    if not real.testable:
        return label_patient(replace(patient, seizures=()), protocol, masked)
    length_s = max(float(np.median(ends - onsets)), protocol.window_s)
    first, last = (0, length_s) if detect else preictal_span(0, protocol)
    apart_s = length_s + (
        protocol.window_s if detect else max(protocol.lead_gap_min * 60, protocol.postictal_min * 60 - first)
    )
    rng = np.random.default_rng([seed, zlib.crc32(patient.id.encode())])
    free = ~touching(real.start_s, real.end_s, masked)
    rows = np.empty(0, int)
    for usable in (real.label == INTERICTAL, free):  # time far from every seizure first
        time = merged(real.start_s[usable], real.start_s[usable] + max(protocol.window_s, protocol.step_s))
        filled_s = shared_s(real.start_s + first, real.start_s + last, time)
        places = np.flatnonzero(free & (filled_s >= FILLED * (last - first)))
        draws = [
            _spread(real.start_s, rng.permutation(places), apart_s, len(real.testable))
            for _ in range(ATTEMPTS)
        ]
        rows = max([rows, *draws], key=len)
    shams = tuple(
        Seizure(
            float(real.start_s[row]),
            float(real.start_s[row]) + length_s,
            patient.recordings[real.recording[row]].name,
            int(real.clock[row]),
        )
        for row in np.sort(rows)
    )
    return label_patient(replace(patient, seizures=shams), protocol, masked)


def _spread(start_s: Array, places: Array, apart_s: float, count: int) -> Array:
    chosen: list[int] = []
    while len(places) and len(chosen) < count:
        chosen.append(places[0])
        places = places[np.abs(start_s[places] - start_s[places[0]]) >= apart_s]
    return np.array(chosen, int)
