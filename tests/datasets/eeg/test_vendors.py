"""Every file that looks like a recording is read, or named."""

import gzip
import shutil
from datetime import timedelta
from functools import partial

import mne
import numpy as np
import pytest

from preictal_datasets.discover import open_dataset, scan
from preictal_datasets.eeg import vendors
from preictal_datasets.errors import DataError
from tests.datasets import makers
from tests.datasets.makers import noise
from tests.datasets.writing import START, notes_of, signal_of, timeline_of, write_seizures

LABELS = ("Fp1", "Cz", "T3", "ECG")
PAIR = [(5, 0, "sz onset"), (12, 0, "sz end")]
MARKED = {
    "rec": partial(makers.edf, extension=".rec"),
    "fif.gz": partial(makers.fif, extension=".fif.gz"),
    "persyst": makers.persyst,
    "nihon kohden": makers.nihon_kohden,
    "eeglab": makers.eeglab,
    "eeglab v7.3": partial(makers.eeglab, version="v7.3"),
    "brainvision": makers.brainvision,
    "brainvision vectorized": partial(makers.brainvision, layout="VECTORIZED", kind="IEEE_FLOAT_32"),
    "brainvision ascii": partial(makers.brainvision, kind="ASCII"),
    "brainvision ahdr": partial(makers.brainvision, kind="AHDR"),
}
UNMARKED = {"nicolet": makers.nicolet, "neuroscan": makers.neuroscan, "ant": makers.ant}


@pytest.fixture
def stem(tmp_path):
    (tmp_path / "p").mkdir()
    return tmp_path / "p/a"


@pytest.mark.parametrize("kind", MARKED | UNMARKED)
def test_each_makers_format_gives_the_same_recording(tmp_path, stem, kind):
    uv = noise(0, 4)
    path = (MARKED | UNMARKED)[kind](stem, LABELS, uv, PAIR)
    if kind in UNMARKED:
        write_seizures(tmp_path, "p/a,5,12")
    dataset = open_dataset(tmp_path)
    (patient,) = dataset.patients
    assert (patient.files, patient.channels) == ((f"p/{path.name}",), ("FP1", "CZ", "T7"))
    assert timeline_of(patient) == ([(0, 30, 0)], [pytest.approx((5, 12), abs=0.011)])
    assert kind.startswith("eeglab") or patient.recordings[0].started_at == START
    assert "left out" not in (notes_of(dataset) + notes_of(patient)).lower()
    np.testing.assert_allclose(signal_of(dataset), uv[:3], atol=0.1)


def test_brainvision_as_its_public_writer_makes_it(tmp_path, stem):
    from pybv import write_brainvision

    event = {"onset": 500, "duration": 700, "description": "seizure", "type": "Comment"}
    options = {"sfreq": 100, "ch_names": list(LABELS), "fname_base": "a", "folder_out": stem.parent}
    write_brainvision(data=noise(0, 4) * 1e-6, events=[event], **options)
    assert timeline_of(open_dataset(tmp_path).patients[0]) == ([(0, 30, 0)], [(5, 12)])


@pytest.mark.parametrize("kind", ["ant", "eeglab v7.3"])
def test_a_format_whose_library_is_absent_names_the_extra(tmp_path, stem, kind, monkeypatch):
    (MARKED | UNMARKED)[kind](stem, LABELS, noise(0, 4))
    monkeypatch.setattr(vendors, "find_spec", lambda module: None)
    with pytest.raises(DataError, match=r"pip install 'preictal\[formats\]'"):
        open_dataset(tmp_path)


@pytest.mark.parametrize("kind", ["brainvision", "nihon kohden", "persyst"])
def test_a_pause_that_a_file_times_is_a_gap(tmp_path, stem, kind):
    uv, resumed = noise(0, 4), [(1000, START + timedelta(seconds=7210))]
    options = {"extra": "[SampleTimes]\n0=79200\n1000=10\n"} if kind == "persyst" else {"segments": resumed}
    MARKED[kind](stem, LABELS, uv, [(15, 0, "sz onset"), (22, 0, "sz end")], **options)
    dataset = open_dataset(tmp_path)
    assert timeline_of(dataset.patients[0]) == ([(0, 10, 0), (7210, 20, 0)], [(7215, 7222)])
    assert "joins" not in notes_of(dataset.patients[0])
    np.testing.assert_allclose(signal_of(dataset, 1), uv[:3, 1000:], atol=0.1)


def test_ants_pauses_are_timed_by_its_seg_file(tmp_path, stem):
    uv, resumed = noise(0, 4), [(700, START + timedelta(seconds=607)), (1800, START + timedelta(hours=2))]
    makers.ant(stem, LABELS, uv, segments=resumed)
    write_seizures(tmp_path, "p/a,20,25")
    dataset = open_dataset(tmp_path)
    assert timeline_of(dataset.patients[0]) == ([(0, 7, 0), (607, 11, 0), (7200, 12, 0)], [(7202, 7207)])
    np.testing.assert_allclose(signal_of(dataset, 1), uv[:3, 700:1800], atol=0.1)
    for damaged in ("", "NumberSegments= 3\n4.5e4 0 700", "NumberSegments= 2\n4.5e4 0 9000", "x=2\nnan 0 9"):
        stem.with_suffix(".seg").write_text(damaged)
        with pytest.raises(DataError, match=r"has a \.seg file that does not fit"):
            open_dataset(tmp_path)


@pytest.mark.parametrize("counted", [3000, 0, -732, 1, 1500, 2900, 6000 + 7])
@pytest.mark.parametrize(
    ("bits", "steps_per_uv", "channels"), [(16, 1, 3), (16, 10, 4), (32, 1, 3), (32, 1000, 4)]
)
def test_neuroscans_sample_width_is_found_whatever_its_header_counts(
    tmp_path, stem, counted, bits, steps_per_uv, channels
):
    uv = noise(0, channels) + 200
    makers.neuroscan(stem, LABELS[:channels], uv, bits=bits, counted=counted, steps_per_uv=steps_per_uv)
    dataset = open_dataset(tmp_path)
    np.testing.assert_allclose(signal_of(dataset), uv[:3], atol=0.1)
    assert (f"read as {bits}-bit" in notes_of(dataset.patients[0])) == (counted != 3000)


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("trailer", [bytes(999), np.random.default_rng(0).bytes(999)], ids=["zeros", "other"])
def test_what_follows_neuroscans_samples_is_not_signal(tmp_path, stem, bits, trailer):
    makers.neuroscan(stem, LABELS, noise(0, 4), bits=bits, trailer=trailer)
    dataset = open_dataset(tmp_path)
    np.testing.assert_allclose(signal_of(dataset), noise(0, 4)[:3], atol=0.1)
    assert "999 bytes after its last sample" in notes_of(dataset.patients[0])


def test_a_neuroscan_file_that_cannot_be_read_gets_advice_that_can_be_followed(tmp_path, stem):
    path = makers.neuroscan(stem, LABELS, np.zeros((4, 3000)), counted=0)
    with pytest.raises(DataError, match="16 or 32 bits; export it as EDF"):
        open_dataset(tmp_path)
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(DataError, match=r"is cut short.*export it as EDF"):
        open_dataset(tmp_path)


def test_a_file_far_larger_than_what_is_read_of_it_is_refused(tmp_path, stem):
    """An EEG-1200A leaves a stub in the old layout, and points to its channels from 0x3EE."""
    path = makers.nihon_kohden(stem, LABELS[:1], noise(0, 1, 1))
    stub = bytearray(path.read_bytes().replace(b"EEG-1100A", b"EEG-1200A"))
    stub[0x3EE:0x3F2] = len(stub).to_bytes(4, "little")
    path.write_bytes(stub + noise(0, 4).astype("<i2").tobytes())
    with pytest.raises(DataError, match=r"only 1 s of 1 signal, as with an EEG-1200A.*export it as EDF"):
        open_dataset(tmp_path)


@pytest.mark.parametrize("cap", [["Fp1", "Cz", "O2"], ["A1", "A2", "A3", "B1"]])
def test_biosemis_other_inputs_are_not_eeg(tmp_path, stem, cap):
    labels = [*cap, "EXG1", "GSR1", "GSR2", "Erg1", "Erg2", "Resp", "Plet", "Temp", "Status"]
    makers.edf(stem, labels, noise(0, len(labels)), extension=".bdf")
    assert open_dataset(tmp_path).patients[0].channels == tuple(map(str.upper, cap))


def test_a_nihon_kohden_log_in_a_code_page_is_read_and_a_missing_one_is_named(tmp_path, stem):
    makers.nihon_kohden(
        stem, LABELS, noise(0, 4), [(5, 0, "発作開始"), (12, 0, "発作終了")], code_page="cp932"
    )
    assert timeline_of(open_dataset(tmp_path).patients[0])[1] == [(5, 12)]
    stem.with_suffix(".LOG").rename(stem.with_suffix(".log"))
    with pytest.raises(DataError, match=r"a\.log under the name a\.LOG"):
        open_dataset(tmp_path)
    stem.with_suffix(".log").unlink()
    dataset = open_dataset(tmp_path)
    assert (dataset.unread_marks, "has no .LOG file" in notes_of(dataset.patients[0])) == (("p",), True)


def test_persyst_is_read_as_windows_and_an_anonymiser_leave_it(tmp_path, stem):
    layout = makers.persyst(stem, LABELS, noise(0, 4), [(5, 7, "癫痫发作"), (9, 0, "müde")])
    text = (
        layout.read_text()
        .replace("File=a", "File=D:\\EEG\\old name")
        .replace("Sex=\nHand=\nBirthDate=01/01/00\n", "")
    )
    layout.unlink()
    stem.with_suffix(".LAY").write_bytes(text.replace("\n", "\r\n").encode("gbk"))
    dataset = open_dataset(tmp_path)
    assert (timeline_of(dataset.patients[0]), dataset.patients[0].recordings[0].started_at) == (
        ([(0, 30, 0)], [(5, 12)]),
        START,
    )
    np.testing.assert_allclose(signal_of(dataset), noise(0, 4)[:3], atol=0.1)


def test_brainvision_files_may_have_been_renamed(tmp_path, stem):
    makers.brainvision(stem, LABELS, noise(0, 4), PAIR)
    for path in list(stem.parent.iterdir()):
        path.rename(path.with_stem("b"))
    dataset = open_dataset(tmp_path)
    assert timeline_of(dataset.patients[0]) == ([(0, 30, 0)], [(5, 12)])
    np.testing.assert_allclose(signal_of(dataset), noise(0, 4)[:3], atol=0.1)


def test_what_eeglab_cut_out_is_a_gap(tmp_path, stem):
    makers.eeglab(stem, LABELS, noise(0, 4), [(10, 4, "boundary"), (20, 5, "seizure")])
    assert timeline_of(open_dataset(tmp_path).patients[0]) == ([(0, 10, 0), (14, 20, 0)], [(24, 29)])


def test_an_original_and_its_export_under_another_name_count_once(tmp_path, stem):
    makers.persyst(stem, LABELS, noise(0, 4), PAIR)
    makers.edf(stem.with_name("export"), LABELS, noise(0, 4), PAIR)
    (patient,) = open_dataset(tmp_path).patients
    assert (patient.files, timeline_of(patient)[1]) == (("p/export.edf",), [(5, 12)])


def test_marks_that_mne_drops_are_named(tmp_path, stem):
    makers.persyst(stem, LABELS, noise(0, 4), [(500, 20, "seizure")])
    assert "marks outside its samples" in notes_of(open_dataset(tmp_path).patients[0])


def test_a_split_file_is_one_recording_and_a_table_may_name_any_part(tmp_path, stem):
    uv = noise(0, 4, 200)
    makers.fif(stem, LABELS, uv, split_size=2**20 + 200_000)
    assert len(list(stem.parent.iterdir())) > 1
    second_s = mne.io.read_raw(stem.with_name("a_raw-1.fif"), verbose="error").first_time
    write_seizures(tmp_path, "p/a_raw.fif,5,12", "p/a_raw-1.fif,5,12")
    dataset = open_dataset(tmp_path)
    assert timeline_of(dataset.patients[0]) == ([(0, 200, 0)], [(5, 12), (second_s + 5, second_s + 12)])
    assert dataset.notes == dataset.patients[0].notes == ()
    np.testing.assert_allclose(signal_of(dataset), uv[:3], atol=0.1)


def test_of_an_original_and_its_export_the_export_is_used(tmp_path, stem):
    makers.nihon_kohden(stem, LABELS, noise(0, 4), PAIR)
    makers.edf(stem, LABELS[:2], noise(0, 2))
    (patient,) = open_dataset(tmp_path).patients
    assert (patient.files, timeline_of(patient)[1]) == (("p/a.edf",), [(5, 12)])
    assert "p/a.EEG: has the name and the time of p/a.edf" in notes_of(patient)


def test_what_cannot_be_read_is_named(tmp_path, stem):
    whole = makers.edf(stem, LABELS, noise(0, 4)).read_bytes()
    strays = {"p/b.TRC": b"1", "p/c.e": b"1", "q/d.mefd/x/y.tdat": b"1", "p/e.dat": b"1", "p/f.eeg": b"1"}
    strays |= {"p/g.edf.gz": gzip.compress(whole), "p/h": whole, "i.edf": whole, "p/j.edf.part": whole}
    for name, content in (strays | {"p/seizure times.xlsx": b"1", "p/readme.txt": b"1"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    dataset = open_dataset(tmp_path)
    said = notes_of(dataset) + notes_of(dataset.patients[0])
    assert [name for name in (*strays, "seizure times") if name.removesuffix("/x/y.tdat") not in said] == []
    assert "readme" not in said
    shutil.rmtree(tmp_path / "p")
    with pytest.raises(DataError, match=r"export as EDF: d\.mefd"):
        open_dataset(tmp_path / "q")


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        ("chb05/chb05_06", "chb05-summary.txt"),
        ("PN03/PN03-1", "Seizures-list-PN03.txt"),
        ("x/aaaaaxyz_s001_t000", ".csv_bi"),
    ],
)
def test_a_corpus_without_its_lists_is_not_free_of_seizures(tmp_path, name, missing):
    makers.edf(tmp_path / name, LABELS, noise(0, 4))
    assert f"{missing} is missing" in open_dataset(tmp_path).patients[0].unusable


def test_what_mne_quotes_from_a_broken_file_is_for_inspect_alone(tmp_path, stem):
    makers.edf(stem.with_name("b"), LABELS, noise(0, 4))
    makers.persyst(stem, LABELS, noise(1, 4), [("Jane Roe", 0, "x")])
    found = scan(tmp_path)
    assert "Jane Roe" in found.read_reports["p"].left_out[0].reason
    assert "Roe" not in repr(found.dataset)
