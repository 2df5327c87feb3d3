"""The leaderboard: one row per sweep, model and protocol."""

from itertools import groupby
from typing import cast

from preictal.evaluation.chance import LEVEL
from preictal.evaluation.metrics import metric_value
from preictal.evaluation.scoring import mean
from preictal.results.leaderboard.cohort import cohort_metrics
from preictal.results.leaderboard.floor import best_blind, blind_rows, total
from preictal.results.leaderboard.grids import grids_of
from preictal.results.leaderboard.notes import faults_of_row, row_notes
from preictal.results.leaderboard.ranking import group_id, rank, unranked
from preictal.results.leaderboard.reproduce import reproduce_command
from preictal.results.leaderboard.search_report import search_report
from preictal.results.leaderboard.seeds import over_seeds, seed_spread
from preictal.results.published.comparability import (
    own_settings,
    published_beside,
    published_for_patient,
    published_name,
    reported_as,
    what_ran,
)
from preictal.results.statistics import holm
from preictal.results.stored.links import runs_filter
from preictal.results.stored.score_cache import Metrics, ScoreCache
from preictal.results.stored.states import sweep_state
from preictal.results.stored.sweeps import FoldResult, StoredSweep, read_sweeps
from preictal.storage.records import Entry, Plan
from preictal.tracking.store import Store
from preictal.typed import Blind, Grid, Leaderboard, PaperMetric, PatientResult, Row, Skill
from preictal.wording import warnings_among


def leaderboard(store: Store, sweep: str | None = None) -> Leaderboard:
    return board_of(read_sweeps(store, sweep), store)


def board_of(sweeps: list[StoredSweep], store: Store | None = None) -> Leaderboard:
    """Rows stay in the order of the sweeps and their entries; each group lists its own, best first."""
    rows, floors = [], []
    grids: list[Grid] = []
    for sweep in sweeps:
        score_cache = ScoreCache(store, sweep)
        for entry in row_entries(sweep.plan):
            row, floor = _scored(sweep, score_cache, entry)
            rows.append(row)
            floors.append(floor)
        grids += grids_of(sweep, score_cache, _scored)
    groups = rank(rows, floors)
    states, damaged = [sweep_state(sweep) for sweep in sweeps], store.skipped if store else []
    return {"rows": rows, "groups": groups, "grids": grids, "sweeps": states, "damaged": damaged}


def row_entries(plan: Plan) -> list[Entry]:
    """Each row's entry: that of its first seed. A grid's points and a choice's candidates are no rows."""
    return [
        entry
        for entry in plan.entries
        if not (entry.values or entry.candidate_for) and plan.seeds_of(entry)[0] is entry
    ]


def _scored(sweep: StoredSweep, score_cache: ScoreCache, entry: Entry) -> tuple[Row, list[Blind]]:
    blind = _blind(sweep, score_cache, sweep.plan.seeds_of(entry))
    return _row(sweep, score_cache, entry, blind), blind


def _blind(sweep: StoredSweep, score_cache: ScoreCache, entries: list[Entry]) -> list[Blind]:
    """On the folds that are done. Until one is, on all of them."""
    started = any(sweep.folds.get(entry.key) for entry in entries)
    by_patient = {}
    for name in dict.fromkeys(name for entry in entries for name in entry.folds):
        done = [(e, [f.fold for f in sweep.folds.get(e.key, []) if f.patient == name]) for e in entries]
        runs = [
            score_cache.blind(e, name, folds)
            for e, folds in done
            if folds or (name in e.folds and not started)
        ]
        if runs:
            by_patient[name] = {
                model: over_seeds([run[model] for run in runs if model in run]) for model in runs[0]
            }
    return blind_rows(by_patient, {name: score_cache.person(name) for name in by_patient})


def _row(sweep: StoredSweep, score_cache: ScoreCache, entry: Entry, blind: list[Blind]) -> Row:
    plan, entries = sweep.plan, sweep.plan.seeds_of(entry)
    folds = [fold for one in entries for fold in sweep.folds.get(one.key, [])]
    by_seed = [_patients(sweep, score_cache, one) for one in entries]
    joined: list[Metrics] = [
        over_seeds([of_seed[name] for of_seed in by_seed if name in of_seed])
        | {"folds_expected": sum(one.folds.get(name, 0) for one in entries)}
        for name in sorted({name for of_seed in by_seed for name in of_seed})
    ]
    lost = [patient["patient"] for patient in joined if patient.pop("lost", False)]
    patients = cast(list[PatientResult], joined)
    ran = what_ran(folds, patients)
    for patient in patients:
        patient["published"] = published_for_patient(plan, entry, patient, ran)
    tested, expected = _mark_above_chance(patients), sum(sum(one.folds.values()) for one in entries)
    uncovered_hours = sum(patient["uncovered_hours"] for patient in patients)

    def cost(name: str) -> float | None:
        return mean([fold.metrics.get(name) for fold in folds])

    row: Row = {
        "sweep": plan.name,
        "model": entry.model,
        "name": published_name(entry),
        "label": entry.title,
        "listed": entry.given.get("label", entry.name),
        "corpus": plan.dataset["corpus"],
        "dataset": plan.dataset["name"],
        "train_data": plan.train_data.get("name"),
        "protocol": entry.protocol.name,
        "task": entry.protocol.task,
        "split": entry.protocol.split,
        "simulated": plan.dataset["simulated"],
        "leaks": entry.protocol.leaks,
        "null_control": entry.control,
        "external": entry.external,
        "on_folds": not entry.unsplit,
        "audit": plan.name if plan.audit else None,
        "own_settings": own_settings(entry),
        "alarm_budget_per_hour": entry.protocol.alarm_budget_per_hour,
        "pretrained_on": entry.pretrained_on,
        "trials": entry.trials,
        "training": plan.training,
        "paper_model": reported_as(entry),
        "seeds": [plan.seed_of(one) for one in entries],
        "seed_spread": seed_spread(by_seed),
        "folds_done": len(folds),
        "folds_expected": expected,
        "patients_scored": sum(patient["auc"] is not None for patient in patients),
        "own_floor": blind if 0 < len(folds) < expected or uncovered_hours else None,
        "patients_expected": len(entry.folds),
        "patients_left_out": score_cache.left_out(entry),
        "uncovered_hours": uncovered_hours,
        "seizures": None if entry.protocol.leaks else total(patients, "seizures"),
        "seizures_within_4h": total(patients, "seizures_within_4h") if patients else None,
        **cohort_metrics(patients),
        "patients_above_chance": sum(bool(p["above_chance"]) for p in tested) if tested else None,
        "patients_chance_tested": len(tested),
        "patients_powerless": sum(p >= LEVEL for p in _corrected(tested, "least_p_value"))
        if tested
        else None,
        "parameters": mean([_member_size(fold) for fold in folds]),
        "members": ran.members,
        "infer_ms_per_window": cost("infer_ms_per_window"),
        "training_s": cost("training_s"),
        "group": group_id(plan, entry),
        "rank": None,
        "skill": cast(Skill, None),  # both are set once the whole group is known
        "search": search_report(score_cache, sweep, entries),
        "failures": [cause for one in entries for cause in sweep.failures.get(one.key, [])],
        "patients": patients,
        "unranked": None,
        "notes": [],
        "warnings": [],
        "published": [],
        "excluded": entry.excluded,
        "command": reproduce_command(plan, entry),
        "mlflow": {
            "experiment_id": sweep.run.experiment,
            "run_id": sweep.run.id,
            "filter": runs_filter(plan, entry),
        },
    }
    faults = faults_of_row(plan, entry, folds, lost)
    notes = [*faults.values(), *row_notes(row, sweep, entries, folds)]
    return row | {
        "unranked": next(iter(faults), None) or unranked(row),
        "notes": list(map(str, notes)),
        "warnings": warnings_among(notes),
        "published": [_with_floor(item, entry, blind) for item in published_beside(plan, entry, row, ran)],
    }


def _patients(sweep: StoredSweep, score_cache: ScoreCache, entry: Entry) -> dict[str, Metrics]:
    found = {}
    for name, of_patient in groupby(sweep.folds.get(entry.key, []), key=lambda fold: fold.patient):
        folds = list(of_patient)
        found[name] = {
            "patient": name,
            "person": score_cache.person(name),
            "folds_done": len(folds),
            "folds_expected": entry.folds[name],
            "lost": False,
            **score_cache.metrics(entry, folds),
            "uncovered_hours": sum(fold.details.get("uncovered_hours", 0.0) for fold in folds),
            "above_chance": None,
        }
    return found


def _member_size(fold: FoldResult) -> float | None:
    """A searched fold records the size of its whole ensemble."""
    size = fold.metrics.get("parameters")
    return size and size / (len(fold.details.get("members", ())) or 1)


def _with_floor(item: PaperMetric, entry: Entry, blind: list[Blind]) -> PaperMetric:
    """What the best blind baseline has in a published figure's metric, under our protocol."""
    best = best_blind(blind) if item["task"] == entry.protocol.task else None
    return item | {
        "floor": metric_value(best or {}, item["metric"]),
        "floor_model": best["model"] if best else None,
    }


def _mark_above_chance(patients: list[PatientResult]) -> list[PatientResult]:
    """A patient is above chance where both tests say so after Holm's correction. Returns those who were tested."""
    tested = [patient for patient in patients if patient["p_value"] is not None]
    corrected = [_corrected(tested, name) for name in ("p_value", "surrogate_p_value")]
    for patient, *p_values in zip(tested, *corrected, strict=True):
        patient["above_chance"] = max(p_values) < LEVEL
    return tested


def _corrected(tested: list[PatientResult], name: str) -> list[float]:
    return holm([metric_value(patient, name) or 0 for patient in tested])
