"""BIDS as it is really published."""

import json

import pytest

from preictal_datasets.discover import open_dataset, scan
from tests.datasets.makers import noise
from tests.datasets.writing import notes_of, timeline_of, write_edf, write_seizures

RUN = "sub-a/eeg/sub-a_task-x"


def write_run(folder, run=RUN, seed=0, edf=None, **sidecars):
    write_edf(
        folder / f"{run}_eeg.edf", ("Fp1", "C3", "Cz"), 60, signals=noise(seed, 3, 60, 64), **(edf or {})
    )
    (folder / "dataset_description.json").write_text('{"Name": "ward"}')
    for name, rows in sidecars.items():
        (folder / f"{run}_{name}.tsv").write_text("\n".join(rows).replace(",", "\t") + "\n")


@pytest.mark.parametrize(
    "rows",
    [
        ["trial_type", "20,15,Seizure"],
        ["value", "20,15,seizure"],
        ["trial_type,value", "20,15,n/a,sz"],
        ["trial_type,description", "20,15,annotation,Anfall"],
        ["Event Type", "20,15,sz_foc_a_nm_behavior"],
        ["what", "20,15,seizure"],
        ["trial_type,sub_type", "20,0,seizure,onset", "35,0,seizure,offset"],
        ["trial_type,notes", "20,15,seizure,no clinical signs"],
        ["trial_type,artifact,side", "20,15,seizure,no,?"],
        ["trial_type,description", "20,15,seizure,seizure; no clinical signs"],
        ["trial_type,seizure_type", "20,15,seizure,focal", "40,5,sleep,focal"],
        ["seizure_type", "20,15,focal"],
        ["seizure_info", "20,15,focal onset non-motor"],
        ["trial_type,value", "20,15,-,non-convulsive seizure"],
        ["is_seizure", "20,15,1", "40,5,0"],
        ["seizure_info", "20,15,tcs", "40,5,none"],
        ["trial_type", "20,n/a,+20.000", "20,n/a,onset", "35,n/a,offset"],
    ],
)
def test_any_column_may_name_a_seizure(tmp_path, rows):
    write_run(tmp_path, events=[f"onset,duration,{rows[0]}", *rows[1:]])
    (patient,) = open_dataset(tmp_path).patients
    assert (timeline_of(patient)[1], patient.unusable) == ([(20, 35)], None)


@pytest.mark.parametrize(
    "rows",
    [
        ["trial_type", "20,15,sz_possible"],
        ["trial_type,value", "20,15,seizure,seizure?"],
        ["trial_type,certainty", "20,15,seizure,possible"],
        ["trial_type,confirmed", "20,15,seizure,no"],
        ["trial_type,value", "20,15,artifact,seizure"],
        ["trial_type,state", "20,15,eyes open,ictal"],
        ["seizure_info", "20,15,tcs?"],
        ["seizure_info", "20,15,疑似"],
        ["trial_type,comment", "20,15,seizure,疑似"],
    ],
)
def test_a_row_with_a_doubt_in_any_column_is_listed(tmp_path, rows):
    write_run(tmp_path, events=[f"onset,duration,{rows[0]}", *rows[1:]])
    found = scan(tmp_path)
    assert (found.dataset.patients[0].seizures, found.dataset.unsure_marks) == ((), (("sub-a", 1),))


def test_a_code_is_named_by_its_sidecar_or_by_the_user(tmp_path):
    write_run(tmp_path, events=["onset,duration,value,rater", "20,15,7,1", "40,5,8,1", "50,5,9,8"])
    assert [mark.text for mark in scan(tmp_path).read_reports["sub-a"].unused_marks] == ["7", "8", "9"]
    (tmp_path / "task-x_events.json").write_text(json.dumps({"value": {"Levels": {"7": "Seizure"}}}))
    (tmp_path / "marks.csv").write_text("text,meaning\n8,seizure\n")
    for folder in (tmp_path, tmp_path / "sub-a"):
        assert timeline_of(open_dataset(folder).patients[0])[1] == [(20, 35), (40, 45)]


def test_a_seizure_table_replaces_the_events_and_the_sidecars_still_hold(tmp_path):
    channels = ["name,type,status", "EEG FP1-REF,n/a,bad", "C3,n/a,good", "Cz,EEG,n/a"]
    write_run(tmp_path, channels=channels, events=["onset,duration,trial_type", "45,5,seizure"])
    write_run(tmp_path, "sub-b/eeg/sub-b_task-x", 1, events=["onset,duration,trial_type", "5,5,seizure"])
    for aside in ("sourcedata/raw.edf", f"derivatives/clean/{RUN}_eeg.edf"):
        write_edf(tmp_path / aside)
    write_seizures(tmp_path, "sub-a/sub-a_task-x_eeg.edf,20,30")
    dataset = open_dataset(tmp_path)
    assert [(p.id, p.channels, timeline_of(p)[1]) for p in dataset.patients] == [
        ("sub-a", ("C3", "CZ"), [(20, 30)]),
        ("sub-b", ("FP1", "C3", "CZ"), [(5, 10)]),
    ]
    assert (dataset.unsure_marks, "sourcedata/raw.edf" in notes_of(dataset)) == ((("sub-a", 1),), True)
    assert open_dataset(tmp_path / "sub-b").patients == dataset.patients[1:]


def test_a_run_without_events_gives_its_annotations_and_events_without_a_run_are_listed(tmp_path):
    write_run(tmp_path, edf={"annotations": [(20, 15, "seizure")]})
    (tmp_path / "sub-a/eeg/sub-a_task-y_events.tsv").write_text(
        "onset\tduration\ttrial_type\n1\t9\tseizure\n"
    )
    write_edf(tmp_path / "sub-a/eeg/night.edf")
    dataset = open_dataset(tmp_path)
    assert (timeline_of(dataset.patients[0])[1], dataset.unsure_marks) == ([(20, 35)], (("sub-a", 1),))
    assert "sub-a/eeg/night.edf: not named" in notes_of(dataset)


def test_the_parts_of_a_split_run_share_its_events(tmp_path):
    for part in (1, 2):
        write_run(tmp_path, f"{RUN}_split-0{part}", part)
    (tmp_path / f"{RUN}_events.tsv").write_text("onset\tduration\ttrial_type\n5\t9\tsz\n90\t9\tsz\n")
    assert timeline_of(open_dataset(tmp_path).patients[0]) == ([(0, 60, 0), (60, 60, 0)], [(5, 14), (90, 99)])


def test_a_run_that_shifted_dates_omit_is_not_placed_by_its_header(tmp_path):
    for run in range(3):
        write_run(tmp_path, f"{RUN}_run-{run}", run, {"start_s": 100 * run})
    rows = [f"eeg/sub-a_task-x_run-{run}_eeg.edf\t1920-01-02T10:0{2 * run}:00" for run in range(2)]
    (tmp_path / "sub-a/sub-a_scans.tsv").write_text("\n".join(["filename\tacq_time", *rows]))
    (patient,) = open_dataset(tmp_path).patients
    assert timeline_of(patient)[0] == [(0, 60, 0), (120, 60, 0)]
    assert "run-2_eeg.edf: has no trustworthy start date" in notes_of(patient)


def test_contacts_that_a_sidecar_types_keep_their_names(tmp_path):
    write_edf(tmp_path / "sub-a/ieeg/sub-a_task-x_ieeg.edf", ("T3", "T4"))
    (tmp_path / "task-x_channels.tsv").write_text("name\ttype\nT3\tSEEG\nT4\tSEEG\n")
    assert open_dataset(tmp_path).patients[0].channels == ("T3", "T4")
    (tmp_path / "task-x_channels.tsv").unlink()
    assert open_dataset(tmp_path).patients[0].channels == ("T3", "T4")
