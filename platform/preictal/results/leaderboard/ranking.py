"""Which rows may be ranked together, their ranks, and which of them show skill."""

from collections import Counter
from collections.abc import Mapping
from typing import cast

from preictal.results.leaderboard.floor import shared_floor
from preictal.results.leaderboard.skill import Judged, judge_skill
from preictal.results.leaderboard.verdict import verdict
from preictal.results.statistics import DECIMALS
from preictal.storage.artifacts import digest
from preictal.storage.records import Entry, Plan
from preictal.typed import Blind, Group, Row, Setup


def group_id(plan: Plan, entry: Entry) -> str:
    """Each audit stands apart: its steps are no rivals of a sweep's models, and must not change their verdict."""
    patients = [*entry.folds, *(plan.learned_from[entry.key] if plan.train_data else ())]
    data = {patient: plan.fingerprints.get(patient, plan.dataset["root"]) for patient in patients}
    return group_of(entry, data or plan.dataset["root"], *([plan.id] if plan.audit else []))


def group_of(entry: Entry, data: Mapping[str, str] | str, *apart: str) -> str:
    """Data is known by its content. External predictions without folds meet no split, so they stand apart."""
    return digest(data, entry.protocol.name, entry.control, entry.unsplit, *apart)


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


def rank(rows: list[Row], floors: list[list[Blind]]) -> list[Group]:
    """Set each row's `rank` and `skill`, given its blind baselines. Returns the groups: real, honest, large first."""
    members: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        members.setdefault(row["group"], []).append(index)
    groups: list[Group] = []
    for group, indices in members.items():
        indices.sort(key=lambda i: (bool(rows[i]["unranked"]), -(rows[i]["auc"] or 0)))
        group_rows = [rows[i] for i in indices]
        ranked, models = (
            [row for row in group_rows if not row["unranked"]],
            Counter(row["model"] for row in group_rows),
        )
        for row in ranked:
            row["rank"] = 1 + sum(
                round((other["auc"] or 0) - (row["auc"] or 0), DECIMALS) > 0 for other in ranked
            )
        judged = [
            (
                Judged(unranked=row["unranked"], patients=row["patients"], left_out=row["patients_left_out"]),
                floors[i],
            )
            for i, row in zip(indices, group_rows, strict=True)
        ]
        for row, skill in zip(group_rows, judge_skill(judged), strict=True):
            row["skill"] = skill
            row["label"] = row["model"] + (f" ({row['sweep']})" if models[row["model"]] > 1 else "")
        about = cast(Setup, {name: dict(group_rows[0])[name] for name in Setup.__annotations__})
        about["folds_expected"] = group_rows[0]["folds_expected"] // len(group_rows[0]["seeds"])
        about["external"] = not group_rows[0]["on_folds"]
        blind = shared_floor(group_rows, [floors[i] for i in indices])
        sweeps = list(dict.fromkeys(rows[i]["sweep"] for i in sorted(indices)))
        said = verdict(group_rows, blind)
        groups.append(
            {"id": group, **about, "sweeps": sweeps, "rows": indices, "blind": blind, "verdict": said}
        )
    return sorted(
        groups,
        key=lambda g: (g["simulated"], bool(g["audit"]), g["leaks"] or g["null_control"], -len(g["rows"])),
    )
