"""Whatever a file holds, our parsers give a result or a DataError."""

import json
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from preictal_datasets.discover import open_dataset
from preictal_datasets.errors import DataError
from preictal_datasets.fetch import parse_sums
from preictal_datasets.tables.documents import read_document
from preictal_datasets.tables.predictions import read_predictions
from tests.datasets.formats.test_corpora import ELECTRODES, TUSZ
from tests.datasets.tables.test_documents import TEXT
from tests.datasets.tables.test_tables import DATASET
from tests.datasets.writing import signal_of, write_edf

PIECES = [
    *[
        "-0",
        "-1",
        "0",
        "9",
        "99999999",
        "1e999",
        "1e-9",
        "nan",
        "..",
        "/",
        "\\",
        ":",
        ",",
        ";",
        ".",
        '"',
        "'",
        "[",
        "{",
        "&",
        "*",
        "!",
        "<<:",
        "?",
        "n/a",
    ],
    "\n",
    "\t",
    "\0",
    "\xff",
    " ",
    "",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 1200),
        st.sampled_from([p.encode("latin-1") for p in PIECES]) | st.binary(max_size=4),
        st.booleans(),
    ),
    min_size=1,
    max_size=3,
)
RUN = "bids/sub-a/eeg/sub-a_task-x"
TEXTS = {
    "own/seizures.csv": "file,onset_s,end_s\np/a.edf,1.5,00:00:03\n",
    "own/starts.csv": "file,start\np/b.edf,2021-03-04 23:00:00+00:00\n",
    "own/patients.csv": "patient,person,mains_hz\np,x,50\n",
    "chbmit/chb01/chb01-summary.txt": "File Name: chb01_01.edf\nFile Start Time: 22:00:00\n"
    "Number of Seizures in File: 1\nSeizure Start Time: 1 seconds\nSeizure End Time: 3 seconds\n",
    "siena/PN00/Seizures-list-PN00.txt": "Seizure n 1\nFile name: PN00-1.edf\nRegistration start time: 22.00.00\n"
    "Seizure start time: 22.00.01\nSeizure end time: 22.00.03\n",
    "tusz/aaaaaxyz_s001_t000.csv": TUSZ["csv"],
    "bids/dataset_description.json": json.dumps({"Name": "x"}),
    "bids/sub-a/sub-a_scans.tsv": "filename\tacq_time\neeg/sub-a_task-x_eeg.edf\t2004-08-11T01:30:47.000000Z\n",
    f"{RUN}_eeg.json": json.dumps(
        {"SamplingFrequency": 64, "RecordingDuration": 9, "PowerLineFrequency": 50}
    ),
    f"{RUN}_channels.tsv": "name\ttype\nC3\tEEG\n",
    f"{RUN}_events.tsv": "onset\tduration\ttrial_type\n1\t2\tseizure\n",
}


def edited(content, edits):
    content = bytearray(content)
    for at, piece, overwrite in edits:
        at %= len(content) + 1
        content[at : at + (len(piece) or 9) * overwrite] = piece
    return bytes(content)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("any")
    for name, text in TEXTS.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    for name in ("chbmit/chb01/chb01_01.edf", "siena/PN00/PN00-1.edf", "tusz/aaaaaxyz_s001_t000.edf"):
        write_edf(folder / name, ELECTRODES, 75, rates=2)
    for name in ("own/p/a.edf", "own/p/b.edf", "marked/p/a.edf"):
        write_edf(folder / name, ("C3",), 4, rates=4, onsets=[0, 1, 5, 6], annotations=[(1, 2, "seizure")])
    assert all(open_dataset(corpus).patients[0].seizures for corpus in folder.iterdir())
    return folder


@pytest.mark.parametrize("name", [*TEXTS, "own/p/a.edf", "marked/p/a.edf"])
@given(edits=EDITS)
def test_a_damaged_data_set_gives_a_sound_timeline_or_our_error(folder, name, edits):
    original = (folder / name).read_bytes()
    (folder / name).write_bytes(edited(original, edits))
    try:
        with suppress(DataError):
            dataset = open_dataset(folder / name.partition("/")[0])
            for patient in dataset.patients:
                assert all(0 < recording.duration_s < np.inf for recording in patient.recordings)
                assert all(a.end_s <= b.start_s + 1e-6 for a, b in pairwise(patient.recordings))
                assert all(seizure.onset_s < seizure.end_s for seizure in patient.seizures)
            if name.endswith(".edf"):
                assert np.isfinite(signal_of(dataset)).all()
    finally:
        (folder / name).write_bytes(original)


@settings(max_examples=150)
@given(edits=EDITS)
def test_a_damaged_document_table_or_list_gives_a_result_or_our_error(folder, edits):
    path = folder / "file"
    with suppress(DataError):
        path.write_bytes(edited(TEXT.encode(), edits))
        json.dumps(read_document(path))  # only plain values come out
    with suppress(DataError):
        path.write_bytes(edited(b"file,start_s,probability\np/a.edf,0,0.1\nq/b.edf,00:01:45,1\n", edits))
        found = read_predictions(path, DATASET)
        assert ((found.probability >= 0) & (found.probability <= 1) & (found.start_s >= 0)).all()
    with suppress(DataError):
        for name in parse_sums(edited(b"a" * 64 + b" chb01/a.edf\n", edits).decode("latin-1"), "sums"):
            assert (folder / name).resolve().is_relative_to(folder)
