import pytest

import preictal
from preictal.results.analysis.audit import verdict
from tests.commands import assert_mlflow_matches_ledger

RULES = {"step_s": 20}


def ladder(report):
    return {step["split"]: step["auc"] for step in report["steps"]}


@pytest.mark.slow
def test_without_a_preictal_change_only_the_leak_scores(tmp_path, workspace):
    data = preictal.simulate(tmp_path / "null", effect=0, rate_hz=64)
    report = preictal.audit(
        data=data, models="bandpower", protocol=RULES, trials=2, workspace=workspace, in_process=True
    )
    auc = ladder(report)
    assert auc["shuffled-windows"] > 0.75
    assert auc["chronological"] == pytest.approx(0.5, abs=0.15)
    assert "none of the score is shown to survive" in report["verdict"]


@pytest.mark.slow
def test_a_planted_change_survives_and_the_control_does_not(cohort, workspace):
    fields = {
        "data": cohort,
        "models": "bandpower",
        "protocol": RULES,
        "workspace": workspace,
        "in_process": True,
    }
    report = preictal.audit(**fields)
    auc = ladder(report)
    assert list(auc)[:4] == [
        "shuffled-windows",
        "leave-one-seizure-out",
        "chronological",
        "leave-one-patient-out",
    ]
    assert auc["chronological"] > 0.95
    assert auc["null-control"] < 0.7
    assert "survives, and sham onsets score only" in report["verdict"]
    again = preictal.audit(**fields)
    assert (again["ran"], again["steps"]) == (0, report["steps"])
    assert_mlflow_matches_ledger(workspace)


def step(split, auc, done=1, floor=0.5):
    patients = [{"patient": "p", "auc": auc}]
    return {
        "split": split,
        "auc": auc,
        "interval": None,
        "folds_done": done,
        "folds_expected": 1,
        "patients": patients,
        "blind": [{"model": "clock", "auc": floor}],
        "skill": {"shown": None, "people": 1, "preictal_auc": None, "left_out": 0},
        "unranked": None,
    }


def test_the_verdict_gives_the_share_above_chance_and_doubts_it_when_shams_score_too():
    steps = [step("shuffled-windows", 0.9), step("chronological", 0.7)]
    assert "50 % of the score above chance survives" in verdict([*steps, step("null-control", 0.5)])
    assert "not shown to come from the seizures" in verdict([*steps, step("null-control", 0.68)])
    assert "not finished" in verdict([*steps, step("null-control", None, done=0)])
    beside_a_clock = verdict([steps[0], step("chronological", 0.7, floor=0.65)])
    assert "floor of 0.650 (clock, which reads no EEG): none of the score" in beside_a_clock
