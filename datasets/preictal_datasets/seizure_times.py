"""When a simulated patient's seizures happen."""

from dataclasses import dataclass

import numpy as np

DAY_S = 86_400
_FIRST_AND_LAST = 1.12  # the time before the first seizure and after the last, in `hours_between`
# No seizure comes sooner than this after the start or another, so that each is a lead seizure that can be
# tested. It is about as long as the time after a seizure that protocols leave unlabelled, and so tells little.
_LEAST_GAP_S = 75 * 60
_LEAST_GAP_SHARE = 0.4  # of `hours_between`, where that is short
_CLUSTER_GAP_S = 20 * 60  # the mean, beyond the least gap
_SHARPEST_RHYTHM = 4.0  # von Mises concentration
_SWEEPS = 60


@dataclass(frozen=True)
class Timing:
    hours_between: float = 3.5
    daily_rhythm: float = 0.0  # 0 to 1: how strongly seizures prefer one time of day, the patient's own
    clustering: float = 0.0  # the chance that a seizure follows soon after the one before
    regular: bool = False  # evenly spaced, so that a clock alone predicts them


def seizure_times(
    rng: np.random.Generator, count: int, timing: Timing
) -> tuple[list[tuple[int, int]], float]:
    """Each seizure's onset and end in whole seconds, and the length of the recording."""
    between_s = timing.hours_between * 3600
    if timing.regular:
        onset_s, spans = between_s * (_FIRST_AND_LAST + rng.uniform(0, 0.05)), []
        for _ in range(count):
            spans.append((round(onset_s), round(onset_s + rng.uniform(30, 80))))
            onset_s += between_s * rng.uniform(0.9, 1.1)
        return spans, (spans[-1][1] if spans else between_s) + between_s * _FIRST_AND_LAST
    total_s = between_s * (max(count, 1) - 1 + 2 * _FIRST_AND_LAST)
    onsets_s = _random_onsets(rng, count, total_s, timing)
    lengths_s = np.minimum(rng.uniform(30, 80, count), np.diff(onsets_s, append=np.inf) - 5)
    return [(round(on), round(on + length)) for on, length in zip(onsets_s, lengths_s, strict=True)], total_s


def _random_onsets(rng: np.random.Generator, count: int, total_s: float, timing: Timing) -> np.ndarray:
    """A Poisson process with a dead time, given its number of events: waiting makes none more likely."""
    least_s = min(_LEAST_GAP_S, _LEAST_GAP_SHARE * timing.hours_between * 3600)
    # The first waits longer, so that the first fold has interictal time to train on.
    waits_s = np.full(count, least_s) * np.where(np.arange(count), 1, 1.5)
    follows = (rng.random(count) < timing.clustering) & (np.arange(count) > 0)
    waits_s += follows * rng.exponential(_CLUSTER_GAP_S * least_s / _LEAST_GAP_S, count)
    spare_s = max(total_s - waits_s.sum() - 120, 0)
    peak_s, strength = rng.uniform(0, DAY_S), _SHARPEST_RHYTHM * timing.daily_rhythm

    def onsets(free_s: np.ndarray) -> np.ndarray:
        return np.sort(free_s)[np.cumsum(~follows) - 1] + np.cumsum(waits_s)

    def log_density(free_s: np.ndarray) -> float:
        return strength * float(np.cos(2 * np.pi * (onsets(free_s) - peak_s) / DAY_S).sum())

    free_s = rng.uniform(0, spare_s, int((~follows).sum()))
    # Metropolis steps move one seizure, or one cluster, at a time towards a von Mises density over the day.
    for index in np.tile(np.arange(len(free_s)), _SWEEPS if strength else 0):
        moved_s = np.where(np.arange(len(free_s)) == index, rng.uniform(0, spare_s), free_s)
        if np.log(rng.random()) < log_density(moved_s) - log_density(free_s):
            free_s = moved_s
    return onsets(free_s)
