import numpy as np
import pytest

import preictal
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import load_protocol
from preictal_datasets.discover import open_dataset
from tests import null_cohorts
from tests.datasets.standin import write_chbmit


@pytest.fixture(scope="module")
def chbmit(shared, tmp_path_factory):
    return write_chbmit(shared, tmp_path_factory.mktemp("standin") / "chbmit")


def test_the_clep_protocol_on_the_whole_timeline(chbmit):
    patients = {p["patient"]: p for p in preictal.inspect(chbmit, "clep")["patients"]}
    totals = [
        sum(p[key] for p in patients.values()) for key in ("recordings", "hours", "seizures", "lead_seizures")
    ]
    assert totals == pytest.approx([686, 982.9, 198, 144], abs=0.05)
    assert "interictal" in patients["chb24"]["excluded"]
    assert patients["chb01"]["person"] == patients["chb21"]["person"]
    papers = [f"chb{n:02}" for n in (1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 13, 14, 16, 17, 18, 20, 21, 22, 23)]
    assert sum(patients[name]["lead_seizures"] for name in papers) == 99


def test_interictal_hours_four_hours_from_any_seizure(chbmit):
    patients = preictal.inspect(chbmit, {"interictal_gap_min": 240})["patients"]
    hours = {p["patient"]: p["interictal_hours"] for p in patients}
    assert [hours[name] for name in ("chb01", "chb04", "chb12")] == pytest.approx([14.4, 131.9, 0], abs=0.06)


def test_a_papers_preset_keeps_to_its_patients(chbmit):
    patients = preictal.inspect(chbmit, "sts-hgcn-al")["patients"]
    outside = [p["patient"] for p in patients if "cohort" in (p["excluded"] or "")]
    assert outside == ["chb04", "chb07", "chb12", "chb15", "chb24"]


def test_detection_tests_every_seizure(chbmit):
    assert preictal.inspect(chbmit, "detection")["totals"]["folds"] == 198


def test_what_the_protocols_give_away(chbmit):
    """The expected figures were measured apart from this code."""
    (clock,) = preictal.inspect(chbmit, blind=True)["blind"]
    assert (clock["auc"], clock["fold_auc"]) == pytest.approx((0.65, 0.72), abs=0.01)
    assert (clock["seizures_within_4h"], clock["seizures"]) == (30, 54)
    near = preictal.inspect(chbmit, "clep", blind=True)["blind"][1]
    figures = [near[name] for name in ("auc", "seizure_sensitivity", "false_alarms_per_hour")]
    assert (near["model"], figures) == ("neighbours", pytest.approx([0.90, 0.79, 0.85], abs=0.01))


def test_a_perfect_predictor_shows_skill_and_a_rising_one_does_not(chbmit):
    cohort = Cohort(open_dataset(chbmit), load_protocol({"step_s": 60}))
    kinds = {"perfect": null_cohorts.planted(100), "rising": null_cohorts.rising}
    patients = null_cohorts.patients_of(cohort, np.random.default_rng(0), kinds, 1)
    assert [null_cohorts.shows_skill(patients, kind, [0]) for kind in kinds] == [True, False]
