from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from preictal.evaluation.matching import HOUR
from preictal.results.leaderboard.board import board_of
from preictal.results.leaderboard.cohort import cohort_interval
from preictal.results.leaderboard.skill import judge_skill
from preictal.results.leaderboard.tables import group_title
from preictal.results.leaderboard.verdict import skill_sentence
from preictal.results.statistics import interval, t_test
from tests import null_cohorts as null
from tests.null_family import PARTS
from tests.results.made import made

AUCS = [0.9, 0.85, 0.8, 0.95, 0.75, 0.88]


def row(aucs, gains=None, people="abcdef", unranked=None):
    patients = [
        {"patient": i, "person": person, "auc": auc, "matched_gains": gains and gains[i]}
        for i, (auc, person) in enumerate(zip(aucs, people, strict=False))
    ]
    return {"patients": patients, "unranked": unranked}


def baseline(model, aucs):
    return {"model": model, "auc": np.mean(aucs), "patients": row(aucs)["patients"]}


def judged(one, *blind):
    return judge_skill([(one, blind)])[0]


@pytest.mark.parametrize("count", [2, 3, 4, 5, 20, 301])
def test_students_test_and_interval_agree_with_scipy(count):
    values = np.random.default_rng(count).normal(0.3, 1, count)
    assert t_test(values) == pytest.approx(
        stats.ttest_1samp(values, 0, alternative="greater").pvalue, abs=1e-9
    )
    assert interval([None, *values]) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_skill_is_a_gain_over_the_best_blind_baseline():
    near = np.array(AUCS) - [0.1, 0.2, 0.1, 0.15, 0.1, 0.07]
    found = judged(row(AUCS), baseline("clock", [0.5] * 6), baseline("neighbours", near))
    assert (found["shown"], found["over"], found["gain"]) == (True, "neighbours", pytest.approx(0.12))
    assert found["p_value"] == pytest.approx(stats.ttest_rel(AUCS, near, alternative="greater").pvalue)


def test_each_floor_alone_can_deny_skill():
    for found, floor in [
        (judged(row(AUCS), baseline("neighbours", AUCS[::-1])), "neighbours"),
        (judged(row([0.5, 0.45, 0.55] * 2), baseline("clock", [0.2] * 6)), "chance"),
        (
            judged(row(AUCS, [{"nothing": (auc - 0.5) / 3} for auc in AUCS]), baseline("clock", [0.5] * 6)),
            "its own clock part",
        ),
    ]:
        assert (found["shown"], found["short_of"]) == (False, floor)


def test_more_rows_need_more_evidence():
    weak = row([0.6, 0.5, 0.7, 0.55, 0.48, 0.62])
    assert judged(weak)["shown"]
    assert not any(found["shown"] for found in judge_skill([(weak, [])] * 10))


def test_two_cases_of_one_person_count_once():
    assert judged(row(AUCS[:5]))["shown"]
    assert (found := judged(row(AUCS[:5], people="abcda")))["shown"] is None
    assert found["gain"] == pytest.approx(np.mean([0.825, 0.85, 0.8, 0.95]) - 0.5)
    assert cohort_interval(row([0.7, 0.9], people="aa")["patients"], "auc") is None


def test_a_verdict_names_no_leader_without_skill():
    eight = {f"p{n}": 2 for n in range(8)}
    luck = [made(name, eight, [auc, 0.4] * 4) for name, auc in (("lucky", 0.7), ("other", 0.6))]
    verdict = board_of(luck)["groups"][0]["verdict"]
    assert verdict.startswith("No model shows skill. The highest AUC is 0.550")
    assert "lucky" not in verdict
    verdict = board_of([*luck, made("steady", eight, [0.53, 0.54] * 4)])["groups"][0]["verdict"]
    assert verdict.startswith("steady leads")
    assert "without skill shown: lucky" in verdict


@pytest.mark.parametrize("draw", [lambda rng: rng.normal(0.7, 0.1, 4), lambda rng: rng.beta(8, 1, 4)])
def test_the_interval_of_four_people_covers(draw):
    rng = np.random.default_rng(0)
    cohorts = [draw(rng) for _ in range(1000)]
    low, high = np.array([cohort_interval(row(aucs)["patients"], "auc") for aucs in cohorts]).T
    assert np.mean((low <= np.mean(cohorts)) & (np.mean(cohorts) <= high)) >= 0.93
    assert np.median(high - low) < 0.4
    assert cohort_interval(row([0.46, 0.9, 0.93, 0.97, 0.99])["patients"], "auc")[0] > 0.55


def test_patients_who_agree_on_few_events_leave_room():
    perfect = [
        {"person": n, "seizures": 3, "scored_hours": 10, "seizure_sensitivity": 1, "false_alarms_per_hour": 0}
        for n in range(4)
    ]
    wilson = stats.binomtest(12, 12).proportion_ci(method="wilson")
    assert cohort_interval(perfect, "seizure_sensitivity") == pytest.approx(wilson, abs=1e-4)
    assert cohort_interval(perfect, "false_alarms_per_hour") == pytest.approx(
        [0, -np.log(0.025) / 40], rel=1e-3
    )
    noisy = [patient | {"false_alarms_per_hour": 2 + patient["person"] / 10} for patient in perfect]
    assert cohort_interval(noisy, "false_alarms_per_hour")[0] > 1.9


def test_the_bound_is_that_of_the_corrected_test():
    rng = np.random.default_rng(0)
    for _ in range(100):
        aucs = rng.normal(0.58, 0.08, (3, 6))
        for skill in judge_skill([(row(own), []) for own in aucs]):
            assert skill["shown"] == (skill["comparisons"][0]["bound"] > 0)
    weak = [0.6, 0.5, 0.7, 0.55, 0.48, 0.62]
    bound = stats.ttest_1samp(weak, 0.5, alternative="greater").confidence_interval().low - 0.5
    assert judged(row(weak))["interval"][0] < 0
    assert f"+0.075 over chance, and at least {bound:+.3f}" in skill_sentence(judged(row(weak)), [])


def test_a_denial_gives_the_number_that_denied_it():
    sentence = skill_sentence(judged(row([0.9] * 6, [{"nothing": 0.1}] * 6)), [])
    assert "it is 0.600, and needs to be clearly above 0.660: the margin is -0.060" in sentence
    sentence = skill_sentence(judged(row([0.7] * 6), near := baseline("clock", [0.75] * 6)), [near])
    assert "not clearly above that of clock: the margin is -0.050" in sentence


def test_a_cause_is_open_for_want_of_control_time_and_never_because_its_test_failed():
    short, failed = {HOUR: 0.4}, {"nothing": 0.0, HOUR: 0.4}
    assert [(s := judged(row(AUCS, [failed] * 6)))["shown"], s["open"]] == [False, []]
    assert [(s := judged(row(AUCS, [failed] * 4 + [short] * 2)))["shown"], s["open"]] == [True, [HOUR]]
    assert "cannot rule out that the score follows the time of day:" in skill_sentence(s, [])


def test_several_classes_are_judged_on_preictal_time():
    classes = row(AUCS)
    for patient, auc in zip(classes["patients"], [0.5, 0.45, 0.55] * 2, strict=True):
        patient["preictal_auc"] = auc
    assert (found := judged(classes))["shown"] is False
    assert "preictal against interictal time, where the AUC is 0.500" in skill_sentence(found, [])


def test_an_audit_changes_no_verdict_of_a_sweep():
    eight = {f"p{n}": 2 for n in range(8)}
    sweep, step = (made("stgat", eight, np.linspace(0.6, 0.9, 8).tolist()) for _ in range(2))
    audit = replace(step, plan=replace(step.plan, id="other", name="ladder", audit=True))
    alone, both = board_of([sweep]), board_of([audit, sweep])
    assert both["groups"][0]["verdict"] == alone["groups"][0]["verdict"]
    assert both["rows"][1]["skill"] == alone["rows"][0]["skill"]
    assert group_title(both["groups"][1]).startswith("Audit ladder: ")


def test_a_true_change_is_shown_with_nothing_open_where_days_repeat():
    rng = np.random.default_rng(0)
    for length_h, expected in ((72, []), (18, [HOUR])):
        patients = [null.scattered(rng, f"p{n}", length_h, 6) for n in range(12)]
        own = null.scorers(null.cohort_of(patients, null.rules()), blind=False)
        skills = [null.skill_of(null.scored(rng, own, null.planted(2.5))) for _ in range(10)]
        assert sum(skill["shown"] for skill in skills) >= 8
        assert all(skill["open"] == expected for skill in skills)


@pytest.mark.slow
def test_random_clocks_beat_chance_and_show_no_skill():
    rng = np.random.default_rng(0)
    found = [(null.skill_of(null.null_cohort(rng, p, 60, "chronological", 12)), p) for p in [*PARTS] * 4]
    assert sum(skill["gain"] > 0.1 for skill, _ in found) > len(found) / 2
    assert sum(null.misleads(skill, part) for skill, part in found) <= 2
