"""Every annotation is a seizure, or is listed as unused."""

import numpy as np
import pytest

from preictal_datasets.discover import open_dataset, scan
from preictal_datasets.errors import DataError
from tests.datasets.makers import noise
from tests.datasets.writing import notes_of, patch, signal_of, timeline_of, write_edf, write_seizures


def read(folder, *marks, duration_s=60):
    write_edf(folder / "p/a.edf", duration_s=duration_s, rates=4, annotations=marks)
    found = scan(folder)
    return found.dataset.patients[0], found.read_reports["p"]


def unused(read_report):
    return {mark.text: (mark.count, mark.seizure_like) for mark in read_report.unused_marks}


@pytest.mark.parametrize(
    "text",
    [
        *(
            "Seizure",
            "SZ #3",
            "seizure no. 2",
            "2nd seizure",
            "Focal onset seizure",
            "left temporal sz",
            "GTCS",
        ),
        *(
            "Comment/Seizure",
            "seizure@@C3",
            "ＳＥＩＺＵＲＥ",
            "Anfall",
            "CRISE",
            "crisis epiléptica",
            "Приступ",
        ),
        *("癫痫发作", "てんかん発作", "발작", "nöbet", "seizure C3", "seizure onset"),
    ],
)
def test_a_span_that_names_a_seizure_is_one(tmp_path, text):
    patient, read_report = read(tmp_path, (20, 15, text))
    assert (timeline_of(patient)[1], read_report.unused_marks) == ([(20, 35)], ())


@pytest.mark.parametrize(
    "text",
    [
        *(
            "seizure?",
            "seizure？",
            "¿crisis?",
            "seizure؟",
            "seizure ❓",
            "~seizure",
            "seizure (-)",
            "seizure +/-",
        ),
        *(
            "no seizure",
            "non-seizure",
            "nonseizure",
            "possible sz",
            "r/o seizure",
            "seizure free",
            "seizure=0",
        ),
        *(
            "pseudoseizure",
            "sz -",
            "kein Anfall",
            "V.a. Anfall",
            "pas de crise",
            "не seizure",
            "疑似发作",
            "発作なし",
        ),
        *("발작 의심", "لا seizure", "nöbet yok", "seizure button", "seizure detection", "sz wbrgl"),
    ],
)
def test_a_doubted_or_denied_seizure_is_listed_and_never_counted(tmp_path, text):
    patient, read_report = read(tmp_path, (20, 15, text))
    assert (patient.seizures, patient.unusable, unused(read_report)) == ((), None, {text: (1, True)})


@pytest.mark.parametrize("onset", ["seizure onset?", "疑似 seizure onset", "possible sz start"])
def test_the_end_of_a_doubted_seizure_invents_none(tmp_path, onset):
    patient, read_report = read(tmp_path, (20, 0, onset), (35, 0, "seizure end"))
    assert (patient.seizures, read_report.seizure_like) == ((), 2)


@pytest.mark.parametrize(
    ("marks", "seizures"),
    [
        ([(10, 2, "seizure onset"), (50, 2, "seizure end")], [(10, 50)]),
        ([(10, 30, "seizure onset"), (20, 0, "SeizureEnd")], [(10, 20)]),
        ([(10, 1, "Seizure"), (14, 1, "sz onset"), (50, 1, "sz over")], [(10, 50)]),
        ([(10, 20, "seizure"), (32, 0, "end of seizure")], [(10, 32)]),
        ([(10, 3, "absence seizure"), (30, 0, "sz start"), (50, 0, "sz stop")], [(10, 13), (30, 50)]),
        ([(10, 0, "onset"), (50, 0, "Offset")], [(10, 50)]),
        (
            [(10, 0, "EEG onset"), (15, 0, "clinical onset"), (40, 0, "EEG sz end"), (50, 0, "clinical end")],
            [(10, 50)],
        ),
        ([(10, 0, "sz onset"), (50, 0, "end")], [(10, 50)]),
        ([(10, 0, "sz onset"), (30, 0, "end"), (50, 0, "sz end")], [(10, 50)]),
        ([(10, 0, "onset T7"), (50, 0, "offset with slowing")], [(10, 50)]),
        ([(10, 0, "sz starts, head turns"), (50, 0, "sz end")], [(10, 50)]),
        ([(10, 0, "Anfallsbeginn"), (50, 0, "Anfallsende")], [(10, 50)]),
        ([(10, 0, "début de crise"), (50, 0, "fin de la crise")], [(10, 50)]),
        ([(10, 0, "начало приступа"), (50, 0, "конец приступа")], [(10, 50)]),
        ([(5, 0, "sz1 on"), (15, 0, "sz1 off"), (25, 0, "sz2 on"), (50, 0, "sz2 off")], [(5, 15), (25, 50)]),
        (
            [(10, 0, "sz onset@@C3"), (12, 0, "sz onset@@T7"), (30, 0, "sz end@@C3"), (50, 0, "sz end@@T7")],
            [(10, 50)],
        ),
        ([(20, 0, "seizure end")], [(0, 20)]),
        ([(0, 0, "EEG start"), (59, 0, "EEG end")], []),
        ([(10, 0, "sleep onset"), (50, 0, "sleep offset")], []),
        ([(10, 0, "stimulus onset"), (50, 0, "offset")], []),
        ([(9, 0, "psychogenic seizure"), (10, 0, "onset"), (50, 0, "offset")], []),
        ([(10, 20, "interictal"), (40, 10, "post-ictal")], []),
    ],
)
def test_onsets_and_ends_pair_whatever_their_wording(tmp_path, marks, seizures):
    patient, _ = read(tmp_path, *marks)
    assert (timeline_of(patient)[1], patient.unusable) == (seizures, None)


def test_an_end_whose_onset_is_unknown_excludes_the_patient(tmp_path):
    patient, read_report = read(
        tmp_path, (5, 0, "sz onset"), (15, 0, "sz end"), (35, 0, "XX"), (50, 0, "sz end")
    )
    assert "ends at 50 s has no onset" in patient.unusable
    assert unused(read_report) == {"sz end": (1, True), "XX": (1, False)}


def test_the_eegs_and_the_clinical_marks_of_a_long_seizure_are_one(tmp_path):
    marks = [
        (10, 0, "EEG sz onset"),
        (200, 0, "clinical sz onset"),
        (250, 0, "clinical end"),
        (450, 0, "EEG sz end"),
    ]
    assert timeline_of(read(tmp_path, *marks, duration_s=500)[0])[1] == [(10, 450)]


def test_an_end_is_not_taken_from_the_start_past_a_mark_that_may_be_its_onset(tmp_path):
    assert "has no onset" in read(tmp_path, (9, 0, "XX"), (20, 0, "sz end"))[0].unusable


def test_a_doubt_reaches_into_the_next_file(tmp_path):
    write_edf(tmp_path / "p/a.edf", annotations=[(15, 0, "seizure onset?")])
    write_edf(tmp_path / "p/b.edf", start_s=20, annotations=[(8, 0, "seizure end")])
    assert open_dataset(tmp_path).patients[0].seizures == ()


def test_a_seizure_may_end_in_the_next_file(tmp_path):
    write_edf(tmp_path / "p/a.edf", annotations=[(15, 0, "seizure onset")])
    write_edf(tmp_path / "p/b.edf", start_s=20, annotations=[(8, 0, "seizure end")])
    (patient,) = open_dataset(tmp_path).patients
    assert (timeline_of(patient)[1], patient.unusable) == ([(15, 28)], None)


@pytest.mark.parametrize(
    ("text", "code_page"), [("癫痫发作", "gbk"), ("発作", "cp932"), ("приступ", "cp1251"), ("발작", "cp949")]
)
def test_a_mark_in_a_code_page_is_read(tmp_path, text, code_page):
    path = write_edf(tmp_path / "p/a.edf", annotations=[(5, 4, "#" * 16)])
    patch(path, path.read_bytes().index(b"#" * 16), text.encode(code_page).ljust(16))
    assert timeline_of(open_dataset(tmp_path).patients[0])[1] == [(5, 9)]


def test_a_list_that_is_not_closed_gives_the_next_ones_time(tmp_path):
    patient, read_report = read(tmp_path, (2, 0, "\x14+20.900\x1512\x14seizure"), (3, 0, "+5"))
    assert (timeline_of(patient)[1], unused(read_report)) == ([(20.9, 32.9)], {"+5": (1, False)})


def test_annotations_that_a_table_lacks_are_listed(tmp_path):
    write_seizures(tmp_path, "p/a.edf,5,9")
    patient, read_report = read(
        tmp_path, (5, 4, "seizure"), (40, 9, "seizure"), (50, 0, "blink"), (51, 0, "blink")
    )
    assert (timeline_of(patient)[1], unused(read_report)) == (
        [(5, 9)],
        {"seizure": (1, True), "blink": (2, False)},
    )
    assert open_dataset(tmp_path).unsure_marks == (("p", 1),)


RULES = "text,meaning\nTyp Ä*,onset\nvorbei,end\nE7,seizure\nsz,ignore\nPause,gap\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("marks.csv", RULES.encode()),
        ("Marks.CSV", RULES.upper().replace(",", ";").encode("cp1252")),
        ("marks.tsv", RULES.replace(",", "\t").encode("utf-16")),
    ],
)
def test_a_user_says_what_marks_mean(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    marks = [
        (5, 0, "typ ä links"),
        (9, 0, "Vorbei"),
        (20, 5, "e7"),
        (30, 5, "sz"),
        (40, 5, "Typ Ä?"),
        (50, 5, "pause"),
    ]
    patient, read_report = read(tmp_path, *marks)
    assert timeline_of(patient) == ([(0, 50, 0), (55, 5, 0)], [(5, 9), (20, 25)])
    assert set(unused(read_report)) == {"sz", "Typ Ä?", "pause"}
    assert open_dataset(tmp_path / "p").patients == (patient,)


def test_a_wrong_or_idle_rule_is_named(tmp_path):
    write_edf(tmp_path / "p/a.edf")
    (tmp_path / "marks.csv").write_text("text,meaning\nx,onset\n")
    assert "marks.csv:2: fits nothing" in notes_of(open_dataset(tmp_path))
    for rows, cause in (
        ("x,fit", ":2: meaning is 'fit'; write one of"),
        ("x,onset\nX,end", ":3: .*another meaning"),
    ):
        (tmp_path / "marks.csv").write_text(f"text,meaning\n{rows}\n")
        with pytest.raises(DataError, match=cause):
            open_dataset(tmp_path)


@pytest.mark.parametrize(
    "marks",
    [[(5.25, 4.5, "BAD_ACQ_SKIP")], [(5.25, 0, "Recording paused"), (9.75, 0, "recording resumed")]],
)
def test_a_stretch_marked_as_not_recorded_is_a_gap(tmp_path, marks):
    uv = noise(0, 2, 20, 64)
    write_edf(tmp_path / "p/a.edf", signals=uv, annotations=[*marks, (12, 3, "seizure")])
    dataset = open_dataset(tmp_path)
    assert timeline_of(dataset.patients[0]) == ([(0, 5.25, 0), (9.75, 10.25, 0)], [(12, 15)])
    np.testing.assert_allclose(signal_of(dataset, 0), uv[:, :336], atol=0.02)
    np.testing.assert_allclose(signal_of(dataset, 1), uv[:, 624:], atol=0.02)
