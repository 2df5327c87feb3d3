"""Cohorts with nothing to predict: the score and the seizures' hazard follow one random function of the clock."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy import signal

from preictal.evaluation.matching import DRIFT, HOUR, SINCE
from preictal_datasets.timeline import Patient, Recording, Seizure

PARTS = {
    "hour": (HOUR,),
    "since": (SINCE,),
    "drift": (DRIFT,),
    "hour + since": (HOUR, SINCE),
    "hour x since": (HOUR, SINCE),
    "hour + since + drift": (HOUR, SINCE, DRIFT),
    "hour x drift": (HOUR, DRIFT),
}
GRID_H = 1 / 30
Shape = Callable[[np.ndarray], np.ndarray]  # from hours to 0..1


def noise(rng: np.random.Generator, size: int | tuple[int, int], memory: float) -> np.ndarray:
    """Of unit variance. It forgets in so many rows."""
    keep, white = np.exp(-1 / memory), rng.standard_normal(size)
    white[0] /= np.sqrt(1 - keep**2)
    return signal.lfilter([np.sqrt(1 - keep**2)], [1, -keep], white, axis=0)


def shape(rng: np.random.Generator, start_h: float, width_h: float) -> Shape:
    """A step, a bump, or a ramp up or down."""
    forms = (np.ones_like, lambda x: np.sin(np.pi * x) ** 2, lambda x: x, lambda x: 1 - x)
    form = forms[rng.integers(len(forms))]
    return lambda h: form(x := (h - start_h) / width_h) * ((x >= 0) & (x < 1))


@dataclass(frozen=True)
class Null:
    """One cohort's function."""

    part: str
    period_h: float
    daily: Shape
    own_phases: bool
    after: Shape
    every_seizure: bool  # leaves its trace, or only the last one
    memory_h: float
    odds: float  # of a seizure where the function is 1, against where it is 0
    noise: float
    noise_memory_h: float

    @classmethod
    def draw(cls, rng: np.random.Generator, part: str) -> "Null":
        def between(low: float, high: float) -> float:
            return float(np.exp(rng.uniform(np.log(low), np.log(high))))

        period_h = 24 / rng.choice([1, 1, 2, 3, 4])
        return cls(
            part,
            period_h,
            shape(rng, 0, period_h * rng.uniform(0.15, 0.6)),
            rng.random() < 0.5,
            shape(rng, rng.choice([0, between(0.5, 10)]), between(2, 12)),
            rng.random() < 0.5,
            between(6, 48),
            between(10, 100),
            between(0.05, 0.5),
            between(0.01, 1),
        )

    def drift(self, rng: np.random.Generator, hours: np.ndarray) -> np.ndarray:
        grid = np.arange(hours[0], hours[-1] + GRID_H, GRID_H)
        path = noise(rng, len(grid), self.memory_h / GRID_H)
        return np.interp(hours, grid, (path - path.min()) / np.ptp(path))

    def level(self, hours: np.ndarray, phase_h: float, ends_h: list[float], drift: np.ndarray) -> np.ndarray:
        after = np.zeros(len(hours))
        for end_h in ends_h:
            after = np.where(hours >= end_h, self.after(hours - end_h) + after * self.every_seizure, after)
        causes = {HOUR: self.daily((hours + phase_h) % self.period_h), SINCE: after.clip(0, 1), DRIFT: drift}
        own = [causes[cause] for cause in PARTS[self.part]]
        return np.prod(own, axis=0) if " x " in self.part else np.mean(own, axis=0)

    def score(self, rng: np.random.Generator, level: np.ndarray, step_s: float) -> np.ndarray:
        return level + self.noise * noise(rng, len(level), self.noise_memory_h * 3600 / step_s)

    def patient(self, rng: np.random.Generator, name: str, length_h: float) -> tuple[Patient, Shape]:
        """With at least four seizures, and the function as it ran for them."""
        hours, start_h, rate = np.arange(0, length_h, GRID_H), rng.uniform(0, 24), 1 / length_h
        phase_h, drift = start_h + rng.uniform(0, 24) * self.own_phases, self.drift(rng, hours)
        while not 4 <= len(ends_h := self._seizures(rng, hours, phase_h, drift, rate)) <= 6 + length_h / 10:
            rate *= 1.3 if len(ends_h) < 4 else 0.7
        seizures = tuple(Seizure(3600 * h - 60, 3600 * h, name) for h in ends_h)
        started_at = datetime(2030, 1, 1) + timedelta(seconds=round(3600 * start_h))
        recording = Recording(name, 0, length_h * 3600, 256, started_at=started_at)
        patient = Patient(name, name, (recording,), seizures, ("C3", "C4"))
        return patient, lambda at: self.level(at, phase_h, ends_h, np.interp(at, hours, drift))

    def _seizures(
        self, rng: np.random.Generator, hours: np.ndarray, phase_h: float, drift: np.ndarray, rate: float
    ) -> list[float]:
        ends_h, now = [], 10
        while len(ends_h) < 30 and now < len(hours):
            level = self.level(hours[now:], phase_h, ends_h, drift[now:])
            hazard = np.minimum(rate * self.odds**level, 1) * GRID_H  # at most one an hour
            now += int(np.searchsorted(np.cumsum(hazard), rng.exponential()))
            if now < len(hours):
                ends_h.append(float(hours[now]))
            now += 10
        return ends_h
