"""How one model reads one fold's recordings."""

from collections.abc import Iterable
from dataclasses import dataclass

from preictal.evaluation.protocol import Protocol
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.timeline import Patient
from preictal_models.base import Problem, SignalSettings


@dataclass(frozen=True)
class ModelInput:
    problem: Problem
    preprocessing: dict[str, Preprocessing]  # by patient, as mains may differ

    @classmethod
    def of(
        cls,
        signal: SignalSettings,
        protocol: Protocol,
        channels: tuple[str, ...],
        patients: Iterable[Patient],
    ) -> "ModelInput":
        """The first patient is the one whose rate is taken where the model names none."""
        patients = list(patients)
        rate_hz = signal.rate_hz or min(recording.rate_hz for recording in patients[0].recordings)
        preprocessing = {
            patient.id: Preprocessing(
                channels,
                rate_hz,
                signal.highpass_hz,
                signal.lowpass_hz,
                ((patient.mains_hz,) if patient.mains_hz else (50.0, 60.0)) if signal.notch_mains else (),
                signal.standardize_recording,
            )
            for patient in patients
        }
        return cls(
            Problem(channels, rate_hz, round(protocol.window_s * rate_hz), protocol.task),
            preprocessing,
        )
