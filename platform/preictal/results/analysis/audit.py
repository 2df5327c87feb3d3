"""An audit's ladder, and one sentence on how much of the score survives it."""

from preictal.results.leaderboard.board import board_of, row_entries
from preictal.results.leaderboard.floor import CHANCE, floor_of
from preictal.results.leaderboard.skill import NEVER
from preictal.results.leaderboard.verdict import floor_words, skill_sentence
from preictal.results.stored.sweeps import StoredSweep
from preictal.tracking.store import Store
from preictal.typed import AuditStep, Ladder

SPLITS = ("shuffled-windows", "leave-one-seizure-out", "chronological", "leave-one-patient-out")
CONTROL = "null-control"
CLEAR = 0.1  # of AUC: smaller differences are within what a few patients' folds scatter by


def audit_reports(sweep: StoredSweep, store: Store) -> list[Ladder]:
    """One for each model that was audited under this sweep's name."""
    plan, board = sweep.plan, board_of([sweep], store)
    blind = {group["id"]: group["blind"] for group in board["groups"]}
    ladders: dict[str, list[AuditStep]] = {}
    for entry, row in zip(row_entries(plan), board["rows"], strict=True):
        step: AuditStep = {
            "split": CONTROL if entry.control else entry.protocol.split,
            "model": entry.model,
            "interval": row["intervals"]["auc"],
            "blind": blind[row["group"]],
            "auc": row["auc"],
            "fold_auc": row["fold_auc"],
            "skill": row["skill"],
            "unranked": row["unranked"],
            "seizure_sensitivity": row["seizure_sensitivity"],
            "false_alarms_per_hour": row["false_alarms_per_hour"],
            "leaks": row["leaks"],
            "folds_done": row["folds_done"],
            "folds_expected": row["folds_expected"],
            "excluded": row["excluded"],
            "patients": [{"patient": p["patient"], "auc": p["auc"]} for p in row["patients"]],
        }
        # A step that nobody could take keeps the listed name, where the others may bear an ablation's.
        listed = entry.given.get("label", entry.name)
        ladders.setdefault(listed, []).append(step)
    return [
        {
            "sweep": plan.name,
            "dataset": plan.dataset["name"],
            "simulated": plan.dataset["simulated"],
            "listed": listed,
            "model": steps[0]["model"],
            "steps": steps,
            "verdict": verdict(steps),
        }
        for listed, steps in ladders.items()
    ]


def verdict(steps: list[AuditStep]) -> str:
    by_split = {step["split"]: step for step in steps}
    if any(step["folds_done"] < step["folds_expected"] for step in steps):
        return "The audit is not finished, so it says nothing yet."
    if fault := next((step["unranked"] for step in steps if step["unranked"] in NEVER[1:]), None):
        return f"The model {fault}, so its scores say nothing. The leaderboard's notes explain this."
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
    floor, shown = f"the floor of {floor_words(honest['blind'])}", honest["skill"]["shown"]
    low = honest["interval"][0] if honest["interval"] else real
    # Where the cohort is large enough its own test decides; a smaller one has only a rule of thumb.
    forecast = honest["skill"]["preictal_auc"]
    weak = real < floor_of(honest["blind"])[1] + CLEAR or low <= CHANCE
    if shown is False or (shown is None and (weak or (forecast is not None and forecast < CHANCE + CLEAR))):
        tail = f", and shuffling adds {leaking - real:.2f}" if leaking >= real + CLEAR else ""
        survives = f"{start}, against {floor}: none of the score is shown to survive{tail}."
    else:
        share = min(1.0, (real - CHANCE) / max(leaking - CHANCE, real - CHANCE))
        start += f", against {floor}: {100 * share:.0f} % of the score above chance survives"
        survives = _beside_the_control(start, honest, control)
    return f"{survives} {skill_sentence(honest['skill'], honest['blind'])}"


def _beside_the_control(survives: str, honest: AuditStep, control: AuditStep | None) -> str:
    if not (paired := _on_the_same_patients(honest, control) if control else []):
        return f"{survives}, but the recordings leave too little room to score a null control."
    real, sham = paired
    if real < sham + CLEAR:
        return f"{survives}, but sham onsets score {sham:.2f}, so it is not shown to come from the seizures."
    return f"{survives}, and sham onsets score only {sham:.2f}."


def _on_the_same_patients(*steps: AuditStep) -> list[float]:
    """Each step's mean AUC over the patients that all of them score; empty where there are none."""
    aucs = [{p["patient"]: p["auc"] for p in step["patients"] if p["auc"] is not None} for step in steps]
    shared = [patient for patient in aucs[0] if all(patient in by_patient for by_patient in aucs)]
    return (
        [sum(by_patient[patient] for patient in shared) / len(shared) for by_patient in aucs]
        if shared
        else []
    )
