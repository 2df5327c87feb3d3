"""How one row's model was trained, tuned and made to raise alarms, from the records of its finished folds."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

from preictal.results.leaderboard.search_report import by_rules, faults_of, most_members
from preictal.results.published.record import PAPERS
from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import Entry
from preictal.tracking.runs import ENTRY, KIND
from preictal.typed import Row
from preictal.wording import counted, listed
from preictal_models.base import NO_NETWORK
from preictal_models.recipe import Recipe

KINDS = {
    "bandpower": "a class-weighted logistic regression on the log power of five bands in each channel",
    "boosted-features": "class-weighted boosted trees on spectral and connectivity features",
    "emd-svm": "a class-weighted support vector machine on features of empirical modes",
}
SAMPLING = {
    "balanced": "a new class-balanced draw of windows in each epoch",
    "balanced-once": "one class-balanced draw of windows",
    "all": "every labelled window",
}
WATCHED = {
    "training-loss": "its training loss converged",
    "training-accuracy": "its training accuracy stopped rising",
    "validation-loss": "its loss on held-back training windows stopped falling",
}
OF_THE_LOOP = {"learning_rate", "batch_size", "patience"}
STATED = ("Its own:", "Preictal's defaults that it used:", "It is tested untrained.", "Turned off:")


def folds_of(sweep: StoredSweep, entry: Entry) -> list[FoldResult]:
    """Of all its row's seeds."""
    return [fold for seeded in sweep.plan.seeds_of(entry) for fold in sweep.folds.get(seeded.key, [])]


def is_users(entry: Entry) -> bool:
    return entry.plugin_source is not None or bool(entry.plugin_code)


def was_searched(fold: FoldResult) -> bool:
    return fold.details.get("chosen_trial") is not None


def model_methods(sweep: StoredSweep, entry: Entry, row: Row) -> str:
    failed = f", and {len(row['failures'])} failed" * bool(row["failures"])
    if not (folds := folds_of(sweep, entry)):
        return f"It has no result: none of its {counted(row['folds_expected'], 'fold')} is done{failed}."
    sentences = [
        *(_external(entry) if entry.external else _trained(sweep, entry, row, folds)),
        *_alarms(entry, folds),
    ]
    if entry.pretrained_on:
        sentences.append(f"Its makers declare that it was pretrained on {listed(entry.pretrained_on)}.")
    if row["folds_done"] < row["folds_expected"]:
        sentences.append(
            f"Its result is partial: {row['folds_done']} of {row['folds_expected']} folds are done, "
            f"of {counted(len(row['patients']), 'patient')}{failed}."
        )
    if row["uncovered_hours"]:
        sentences.append(f"It leaves {row['uncovered_hours']:.2f} h of the scored time without a prediction.")
    return " ".join(sentences)


def spread(values: Iterable[float], digits: int = 6) -> str:
    """One value, or the least and the most."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{value:.{digits}g}" for value in (ordered[0], ordered[-1])))


def _external(entry: Entry) -> list[str]:
    if entry.unsplit:
        return ["The predictions were made elsewhere, and scored without a split."]
    return ["It was trained outside Preictal, so that it kept to this split rests on its authors' word."]


def _trained(sweep: StoredSweep, entry: Entry, row: Row, folds: list[FoldResult]) -> Iterator[str]:
    routes = {fold.details.get("route", {}).get("reason") for fold in folds}
    network = entry.params.keys() >= OF_THE_LOOP and NO_NETWORK not in routes
    yield (
        f"It was {_kind(entry, network)}" + f", with {row['own_settings']}" * bool(row["own_settings"]) + "."
    )
    if minutes := [m for fold in folds if (m := fold.params.get("history_min", entry.history_min))]:
        yield f"Besides each window it read up to {max(minutes):g} min of the signal before it."
    if entry.looks_ahead:
        yield "Each recording was scaled as a whole, which looks ahead."
    if cases := [len(sources) for fold in folds if (sources := fold.details.get("sources"))]:
        yield f"It was pretrained on other people's labelled windows, from {spread(cases)} cases."
    if network:
        yield from _network(sweep.plan.max_epochs, entry, folds)
    yield from _search(sweep, entry, folds, network)
    rules = by_rules(folds)
    if 1 in rules:
        kept = ["the best epoch"] * network + [f"the best of {entry.trials} trials"] * (entry.trials > 1)
        yield "Some folds follow Preictal 0.2.0's rules" + (f", which kept {listed(kept)}." if kept else ".")
    if faults := faults_of(2, rules.get(2, [])):
        yield f"Some folds follow Preictal 0.3.0's rules, which {faults}."
    seeds = [sweep.plan.seed_of(one) for one in sweep.plan.seeds_of(entry) if sweep.folds.get(one.key)]
    if len(seeds) > 1:
        yield f"It was run with the seeds {listed(seeds)}, and each patient's metrics are the mean over them."
    else:
        yield f"The seed was {seeds[0]}."


def _kind(entry: Entry, network: bool) -> str:
    name, _, variant = entry.name.partition("/")
    if is_users(entry):
        file = entry.given.get("file")
        kind = "neural network" if network else "model, fitted by its own code"
        return f"the user's own {kind}" + (f" ({PurePath(file).name})" if file else "")
    if name in KINDS:
        return KINDS[name]
    source = f" of {PAPERS[name].citation}" if name in PAPERS else ""
    return (
        f"the {'neural network' if network else 'model'} {name}{source}"
        + f", in the variant {variant}" * bool(variant)
    )


def _network(max_epochs: int, entry: Entry, folds: list[FoldResult]) -> Iterator[str]:
    recipe, epochs = (
        Recipe(**entry.recipe),
        [fold.metrics["epochs"] for fold in folds if "epochs" in fold.metrics],
    )
    if entry.recipe:
        yield (
            f"It was trained by the recipe of {PAPERS[entry.paper].citation}, without Preictal's additions."
            if entry.paper
            else "No paper gives it a recipe, so it was trained without Preictal's additions."
        )
    if is_users(entry):  # its file may change any part of the loop, and each fold noted which
        yield from dict.fromkeys(
            n for fold in folds for n in fold.details.get("notes", ()) if n.startswith(STATED)
        )
    elif not entry.recipe and 1 not in by_rules(folds):
        yield f"It was trained with Preictal's {listed(recipe.switches(True))}."
    if not any(epochs) or 1 in by_rules(folds):
        return
    batches = [size for fold in folds if (size := fold.details.get("batch_size"))]
    yield (
        f"Training ran for {spread(epochs)} epoch{'s' * (max(epochs) > 1)}, on {SAMPLING[recipe.sampling]}"
        + (f", in batches of {spread(batches)}." if batches else ".")
    )
    if (early := sum(count < max_epochs for count in epochs)) == len(epochs):
        yield f"It stopped once {WATCHED[recipe.watched]}."
    elif early:
        yield f"In {early} of {len(epochs)} folds it stopped once {WATCHED[recipe.watched]}, and else at the limit."
    else:
        yield "It ran to the limit on epochs in every fold."


def _search(sweep: StoredSweep, entry: Entry, folds: list[FoldResult], network: bool) -> Iterator[str]:
    if name := entry.chosen_on_test:
        yield f"For each patient, {name} took the value with the best test accuracy."
        return
    if not (searched := [fold for fold in folds if was_searched(fold)]):
        yield "No setting was searched" + ", for lack of validation data" * (entry.trials > 1) + "."
        return
    where = "each fold" if len(searched) == len(folds) else f"{len(searched)} of {len(folds)} folds"
    if entry.search:
        yield (
            f"In {where} Optuna's {sweep.plan.sampler} sampler ran {entry.trials} trials"
            f"{', with pruning,' * (sweep.plan.prune and network)} on validation data that was cut from the "
            f"training side, over {listed(entry.search)}."
        )
    else:
        yield "It has no parameter to search."
    keys = {one.key for one in sweep.plan.seeds_of(entry)}
    if failed := sum(run.tags[KIND] == "trial" and run.tags[ENTRY] in keys for run in sweep.failed):
        yield f"In all, {counted(failed, 'trial')} failed."
    if (most := most_members(searched)) > 1:
        yield (
            f"Up to {most} of the best configurations were trained again on the whole training side, and their "
            "probabilities averaged."
        )
    elif entry.search:
        yield "One configuration was selected, and trained again on the whole training side."
    if len(searched) < len(folds):
        yield "The other folds could spare no validation data, and kept the default settings."


def _alarms(entry: Entry, folds: Sequence[FoldResult]) -> Iterator[str]:
    if entry.protocol.leaks:
        return
    rules, budget = [fold.rule for fold in folds], folds[0].rule.budget_per_hour
    lengths_s, thresholds = [rule.filter_length_s for rule in rules], [rule.threshold for rule in rules]
    by_fold = ", depending on the fold" * (len(set(zip(lengths_s, thresholds, strict=True))) > 1)
    filtered = f"The filter length was {spread(lengths_s)} s"
    if budget:
        began = f"It began at {spread(thresholds, 3)}" + ", from the training side's scores" * any(
            rule.quiet_peaks for rule in rules
        )
        yield (
            f"{filtered}, and the threshold aimed at {budget:g} false alarms an hour. {began}, and was renewed "
            "from the test side's own past scores, without their labels."
        )
    else:
        yield f"{filtered}, and the threshold {spread(thresholds, 4)}{by_fold}."
    free = [
        words
        for name, words in (("filter_length_s", "filter length"), ("threshold", "threshold"))
        if len(entry.alarm_search.get(name, ())) != 1 and not (budget and name == "threshold")
    ]
    if free and any(map(was_searched, folds)):
        yield f"A fold's search chose its {listed(free)} without test data."
    if learned := [
        fold.rule
        for fold in folds
        if entry.protocol.learned_warning and "learned_preictal_min" in fold.metrics
    ]:
        yield (
            f"Its warning lasted the preictal interval that it learned, {spread(r.warning_min for r in learned)} min, "
            "and the least lead was scaled with that."
        )
