"""A short stretch of a patient's signal, straight from the files, in a montage and filtered to look at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from preictal_datasets.eeg import files
from preictal_datasets.eeg.montages import Traces, in_order, montages
from preictal_datasets.signal.chunks import location_of, read_file_chunks
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.timeline import Dataset, Patient, Recording

NOTCH_WIDTH_HZ = 2.0
SAMPLED_PLACES, SAMPLED_S = 5, 10


@dataclass(frozen=True, eq=False)
class Stretch:
    file: str
    file_s: float  # where it starts in its file
    start_s: float  # and on the patient's axis
    rate_hz: float
    channels: tuple[str, ...]
    microvolts: np.ndarray  # (channels, samples)


@dataclass(frozen=True)
class Filters:
    """They shift no phase, so an onset stays where it was marked. Unlike a model's, they therefore look ahead."""

    highpass_hz: float = 0  # 0 is off
    lowpass_hz: float = 0
    notch_hz: float = 0

    @property
    def reach_s(self) -> float:
        """Beyond this, a sample has no visible effect."""
        edges_hz = [hz for hz in (self.highpass_hz, self.lowpass_hz, self.notch_hz) if hz]
        return max(2, 3 / min(edges_hz)) if edges_hz else 0

    def gain(self, hz: np.ndarray) -> np.ndarray:
        """Butterworth's, of order 2 below and 4 above: 3 dB down at each edge."""
        gain = np.ones_like(hz)
        if self.highpass_hz:
            gain *= hz**2 / np.hypot(hz**2, self.highpass_hz**2)
        if self.lowpass_hz:
            gain /= np.hypot(1, (hz / self.lowpass_hz) ** 4)
        if self.notch_hz:
            away = (hz**2 - self.notch_hz**2) ** 2
            gain *= away / (away + (NOTCH_WIDTH_HZ * hz) ** 2)
        return gain


UNFILTERED = Filters()


def montages_of(dataset: Dataset, patient: Patient, recording: Recording) -> dict[str, Traces]:
    return montages(files.read_header(location_of(dataset, recording)), patient.channels)


def read_excerpt(
    dataset: Dataset,
    patient: Patient,
    start_s: float,
    end_s: float,
    montage: str | Sequence[str] | None = None,
    filters: Filters = UNFILTERED,
) -> list[Stretch]:
    """One stretch for each recording in that time that allows the montage.

    That is one of `montages_of`, or a list of channels, by default the patient's. The filters are given the signal
    on both sides, from the next file too if it follows without a gap, so a sample is the same on every page.
    """

    def traces_of(recording: Recording) -> Traces | None:
        if isinstance(montage, str):
            return montages_of(dataset, patient, recording).get(montage)
        return Traces(in_order(montage or patient.channels))

    wider_s = (start_s - filters.reach_s, end_s + filters.reach_s)
    stretches = []
    for traces, run in _runs(patient, wider_s, traces_of):
        rate_hz, spans = run[0].rate_hz, [_samples(recording, wider_s) for recording in run]
        signal = np.hstack([_read(dataset, *part, traces) for part in zip(run, spans, strict=True)])
        signal, before = _filtered(signal, rate_hz, filters), 0
        for recording, read in zip(run, spans, strict=True):
            if shown := _samples(recording, (start_s, end_s)):
                into_s = shown.start / rate_hz
                samples = signal[:, before + shown.start - read.start :][:, : len(shown)]
                places_s = (recording.offset_s + into_s, recording.start_s + into_s)
                stretches.append(Stretch(recording.name, *places_s, rate_hz, traces.labels, samples))
            before += len(read)
    return stretches


def usual_amplitude_uv(dataset: Dataset, patient: Patient) -> float:
    """The standard deviation of a usual channel above 1 Hz, from a few places. 0 if all of them are flat."""
    count, deviations = len(patient.recordings), []
    for place in np.linspace(0, count, SAMPLED_PLACES, endpoint=False):
        recording = patient.recordings[int(place)]
        start_s = recording.start_s + place % 1 * recording.duration_s
        for stretch in read_excerpt(dataset, patient, start_s, start_s + SAMPLED_S, filters=Filters(1)):
            deviations += stretch.microvolts.std(axis=1).tolist()
    return float(np.median([value for value in deviations if value > 1e-3] or [0]))


def _samples(recording: Recording, span_s: tuple[float, float]) -> range:
    into_s = (min(max(at_s - recording.start_s, 0), recording.duration_s) for at_s in span_s)
    return range(*(round(recording.rate_hz * at_s) for at_s in into_s))


def _runs(
    patient: Patient, span_s: tuple[float, float], traces_of: Callable[[Recording], Traces | None]
) -> list[tuple[Traces, list[Recording]]]:
    """The recordings in that time, with those together that are one signal cut into files."""
    runs: list[tuple[Traces, list[Recording]]] = []
    for recording in patient.recordings:
        if _samples(recording, span_s) and (traces := traces_of(recording)):
            last = runs[-1][1][-1] if runs and runs[-1][0] == traces else None
            if (
                last
                and (last.clock, last.rate_hz) == (recording.clock, recording.rate_hz)
                and (recording.start_s - last.end_s) * last.rate_hz < 0.5
            ):
                runs[-1][1].append(recording)
            else:
                runs.append((traces, [recording]))
    return runs


def _read(dataset: Dataset, recording: Recording, samples: range, traces: Traces) -> np.ndarray:
    rate_hz = recording.rate_hz
    part = replace(
        recording, offset_s=recording.offset_s + samples.start / rate_hz, duration_s=len(samples) / rate_hz
    )
    chunks = read_file_chunks(location_of(dataset, recording), part, Preprocessing(traces.channels, rate_hz))
    signal = np.hstack(list(chunks))
    if traces.averaged:
        signal = np.vstack([np.zeros_like(signal[:1]), signal])
        signal -= signal.mean(axis=0)
    return signal


def _filtered(signal: np.ndarray, rate_hz: float, filters: Filters) -> np.ndarray:
    # A frequency that the recording cannot hold needs no filter.
    filters = Filters(
        filters.highpass_hz, *(hz * (hz < rate_hz / 2) for hz in (filters.lowpass_hz, filters.notch_hz))
    )
    if not (reach := round(filters.reach_s * rate_hz)):
        return signal
    mean = signal.mean(axis=1, keepdims=True)  # a large offset would cost float32 its precision
    signal = signal - mean
    before, after = (_continued(s, reach, rate_hz, filters.notch_hz) for s in (signal[:, ::-1], signal))
    padded = np.hstack([before[:, ::-1], signal, after])
    size = fft.next_fast_len(padded.shape[1], real=True)
    gain = filters.gain(fft.rfftfreq(size, 1 / rate_hz)).astype(np.float32)
    result = fft.irfft(fft.rfft(padded, size) * gain, size)[:, reach : reach + signal.shape[1]]
    return result + mean * gain[0]


def _continued(signal: np.ndarray, count: int, rate_hz: float, mains_hz: float) -> np.ndarray:
    """What might follow its end: its mirror image, but with the hum going on in phase, as a notch rings at a break."""
    tail, second = signal[:, -count - 1 :], round(rate_hz)
    hum = np.zeros((1, tail.shape[1] + count), np.float32)
    if mains_hz and tail.shape[1] >= second:
        phase = 2 * np.pi * mains_hz / rate_hz * np.arange(hum.shape[1])
        waves = np.stack([np.sin(phase), np.cos(phase), np.ones_like(phase)]).astype(np.float32)
        weights = tail[:, -second:] @ np.linalg.pinv(waves[:, tail.shape[1] - second : tail.shape[1]])
        hum = weights[:, :2] @ waves[:2]
    mirrored = np.pad(tail - hum[:, :-count], ((0, 0), (0, count)), "reflect")
    return (mirrored + hum)[:, -count:]
