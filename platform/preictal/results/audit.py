"""An audit's ladder, and one sentence on how much of the score survives it."""

from typing import Any

from preictal.results.leaderboard import entry_row
from preictal.results.sweeps import StoredSweep

SPLITS = ("shuffled-windows", "leave-one-seizure-out", "chronological", "leave-one-patient-out")
CONTROL = "null-control"
CHANCE = 0.5
CLEAR = 0.1  # of AUC: smaller differences are within what a few patients' folds scatter by
COPIED = (
    "auc",
    "seizure_sensitivity",
    "false_alarms_per_hour",
    "leaks",
    "folds_done",
    "folds_expected",
    "excluded",
)


def audit_reports(sweep: StoredSweep) -> list[dict[str, Any]]:
    """One for each model that was audited under this sweep's name."""
    plan = sweep.plan
    ladders: dict[str, list[dict[str, Any]]] = {}
    for entry in plan.entries:
        row = entry_row(sweep, entry)
        step = {
            "split": CONTROL if entry.control else entry.protocol.split,
            "interval": row["intervals"]["auc"],
        }
        step |= {name: row[name] for name in COPIED}
        step["patients"] = [{"patient": p["patient"], "auc": p["auc"]} for p in row["patients"]]
        # A step that nobody could take keeps the listed name, where the others may bear an ablation's.
        listed = entry.given.get("label", entry.name)
        ladders.setdefault(listed, []).append(step | {"model": entry.model})
    about = {"sweep": plan.name, "dataset": plan.dataset["name"], "simulated": plan.dataset["simulated"]}
    return [
        about | {"listed": listed, "model": steps[0]["model"], "steps": steps, "verdict": verdict(steps)}
        for listed, steps in ladders.items()
    ]


def verdict(steps: list[dict[str, Any]]) -> str:
    by_split = {step["split"]: step for step in steps}
    if any(step["folds_done"] < step["folds_expected"] for step in steps):
        return "The audit is not finished, so it says nothing yet."
    scored = {split: step for split, step in by_split.items() if step["auc"] is not None}
    honest = scored.get("chronological") or scored.get("leave-one-seizure-out")
    shuffled, control = scored.get("shuffled-windows"), scored.get(CONTROL)
    if not honest or not shuffled:
        return "No patient has enough seizures to compare a leaking split with an honest one."
    how = (
        "forward in time"
        if honest["split"] == "chronological"
        else "on a left-out seizure (no chronological test was possible)"
    )
    if not (paired := _on_the_same_patients(shuffled, honest)):
        return "No patient has a score under both a leaking split and an honest one."
    leaking, real = paired
    start = f"AUC is {leaking:.2f} on shuffled windows and {real:.2f} {how}"
    low = honest["interval"][0] if honest["interval"] else real
    if real < CHANCE + CLEAR or low <= CHANCE:
        tail = ", so the shuffled score is the leak's" if leaking >= real + CLEAR else ""
        return f"{start}, which is not clearly above chance: none of the score is shown to survive{tail}."
    share = min(1.0, (real - CHANCE) / max(leaking - CHANCE, real - CHANCE))
    survives = f"{start}: {100 * share:.0f} % of the score above chance survives"
    if not (paired := _on_the_same_patients(honest, control) if control else []):
        return f"{survives}, but the recordings leave too little room to score a null control."
    real, sham = paired
    if real < sham + CLEAR:
        return f"{survives}, but sham onsets score {sham:.2f}, so it is not shown to come from the seizures."
    return f"{survives}, and sham onsets score only {sham:.2f}."


def _on_the_same_patients(*steps: dict[str, Any]) -> list[float]:
    """Each step's mean AUC over the patients that all of them score; empty where there are none."""
    aucs = [{p["patient"]: p["auc"] for p in step["patients"] if p["auc"] is not None} for step in steps]
    shared = [patient for patient in aucs[0] if all(patient in own for own in aucs)]
    return [sum(own[patient] for patient in shared) / len(shared) for own in aucs] if shared else []
