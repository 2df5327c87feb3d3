"""CHB-MIT, Siena, TUSZ and BIDS. Expected values come from the corpora's own tables."""

import json
import shutil
import tarfile
from datetime import datetime
from itertools import pairwise

import pytest

from preictal_datasets.discover import open_dataset
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from tests.datasets.standin import chbmit_timeline, write_chbmit, write_siena, write_sparse
from tests.datasets.writing import notes_of, patch, timeline_of, write_edf

ELECTRODES = [
    "FP1",
    "F7",
    "T3",
    "T5",
    "O1",
    "F3",
    "C3",
    "P3",
    "FP2",
    "F4",
    "C4",
    "P4",
    "O2",
    "F8",
    "T4",
    "T6",
    "CZ",
    "FZ",
    "PZ",
]
NEW_YEAR = datetime(2016, 1, 1)


def by_id(dataset):
    return {patient.id: patient for patient in dataset.patients}


def in_files(patient):
    starts = {recording.name: recording.start_s for recording in patient.recordings}
    return [(s.onset_s - starts[s.file], s.end_s - starts[s.file]) for s in patient.seizures]


@pytest.fixture(scope="module")
def chbmit_folder(shared, tmp_path_factory):
    return write_chbmit(shared, tmp_path_factory.mktemp("download") / "files/chbmit/1.0.0")


@pytest.fixture(scope="module")
def chbmit(chbmit_folder):
    return open_dataset(chbmit_folder)


def test_chbmit_has_its_published_totals(chbmit):
    patients = chbmit.patients
    assert (chbmit.corpus, len(patients), len({p.person for p in patients})) == ("chbmit", 24, 23)
    assert by_id(chbmit)["chb21"].person == "chb01"
    assert (sum(len(p.files) for p in patients), sum(len(p.seizures) for p in patients)) == (686, 198)
    assert round(sum(p.hours for p in patients), 1) == 982.9
    assert {(p.channels, p.mains_hz, p.unusable) for p in patients} == {(DOUBLE_BANANA, 60, None)}


def test_chbmit_seizures_lie_where_the_timeline_has_them(chbmit, shared):
    expected = {
        (row["record"], *map(int, span.replace("2404-2872", "2804-2872").split("-")))
        for row in chbmit_timeline(shared)
        for span in filter(None, row["seizures_s"].split(";"))
    }
    assert {
        (s.file, *at) for p in chbmit.patients for s, at in zip(p.seizures, in_files(p), strict=True)
    } == expected
    assert "2404" in notes_of(by_id(chbmit)["chb24"])


def test_chbmit_files_are_placed_by_their_headers(chbmit):
    gaps = {
        (a.name[6:-4], b.name[6:-4]): (b.start_s - a.end_s) / 3600
        for patient in chbmit.patients
        for a, b in pairwise(patient.recordings)
    }
    long = {pair: round(hours, 1) for pair, hours in gaps.items() if hours > 24}
    assert long == {
        ("chb10_38", "chb10_89"): 95.8,
        ("chb11_27", "chb11_53"): 24.2,
        ("chb17a_08", "chb17b_57"): 48.2,
    }
    assert {("chb03_25", "chb03_24"), ("chb02_16", "chb02_16+")} <= set(gaps)


def test_chbmit_is_found_from_above_and_from_one_case(chbmit, chbmit_folder):
    assert open_dataset(chbmit_folder.parents[2]) == chbmit
    assert open_dataset(chbmit_folder / "chb17").patients == (by_id(chbmit)["chb17"],)


def test_a_partial_chbmit_download_keeps_lost_seizures_in_place(chbmit, shared, tmp_path):
    write_chbmit(shared, tmp_path)
    (tmp_path / "chb01/chb01_15.edf").unlink()
    (tmp_path / "chb02/chb02-summary.txt").unlink()
    summary = tmp_path / "chb03/chb03-summary.txt"
    summary.write_text(summary.read_text().replace("Seizure End Time: 414 seconds", ""))
    partial = by_id(open_dataset(tmp_path))
    assert timeline_of(partial["chb01"])[1] == timeline_of(by_id(chbmit)["chb01"])[1]
    assert [s.file for s in partial["chb01"].seizures if not s.recorded] == ["chb01/chb01_15.edf"]
    assert "summary.txt is missing" in partial["chb02"].unusable
    assert "chb03_01.edf do not match" in partial["chb03"].unusable


def test_a_chbmit_file_longer_than_its_header_keeps_its_published_length(tmp_path):
    patch(write_edf(tmp_path / "chb17/chb17b_69.edf", ELECTRODES), 236, b"15")
    (tmp_path / "chb17/chb17-summary.txt").write_text(
        "File Name: chb17b_69.edf\nNumber of Seizures in File: 0\n"
    )
    (patient,) = open_dataset(tmp_path).patients
    assert (timeline_of(patient)[0], "5 s more than its header" in notes_of(patient)) == ([(0, 15, 0)], True)


def test_the_nemar_sidecars_give_the_native_timeline(chbmit, shared, tmp_path):
    with tarfile.open(shared / "data/bids/chbmit-nemar-sidecars.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    pointer = tmp_path / "bids-chbmit-nemar/sub-chb01/eeg/sub-chb01_task-rest_run-1_eeg.edf"
    pointer.write_text("/annex/objects/SHA256E-s42--ab.edf\n")
    bids = open_dataset(tmp_path)
    assert (bids.format, bids.corpus) == ("bids", "chbmit")
    assert "git-annex pointer" in notes_of(bids.patients[0])
    for ours, native in zip(bids.patients, chbmit.patients, strict=True):
        assert (ours.id, ours.person, ours.unusable) == (native.id, native.person, None)
        assert timeline_of(ours)[0] == timeline_of(native)[0]
        differing = [(a, b) for a, b in zip(in_files(ours), in_files(native), strict=True) if a != b]
        assert differing == ([((2404, 2872), (2804, 2872))] if ours.id == "chb24" else [])
    assert open_dataset(pointer.parents[1]).patients == bids.patients[:1]


def test_the_nine_siena_lists_give_the_right_onsets(shared, tmp_path):
    siena = by_id(open_dataset(write_siena(shared, tmp_path)))
    assert {case: [onset for onset, _ in in_files(patient)] for case, patient in siena.items()} == {
        "PN00": [1143, 1220, 765, 1006, 904],
        "PN01": [10218, 46353],
        "PN05": [7163, 6846, 3608],
        "PN11": [7554],
        "PN12": [1312, 9570, 772, 9812],
        "PN13": [7062, 7249, 7553],
        "PN14": [7262, 7479, 6740, 5463],
        "PN16": [7184, 8574],
        "PN17": [8420, 7731],
    }
    assert in_files(siena["PN00"])[2] == (765, 825)
    assert "'19.29.29' is read as '18.29.29'" in notes_of(siena["PN00"])
    assert {(p.channels, p.mains_hz, p.unusable) for p in siena.values()} == {(DOUBLE_BANANA, 50, None)}
    assert [(r.clock, r.started_at) for r in siena["PN13"].recordings] == [(0, None), (1, None), (2, None)]
    assert "time between files is unknown" in notes_of(siena["PN13"])
    assert open_dataset(tmp_path / "PN14").patients == (siena["PN14"],)


def siena_case(folder, case, *seizures):
    text = ""
    for number, (file, listed_as, start, registration, onset, end) in enumerate(seizures, 1):
        write_sparse(
            folder / case / file, ELECTRODES, 64, 9000, datetime.fromisoformat(f"2016-01-01T{start}")
        )
        text += f"Seizure n {number}:\r\nFile name: {listed_as}\nRegistration start time:{registration}\n"
        text += f"Seizure start time: {onset}\nSeizure end time: {end}\n\n"
    (folder / case / f"Seizures-list-{case}.txt").write_text(text)


def test_sienas_reported_oddities_are_read_and_unknown_ones_refused(tmp_path):
    siena_case(tmp_path, "PN06", ("PN06-1.edf", "PNO6-1.edf", "04:21:22", "04.21.22", "04.22.22", "04.23.22"))
    siena_case(
        tmp_path, "PN07", ("PN07-1.edf", "PN07-1.edf", "11:00:00", "11.00.00", "1 1.30.00", "11.31.00")
    )
    two_onsets = "15.43.53 (CLINICAL ONSET); 15.43.59 (ELECTRIC ONSET)"
    siena_case(
        tmp_path,
        "PN10",
        ("PN10-10.edf", "PN10-10.edf", "15:43:00", "15.43.00", two_onsets, "15.45.00"),
        ("PN10-2.edf", "PN10-2.edf", "11:40:00", "11.40.00", "11.40.13", "11.41.04 opure 11.40.43"),
        (
            "PN10-7.8.9.edf",
            "PN10-7.8.9.edf",
            "16:49:25",
            "1 6.49.25",
            "16.50.25 (CLINICAL ONSET)",
            "16.50.35",
        ),
    )
    pn06, pn07, pn10 = open_dataset(tmp_path).patients
    assert in_files(pn06) == [(60, 120)]
    assert "PN07.txt:4: '1 1.30.00' is not a clock time" in pn07.unusable
    assert in_files(pn10) == [(13, 64), (60, 70), (53, 120)]


CSV = "# version = csv_v1.0.0\n# duration = 75.00 secs\n#\nchannel,start_time,stop_time,label,confidence\n"
TSE = "version = tse_v1.0.0\n\n0.0000 12.5000 bckg 1.0000\n"
TUSZ = {
    "csv_bi": CSV + "TERM,12.5000,40.2500,seiz,1.0000\n",
    "csv": CSV + "F7-T3,20.0,40.25,fnsz,1.0\nFP1-F7,12.5,30.0,cpsz,1.0\nFP1-F7,50.0,60.0,nesz,1.0\n",
    "tse_bi": TSE + "12.5000 40.2500 seiz 1.0000\n40.2500 75.0000 bckg 1.0000\n",
    "tse": TSE + "12.5000 20.0000 fnsz 1.0000\n20.0000 40.2500 gnsz 1.0000\n",
}


def tusz_file(stem, kind, text, electrodes=ELECTRODES, reference="REF"):
    labels = [f"EEG {name}-{reference}" for name in (*electrodes, "EKG1", "31")]
    write_sparse(stem.with_suffix(".edf"), labels, 250, 75, NEW_YEAR)
    stem.with_suffix(f".{kind}").write_text(text)


@pytest.mark.parametrize("kind", TUSZ)
def test_tusz_is_read_in_both_layouts_and_all_four_annotation_formats(tmp_path, kind):
    modern = kind.startswith("csv")
    layout = "{0}/{1}/s002_2008/01_tcp_ar" if modern else "{0}/01_tcp_ar/012/{1}/s002_2012_01_01"
    first, second = ("aaaaaxyz", "aaaaaxza") if modern else ("00001234", "00001235")
    dev, train = (tmp_path / "edf" / layout.format(*pair) for pair in (("dev", first), ("train", second)))
    quiet = CSV + "TERM,0.0273,1.0100,bckg,1.0000\n" if modern else TSE
    tusz_file(dev / f"{first}_s002_t000", kind, quiet)
    tusz_file(dev / f"{first}_s002_t001", kind, TUSZ[kind], reference="LE")
    tusz_file(train / f"{second}_s002_t000", kind, quiet, ELECTRODES[:-2])
    tusz_file(train / f"{second}_s002_t001", kind, TUSZ[kind].replace("12.5", "oops"))
    dataset = open_dataset(tmp_path)
    one, two = dataset.patients
    assert (dataset.corpus, one.id, one.partition, two.partition) == ("tusz", first, "dev", "train")
    assert timeline_of(one) == ([(0, 75, 0), (75, 75, 1)], [(87.5, 115.25)])
    assert (one.channels, two.channels) == (DOUBLE_BANANA, DOUBLE_BANANA[:16])
    assert len(two.recordings) == 1
    assert "expected a start, a stop and a label" in notes_of(two)
    (alone,) = open_dataset(dev.parents[1 if modern else 0]).patients
    assert (alone.partition, timeline_of(alone)) == ("dev", timeline_of(one))


def szcore_run(shared, folder, corpus, subject, session, events, duration_s):
    stem = f"{subject}/{session}/eeg/{subject}_{session}_task-szMonitoring_run-00"
    write_sparse(
        folder / f"{stem}_eeg.edf", [f"{name}-Avg" for name in ELECTRODES], 256, duration_s, NEW_YEAR
    )
    shutil.copyfile(shared / "data/bids/szcore" / events, folder / f"{stem}_events.tsv")
    shutil.copyfile(
        shared / f"data/bids/szcore/{corpus}/dataset_description.json", folder / "dataset_description.json"
    )


def test_szcore_siena_has_its_three_hour_error_corrected(shared, tmp_path):
    szcore_run(
        shared,
        tmp_path,
        "siena",
        "sub-14",
        "ses-01",
        "sub-14_ses-01_task-szMonitoring_run-02_events.tsv",
        41995,
    )
    (patient,) = open_dataset(tmp_path).patients
    assert (patient.id, in_files(patient)) == ("PN14", [(6740, 6781)])
    assert "17540" in notes_of(patient)


def test_szcore_chbmit_gives_chb21_back_its_name(shared, tmp_path):
    for session in ("ses-01", "ses-02"):
        szcore_run(shared, tmp_path, "chbmit", "sub-01", session, "sample.tsv", 3600)
    first, second = open_dataset(tmp_path).patients
    assert (first.id, second.id, second.person) == ("chb01", "chb21", "chb01")
    assert [onset for onset, _ in in_files(second)] == [36.89, 304.56, 1023.45]
    assert first.recordings[0].started_at == datetime(2000, 1, 1)


def test_szcore_tusz_keeps_the_official_split(shared, tmp_path):
    szcore_run(shared, tmp_path, "tuh", "sub-007", "ses-00", "sample.tsv", 3600)
    (tmp_path / "participants.tsv").write_text("participant_id\tsplit\nsub-007\tevaluation\n")
    dataset = open_dataset(tmp_path)
    assert (dataset.corpus, dataset.patients[0].partition) == ("tusz", "eval")


def test_other_bids_inherits_sidecars_and_joins_rows_per_channel_group(tmp_path):
    for run, start_s in ((10, 100), (2, 0)):
        write_edf(
            tmp_path / f"sub-a/ieeg/sub-a_task-x_run-{run}_ieeg.edf",
            ("G1", "G2", "G3", "X1"),
            start_s=start_s,
        )
    shutil.copytree(tmp_path / "sub-a", tmp_path / "derivatives/clean/sub-a")
    files = {
        "sub-a/ieeg/sub-a_task-x_ieeg.json": json.dumps({"PowerLineFrequency": 50}),
        "task-x_channels.tsv": "name\ttype\tstatus\nG1\tECOG\tgood\nG2\tECOG\tbad\nG3\tECOG\tn/a\nX1\tECG\tgood\n",
        "sub-a/sub-a_scans.tsv": "filename\nieeg/sub-a_task-x_run-2_ieeg.edf\n",
        "sub-a/ieeg/sub-a_task-x_run-2_events.tsv": "onset\tduration\teventType\n0\t20\tbckg\n",
        "sub-a/ieeg/sub-a_task-x_run-10_events.tsv": "onset\tduration\tseizure_info\n5\t3\ttcs\n6\t3\ttcs\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    dataset = open_dataset(tmp_path)
    (patient,) = dataset.patients
    assert (dataset.corpus, patient.channels, patient.mains_hz) == (None, ("G1", "G3"), 50)
    assert timeline_of(patient) == ([(0, 20, 0), (100, 20, 0)], [(105, 109)])
