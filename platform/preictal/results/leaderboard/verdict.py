"""A group's verdict in words: the score, the floor, and whether the gap is real."""

from collections.abc import Sequence

from preictal.evaluation.chance import LEVEL
from preictal.evaluation.matching import DRIFT, HOUR, SINCE, judged_auc
from preictal.evaluation.metrics import METRICS, p_text
from preictal.evaluation.scoring import mean
from preictal.results.leaderboard.floor import floor_of
from preictal.results.leaderboard.pairs import FEWEST_PAIRS, paired_tests
from preictal.results.leaderboard.skill import FEWEST_PEOPLE, OWN_CLOCK
from preictal.typed import Blind, Comparison, Row, Skill
from preictal.wording import counted, listed


def verdict(rows: list[Row], blind: list[Blind]) -> str:
    """For a group's rows, given best first. Only a row that shows skill is ever named as the leader."""
    trusted = [row["label"] for row in rows if row["rank"] and row["external"] and row["on_folds"]]
    return _standing(rows, blind) + (on_trust(trusted, rows) if trusted else "")


def on_trust(labels: Sequence[str], rows: Sequence[Row]) -> str:
    """What follows any verdict on predictions that name our folds. `rows` are their group's, best first."""
    rests, trained = ("rests", "it was") if len(labels) == 1 else ("rest", "they were")
    text = (
        f" {listed(labels)} {rests} on the user's word that {trained} trained and tuned on each fold's "
        "training side alone, which Preictal did not see."
    )
    if not (best := next((row for row in rows if row["rank"] and not row["external"]), None)):
        return f"{text} No checked row is ranked beside {'it' if len(labels) == 1 else 'them'} here."
    skill = {True: ", and shows skill", False: ", and shows no skill", None: ""}[best["skill"]["shown"]]
    return f"{text} The best checked row is {best['label']}, which has AUC {best['auc']:.3f}{skill}."


def _standing(rows: list[Row], blind: list[Blind]) -> str:
    ranked = [row for row in rows if row["rank"]]
    if not ranked:
        return _why_none(rows[0]) + _left_out(rows[0]["skill"])
    if not (skilled := [row for row in ranked if row["skill"]["shown"]]):
        return _no_leader(ranked, blind) + _unequal_effort(ranked)
    best, rivals = skilled[0], [row for row in ranked if (row["rank"] or 0) >= (skilled[0]["rank"] or 0)]
    higher = " and ".join(row["label"] for row in ranked if row not in rivals)
    passed_over = f" A higher AUC, without skill shown: {higher}." if higher else ""
    lead = _lead(best, [row for row in rivals if row is not best], ranked)
    return f"{lead} {skill_sentence(best['skill'], blind)}{passed_over}{_unequal_effort(ranked)}"


def skill_sentence(skill: Skill, blind: Sequence[Blind]) -> str:
    """Of one row, which the sentence before has named."""
    return f"{_judged_on(skill)}{_finding(skill, blind)}{_left_out(skill)}"


def floor_words(blind: Sequence[Blind]) -> str:
    name, auc = floor_of(blind)
    return f"{auc:.3f} ({name}, which reads no EEG)" if name != "chance" else "0.5 (chance)"


def _finding(skill: Skill, blind: Sequence[Blind]) -> str:
    if skill["shown"]:
        return f"Skill is shown: {_gain(skill, blind)}. {_ruled_out(skill)}"
    if skill["people"] < FEWEST_PEOPLE:
        return f"The cohort is too small to tell whether there is skill: {_too_few(skill['people'])}."
    if skill["short_of"] is None:
        return "A result that is incomplete, or takes no rank, is not tested for skill."
    return f"No skill is shown: over {skill['people']} people it {_falls_short(skill)}."


def _gain(skill: Skill, blind: Sequence[Blind]) -> str:
    one, over = _comparison(skill, skill["over"]), "chance"
    if theirs := next(
        (baseline["patients"] for baseline in blind if baseline["model"] == skill["over"]), None
    ):
        over = f"the blind baseline {skill['over']} ({mean([judged_auc(p) for p in theirs]):.3f})"
    gain = METRICS["auc"].change(skill["gain"])
    return (
        f"{gain} over {over}, and at least {_signed(one['bound'])} (one-sided, p {_equals(skill['p_value'])})"
    )


def _ruled_out(skill: Skill) -> str:
    left_open = skill["open"]
    tested = [cause for cause in (HOUR, SINCE, DRIFT) if cause not in left_open]
    sentences = []
    if tested:
        people = _comparison(skill, OWN_CLOCK)["people"]
        who = f", in the {people} people who have such time" if people < skill["people"] else ""
        sentences.append(f"It also beats control time that is matched on {listed(tested)}{who}.")
    if left_open:
        sentences.append(
            f"These recordings cannot rule out that the score follows {listed(left_open, 'or')}: "
            "too few seizures have seizure-free test time that is like theirs in that respect."
        )
    return " ".join(sentences)


def _no_leader(ranked: list[Row], blind: list[Blind]) -> str:
    skill = ranked[0]["skill"]
    highest = "The highest AUC" if len(ranked) > 1 else "The AUC"
    scores = (
        f"{highest} is {ranked[0]['auc']:.3f}, and the floor is {floor_words(blind)}. {_judged_on(skill)}"
    )
    if skill["shown"] is None:
        text = f"The cohort is too small to tell whether any model has skill: {_too_few(skill['people'])}. {scores}"
    else:
        text = f"No model shows skill. {scores}Over {skill['people']} people that AUC {_falls_short(skill)}."
    return text.rstrip() + _left_out(skill)


def _falls_short(skill: Skill) -> str:
    one = _comparison(skill, skill["short_of"])
    numbers = (
        f"the margin is {_signed(one['auc'] - one['floor'])}, and may be as low as {_signed(one['bound'])} "
        f"(one-sided, corrected)"
    )
    if one["over"] == OWN_CLOCK:
        who = f" in the {one['people']} who have such time" if one["people"] < skill["people"] else ""
        return (
            "may come from the time of day, earlier seizures or drift. Against control time that is matched on "
            f"those it is {one['auc']:.3f}{who}, and needs to be clearly above {one['floor']:.3f}: {numbers}"
        )
    floor = "chance" if one["over"] == "chance" else f"that of {one['over']}"
    return f"is not clearly above {floor}: {numbers}"


def _comparison(skill: Skill, over: str | None) -> Comparison:
    return next(one for one in skill["comparisons"] if one["over"] == over)


def _judged_on(skill: Skill) -> str:
    if skill["preictal_auc"] is None:
        return ""
    return (
        f"Skill is judged on preictal against interictal time, where the AUC is {skill['preictal_auc']:.3f}. "
    )


def _left_out(skill: Skill) -> str:
    if not (count := skill["left_out"]):
        return ""
    return (
        f" This is a chosen part of the data set: {counted(count, 'testable patient')} "
        f"{'was' if count == 1 else 'were'} left out. If results guided the choice, the test does not hold."
    )


def _signed(value: float) -> str:
    """A bound that decides a verdict must not be rounded to zero."""
    return f"{value:+.3f}" if abs(value) >= 0.0005 or not value else f"{value:+.1g}"


def _too_few(people: int) -> str:
    return f"it has {people} {'person' if people == 1 else 'people'} with an AUC, and the test needs {FEWEST_PEOPLE}"


def _equals(p_value: float | None) -> str:
    text = p_text(p_value)
    return text.replace("<", "< ") if text.startswith("<") else f"= {text}"


def _lead(best: Row, rivals: list[Row], ranked: list[Row]) -> str:
    if not rivals:
        return f"{best['label']} has AUC {best['auc']:.3f}."
    if tied := [row["label"] for row in rivals if row["rank"] == best["rank"] and row["skill"]["shown"]]:
        return f"{listed([best['label'], *tied])} tie at AUC {best['auc']:.3f}."
    gap = (best["auc"] or 0) - (rivals[0]["auc"] or 0)
    margin = f"{gap:.3f}" if gap >= 0.0005 else "less than 0.001"
    start = f"{best['label']} leads with AUC {best['auc']:.3f}, {margin} ahead of {rivals[0]['label']}"
    if (people := best["skill"]["people"]) < FEWEST_PAIRS:
        return f"{start}, which with {people} people no test can tell from luck."
    leads = [test for test in paired_tests(ranked, "auc") if test["first"] == best["label"]]
    clear = {t["second"] for t in leads if t["corrected_p_value"] < LEVEL and t["effect_size"] > 0}
    close = [row["label"] for row in rivals if row["label"] not in clear]
    how = f"not clearly better than {' or '.join(close)}" if close else "clearly better than every other"
    return f"{start}. Over {people} people it is {how} (paired test, corrected, at 5 %)."


def _unequal_effort(ranked: list[Row]) -> str:
    trials = sorted({row["trials"] for row in ranked if not row["external"]})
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
    if row["unranked"] in ("partial", "uncovered time", "no AUC"):
        return "Nothing is ranked until a model has a metric for every fold and all scored time."
    return "Nothing here takes a rank; the notes say why."
