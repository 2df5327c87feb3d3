"""Reads a patient's samples, and finds the signals that are flat, clipped, identical, or wrong or changed in scale."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import Literal

import numpy as np

from preictal_datasets.eeg import files
from preictal_datasets.eeg.channels import canonical_names, montage
from preictal_datasets.eeg.likeness import stretch
from preictal_datasets.io import storage
from preictal_datasets.timeline import Dataset, Patient

FLAT_SHARE, FLAT_S = 0.05, 30  # either is enough
CLIPPED_SHARE = 0.002
PLAUSIBLE_UV = (0.5, 2000.0)  # the usual second's standard deviation; a wrong unit is 1000 times off
# Sleep and waking differ by less than these factors: for most channels at once, and for one alone.
COMMON_CHANGE, LONE_CHANGE = 3.5, 8.0
# Two signals are identical in a second where their difference is this small beside them, as across a bridge of gel.
IDENTICAL_WITHIN, IDENTICAL_SHARE = 0.02, 0.1
_COMPARED_SAMPLES, _PAIRS_AT_ONCE = 32, 2**20
_STRETCH_S, _FEWEST_SECONDS = 300, 10

Levels = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Finding:
    file: str
    channel: str
    problem: Literal["flat", "clipped", "scale", "level", "identical"]
    value: float  # the share of the time; for scale, the usual second's standard deviation in µV; for level, a factor
    same_as: str | None = None  # the other of two identical signals


class Meter:
    """Of signals that share a rate. It is shown one second in every `stride`."""

    def __init__(self, names: Sequence[str], rate_hz: float, stride: int = 1) -> None:
        self.names, self._stride, signals = names, stride, len(names)
        self._second = max(2, round(rate_hz))
        self._rest = np.empty((signals, 0), np.float32)
        self._deviations: list[np.ndarray] = [np.empty((signals, 0))]
        self._rails = np.full((2, signals), -np.inf)  # the highest value, and the lowest negated
        self._at_rails = np.zeros((2, signals))
        self._identical_s = np.zeros((signals, signals), np.int32)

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
        self._compare(seconds[:, :, :: max(1, self._second // _COMPARED_SAMPLES)].transpose(1, 0, 2))

    def _compare(self, seconds: np.ndarray) -> None:
        """`seconds` is (seconds, signals, samples). Flat signals are not identical, but flat."""
        at_once = max(1, _PAIRS_AT_ONCE // self._identical_s.size)
        for start in range(0, len(seconds), at_once):
            part = seconds[start : start + at_once].astype(float)
            # Steps between samples, as an offset or a drift that all share says nothing of the electrodes.
            steps = np.diff(part, axis=2)
            products = steps @ steps.transpose(0, 2, 1)
            power = np.diagonal(products, axis1=1, axis2=2)
            mean_power = (power[:, :, None] + power[:, None, :]) / 2
            self._identical_s += (2 * (mean_power - products) < IDENTICAL_WITHIN**2 * mean_power).sum(axis=0)

    def _identical(self, file: str, seconds: int) -> Iterator[Finding]:
        """Each signal with the first that it repeats."""
        often = np.tril(self._identical_s >= max(_FEWEST_SECONDS, IDENTICAL_SHARE * seconds), -1)
        for name, counts, earlier in zip(self.names, self._identical_s, often, strict=True):
            for index in np.flatnonzero(earlier).tolist():
                # A pair repeats its own electrode where the other one is flat, which is reported as such.
                if name not in (other := self.names[index]).split("-"):
                    yield Finding(file, name, "identical", float(counts[index] / seconds), other)
                    break

    def levels_uv(self) -> dict[str, list[float]]:
        """Each signal's amplitude in stretches of about five minutes, or 0 where it hardly moves.

        It is that of a quiet second, the lower quartile, which neither a seizure nor an artefact raises.
        """
        deviations = np.concatenate(self._deviations, axis=1)
        stretches = max(1, round(deviations.shape[1] * self._stride / _STRETCH_S))
        levels = []
        for part in np.array_split(deviations, stretches, axis=1):
            moving = (part > 0).sum(axis=1)
            descending = np.c_[-np.sort(-part, axis=1), np.zeros(len(part))]
            levels.append(descending[np.arange(len(part)), moving * 3 // 4] * (moving >= _FEWEST_SECONDS))
        return dict(zip(self.names, np.transpose(levels).tolist(), strict=True))

    def findings(self, file: str) -> Iterator[Finding]:
        deviations = np.concatenate(self._deviations, axis=1)
        for name, deviation, at_rails in zip(self.names, deviations, self._at_rails.sum(axis=0), strict=True):
            if not len(deviation):
                continue
            if (flat := float(np.mean(deviation == 0))) >= min(FLAT_SHARE, FLAT_S / len(deviation)):
                yield Finding(file, name, "flat", flat)
            if (clipped := float(at_rails / (len(deviation) * self._second))) >= CLIPPED_SHARE:
                yield Finding(file, name, "clipped", clipped)
            if (
                deviation.any()
                and not PLAUSIBLE_UV[0]
                <= (usual_uv := float(np.median(deviation[deviation > 0])))
                <= PLAUSIBLE_UV[1]
            ):
                yield Finding(file, name, "scale", usual_uv)
        yield from self._identical(file, deviations.shape[1])


def changed_levels(recorded: Sequence[tuple[str, Levels]]) -> list[Finding]:
    """The files in which a signal is far larger or smaller than in the patient's usual stretch."""
    every: dict[str, list[float]] = {}
    for _, levels in recorded:
        for name, channel_levels in levels.items():
            every.setdefault(name, []).extend(filter(None, channel_levels))
    usual = {name: median_low(channel_levels) for name, channel_levels in every.items() if channel_levels}
    worst: dict[tuple[str, str], float] = {}
    for file, levels in recorded:
        for stretch_uv in zip(*levels.values(), strict=True):
            logs = {
                name: math.log(uv / usual[name]) for name, uv in zip(levels, stretch_uv, strict=True) if uv
            }
            common = bool(logs) and median_low(map(abs, logs.values())) >= math.log(COMMON_CHANGE)
            for name, log in logs.items():
                if abs(log) >= math.log(COMMON_CHANGE if common else LONE_CHANGE):
                    worst[file, name] = max(worst.get((file, name), 0.0), log, key=abs)
    return [Finding(file, name, "level", math.exp(log)) for (file, name), log in worst.items()]


def _meters(dataset: Dataset, patient: Patient, file: str) -> Iterator[Meter]:
    location = storage.join(dataset.root, file)
    header = files.read_header(location)
    names = canonical_names(header.labels)
    groups: dict[float, list[int]] = {}
    for row in montage(header.labels, patient.channels).rows:
        groups.setdefault(header.rates_hz[row], []).append(row)
    for rate_hz, rows in groups.items():
        meter = Meter([names[row] for row in rows], rate_hz)
        for recording in (recording for recording in patient.recordings if recording.name == file):
            for chunk in stretch(location, header, rows, recording.offset_s, recording.duration_s):
                meter.observe(chunk)
        yield meter


def check_signal(dataset: Dataset, patient: Patient) -> list[Finding]:
    """Of the files' own signals that the patient's channels are made from, unfiltered."""
    found, levels = list[Finding](), []
    for file in patient.files:
        for meter in _meters(dataset, patient, file):
            found += meter.findings(file)
            levels.append((file, meter.levels_uv()))
    return found + changed_levels(levels)
