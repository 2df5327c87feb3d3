"""Whatever changes or removes signal is named by `inspect`, with its files, and noted on the row."""

import numpy as np
import pytest

import preictal
from preictal_datasets.discover import open_dataset
from tests.datasets import makers
from tests.datasets.writing import START, patch, write_edf, write_seizures

LABELS = ("C3", "C4", "P3", "P4")
SHORT = {
    "base": "prospective",
    "task": "detect",
    "min_interictal_hours": 0,
    "interictal_gap_min": 0,
    "postictal_min": 0,
}


def stay(folder, change=lambda index, uv: {}, files=6):
    """Files of two minutes. With `SHORT`, the first four are trained on and the last two tested."""
    for index in range(files):
        options = {"labels": LABELS, "rates": 64, "signals": makers.noise(index, 4, 120, 64)}
        options |= change(index, options["signals"]) or {}
        write_edf(folder / f"p/r{index}.edf", duration_s=120, start_s=120 * index, **options)
    write_seizures(folder, "p/r1,100,120", "p/r3,100,120", "p/r5,100,120")
    return folder


def later(**options):
    return lambda index, uv: options if index >= 4 else {}


def notes(folder, workspace):
    """Of `inspect --signal`, and of the row."""
    preictal.sweep(
        name="s", data=folder, protocol=SHORT, models="bandpower", workspace=workspace, in_process=True
    )
    (row,) = preictal.leaderboard(workspace)["rows"]
    (patient,) = preictal.inspect(folder, signal=True)["patients"]
    return "\n".join(patient["notes"]), "\n".join(row["notes"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"labels": [f"{x}-LE" for x in LABELS]}, "linked ears (LE) in p/r4.edf, p/r5.edf."),
        (
            {"rates": 128, "signals": makers.noise(9, 4, 120, 128)},
            "64 Hz in p/r0.edf, p/r1.edf, p/r2.edf, p/r3.edf; 128 Hz in",
        ),
        ({"unit": "mV"}, "mV in p/r4.edf, p/r5.edf."),
        ({"bdf": True}, "The gain changes between files: steps of 0.031 µV in p/r0.edf"),
        (
            {"labels": ("C3", "C4", "P3", "ECG")},
            "p/r4.edf, p/r5.edf: without 1 of the other files' EEG channels",
        ),
    ],
)
def test_a_setting_that_changes_is_named_with_its_files(tmp_path, options, words):
    (patient,) = open_dataset(stay(tmp_path, later(**options))).patients
    (change,) = patient.changes
    assert words in change
    assert change in patient.notes


def test_a_filter_that_changes_is_named_without_the_headers_text(tmp_path):
    stay(tmp_path, files=7)
    for index in range(7):
        text = (
            b"HP:1Hz LP:0.03kHz Jane Roe"
            if index > 4
            else [b"HP:0.1Hz LP:70Hz", b"HP: 0,10 LP: 70.0"][index % 2]
        )
        patch(tmp_path / f"p/r{index}.edf", 256 + 4 * 136, text.ljust(80) * 4)
    assert open_dataset(tmp_path).patients[0].changes == (
        "The recorder's filter changes between files: high-pass 0.1 Hz, low-pass 70 Hz in p/r0.edf to p/r4.edf; "
        "high-pass 1 Hz, low-pass 30 Hz in p/r5.edf, p/r6.edf.",
    )


@pytest.mark.parametrize(("first", "then"), [("{}-AVG", "EEG {}_AV"), ("{}", "{}-Ref"), ("{}-LE", "{}-A1A2")])
def test_another_spelling_is_no_change(tmp_path, first, then):
    stay(tmp_path, lambda index, uv: {"labels": [(then if index > 3 else first).format(x) for x in LABELS]})
    assert open_dataset(tmp_path).patients[0].changes == ()


def test_steady_signal_gets_no_note(tmp_path, workspace):
    def seizures(index, uv):
        uv[:, 100 * 64 :] *= 1 + 5 * (index % 2)

    inspected, row = notes(stay(tmp_path / "eeg", seizures), workspace)
    assert (inspected, "Signal" in row) == ("", False)


def test_all_that_happened_reaches_the_row(tmp_path, workspace):
    def mishaps(index, uv):
        if index == 0:
            uv[0] = 0
        if index == 1:
            uv[2] = uv[1] + 40 + uv[2] / 200
        if index == 2:
            np.clip(uv[3], -20, 20, out=uv[3])
        if index == 4:
            uv[1:3, : 60 * 64] = 7
        if index == 5:
            uv *= 5
            return {"labels": [f"{x}-AVG" for x in LABELS]}
        return {}

    folder = stay(tmp_path / "eeg", mishaps)
    (folder / "p/r6.edf").write_bytes(b"0")
    inspected, row = notes(folder, workspace)
    for words in (
        "the average (AVG) in p/r5.edf.",
        "p/r6.edf: has only 1 bytes",
        "P4 is clipped",
        "P3 is identical to C4 for 100 % of p/r1.edf.",
        "or unit, in p/r5.edf",
    ):
        assert words in inspected
        assert words in row
    assert "C3 is flat for 100 % of p/r0.edf" in inspected
    assert (
        "C4, P3 are flat or missing in 25 % of the test time, which is scored all the same, in p/r4.edf"
        in row
    )
    assert "C3 is flat or missing in up to 25 % of a fold's training windows, in p/r0.edf" in row


def test_a_dead_electrode_shows_through_a_derived_pair(tmp_path):
    from preictal_datasets.signal.cache import SignalCache
    from preictal_datasets.signal.preprocessing import Preprocessing

    uv = makers.noise(0, 4, 30)
    uv[2, 1000:2000] = 0
    makers.edf(tmp_path / "eeg/p/a", LABELS, uv, start=START)
    dataset = open_dataset(tmp_path / "eeg")
    settings = Preprocessing(("C3-P3", "C4-P4"), 100)
    signal = SignalCache(tmp_path / "cache").open(dataset, dataset.patients[0].recordings[0], settings)
    assert (signal.lost_s, signal.faults) == ({"P3": [[10, 20]]}, ())


def test_a_change_of_gain_within_a_long_file_is_found(tmp_path):
    uv = makers.noise(0, 4, 1500)
    uv[:, 90_000:] /= 10
    makers.edf(tmp_path / "p/a", LABELS, uv)
    found = preictal.inspect(tmp_path, signal=True)["patients"][0]["signal"]
    assert [(f["problem"], round(f["value"], 1)) for f in found] == [("level", 0.1)] * 4
