import pickle
import re
import shutil
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import fsspec
import mne
import numpy as np
import pytest

from preictal_datasets.discover import open_dataset, scan
from preictal_datasets.errors import DataError
from preictal_datasets.signal.chunks import can_supply, open_files
from tests.datasets.writing import (
    START,
    notes_of,
    patch,
    signal_of,
    timeline_of,
    wave,
    write_edf,
    write_seizures,
)

# One recording: 20 s, a gap of 80 s, and 20 s with a seizure from 5 to 9 s.
TIMELINE = ([(0, 20, 0), (100, 20, 0)], [(105, 109)])


def two_files(folder, extension="edf", case="p", **options):
    write_edf(folder / f"{case}/a.{extension}", **options)
    write_edf(folder / f"{case}/b.{extension}", start_s=100, **options)
    write_seizures(folder, f"{case}/b.{extension},5,9")


def discontinuous(folder):
    signals = [np.r_[wave(index, 64, 20), wave(index, 64, 20) + 2] for index in range(2)]
    write_edf(folder / "p/a.edf", duration_s=40, signals=signals, onsets=[*range(20), *range(100, 120)])
    write_seizures(folder, "p/a.edf,105,109")


def annotated(folder, *annotations):
    write_edf(folder / "p/a.edf", annotations=[(3, 0, "no seizure")])
    write_edf(folder / "p/b.edf", start_s=100, annotations=annotations)


def changing_channels(folder):
    two_files(folder)
    signals = [wave(5, 64, 20), wave(1, 64, 20) + 2, wave(0, 64, 20) + 2]
    write_edf(folder / "p/b.edf", ("O1", "EEG T3", "c3"), start_s=100, signals=signals)


def anonymised(folder, table=True):
    two_files(folder)
    for name in "ab":
        patch(folder / f"p/{name}.edf", 168, b"01.01.8500.00.00")
    if table:
        (folder / "starts.csv").write_text("file;start\np/a.edf;2021-03-04 23:59:00\nb;05.03.2021 0:00:40\n")


def fif(folder):
    (folder / "p").mkdir()
    for name, start_s in (("a", 0), ("b", 100)):
        volts = (np.array([wave(index, 64, 20) for index in range(3)]) + start_s % 7) * 1e-6
        raw = mne.io.RawArray(
            volts, mne.create_info(["C3", "T3", "X"], 64, ["eeg", "eeg", "ecg"]), verbose="error"
        )
        raw.set_meas_date(START.replace(tzinfo=UTC) + timedelta(seconds=start_s))
        raw.set_annotations(mne.Annotations([5], [4], ["Seizure" if start_s else "blink"]))
        raw.save(folder / f"p/{name}_raw.fif", verbose="error")


def littered(folder):
    two_files(folder, "EDF")
    (folder / "p/._a.EDF").write_bytes(b"\0\5\x16\7" + bytes(4092))
    shutil.copytree(folder / "p", folder / "__MACOSX")
    shutil.copy(folder / "p/b.EDF", folder / "p/b - Copy.EDF")


WAYS = {
    "plain": two_files,
    "millivolts": lambda folder: two_files(folder, unit="mV"),
    "volts": lambda folder: two_files(folder, unit="V"),
    "micro sign": lambda folder: two_files(folder, unit="µV"),
    "bdf": lambda folder: two_files(folder, "bdf", bdf=True),
    "old names": lambda folder: two_files(folder, labels=("EEG C3-REF", "EEG T3-REF")),
    "other signals": lambda folder: two_files(
        folder, labels=("C3", "T7", "ECG", "-"), rates=[64, 64, 256, 1]
    ),
    "changing channels": changing_channels,
    "discontinuous": discontinuous,
    "annotation": lambda folder: annotated(folder, (5, 4, "Seizure")),
    "annotation pair": lambda folder: annotated(folder, (5, 0, "SZ onset #1"), (9, 0, "seizure_end")),
    "anonymised": anonymised,
    "fif": fif,
    "littered": littered,
}


@pytest.mark.parametrize("way", WAYS)
def test_one_recording_is_the_same_however_it_is_stored(tmp_path, way):
    WAYS[way](tmp_path)
    dataset = open_dataset(tmp_path)
    (patient,) = dataset.patients
    assert timeline_of(patient) == TIMELINE
    assert (patient.channels, patient.unusable, patient.order_known) == (("C3", "T7"), None, True)
    np.testing.assert_allclose(signal_of(dataset, 1), [wave(0, 64, 20) + 2, wave(1, 64, 20) + 2], atol=0.02)


def test_channels_of_different_rates_stay_in_step(tmp_path):
    write_edf(tmp_path / "p/a.edf", rates=[64, 250])
    dataset = open_dataset(tmp_path)
    assert dataset.patients[0].recordings[0].rate_hz == 64
    expected = wave(0, 64, 20, -10 / 64) - wave(1, 64, 20, -10 / 64)
    np.testing.assert_allclose(signal_of(dataset, channels=("C3-T7",))[0, 30:], expected[30:], atol=0.2)


def test_anonymised_dates_are_noticed_and_no_time_is_invented(tmp_path):
    anonymised(tmp_path, table=False)
    (patient,) = open_dataset(tmp_path).patients
    assert timeline_of(patient) == ([(0, 20, 0), (20, 20, 1)], [(25, 29)])
    assert not patient.order_known
    assert patient.recordings[0].started_at is None
    assert "starts.csv" in notes_of(patient)


def test_one_ordinary_date_with_overlapping_files_is_anonymised_too(tmp_path):
    for index in range(3):
        write_edf(tmp_path / f"p/{index}.edf", signals=[wave(index, 64, 20)] * 2)
    assert [r.clock for r in open_dataset(tmp_path).patients[0].recordings] == [0, 1, 2]


def test_a_lone_blank_date_is_not_taken_for_1985(tmp_path):
    two_files(tmp_path)
    write_edf(tmp_path / "p/c.edf", start=datetime(1985, 1, 1))
    (patient,) = open_dataset(tmp_path).patients
    assert timeline_of(patient) == TIMELINE
    assert "p/c.edf: has no trustworthy start date" in notes_of(patient)


def test_overlapping_files_share_no_time(tmp_path):
    write_edf(tmp_path / "p/a.edf")
    write_edf(tmp_path / "p/b.edf", start_s=15)
    write_seizures(tmp_path, "p/a.edf,16,19", "p/b.edf,1,6")
    dataset = open_dataset(tmp_path)
    assert timeline_of(dataset.patients[0]) == ([(0, 15, 0), (15, 20, 0)], [(16, 21)])
    assert signal_of(dataset).shape == (2, 15 * 64)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("p/c.edf,1,2", "p/c.edf.* is missing"),
        ("p/a.edf,9,5", "ends before it starts"),
        ("p/a.edf,25,30", "outside p/a"),
    ],
)
def test_a_wrong_seizure_is_named_and_costs_only_its_patient(tmp_path, row, cause):
    two_files(tmp_path)
    two_files(tmp_path, case="q")
    write_seizures(tmp_path, "q/b.edf,5,9", row)
    wrong, right = open_dataset(tmp_path).patients
    assert re.search(f"seizures.csv:3: .*{cause}", wrong.unusable)
    assert (right.unusable, timeline_of(right)) == (None, TIMELINE)


@pytest.mark.parametrize(
    ("row", "cause"), [("a.edf,1,2", "could be p/a.edf or q/a.edf"), ("r/a.edf,1,2", "no file")]
)
def test_a_seizure_of_an_unclear_patient_is_refused(tmp_path, row, cause):
    two_files(tmp_path)
    two_files(tmp_path, case="q")
    write_seizures(tmp_path, row)
    with pytest.raises(DataError, match=f"seizures.csv:2: .*{cause}"):
        open_dataset(tmp_path)


def test_a_bad_file_is_left_out_with_its_cause(tmp_path):
    two_files(tmp_path)
    (tmp_path / "p/c.edf").write_text("<html>Not found</html>")
    (patient,) = open_dataset(tmp_path).patients
    assert (patient.unusable, timeline_of(patient)) == (None, TIMELINE)
    assert re.search("p/c.edf: is an HTML.*Left out", notes_of(patient))


def test_a_seizure_in_the_lost_part_of_a_file_stays_on_the_timeline(tmp_path):
    two_files(tmp_path)
    path = tmp_path / "p/b.edf"
    path.write_bytes(path.read_bytes()[: 768 + 3 * 256])
    (seizure,) = open_dataset(tmp_path).patients[0].seizures
    assert (seizure.onset_s, seizure.recorded) == (105, False)


def test_an_annotated_onset_without_an_end_is_not_guessed(tmp_path):
    annotated(tmp_path, (5, 0, "seizure onset"), (7, 2, "seizure?"))
    (patient,) = open_dataset(tmp_path).patients
    assert "at 5 s has no end" in patient.unusable
    assert "seizure?" in [mark.text for mark in scan(tmp_path).read_reports["p"].unused_marks]


def test_persons_and_mains_come_from_an_optional_table(tmp_path):
    for case in ("a", "b", "c", "chb01", "chb21"):
        write_edf(tmp_path / case / "x.edf")
    (tmp_path / "patients.csv").write_text("patient,person,mains_hz\nB,A,50\nchb01,Z,60\n")
    found = [(patient.person, patient.mains_hz) for patient in open_dataset(tmp_path).patients]
    assert found == [("a", None), ("a", 50), ("c", None), ("Z", 60), ("Z", None)]


def test_the_root_is_found_from_above_from_a_patient_and_from_a_uri(tmp_path):
    root = tmp_path / "study/chbmit"
    two_files(root, case="q")
    two_files(root)
    whole = open_dataset(root)
    assert (whole.corpus, whole.simulated, whole.patients[1].seizures) == (None, False, ())
    assert open_dataset(tmp_path) == open_dataset(root.as_uri()) == pickle.loads(pickle.dumps(whole)) == whole
    assert open_dataset(root / "p").patients == whole.patients[:1]
    fsspec.filesystem("memory").put(str(root), f"/{tmp_path.name}", recursive=True)
    assert open_dataset(f"memory://{tmp_path.name}").patients == whole.patients


def test_a_wrong_location_says_what_was_expected(tmp_path):
    with pytest.raises(DataError, match="no such file or folder"):
        open_dataset(tmp_path / "absent")
    with pytest.raises(DataError, match="Expected CHB-MIT"):
        open_dataset(tmp_path)
    with pytest.raises(DataError, match="nostore"):
        open_dataset("nostore://bucket")
    two_files(tmp_path / "one")
    two_files(tmp_path / "two")
    with pytest.raises(DataError, match=r"several data sets.*one, .*two"):
        open_dataset(tmp_path)


def test_loose_files_are_one_patient_in_order_of_time(tmp_path):
    paths = [
        write_edf(tmp_path / "x/late.edf", ("C3", "T7", "ECG"), start_s=50),
        write_edf(tmp_path / "y/early.edf"),
    ]
    dataset = open_files([str(path) for path in paths])
    assert dataset.patients[0].files == ("y/early.edf", "x/late.edf")
    assert can_supply(dataset, dataset.patients[0], ["T7-C3"])
    assert not can_supply(dataset, dataset.patients[0], ["ECG"])


def test_loose_files_are_placed_by_their_data_sets_table_of_starts(tmp_path):
    paths = [write_edf(tmp_path / "p/a.edf"), write_edf(tmp_path / "p/b.edf", start_s=50)]
    rows = [
        "file,start",
        "p/a.edf,2022-01-01 12:00:00",
        "p/b,2022-01-01 10:00:00",
        "q/a.edf,2020-01-01 00:00:00",
    ]
    (tmp_path / "starts.csv").write_text("\n".join(rows))
    (patient,) = open_files([str(path) for path in paths]).patients
    assert [(r.name, r.started_at.hour) for r in patient.recordings] == [("b.edf", 10), ("a.edf", 12)]
    assert patient.recordings[1].start_s - patient.recordings[0].start_s == 7200
    assert "starts.csv gives the start of 2 of the 2 files." in " ".join(patient.notes)


def test_the_real_excerpts_hold_the_stated_seizures(shared):
    for name, patients, seizures in (("chbmit", 11, 46), ("siena", 5, 16)):
        dataset = open_dataset(shared / f"data/{name}-excerpts")
        assert (len(dataset.patients), sum(len(p.seizures) for p in dataset.patients)) == (patients, seizures)
        assert not any(patient.unusable for patient in dataset.patients)


def test_reading_headers_imports_nothing_heavy(tmp_path):
    two_files(tmp_path)
    code = (
        "import sys, preictal_datasets.signal.cache; from preictal_datasets import discover;"
        "discover.open_dataset(sys.argv[1]);"
        "print({'mne', 'scipy', 'edfio', 'pandas', 'openpyxl', 'torch', 'fsspec'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True) == "set()\n"


def test_a_stray_table_above_or_below_does_not_hide_patients(tmp_path):
    for case in "pq":
        write_edf(tmp_path / f"study/{case}/a.edf")
    write_seizures(tmp_path, "other/a.edf,1,2")
    assert [patient.id for patient in open_dataset(tmp_path / "study").patients] == ["p", "q"]
    write_seizures(tmp_path / "study/p", "a.edf,1,2")
    assert "not used: q/a.edf" in notes_of(open_dataset(tmp_path / "study"))


def test_a_date_that_the_table_corrects_is_not_trusted_in_other_files(tmp_path):
    anonymised(tmp_path)
    for name in "abc":
        write_edf(tmp_path / f"p/{name}.edf", start=datetime(2001, 6, 6))
    (patient,) = open_dataset(tmp_path).patients
    assert timeline_of(patient) == TIMELINE
    assert "p/c.edf: has no trustworthy start date" in notes_of(patient)
