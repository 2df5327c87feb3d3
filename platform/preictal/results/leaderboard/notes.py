"""What a row must say besides its metrics."""

from collections.abc import Iterator

from preictal.evaluation.chance import caveats
from preictal.evaluation.exposure import seen
from preictal.evaluation.patients import FOLLOWING_HOURS
from preictal.results.leaderboard.budget_notes import budget_notes
from preictal.results.leaderboard.search_report import training_notes
from preictal.results.leaderboard.signal_notes import signal_notes
from preictal.results.leaderboard.skill import LOOKS_AT_TEST
from preictal.results.published.comparability import (
    own_settings,
)
from preictal.results.published.record import PAPERS
from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import Entry, Plan
from preictal.tracking.runs import ENTRY, KIND
from preictal.typed import Row
from preictal.wording import Aside, counted
from preictal_datasets.read_report import some

CLIP_HOURS = 0.25  # of scored time for each seizure


def row_notes(row: Row, sweep: StoredSweep, entries: list[Entry], folds: list[FoldResult]) -> list[str]:
    """`entries` are the row's, one for each seed."""
    entry, rules = entries[0], [fold.rule for fold in folds]
    by_seed = {sweep.plan.seed_of(one): sweep.folds.get(one.key, []) for one in entries}
    return [
        *_notes(row, entry),
        *budget_notes(entry.protocol, rules, row["false_alarms_per_hour"], row["patients"]),
        *_trial_notes(sweep, entries),
        *_fold_notes(entry, folds, by_seed),
        *map(Aside, caveats(row["patients"])),  # of single patients' tests, which no table of rows shows
    ]


def faults_of_row(plan: Plan, entry: Entry, folds: list[FoldResult], lost: list[str]) -> dict[str, str]:
    """Reasons to take no rank that the row's metrics do not show, each with the note that explains it."""
    faults = {}
    if dependent := [fold for fold in folds if fold.details.get("dependence")]:
        first = dependent[0]
        faults["depends on other windows"] = (
            f"It takes no rank, because a probability must depend on its window and declared past alone, and in "
            f"{counted(len(dependent), 'fold')} it does not. In {first.patient} fold {first.fold}, "
            f"{first.details['dependence']}. When it scores, a model must use no statistic of the batch, no "
            "window outside its `history_min`, no random number and no state that it keeps between calls."
        )
    if corpus := seen(entry.pretrained_on, plan.dataset, entry.folds):
        faults["has seen this data"] = (
            f"It was pretrained on {corpus}, which it is tested on, so it takes no rank."
        )
    if name := entry.chosen_on_test:
        chosen = ", ".join(dict.fromkeys(f"{fold.patient} {fold.params[name]:g}" for fold in folds))
        faults[LOOKS_AT_TEST] = (
            f"As in its paper, each patient has their best {name}. "
            "It is judged by test accuracy, so the row takes no rank" + (f": {chosen}." if chosen else ".")
        )
    elif entry.recipe and entry.looks_ahead:
        faults[LOOKS_AT_TEST] = (
            "As in its paper, each recording is scaled with its test windows, so it takes no rank."
        )
    if entry.protocol.meets_same_person:
        said = [
            faults.get(LOOKS_AT_TEST),
            "Other cases of a tested person may be trained on, which bars a rank.",
        ]
        faults[LOOKS_AT_TEST] = " ".join(filter(None, said))
    if lost:
        faults["lost files"] = f"The stored probabilities or timelines of {', '.join(lost)} cannot be read."
    return faults


def _notes(row: Row, entry: Entry) -> Iterator[str]:
    if row["folds_done"] < row["folds_expected"] and entry.unsplit:
        yield Aside(
            f"Partial: the table has {row['folds_done']} of {row['folds_expected']} patients. "
            "Its floor is of those alone."
        )
    elif row["folds_done"] < row["folds_expected"]:
        failed = f" {counted(len(row['failures']), 'fold')} failed." if row["failures"] else ""
        floor = " Its floor is of those folds alone." * bool(row["own_floor"])
        yield Aside(f"Partial: {row['folds_done']} of {row['folds_expected']} folds are done.{floor}{failed}")
    if 0 < row["patients_scored"] < row["patients_expected"]:
        lacking = [patient["patient"] for patient in row["patients"] if patient["auc"] is None]
        why = f" The test time of {some(lacking, 6)} lacks a class." if lacking else ""
        yield Aside(
            f"The AUC comes from {row['patients_scored']} of the {row['patients_expected']} patients.{why}"
        )
    if row["external"]:
        yield "External: Preictal scored these predictions, and cannot check what they were trained on."
    if row["uncovered_hours"]:
        yield (
            f"{row['uncovered_hours']:.2f} h of scored time have no prediction, so no false alarm counts there. "
            + (
                "Its floor leaves that time out too."
                if row["own_floor"]
                else "No floor can be scored on the rest."
            )
        )
    if settings := own_settings(entry, but=entry.values):
        yield Aside(f"Not the default settings: {settings}.")
    if entry.paper and entry.recipe:
        yield Aside(f"Trained as {PAPERS[entry.paper].citation} describes, without Preictal's additions.")
    elif entry.recipe:
        yield Aside("No paper gives it a recipe, so it is trained without Preictal's additions.")
    if entry.protocol.test_on == "balanced":
        yield "Each test keeps only as many interictal windows as preictal ones, so most of its time is not scored."
    if entry.pretrained_on:
        yield Aside(f"Declared as pretrained on: {', '.join(entry.pretrained_on)}.")
    if entry.looks_ahead:
        yield "Its preprocessing looks ahead over each recording, so it could not run live."
    hours = sum(patient["scored_hours"] or 0 for patient in row["patients"])
    if row["task"] == "detect" and row["seizures"] and hours < CLIP_HOURS * row["seizures"]:
        yield (
            "These are short clips around seizures. Much of their time lies within SzCORE's tolerance of one, so "
            "their event scores and daily rates say little about long recordings."
        )
    if row["seizures_within_4h"]:
        yield Aside(
            f"{row['seizures_within_4h']} of the {counted(row['seizures'] or 0, 'tested seizure')} "
            f"follow{'s' * (row['seizures_within_4h'] == 1)} another "
            f"within {FOLLOWING_HOURS} h."
        )


def _trial_notes(sweep: StoredSweep, entries: list[Entry]) -> Iterator[str]:
    """Points of a grid that share a fit share its trials."""
    fits = {entry.fit for entry in entries}
    keys = {entry.key for entry in sweep.plan.entries if entry.fit in fits}
    if failed := sum(run.tags[KIND] == "trial" and run.tags[ENTRY] in keys for run in sweep.failed):
        yield Aside(f"{counted(failed, 'trial')} failed, so the search was smaller than was asked for.")


def _fold_notes(entry: Entry, folds: list[FoldResult], by_seed: dict[int, list[FoldResult]]) -> Iterator[str]:
    if entry.untested:
        seizures = counted(sum(entry.untested.values()), "seizure")
        yield Aside(
            f"{seizures} of {', '.join(entry.untested)} could not be tested, for lack of a class to train on."
        )
    if not entry.protocol.pools_folds and (undefined := sum(fold.tally.auc is None for fold in folds)):
        yield Aside(
            f"In {counted(undefined, 'fold')} the test side lacks a class, so there is no AUC to count."
        )
    for name, what in (("train_seizures", "seizures"), ("train_windows_per_class", "windows of a class")):
        held = [fold.details["amounts"][name] for fold in folds if "amounts" in fold.details]
        if (asked := getattr(entry.protocol, name)) and (short := [count for count in held if count < asked]):
            yield (
                f"{len(short)} of {counted(len(folds), 'fold')} had fewer {what} to train on than the {asked} "
                f"asked for, down to {min(short)}."
            )
    yield from training_notes(by_seed)
    yield from signal_notes([fold.details for fold in folds])
    yield from dict.fromkeys(
        Aside(note) if note.startswith(f"{fold.patient} fold {fold.fold} ") else note
        for fold in folds
        for note in fold.details.get("notes", ())
    )
    if unsearched := sum(f.details.get("chosen_trial", 0) is None for f in folds) * (entry.trials > 1):
        yield f"In {unsearched} of {counted(len(folds), 'fold')} nothing was searched, for lack of validation data."
