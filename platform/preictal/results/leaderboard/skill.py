"""One verdict for a cohort: does a row read something in the EEG that a clock does not know?

The unit is the person. Per-patient p-values are never combined, as they are not valid under drift or clusters.
"""

from collections.abc import Sequence
from typing import TypedDict

from preictal.evaluation.chance import LEVEL
from preictal.results.leaderboard.floor import CHANCE, best_blind
from preictal.results.statistics import by_person, holm, interval, t_test
from preictal.typed import Blind, Skill, TestedPatient

FEWEST_PEOPLE = 5  # four all land above a floor by luck once in 16 times, which is more than the level
# A fit on the clock is never exact, and a t-test would find even a trace of misfit that every patient shares.
CLOCK_MARGIN = 0.01
OWN_CLOCK = "its own clock part"
NEVER = ("leaks", "depends on other windows", "has seen this data")


class Judged(TypedDict):
    unranked: str | None
    patients: Sequence[TestedPatient]


def judge_skill(rows: Sequence[tuple[Judged, Sequence[Blind]]]) -> list[Skill]:
    """For a group's rows, each with its blind baselines. It must beat them all, so only rows are corrected for."""
    skills = [_skill(row, blind) for row, blind in rows]
    tested = [(skill, p) for skill in skills if (p := skill["p_value"]) is not None]
    for (skill, _), p_value in zip(tested, holm([p for _, p in tested]), strict=True):
        skill["p_value"], skill["shown"] = p_value, p_value < LEVEL
        if skill["shown"]:
            skill["short_of"] = None
    return skills


def _skill(row: Judged, blind: Sequence[Blind]) -> Skill:
    patients = [patient for patient in row["patients"] if patient["auc"] is not None]
    floors: dict[str, list[float]] = {"chance": [CHANCE] * len(patients)}
    for baseline in blind:
        theirs = {p["patient"]: p["auc"] for p in baseline["patients"] if p["auc"] is not None}
        floors[baseline["model"]] = [theirs.get(patient["patient"], CHANCE) for patient in patients]
    if all(patient["clock_part_auc"] is not None for patient in patients):
        floors[OWN_CLOCK] = [(p["clock_part_auc"] or 0) + CLOCK_MARGIN for p in patients]
    gains = {
        name: by_person(patients, ((p["auc"] or 0) - f for p, f in zip(patients, floor, strict=True)))
        for name, floor in floors.items()
    }
    over = best["model"] if (best := best_blind(blind)) else "chance"
    people = len(gains[over])
    skill = Skill(
        shown=False if row["unranked"] in NEVER else None,
        over=over,
        gain=sum(gains[over]) / people if people else None,
        interval=interval(gains[over]),
        p_value=None,
        people=people,
        short_of=None,
    )
    if people >= FEWEST_PEOPLE and row["unranked"] in (None, "null control"):
        p_values = {name: t_test(own) for name, own in gains.items()}
        hardest = max(p_values, key=p_values.__getitem__)
        plainest = next((name for name in (over, "chance") if p_values[name] >= LEVEL), hardest)
        skill["p_value"], skill["short_of"] = p_values[hardest], plainest
    return skill
