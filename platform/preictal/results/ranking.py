"""Which rows may be ranked together, their ranks, and how sure the lead is."""

from collections import Counter
from itertools import combinations
from typing import Any

from preictal.evaluation.chance import LEVEL
from preictal.results.statistics import DECIMALS, holm, interval, signed_rank
from preictal.storage.depot import digest
from preictal.storage.records import Entry, Plan
from preictal.wording import counted

Row = dict[str, Any]

FEWEST_PATIENTS = 6  # with fewer, no signed-rank test can reach 5 %
_SHARED = ("dataset", "simulated", "protocol", "task", "split", "leaks", "null_control", "external")


def group_id(plan: Plan, entry: Entry) -> str:
    """Data is known by its content. External predictions meet no split, so they stand apart."""
    data = {patient: plan.fingerprints.get(patient, plan.dataset["root"]) for patient in entry.folds}
    return digest(data or plan.dataset["root"], entry.protocol.name, entry.control, entry.external)


def unranked(row: Row) -> str | None:
    """Why a row takes no rank."""
    reasons = {
        "no patient": not row["folds_expected"],
        "partial": row["folds_done"] < row["folds_expected"],
        "uncovered time": row["uncovered_hours"],
        "leaks": row["leaks"],
        "null control": row["null_control"],
        "no AUC": row["auc"] is None,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def rank(rows: list[Row]) -> list[Row]:
    """Set each row's `rank` by AUC within its group, and describe the groups: real, honest and large ones first."""
    members: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        members.setdefault(row["group"], []).append(index)
    groups = []
    for group, indices in members.items():
        indices.sort(key=lambda i: (bool(rows[i]["unranked"]), -(rows[i]["auc"] or 0)))
        own = [rows[i] for i in indices]
        ranked, models = [row for row in own if not row["unranked"]], Counter(row["model"] for row in own)
        for row in ranked:
            row["rank"] = 1 + sum(round(other["auc"] - row["auc"], DECIMALS) > 0 for other in ranked)
        for row in own:
            row["label"] = row["model"] + (f" ({row['sweep']})" if models[row["model"]] > 1 else "")
        about = {name: own[0][name] for name in (*_SHARED, "patients_expected", "folds_expected")}
        groups.append(
            {"id": group, **about, "rows": indices, "verdict": verdict(own) + _unequal_effort(ranked)}
        )
    return sorted(groups, key=lambda g: (g["simulated"], g["leaks"] or g["null_control"], -len(g["rows"])))


def paired_tests(rows: list[Row], metric: str) -> list[Row]:
    """Every two rows of one group, over the patients that both have a figure for. Holm covers all pairs."""
    tests = []
    for first, second in combinations(rows, 2):
        theirs = {p["patient"]: p[metric] for p in second["patients"] if p[metric] is not None}
        both = [p for p in first["patients"] if p[metric] is not None and p["patient"] in theirs]
        if gaps := [p[metric] - theirs[p["patient"]] for p in both]:
            p_value, effect = signed_rank(gaps)
            tests.append(
                {
                    "first": first["label"],
                    "second": second["label"],
                    "patients": len(gaps),
                    "higher": sum(round(gap, DECIMALS) > 0 for gap in gaps),
                    "lower": sum(round(gap, DECIMALS) < 0 for gap in gaps),
                    "difference": sum(gaps) / len(gaps),
                    "interval": interval(gaps),
                    "effect_size": effect,
                    "p_value": p_value,
                }
            )
    corrected = holm([test["p_value"] for test in tests])
    return [test | {"corrected_p_value": p} for test, p in zip(tests, corrected, strict=True)]


def verdict(rows: list[Row]) -> str:
    """Which of a group's rows, given best first, is best, and how sure that is."""
    ranked = [row for row in rows if row["rank"]]
    if not ranked:
        return _why_none(rows[0])
    best = ranked[0]
    if len(ranked) == 1:
        return f"{best['label']} has AUC {best['auc']:.3f}. No other finished model shares its test."
    leads = [test for test in paired_tests(ranked, "auc") if test["first"] == best["label"]]
    gap = best["auc"] - ranked[1]["auc"]
    if ranked[1]["rank"] == 1:
        return f"{' and '.join(row['label'] for row in ranked if row['rank'] == 1)} tie at AUC {best['auc']:.3f}."
    margin = f"{gap:.3f}" if gap >= 0.0005 else "less than 0.001"
    start = f"{best['label']} leads with AUC {best['auc']:.3f}, {margin} ahead of {ranked[1]['label']}."
    patients = sum(patient["auc"] is not None for patient in best["patients"])
    if patients < FEWEST_PATIENTS:
        return f"{start} With {counted(patients, 'patient')}, no test can tell that from luck."
    clear = {t["second"] for t in leads if t["corrected_p_value"] < LEVEL and t["effect_size"] > 0}
    close = [row["label"] for row in ranked[1:] if row["label"] not in clear]
    how = f"not clearly better than {' or '.join(close)}" if close else "clearly better than every other"
    return f"{start} Over {patients} patients it is {how} (paired test, corrected, at 5 %)."


def _unequal_effort(ranked: list[Row]) -> str:
    trials = sorted({row["trials"] for row in ranked})
    return f" Searches were unequal: {trials[0]} to {trials[-1]} trials." if len(trials) > 1 else ""


def _why_none(row: Row) -> str:
    if not row["folds_expected"]:
        return "No patient can be tested under this protocol."
    if row["leaks"]:
        return (
            "Neighbouring windows lie on both sides of this split, so it measures the leak and is not ranked."
        )
    if row["null_control"]:
        return "The onsets are shams, so a sound result is near AUC 0.5. It is not ranked."
    return "Nothing is ranked until a model has a figure for every fold and all scored time."
