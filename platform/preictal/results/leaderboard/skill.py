"""One verdict for a cohort: does a row read something in the EEG that a clock does not know?

The unit is the person. Per-patient p-values are never combined, as they are not valid under drift or clusters.
"""

from collections.abc import Sequence
from typing import NamedTuple, NotRequired, TypedDict

from preictal.evaluation.chance import LEVEL
from preictal.evaluation.matching import OPEN, judged_auc
from preictal.evaluation.scoring import mean
from preictal.results.leaderboard.floor import CHANCE
from preictal.results.statistics import by_person, holm, interval, lower_bound, t_test
from preictal.typed import Blind, Comparison, Skill, TestedPatient

FEWEST_PEOPLE = 5  # four all land above a floor by luck once in 16 times, which is more than the level
FEWEST_MATCHED = 1 / 3  # of the people: fewer do not speak for the cohort
# Matching is never exact, and a t-test finds any misfit that patients share. What slips through grows with the
# cause's own effect, so this share of the AUC above chance must be left.
MUST_REMAIN = 0.4
OWN_CLOCK = "its own clock part"
LOOKS_AT_TEST = "looks at test data"
NEVER = ("leaks", "depends on other windows", "has seen this data", LOOKS_AT_TEST)


class Judged(TypedDict):
    unranked: str | None
    patients: Sequence[TestedPatient]
    left_out: NotRequired[int]


class Pairs(NamedTuple):
    """Each person's AUC, and the one that it has to beat."""

    ours: list[float]
    floor: list[float]

    @property
    def gains(self) -> list[float]:
        return [ours - floor for ours, floor in zip(self.ours, self.floor, strict=True)]


def judge_skill(rows: Sequence[tuple[Judged, Sequence[Blind]]]) -> list[Skill]:
    """For a group's rows, each with its blind baselines. It must beat them all, so only rows are corrected for."""
    judged = [_skill(row, blind) for row, blind in rows]
    tested = sorted((one for one in judged if one[1]), key=lambda one: one[0]["p_value"] or 0)
    rivals = len(tested)
    for (skill, pairs), p_value in zip(tested, holm([s["p_value"] or 0 for s, _ in tested]), strict=True):
        skill["p_value"], skill["shown"] = p_value, p_value < LEVEL
        # At Holm's own level for this row, so that every bound is above zero just when skill is shown.
        skill["comparisons"] = [_comparison(name, pair, LEVEL / rivals) for name, pair in pairs.items()]
        if skill["shown"]:
            rivals -= 1
        else:
            bounds = {one["over"]: one["bound"] for one in skill["comparisons"]}
            hardest = min(bounds, key=bounds.__getitem__)
            skill["short_of"] = next((n for n in (skill["over"], "chance") if bounds[n] <= 0), hardest)
    return [skill for skill, _ in judged]


def _skill(row: Judged, blind: Sequence[Blind]) -> tuple[Skill, dict[str, Pairs]]:
    """Before the correction. There are no pairs for a row that is not tested."""
    patients = [patient for patient in row["patients"] if judged_auc(patient) is not None]
    ours = by_person(patients, map(judged_auc, patients))
    pairs, heights = {"chance": Pairs(ours, [CHANCE] * len(ours))}, {}
    for baseline in blind:
        theirs = {p["patient"]: auc for p in baseline["patients"] if (auc := judged_auc(p)) is not None}
        floor = by_person(patients, (theirs.get(patient["patient"], CHANCE) for patient in patients))
        pairs[baseline["model"]] = Pairs(ours, floor)
        if theirs:
            heights[baseline["model"]] = sum(theirs.values()) / len(theirs)
    over = max(heights, key=heights.__getitem__, default="chance")
    left_open, matched = _matched(patients, len(ours))
    if len(matched.ours) >= FEWEST_PEOPLE:
        pairs[OWN_CLOCK] = matched
    skill = Skill(
        shown=False if row["unranked"] in NEVER else None,
        over=over,
        gain=mean(pairs[over].gains),
        interval=interval(pairs[over].gains),
        p_value=None,
        people=len(ours),
        short_of=None,
        open=list(left_open),
        comparisons=[],
        preictal_auc=mean([patient.get("preictal_auc") for patient in patients]),
        left_out=row.get("left_out", 0),
    )
    if len(ours) < FEWEST_PEOPLE or row["unranked"] not in (None, "null control"):
        return skill, {}
    skill["p_value"] = max(t_test(pair.gains) for pair in pairs.values())
    return skill, pairs


def _matched(patients: Sequence[TestedPatient], people: int) -> tuple[tuple[str, ...], Pairs]:
    """The strictest comparison with control time that enough people's timelines allow, and what it leaves open."""
    needed = max(1, min(people, FEWEST_PEOPLE), FEWEST_MATCHED * people)
    for key in OPEN:
        gains = [(patient.get("matched_gains") or {}).get(key) for patient in patients]
        ours = by_person(patients, (None if gain is None else CHANCE + gain for gain in gains))
        if len(ours) >= needed:
            break
    aucs = by_person(
        patients, (None if g is None else judged_auc(p) for p, g in zip(patients, gains, strict=True))
    )
    return OPEN[key], Pairs(ours, [CHANCE + MUST_REMAIN * (auc - CHANCE) for auc in aucs])


def _comparison(over: str, pairs: Pairs, level: float) -> Comparison:
    people = len(pairs.ours)
    return Comparison(
        over=over,
        auc=sum(pairs.ours) / people,
        floor=sum(pairs.floor) / people,
        bound=lower_bound(pairs.gains, level),
        people=people,
    )
