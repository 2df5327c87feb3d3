"""An audit's ladder, and one sentence on how much of the score survives it."""

from preictal.evaluation.scoring import mean
from preictal.results.leaderboard.board import board_of
from preictal.results.leaderboard.floor import CHANCE, floor_for, floor_of
from preictal.results.leaderboard.skill import NEVER
from preictal.results.leaderboard.tables import rules_notes
from preictal.results.leaderboard.verdict import floor_words, skill_sentence
from preictal.results.stored.sweeps import StoredSweep
from preictal.tracking.store import Store
from preictal.typed import AuditStep, Ladder, Leaderboard
from preictal.wording import counted

SPLITS = ("shuffled-windows", "leave-one-seizure-out", "chronological", "leave-one-patient-out")
CONTROL = "null-control"
CLEAR = 0.1  # of AUC: smaller differences are within what a few patients' folds scatter by


def audit_reports(sweep: StoredSweep, store: Store) -> list[Ladder]:
    """One for each model that was audited under this sweep's name."""
    return ladders_of(board_of([sweep], store))


def ladder_title(ladder: Ladder) -> str:
    return f"Audit {ladder['sweep']}: {ladder['model']} on {ladder['dataset']}"


def ladders_of(board: Leaderboard) -> list[Ladder]:
    groups = {group["id"]: group for group in board["groups"]}
    ladders: dict[tuple[str, str], Ladder] = {}
    for row in (row for row in board["rows"] if row["audit"]):
        step: AuditStep = {
            "split": CONTROL if row["null_control"] else row["split"],
            "task": row["task"],
            "model": row["model"],
            "interval": row["intervals"]["auc"],
            "blind": floor_for(row, groups[row["group"]]),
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
            "warnings": row["warnings"],
            "patients_scored": row["patients_scored"],
            "patients": [{"patient": p["patient"], "auc": p["auc"]} for p in row["patients"]],
        }
        # A step that nobody could take keeps the listed name, where the others may bear an ablation's.
        begun: Ladder = {
            "sweep": row["sweep"],
            "dataset": row["dataset"],
            "simulated": row["simulated"],
            "listed": row["listed"],
            "model": row["model"],
            "steps": [],
            "verdict": "",
        }
        ladders.setdefault((row["mlflow"]["run_id"] or row["sweep"], row["listed"]), begun)["steps"].append(
            step
        )
    return [ladder | {"verdict": verdict(ladder["steps"])} for ladder in ladders.values()]


def verdict(steps: list[AuditStep]) -> str:
    by_split = {step["split"]: step for step in steps}
    if any(step["folds_done"] < step["folds_expected"] for step in steps):
        done, expected = (sum(step[n] for step in steps) for n in ("folds_done", "folds_expected"))
        return f"The audit is not finished, so it says nothing yet: {done} of {expected} folds have a result."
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
    shared = _scored_by_all(shuffled, honest)
    blind = honest["blind"]
    if len(shared) < len(_scored_by_all(honest)):
        blind = [
            one | {"auc": mean([p["auc"] for p in one["patients"] if p["patient"] in shared])}
            for one in blind
        ]
    start += _among(shuffled, honest)
    floor, shown = f"the floor of {floor_words(blind)}", honest["skill"]["shown"]
    low = honest["interval"][0] if honest["interval"] else real
    # Where the cohort is large enough its own test decides; a smaller one has only a rule of thumb.
    forecast = honest["skill"]["preictal_auc"]
    weak = real < floor_of(blind)[1] + CLEAR or low <= CHANCE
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
    among = _among(honest, control) if control else ""
    if real < sham + CLEAR:
        return f"{survives}, but sham onsets score {sham:.2f}{among}, so it is not shown to come from the seizures."
    return f"{survives}, and sham onsets score only {sham:.2f}{among}."


def _scored_by_all(*steps: AuditStep) -> set[str]:
    return set.intersection(*({p["patient"] for p in s["patients"] if p["auc"] is not None} for s in steps))


def _among(*steps: AuditStep) -> str:
    """What a sentence must add where its AUCs are of fewer patients than the steps tested."""
    shared = len(_scored_by_all(*steps))
    fewer = any(shared < len(step["patients"]) for step in steps)
    return f" (in the {counted(shared, 'patient')} with both AUCs)" * fewer


def _on_the_same_patients(*steps: AuditStep) -> list[float]:
    """Each step's mean AUC over the patients that all of them score; empty where there are none."""
    shared = _scored_by_all(*steps)
    aucs = [[p["auc"] or 0 for p in step["patients"] if p["patient"] in shared] for step in steps]
    return [sum(of_step) / len(shared) for of_step in aucs] if shared else []


def step_notes(steps: list[AuditStep]) -> list[str]:
    """Each warning once, after the steps that it is about."""
    about: dict[str, list[str]] = {}
    for step in steps:
        for note in step["warnings"]:
            about.setdefault(note, []).append(step["split"])
    notes = [
        note if len(names) == len(steps) else f"{', '.join(names)}: {note}" for note, names in about.items()
    ]
    return list(dict.fromkeys([*notes, *(note for step in steps for note in rules_notes(step))]))


def scored_text(step: AuditStep) -> str:
    """The patients whom a step's AUC comes from, and those that it tested where they are more."""
    scored, tested = step["patients_scored"], len(step["patients"])
    return f"{scored} of {tested}" if scored < tested else str(scored)
