"""Reads a patient's samples, and finds the signals that are flat, clipped or implausibly scaled."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from preictal_datasets.eeg import files
from preictal_datasets.eeg.channels import canonical_names, montage
from preictal_datasets.eeg.likeness import stretch
from preictal_datasets.io import storage
from preictal_datasets.timeline import Dataset, Patient

FLAT_SHARE = 0.05
CLIPPED_SHARE = 0.002
PLAUSIBLE_UV = (0.5, 2000.0)  # the usual second's standard deviation; a wrong unit is 1000 times off


@dataclass(frozen=True)
class Finding:
    file: str
    channel: str
    problem: Literal["flat", "clipped", "scale"]
    value: float  # the share of the time; for scale, the usual second's standard deviation in µV


class _Meter:
    """Of signals that share a rate."""

    def __init__(self, signals: int, rate_hz: float) -> None:
        self._second = max(2, round(rate_hz))
        self._rest = np.empty((signals, 0), np.float32)
        self._deviations: list[np.ndarray] = [np.empty((signals, 0))]
        self._rails = np.full((2, signals), -np.inf)  # the highest value, and the lowest negated
        self._at_rails = np.zeros((2, signals))

    def observe(self, chunk: np.ndarray) -> None:
        chunk = np.concatenate([self._rest, np.nan_to_num(chunk, posinf=0, neginf=0)], axis=1)
        count = chunk.shape[1] // self._second
        whole, self._rest = np.split(chunk, [count * self._second], axis=1)
        if not count:
            return
        seconds = whole.reshape(len(whole), count, self._second)
        self._deviations.append((seconds - seconds[:, :, :1]).std(axis=2, dtype=float))
        # A wave touches its peak; only a clipped one stays there. A flat second is reported as flat.
        stays = (seconds[:, :, 2:] == seconds[:, :, 1:-1]) & (seconds[:, :, 2:] == seconds[:, :, :-2])
        stays &= self._deviations[-1][:, :, None] > 0
        for side, values in enumerate((seconds, -seconds)):
            rail = np.maximum(self._rails[side], values.max(axis=(1, 2)))
            self._at_rails[side] *= rail == self._rails[side]
            self._at_rails[side] += (stays & (values[:, :, 2:] == rail[:, None, None])).sum(axis=(1, 2))
            self._rails[side] = rail

    def findings(self, file: str, names: list[str]) -> Iterator[Finding]:
        deviations = np.concatenate(self._deviations, axis=1)
        for name, own, at_rails in zip(names, deviations, self._at_rails.sum(axis=0), strict=True):
            if not len(own):
                continue
            if (flat := float(np.mean(own == 0))) >= FLAT_SHARE:
                yield Finding(file, name, "flat", flat)
            if (clipped := float(at_rails / (len(own) * self._second))) >= CLIPPED_SHARE:
                yield Finding(file, name, "clipped", clipped)
            if (
                own.any()
                and not PLAUSIBLE_UV[0] <= (usual_uv := float(np.median(own[own > 0]))) <= PLAUSIBLE_UV[1]
            ):
                yield Finding(file, name, "scale", usual_uv)


def check_signal(dataset: Dataset, patient: Patient, file: str) -> list[Finding]:
    """Of the file's own signals that the patient's channels are made from, unfiltered."""
    location = storage.join(dataset.root, file)
    header = files.read_header(location)
    names = canonical_names(header.labels)
    groups: dict[float, list[int]] = {}
    for row in montage(header.labels, patient.channels).rows:
        groups.setdefault(header.rates_hz[row], []).append(row)
    found: list[Finding] = []
    for rate_hz, rows in groups.items():
        meter = _Meter(len(rows), rate_hz)
        for recording in (recording for recording in patient.recordings if recording.name == file):
            for chunk in stretch(location, header, rows, recording.offset_s, recording.duration_s):
                meter.observe(chunk)
        found += meter.findings(file, [names[row] for row in rows])
    return found
