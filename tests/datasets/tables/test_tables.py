from datetime import time

import openpyxl
import pytest

from preictal_datasets.errors import DataError
from preictal_datasets.tables import sheets
from preictal_datasets.tables.names import FileNames
from preictal_datasets.tables.predictions import read_predictions
from preictal_datasets.tables.rows import read_seizure_rows, read_starts
from preictal_datasets.timeline import Dataset, Patient, Recording

CLEAN = "file,onset_s,end_s\nZoë/a.edf,330,1360.5\n"
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "fenced": f"```csv\n{CLEAN.replace('330', '３３０')}```\n".encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": "sep=;\nfile;onset_s;end_s\nZoë/a.edf;330;1.360,5\n".encode(),
    "headings": " End (s) , FILE ,Onset S,note\n1360.5, Zoë/a.edf ,330,x\n".encode(),
    "title and blanks": f"Seizures, ward 3\n\n{CLEAN},,\n\nZoë/b.edf,,\n".encode(),
    "backslashes": "file,onset_s,end_s\nD:\\eeg\\zoe\u0308\\A.EDF,330,1360.5\n".encode(),
    "clock": "file,onset_s,end_s\nZoë/a.edf,00:05:30,0:22:40.5\n".encode(),
    "patient column": "patient,file,onset_s,end_s\nZoë,a,330 s,1360.5\n".encode(),
}


def seizures_in(path):
    names = FileNames(["Zoë/a.edf", "Max/a.edf"])
    return [(names.find(row.file), row.onset_s, row.end_s) for row in read_seizure_rows(str(path))]


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, way):
    (tmp_path / "t.csv").write_bytes(SAVED[way])
    assert seizures_in(tmp_path / "t.csv") == [("Zoë/a.edf", 330, 1360.5)]


def test_a_workbook_is_read_and_its_hours_and_minutes_are_not_trusted(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet()
    for row in (["Ward 3"], [], ["File", "onset_s", "end_s"], ["Zoë/a.edf", time(0, 5, 30), 1360.5]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert seizures_in(tmp_path / "t.xlsx") == [("Zoë/a.edf", 330, 1360.5)]
    sheet["B4"], sheet["B4"].number_format = time(5, 30), "h:mm"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(DataError, match=r"t\.xlsx:4: .*hours:minutes"):
        seizures_in(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,onset_s,end_s\n\na.edf,05:30,06:00", ":3: onset_s is '05:30'.*00:05:30"),
        ("file;onset_s;end_s\na.edf;990;1.036", ":2: end_s .* could mean 1036"),
        ('file,onset_s,end_s\na.edf,990,"1,036"', ":2: end_s .* could mean 1036"),
        ("file,onset_s,end_s\na.edf,3,5,40,5", ":2: has 5 cells under 3 headings"),
        ("file,onset_s,end_s\na.edf,3,", ":2: end_s is empty"),
        ("file,onset_s,end_s\na.edf,3,1_0", ":2: end_s is '1_0'"),
        ("file,onset_min,end_min\na.edf,3,4", ":1: no row has the headings file,onset_s,end_s"),
        ("file,onset_s,end_s,End S\na.edf,3,4,5", ":1: two columns"),
        ('file,onset_s,end_s,note\na.edf,3,4,"odd\nb.edf,5,6,\n', ":2: a quoted cell runs over"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(DataError, match=f"t.csv{message}"):
        seizures_in(tmp_path / "t.csv")


@pytest.mark.parametrize("limit", ["MAX_TABLE_BYTES", "MAX_TABLE_ROWS", "MAX_TABLE_COLUMNS"])
def test_a_table_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(sheets, limit, 2)
    (tmp_path / "t.csv").write_text(CLEAN + "a.edf,1,2\n" * 2)
    with pytest.raises(DataError, match="limit"):
        seizures_in(tmp_path / "t.csv")


def test_a_date_that_could_be_either_way_round_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("file,start\na.edf,01/02/2024 10:00:00\n")
    with pytest.raises(DataError, match=r"t\.csv:2: .*year first"):
        read_starts(str(tmp_path / "t.csv"), FileNames(["a.edf"]), [])


PIECES = (Recording("q/b.edf", 0, 20, 64), Recording("q/b.edf", 100, 20, 64, offset_s=100))
DATASET = Dataset(
    "d",
    "own",
    "/d",
    (
        Patient("p", "p", (Recording("p/a.edf", 0, 2000, 64),), (), ("C3",)),
        Patient("q", "q", PIECES, (), ("C3",)),
    ),
)


def test_predictions_are_placed_in_their_piece_of_a_file(tmp_path):
    (tmp_path / "t.csv").write_text(
        "File;Start_s;Probability\n\nq\\b.edf;105;0,25\na;1,125;1\nb.edf;00:00:05;50%\n"
    )
    found = read_predictions(tmp_path / "t.csv", DATASET)
    columns = (found.patient, found.recording, found.start_s, found.probability, found.line)
    assert list(zip(*columns, strict=True)) == [(1, 1, 5, 0.25, 3), (0, 0, 1.125, 1, 4), (1, 0, 5, 0.5, 5)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("A.EDF,0.0,0.2", "duplicate of line 2"),
        ("p/a.edf,5,nan", "probability is 'nan'"),
        ("p/a.edf,5,1e999", "probability is '1e999'"),
        ("p/a.edf,5,1.5", "from 0 to 1"),
        ("p/c.edf,5,0.5", "no file 'p/c.edf'"),
        ("p/a.edf,2000,0.5", "outside p/a.edf"),
        ("p/a.edf,-1,0.5", "outside p/a.edf"),
        ("q/b.edf,50,0.5", "0 to 20 s, 100 to 120 s"),
    ],
)
def test_a_wrong_prediction_is_refused_with_its_line(tmp_path, row, cause):
    (tmp_path / "t.csv").write_text(f"file,start_s,probability\np/a.edf,0,0.1\n{row}\n")
    with pytest.raises(DataError, match=f"t.csv:3: .*{cause}"):
        read_predictions(tmp_path / "t.csv", DATASET)
