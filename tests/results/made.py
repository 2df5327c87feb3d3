"""Sweeps written by hand, for rules that no small real sweep can reach."""

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.protocol import PRESETS
from preictal.evaluation.scoring import Tally
from preictal.results.leaderboard.board import board_of
from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import Entry, Plan
from preictal.tracking.store import StoredRun

RUN = StoredRun("run", "1", "FINISHED", 0, 1, "")
# Guo et al., Table I
CLEP_CASES = [1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 13, 14, 16, 17, 18, 20, 21, 22, 23]
CLEP_SEIZURES = dict(
    zip(
        (f"chb{n:02}" for n in CLEP_CASES),
        [7, 3, 6, 5, 7, 3, 5, 4, 6, 3, 5, 6, 8, 3, 6, 8, 4, 3, 7],
        strict=True,
    )
)


def made(model="clep-sts-net", seizures=CLEP_SEIZURES, aucs=None, protocol=PRESETS["clep"], **changes):
    """One fold per seizure, each predicted. `changes` go to the entry, the plan, its data set or each fold."""

    def taken(*names):
        return {name: changes.pop(name) for name in names if name in changes}

    dataset = {"name": "chbmit", "corpus": "chbmit", "root": "/data", "simulated": False}
    dataset |= taken("corpus", "root", "simulated")
    settings = {"name": "study", "fingerprints": {p: p for p in seizures}} | taken(
        "name", "fingerprints", "max_epochs"
    )
    details, missing = taken("uncovered_hours"), changes.pop("missing", 0)
    lit, surrogate = changes.pop("lit", {}), changes.pop("surrogate", {})
    label = changes.pop("label", model)
    if changes.get("external"):
        changes["given"] = {"predictions": "/table.csv"}
    entry = Entry(label, model, protocol, folds=dict(seizures), **changes)
    folds = []
    for patient, auc in zip(seizures, aucs or [0.9] * len(seizures), strict=True):
        odds = [1 - surrogate.get(patient, 0.1), surrogate.get(patient, 0.1)]
        counts = Tally(
            1, 1, 1, 4.0, 5.0, 1000, lit.get(patient, 100), [10.0], odds, [auc], [[8, 2], [1, 9]], 15, 0
        )
        rule = AlarmRule.of(protocol)
        folds += [
            FoldResult(RUN, patient, i, rule, counts, {}, {}, details) for i in range(seizures[patient])
        ]
    plan = Plan("id", dataset=dataset, entries=[entry], **settings)
    return StoredSweep(RUN, plan, {entry.key: folds[: len(folds) - missing]})


def row_of(*arguments, **changes):
    return board_of([made(*arguments, **changes)])["rows"][0]
