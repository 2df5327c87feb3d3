import numpy as np
import pytest

import preictal
from preictal.evaluation.clock import hours_since_seizure
from preictal.evaluation.cohort import Cohort
from preictal.results.published.papers import PAPERS, cohort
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
    """The expected metrics were measured apart from this code."""
    (clock,) = preictal.inspect(chbmit, blind=True)["blind"]
    assert (clock["auc"], clock["fold_auc"]) == pytest.approx((0.65, 0.72), abs=0.01)
    assert (clock["seizures_within_4h"], clock["seizures"]) == (30, 54)
    near = preictal.inspect(chbmit, "clep", blind=True)["blind"][1]
    metrics = [near[name] for name in ("auc", "seizure_sensitivity", "false_alarms_per_hour")]
    assert (near["model"], metrics) == ("neighbours", pytest.approx([0.90, 0.79, 0.85], abs=0.01))


def test_a_perfect_predictor_shows_skill_with_the_hour_open_and_a_clock_does_not(chbmit):
    rng = np.random.default_rng(0)
    own = null_cohorts.scorers(Cohort(open_dataset(chbmit), null_cohorts.rules()))
    perfect, rising = (
        null_cohorts.skill_of(null_cohorts.scored(rng, own, features))
        for features in (
            null_cohorts.planted(100),
            lambda rng, table: -hours_since_seizure(table.patient, table.end_s)[:, None],
        )
    )
    assert (perfect["shown"], rising["shown"]) == (True, False)
    assert perfect["open"] == rising["open"] == ["the time of day"]


@pytest.mark.parametrize(
    ("paper", "as_printed", "patients", "seizures"),
    [
        ("sts-hgcn-al", False, 19, 96),
        ("sts-hgcn-al", True, 18, 63),
        ("clep-sts-net", False, 19, 97),
        ("clep-sts-net", True, 18, 64),
        ("stgat", False, 18, 60),
    ],
)
def test_the_counts_that_a_papers_record_quotes(chbmit, paper, as_printed, patients, seizures):
    tested = Cohort(open_dataset(chbmit), PAPERS[paper].reading(as_printed))
    counts = [count for name in cohort(paper, "chbmit") if (count := tested.fold_count(name))]
    assert (len(counts), sum(counts)) == (patients, seizures)
    assert seizures in PAPERS[paper].reached
