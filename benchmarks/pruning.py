"""What each rule for stopping trials costs and loses, replayed on whole learning curves of `stgat`.

The search's rules are chosen here, test scores included, so `search` measures them on other data. The curves take
about 45 minutes, and are kept in `PREICTAL_WORKSPACE` for the next replay.
"""

import json
import math
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import preictal
from benchmarks.folds import fittings
from benchmarks.machine import EXCERPTS
from benchmarks.search import COHORT, EPOCHS, TRIALS
from preictal.search.fitting import Fitting
from preictal.search.sampling import KEPT_PERCENT, RIVALS_NEEDED, WARMUP_EPOCHS
from preictal_models.base import Run, TrainingData
from preictal_models.objective import mean_auc
from preictal_models.stgat import Stgat
from preictal_models.training import LEAST_GAIN
from preictal_models.windows import Array

WORKSPACE = Path(os.environ.get("PREICTAL_WORKSPACE") or Path(tempfile.gettempdir(), "preictal-pruning"))
CONFIGURATIONS, ORDERS, PARALLEL = 12, 120, 2


@dataclass(frozen=True)
class Rule:
    patience: int = Stgat.defaults["patience"]
    rivals: float = RIVALS_NEEDED
    warm_up: int = WARMUP_EPOCHS
    kept_percent: int = KEPT_PERCENT


RULES = {
    "nothing": Rule(patience=EPOCHS, rivals=math.inf),
    "patience alone": Rule(rivals=math.inf),
    "the median, from 2 rivals and epoch 3": Rule(rivals=2, warm_up=3, kept_percent=50),
    "the top quarter, from 2 rivals and epoch 3": Rule(rivals=2, warm_up=3),
    "the top quarter, from 2 rivals and epoch 6": Rule(rivals=2, warm_up=6),
    "Preictal's": Rule(),
}


def configurations(name: str) -> Iterator[dict[str, Any]]:
    rng = np.random.default_rng(list(name.encode()))
    yield {}
    for _ in range(CONFIGURATIONS - 1):
        yield {
            "heads": int(rng.choice([2, 4, 8])),
            "plv_threshold": rng.uniform(0.1, 0.9),
            "pooling": str(rng.choice(["mean", "max"])),
            "l2_weight": 10 ** rng.uniform(-7, -3),
            "learning_rate": 10 ** rng.uniform(math.log10(3e-4), -2),
        }


def curve(fitting: Fitting, params: dict[str, Any]) -> list[tuple[float, float]]:
    """The validation score and the test AUC after each epoch."""
    fold, points = fitting.fold, []
    model = Stgat(fitting.reading.problem, params | {"patience": EPOCHS})
    held = fitting.labelled({patient: cut.held for patient, cut in fold.validation.items()})
    test = fitting.labelled({fold.patient: fold.test}).thinned(128)

    def report(epoch: int, figures: dict[str, float]) -> bool:
        points.append((figures["validation_score"], mean_auc(test.labels, model.predict(test))))
        return False

    model.fit(TrainingData(fitting.labelled(fold.inner), held), Run(EPOCHS, report=report))
    return points


def curves(label: str, **fields: Any) -> Iterator[Array]:
    """(configurations, epochs, 2) for each fold."""
    for fitting in fittings(WORKSPACE, models="stgat", **fields):
        name = f"{label}-{fitting.fold.patient}-{fitting.fold.index}"
        if not (kept := WORKSPACE / f"{name}.json").exists():
            kept.write_text(json.dumps([curve(fitting, params) for params in configurations(name)]))
        yield np.array(json.loads(kept.read_text()))


def stalls_at(scores: Array, patience: int) -> int:
    best, gained_at = -math.inf, 0
    for epoch, score in enumerate(scores, 1):
        gained_at, best = epoch if score > best + LEAST_GAIN else gained_at, max(best, score)
        if epoch - gained_at >= patience:
            return epoch
    return len(scores)


def replay(trials: Array, rule: Rule) -> tuple[float, float]:
    """A study's epochs, with later trials as long as the last three; and its winner's test AUC."""
    epochs, finished = [], {}
    for number, scores in enumerate(trials[..., 0]):
        end = stalls_at(scores, rule.patience)
        best = np.maximum.accumulate(scores[:end])
        rivals = [
            np.pad(r, (0, EPOCHS - len(r)), "edge") for n, r in finished.items() if n <= number - PARALLEL
        ]
        below = []
        if len(rivals) >= rule.rivals:
            bar = np.percentile(rivals, 100 - rule.kept_percent, axis=0)
            below = [e for e in range(rule.warm_up, min(end + 1, EPOCHS)) if best[e - 1] < bar[e - 1]]
        epochs.append(min(below, default=end))
        if not below:
            finished[number] = best
    winner = max(finished, key=lambda number: finished[number][-1])
    refit = epochs[winner] if len(finished) < len(trials) else int(finished[winner].argmax()) + 1
    return sum(epochs) + (TRIALS - len(trials)) * np.mean(epochs[-3:]) + refit, trials[winner, refit - 1, 1]


def main() -> None:
    groups: dict[str, list[Array]] = {"simulated": []}
    for seed in (101, 102):
        if not (data := WORKSPACE / f"cohort-{seed}").exists():
            preictal.simulate(data, **COHORT, effect=0.1, seed=seed)
        groups["simulated"] += curves(str(seed), data=data, protocol={"step_s": 10})
    if EXCERPTS.is_dir():
        fields = {"data": EXCERPTS / "chbmit-excerpts", "protocol": "detection", "patients": "chb08,chb09"}
        groups["excerpts"] = list(curves("x", **fields))
    rng = np.random.default_rng(0)
    orders = [[0, *(1 + rng.permutation(CONFIGURATIONS - 1))] for _ in range(ORDERS)]
    print("| trials stop by |", *(f"{group}: epochs | test AUC |" for group in groups))
    print("|---|" + "---|---|" * len(groups))
    for name, rule in RULES.items():
        replayed = (
            [replay(fold[order], rule) for fold in folds for order in orders] for folds in groups.values()
        )
        print(f"| {name} |", *("{:,.0f} | {:.3f} |".format(*np.mean(one, axis=0)) for one in replayed))


if __name__ == "__main__":
    main()
