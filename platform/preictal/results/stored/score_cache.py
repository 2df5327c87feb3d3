"""Figures that need a patient's stored probabilities or timeline. They are worked out once, and cached."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

from preictal.errors import InputError
from preictal.evaluation.blind import blind_folds, blind_metrics
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.metrics import METRICS
from preictal.evaluation.patients import UNKNOWN, all_metrics
from preictal.evaluation.scoring import SCORER_VERSION, mean, patient_metrics
from preictal.evaluation.stream import Folds, Predictions
from preictal.results.stored.sweeps import FoldResult, StoredSweep, stored_predictions
from preictal.storage.artifacts import digest, write_whole
from preictal.storage.ledger import TIMELINES
from preictal.storage.records import UNSEARCHED, Entry, dataset_from, timelines_from_json
from preictal.tracking.store import Store
from preictal_models.windows import Array

Metrics = dict[str, Any]

FOLDER = "scores-v5"  # count it up when a cached metric changes


class ScoreCache:
    """For one sweep. Without a store, or its timelines, there is only what the folds' tallies hold."""

    def __init__(self, store: Store | None, sweep: StoredSweep) -> None:
        self.store, self.plan, self._folds = store, sweep.plan, sweep.folds
        stored = (store and store.artifact(sweep.run, TIMELINES)) or b"[]"
        self._patients, self._mark = timelines_from_json(stored), hashlib.sha256(stored).hexdigest()
        self._cohorts: dict[str, Cohort] = {}
        self._only: dict[str, list[int]] = {}

    def only(self, seizures: dict[str, list[int]]) -> "ScoreCache":
        """One that counts no other seizures of these patients."""
        narrowed = copy(self)
        narrowed._only = seizures
        return narrowed

    def tested_seizures(self, entry: Entry, patient: str) -> list[list[int]]:
        """Fold by fold. There are none without the timelines."""

        def listed() -> Metrics:
            folds = (self.cohort(entry).fold(patient, index) for index in range(entry.folds[patient]))
            return {"seizures": [list(map(int, fold.seizures)) for fold in folds]}

        key = ("tested", self._mark, self.plan.dataset["corpus"], self._arm(entry), patient)
        return list(self._kept(key, listed)["seizures"]) if patient in self._patients else []

    def person(self, patient: str) -> str:
        return self._patients[patient].person if patient in self._patients else patient

    def metrics(self, entry: Entry, folds: Sequence[FoldResult]) -> Metrics:
        """One patient's. `lost` is set where stored files that they need are gone."""
        tallies, name, store = [fold.tally for fold in folds], folds[0].patient, self.store
        if store and name in self._patients:
            made_of = [(fold.fold, vars(fold.rule), vars(fold.tally), fold.metrics) for fold in folds]
            try:
                return self._kept(
                    (self.plan.id, entry.key, name, made_of, self._only.get(name)),
                    lambda: self._scored(store, entry, folds),
                )
            except (InputError, OSError, ValueError) as error:
                store.skip(f"The rescoring of {entry.model} on {name}", str(error).rstrip("."))
        return UNKNOWN | patient_metrics(tallies, entry.protocol) | {"lost": bool(store)}

    def unsearched_auc(self, entry: Entry, folds: Sequence[FoldResult]) -> float | None:
        """One patient's AUC at the paper's settings, which a search's refits store beside their own."""
        if not entry.protocol.pools_folds or len(folds) == 1:
            return mean([mean(fold.details["unsearched"]) for fold in folds])

        def pooled(store: Store) -> Metrics:
            from preictal.storage.probabilities import read_parquet

            prediction_sets = [read_parquet(store.artifact(fold.run, UNSEARCHED) or b"") for fold in folds]
            return {
                "auc": patient_metrics([fold.tally for fold in folds], entry.protocol, prediction_sets)["auc"]
            }

        key = (UNSEARCHED, self.plan.id, entry.key, [(f.patient, f.fold, f.metrics) for f in folds])
        with suppress(InputError, OSError, ValueError):  # the report then leaves this patient out
            return self._kept(key, partial(pooled, self.store))["auc"] if self.store else None
        return None

    def blind(self, entry: Entry, patient: str, folds: Sequence[int] = ()) -> dict[str, Metrics]:
        """Each blind baseline's metrics, on this entry's folds of one patient: all, or those given."""
        if patient not in self._patients:
            return {}
        key = (self._mark, self.plan.dataset["corpus"], self._arm(entry), patient, self._only.get(patient))
        only, minutes = self._only.get(patient), entry.history_min
        some = folds if len(folds) < entry.folds[patient] else ()
        gappy = self._gappy(entry, patient)
        try:
            return self._kept(
                (*key, minutes, *some, *[self.plan.id] * bool(gappy)),
                lambda: blind_metrics(self.cohort(entry), patient, only, minutes, some, self._end_s(gappy)),
            )
        except (InputError, OSError, ValueError):
            if not gappy:
                raise
            return {}  # its probabilities are lost, which `metrics` reports

    def _gappy(self, entry: Entry, patient: str) -> FoldResult | None:
        """External predictions that leave some of the patient's time uncovered. They have no folds, so are one."""
        folds = self._folds.get(entry.key, []) if entry.external else []
        return next((f for f in folds if f.patient == patient and f.details.get("uncovered_hours")), None)

    def _end_s(self, fold: FoldResult | None) -> Array | None:
        return stored_predictions(self.store, fold.run).end_s if fold and self.store else None

    def left_out(self, entry: Entry) -> int:
        """How many patients of the data set could have been tested too."""
        others = [name for name in self._patients if name not in entry.folds and name not in entry.excluded]

        def count() -> Metrics:
            cohort = self.cohort(entry)
            if entry.unsplit:  # no split has to be possible
                return {"count": sum(patient.id in others for patient in cohort.usable)}
            return {"count": sum(not cohort.excluded(name) for name in others)}

        key = (self._mark, self.plan.dataset["corpus"], self._arm(entry), entry.unsplit, others)
        return self._kept(key, count)["count"] if others else 0

    def blind_folds(self, entry: Entry, patient: str, folds: Sequence[int] = ()) -> dict[str, Folds]:
        some = folds if len(folds) < entry.folds[patient] else ()
        if patient not in self._patients:
            return {}
        covered_end_s = self._end_s(self._gappy(entry, patient))
        return blind_folds(self.cohort(entry), patient, folds=some, covered_end_s=covered_end_s)

    def as_counted(self, entry: Entry, patient: str, predictions: Predictions) -> Predictions:
        """External results of format 1 also name the lead seizures that no sweep could test."""
        if not entry.unsplit or patient not in self._patients:
            return predictions.only(self._only.get(patient), entry.protocol.window_s)
        return replace(predictions, tested=self.cohort(entry).table(patient).testable)

    def cohort(self, entry: Entry) -> Cohort:
        """The sweep's labels and folds, made again from its timelines."""
        if (arm := self._arm(entry)) not in self._cohorts:
            dataset = dataset_from(self.plan.dataset, tuple(self._patients.values()))
            cohort = Cohort(dataset, entry.protocol, self.plan.seed_of(entry), entry.control)
            self._cohorts[arm] = cohort.sharing(self._cohorts.values())
        return self._cohorts[arm]

    def _arm(self, entry: Entry) -> str:
        drawn = entry.control or entry.protocol.leaks  # no other training or test side depends on the seed
        return digest(entry.protocol.name, entry.control, self.plan.seed_of(entry) if drawn else None)

    def _scored(self, store: Store, entry: Entry, folds: Sequence[FoldResult]) -> Metrics:
        cohort, name = self.cohort(entry), folds[0].patient
        pairs = {
            f.fold: (self.as_counted(entry, name, stored_predictions(store, f.run)), f.rule) for f in folds
        }
        return all_metrics(cohort, name, pairs, entry.unsplit) | folds[0].details.get("events", {})

    def _kept(self, key: tuple[Any, ...], compute: Callable[[], Metrics]) -> Metrics:
        assert self.store is not None
        name = f"{digest(SCORER_VERSION, list(METRICS), *key)}.json"
        path = self.store.workspace.cache_at_hand / FOLDER / name
        with suppress(OSError, ValueError):
            return dict(json.loads(path.read_bytes()))
        text = json.dumps(compute())
        with suppress(OSError):  # a workspace that can only be read is still read
            write_whole(path, text.encode())
        return dict(json.loads(text))
