"""Which of a study's trials are trained again on the whole training side, to be averaged.

One validation seizure cannot tell good configurations apart, so none is crowned. It can tell which are clearly
bad, and those are left out.
"""

import math
from collections.abc import Iterable

from preictal.storage.records import Record

MOST_MEMBERS = 4
LEAST_NOISE = 0.05  # seizures differ from one another, however many windows each has


def score_noise(rarest_class_windows: int) -> float:
    """Twice the largest standard error that an AUC can have on so many windows."""
    return max(LEAST_NOISE, 1 / math.sqrt(max(rarest_class_windows, 1)))


def select(trials: Iterable[Record], noise: float) -> list[Record]:
    """Best first. The paper's settings, trial 0, keep a place unless they are clearly worse than the best."""
    done = [t for t in trials if t.status == "done" and "repeats" not in t.details]
    done = [t for t in done if not t.details.get("learned_nothing")] or done
    ranked = sorted(done, key=lambda trial: (-_score(trial), trial.number))
    plausible = [trial for trial in ranked if _score(trial) >= _score(ranked[0]) - noise]
    placed = sorted(plausible, key=lambda trial: trial.number != 0)[:MOST_MEMBERS]
    return [trial for trial in plausible if trial in placed]


def _score(trial: Record) -> float:
    return trial.metrics["validation_score"]
