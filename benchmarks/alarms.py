"""Asked and reached rates of false alarms, and searched against unsearched alarm settings.

Features are drawn on each timeline, or are EPILEPSIAE's real ones. From there on, all is a sweep's own code,
with the sampler `random`, which is quicker.
The rules were developed on other draws, and never on the real features.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import optuna
from scipy import special
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from preictal.evaluation.alarm_search import AlarmSearch
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.calibration import Evidence, Predict, calibrated, gather_evidence, predictions_for
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import load_protocol
from preictal.evaluation.scoring import score_folds
from preictal.evaluation.stream import Predictions
from preictal.evaluation.thresholdless import sensitivity_curve
from preictal.search.run.alarm_study import study_alarms
from preictal_datasets.discover import open_dataset
from preictal_datasets.timeline import Dataset
from tests import timelines
from tests.datasets.standin import epilepsiae_files, write_chbmit
from tests.null_cohorts import drifting
from tests.places import SHARED

SEEDS, BUDGET, STEP_S, FEATURES = (21, 22, 23), 0.15, 30, 10
FIXED = {"drifting": lambda x: special.expit(x - 0.5), "saturating": lambda x: special.expit(2 * x + 5)}
LEARNERS = {
    "logistic": lambda seed: LogisticRegression(),
    "forest": lambda seed: ExtraTreesClassifier(12, random_state=seed),
    "network": lambda seed: MLPClassifier((32,), max_iter=40, learning_rate_init=0.02, random_state=seed),
}
CELLS = [
    ("CHB-MIT", "prospective", ("drifting", "saturating", "logistic", "forest", "network")),
    ("CHB-MIT", "clep", ("drifting", "saturating", "logistic", "network")),
    ("CHB-MIT", "cross-patient", ("drifting",)),
    ("short", "prospective", ("drifting", "logistic", "network")),
    ("EPILEPSIAE", "prospective", ("logistic", "network")),
]
Features = dict[str, np.ndarray]


def short_cohort(rng: np.random.Generator) -> Dataset:
    """As long as the demo's recordings."""
    onsets_s = np.cumsum(rng.uniform(2.6, 4.4, (12, 4)), axis=1) * 3600
    return timelines.dataset(
        *(
            timelines.patient([(0, at[-1] + 3600)], np.c_[at, at + 60], f"s{i}")
            for i, at in enumerate(onsets_s)
        )
    )


def real_cohort() -> tuple[Dataset, list[np.ndarray]]:
    """The files in order, each 10 min before its onset and an hour after the last one."""
    spans, seizures, values, now_s = [], [], [], 0.0
    for rows in epilepsiae_files(SHARED):
        spans.append((now_s, now_s := now_s + 5 * len(rows)))
        seizures.append((now_s + 600, now_s + 660))
        values.append(np.log(rows.iloc[:, 2:].to_numpy().clip(1e-4)))
        now_s += 4200
    return timelines.dataset(timelines.patient(spans, seizures)), values


def drawn(cohort: Cohort, rng: np.random.Generator) -> Features:
    """Drift over hours and over minutes, white noise, and in one feature a rise of varying size before a seizure."""
    found = {}
    for patient in cohort.usable:
        table = cohort.table(patient.id)
        x = 0.8 * drifting(3, FEATURES)(rng, table) + 0.6 * drifting(0.15, FEATURES)(rng, table)
        x += rng.standard_normal(x.shape) + rng.normal(0, 0.7, FEATURES) * cohort.protocol.pools_patients
        sizes = 2.5 * rng.uniform(0.4, 1.6, len(patient.seizures))
        x[:, 0] += sizes[table.owner] * (table.to_onset_s <= 60 * cohort.protocol.warning_min + STEP_S)
        found[patient.id] = x
    return found


def trained(cohort: Cohort, features: Features, side: dict, model: str, seed: int) -> Predict:
    score: Callable[[np.ndarray], np.ndarray] = lambda x: FIXED[model](x[:, 0])  # noqa: E731
    if model in LEARNERS:
        rng, labels = np.random.default_rng(seed), cohort.labels(side)
        rows = np.concatenate([rng.choice(np.flatnonzero(labels == label), 600) for label in (0, 1)])
        x = np.vstack([features[name][own] for name, own in side.items()])
        fitted = make_pipeline(StandardScaler(), LEARNERS[model](seed)).fit(x[rows], labels[rows])
        score = lambda x: fitted.predict_proba(x)[:, 1]  # noqa: E731

    def predict(name: str, rows: np.ndarray) -> np.ndarray:
        p = score(features[name][rows]).astype(np.float32)
        return np.c_[1 - p, p]

    return predict


def folds_of(cohort: Cohort, features: Features, name: str, model: str, seed: int) -> Iterator[tuple]:
    for fold in (cohort.fold(name, index) for index in range(cohort.fold_count(name))):
        predict = trained(cohort, features, fold.train, model, seed)

        def held_out(fold=fold):
            return predictions_for(
                cohort, fold.validation, trained(cohort, features, fold.inner, model, seed)
            )

        predictions = Predictions.of(cohort.table(name), fold.test, predict(name, fold.test), fold.seizures)
        yield predictions, gather_evidence(cohort, fold, predict, held_out)


def patient_line(cohort: Cohort, folds: list[tuple], seed: int) -> list[float]:
    protocol = cohort.protocol
    budget = AlarmRule.of(protocol)
    fixed = replace(budget, budget_per_hour=None)

    def under(choose: Callable[[Evidence], AlarmRule]) -> tuple[float, float, float]:
        found = score_folds([(predictions, choose(evidence)) for predictions, evidence in folds], protocol)
        return found["false_alarms_per_hour"], found["seizure_sensitivity"], found["time_in_warning"]

    def searched(rule: AlarmRule) -> Callable[[Evidence], AlarmRule]:
        return lambda evidence: study_alarms(AlarmSearch(evidence, rule, protocol), {}, "random", seed)[0]

    curve = sensitivity_curve([(predictions, budget) for predictions, _ in folds], protocol)
    (best,) = (point["seizure_sensitivity"] for point in curve if point["false_alarms_per_hour"] == BUDGET)
    unchecked = under(lambda evidence: calibrated(budget, replace(evidence, held_out=()), protocol))[0]
    return [
        unchecked,
        *under(lambda evidence: calibrated(budget, evidence, protocol))[:2],
        best,
        *under(searched(budget))[:2],
        *(np.subtract(*under(choose)[1:]) for choose in (lambda evidence: fixed, searched(fixed))),
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    optuna.logging.disable_default_handler()
    with tempfile.TemporaryDirectory() as scratch:
        chbmit = open_dataset(write_chbmit(SHARED, Path(scratch, "chbmit")))
    real, values = real_cohort()
    print(f"Seeds {SEEDS}, a budget of {BUDGET} an hour. In brackets, the range over seeds.")
    print(
        "| timeline | protocol | scores | rate from the training side alone | rate | sensitivity | curve's "
        "| searched rate | searched sensitivity | at 0.6 | searched |"
    )
    for data, base, models in (cell for cell in CELLS if cell[0] in (sys.argv[1:] or [cell[0]])):
        protocol = load_protocol({"base": base, "step_s": STEP_S, "alarm_budget_per_hour": BUDGET})
        for model in models:
            lines = []
            for seed in SEEDS:
                rng = np.random.default_rng(seed)
                cohort = Cohort(
                    {"CHB-MIT": chbmit, "EPILEPSIAE": real}.get(data) or short_cohort(rng), protocol
                )
                if data == "EPILEPSIAE":
                    table = cohort.table("p")
                    places = zip(table.recording, (table.offset_s // 5).astype(int), strict=True)
                    features = {"p": np.array([values[file][row] for file, row in places])}
                else:
                    features = drawn(cohort, rng)
                tested = (list(folds_of(cohort, features, name, model, seed)) for name in features)
                lines.append(
                    np.mean([patient_line(cohort, folds, seed) for folds in tested if folds], axis=0)
                )
            cells = [f"{value:.2f}" for value in np.mean(lines, axis=0)]
            cells[1] += " ({:.2f} to {:.2f})".format(*np.sort(np.array(lines)[:, 1])[[0, -1]])
            print("|", " | ".join([data, f"`{base}`", model, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
