"""What a search chose, how steadily, and what it gained on test data. A report: nothing is chosen by it."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from statistics import median_low
from typing import Any

import numpy as np

from preictal.evaluation.scoring import mean
from preictal.results.published.symbols import symbol
from preictal.results.statistics import by_person, interval
from preictal.results.stored.score_cache import ScoreCache
from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import EARLIER_RULES, RULES, Entry
from preictal.typed import Gain, SearchReport, Setting
from preictal.wording import Aside, counted

NEAR = 1 / 6  # of a range, on either side: so a third of the folds agree by luck
ALARM_AXES: dict[str, Any] = {
    "filter_length_s": {"choices": ()},
    "threshold": {"low": 0, "high": 1, "log": False},
}
MOST_NAMED = 6


def search_report(
    score_cache: ScoreCache, sweep: StoredSweep, entries: Sequence[Entry]
) -> SearchReport | None:
    """For the entries of one row, one for each seed. None without a search."""
    entry = entries[0]
    folds = [
        fold
        for seeded in entries
        for fold in sweep.folds.get(seeded.key, [])
        if fold.details.get("chosen_trial") is not None
    ]
    if entry.trials == 1 or not folds:
        return None
    averaged = [_trials(fold) for fold in folds]
    return {
        **_gain(score_cache, sweep, entries),
        "folds": len(folds),
        "members": float(np.mean([len(trials) for trials in averaged])),
        "paper_kept": float(np.mean([0 in trials for trials in averaged])),
        "settings": list(_settings(entry, folds)),
    }


def most_members(folds: Sequence[FoldResult]) -> int:
    """The configurations that the largest of these folds' ensembles averages."""
    return max((len(_trials(fold)) for fold in folds), default=1)


def by_rules(folds: Sequence[FoldResult]) -> dict[int, list[FoldResult]]:
    """The folds that were trained here, under the number of the rules that they followed, oldest first."""
    found = defaultdict(list)
    for fold in _trained(folds):
        found[fold.details.get("rules", 1)].append(fold)
    return dict(sorted(found.items()))


def release_of(rules: int) -> str:
    return EARLIER_RULES.get(rules, "a later release")


def _trained(folds: Sequence[FoldResult]) -> list[FoldResult]:
    return [fold for fold in folds if "chosen_trial" in fold.details]  # external predictions are not


def training_notes(by_seed: Mapping[int, Sequence[FoldResult]]) -> Iterator[str]:
    """What a row must say of how its folds were trained."""
    folds = [fold for of_seed in by_seed.values() for fold in of_seed]
    if (most := most_members(folds)) > 1:
        yield Aside(
            f"An ensemble: a fold averages the probabilities of up to {most} of its search's configurations."
        )
    idle = {seed: [f for f in its if f.details.get("learned_nothing")] for seed, its in by_seed.items()}
    if count := sum(map(len, idle.values())):
        named = (f"seed {seed}: " * (len(idle) > 1) + _named(some) for seed, some in idle.items() if some)
        yield (
            f"Learned nothing in {count} of {counted(len(folds), 'fold')} ({'; '.join(named)}): "
            "the model cannot tell its own training windows apart."
        )
    yield from _rules_notes(by_rules(folds))


def _rules_notes(groups: dict[int, list[FoldResult]]) -> Iterator[str]:
    earlier = {rules: folds for rules, folds in groups.items() if rules != RULES}
    if len(groups) > 1:
        named = (
            f"Trained and chosen by the rules of {release_of(rules)}: {_named(folds, None)}."
            for rules, folds in earlier.items()
        )
        rest = " The other folds follow the present rules." * (RULES in groups)
        yield f"Resumed after an upgrade. {' '.join(named)}{rest}"
    for rules, folds in groups.items():
        if len(groups) == 1 and (faults := faults_of(rules, folds)):
            yield (
                f"Trained and chosen by the rules of {release_of(rules)}, which {faults}. "
                "To train it by the present rules, run the sweep under another --name."
            )
        by = "the present rules" if rules == RULES else f"the rules of {release_of(rules)}"
        for older in range(1, rules):
            if mixed := _selected_under(folds, older):
                yield f"Trained by {by}, but selected from trials that {release_of(older)} ran: {_named(mixed, None)}."


def faults_of(rules: int, folds: Sequence[FoldResult]) -> str:
    """What earlier rules did to these folds that the present ones do not. Empty if it made no difference."""
    if rules != 2:
        return "often stopped a network too soon" * (rules == 1)
    network = any("batch_size" in fold.params for fold in folds)
    searched = any(fold.details.get("chosen_trial") is not None for fold in folds)
    faults = {
        "let an artefact cost a network more": network,
        "shrank a batch size that was given or searched": network,
        "chose the alarm settings on validation data alone": searched,
    }
    return ", and ".join(fault for fault, applies in faults.items() if applies)


def _selected_under(folds: Sequence[FoldResult], rules: int) -> list[FoldResult]:
    """The folds with a member whose trial followed these rules."""
    return [f for f in folds if any(member["rules"] == rules for member in f.details.get("members", ()))]


def _named(folds: Sequence[FoldResult], most: int | None = MOST_NAMED) -> str:
    patients: dict[str, set[int]] = defaultdict(set)
    for fold in folds:
        patients[fold.patient].add(fold.fold)
    names = [
        f"{p} fold{'s' * (len(indices) > 1)} {', '.join(map(str, sorted(indices)))}"
        for p, indices in patients.items()
    ]
    return "; ".join(names[:most]) + "; and others" * (names[:most] != names)


def _trials(fold: FoldResult) -> list[int | None]:
    members = fold.details.get("members", [{"trial": fold.details.get("chosen_trial")}])
    return [member["trial"] for member in members]


def _settings(entry: Entry, folds: Sequence[FoldResult]) -> Iterator[Setting]:
    papers = entry.params | {name: getattr(entry.protocol, name) for name in ALARM_AXES}
    fixed = ALARM_AXES if entry.protocol.leaks else ["threshold"] * bool(entry.protocol.alarm_budget_per_hour)
    for name, axis in (entry.search | {k: v for k, v in ALARM_AXES.items() if k not in fixed}).items():
        values = [fold.params[name] for fold in folds]
        if "choices" in axis:
            ((text, agreeing),) = Counter(map(json.dumps, values)).most_common(1)
            chosen = json.loads(text)
        else:
            chosen = median_low(values)
            agreeing = sum(abs(_place(value, axis) - _place(chosen, axis)) <= NEAR for value in values)
        yield {
            "name": name,
            "symbol": symbol(entry, name),
            "paper": papers[name],
            "chosen": chosen,
            "steadiness": agreeing / len(values),
            "values": values,
        }


def _place(value: float, axis: dict[str, Any]) -> float:
    """From 0 to 1 within the range. The paper's own value may lie outside a user's range."""
    low, high, at = (
        math.log(max(x, 1e-300)) if axis["log"] else x for x in (axis["low"], axis["high"], value)
    )
    return float((at - low) / ((high - low) or 1))


def _gain(score_cache: ScoreCache, sweep: StoredSweep, entries: Sequence[Entry]) -> Gain:
    """Seeds are averaged first: they repeat the same patients, and must not narrow the interval."""
    patients, by_fold = defaultdict(list), defaultdict(list)
    for entry in entries:
        compared = (fold for fold in sweep.folds.get(entry.key, []) if "unsearched" in fold.details)
        for patient, of_patient in groupby(compared, key=lambda fold: fold.patient):
            folds = list(of_patient)
            pair = score_cache.metrics(entry, folds)["auc"], score_cache.unsearched_auc(entry, folds)
            if None not in pair:
                patients[patient].append(pair)
            for fold in folds:
                if (paper := score_cache.unsearched_auc(entry, [fold])) is not None:
                    by_fold[patient, fold.fold].append((fold.tally.auc or 0) - paper)
    pairs = [np.array(of_patient, float).mean(axis=0).tolist() for of_patient in patients.values()]
    gains = [searched - paper for searched, paper in pairs]
    people = by_person([{"person": score_cache.person(patient)} for patient in patients], gains)
    return {
        "auc": mean([searched for searched, _ in pairs]),
        "paper_auc": mean([paper for _, paper in pairs]),
        "gain": mean(gains),
        "interval": interval(
            people if len(people) > 1 else [mean(of_patient) for of_patient in by_fold.values()]
        ),
        "interval_over": "people" if len(people) > 1 else "folds",
    }
