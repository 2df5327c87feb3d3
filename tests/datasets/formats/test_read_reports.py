"""`inspect` accounts for every seizure, file and channel, and what it quotes goes nowhere else."""

import json
import random
from datetime import timedelta
from functools import partial

import numpy as np
import pytest

import preictal
from preictal.storage.records import dataset_facts, timelines_to_json
from preictal_datasets.discover import open_dataset
from tests.commands import run
from tests.datasets import makers
from tests.datasets.makers import noise
from tests.datasets.writing import START, write_seizures

FOUR = ["FP1", "F7", "C3", "CZ"]
# Each patient's channels, recorded seconds, and seizures in their files. None where the case does not say.
MISREAD = {
    "split-fif-counted-twice": {"p1": (FOUR, 200, [(40, 55), (170, 185)])},
    "bare-onset-offset": {"sub-01": (FOUR, 120, [(20, 45)] * 2)},
    "end-mark-ignored": dict.fromkeys(("p1", "p2", "p4"), (FOUR, 60, [(10, 50)]))
    | {"p3": (FOUR, 60, [(5, 15), (35, 50)])},
    "nihon-kohden-annotation-time": {"p1": (FOUR, 60, [(20.9, 40.9)])},
    "channel-linked-annotation": {"p1": (FOUR, 60, [(20, 35)])},
    "other-languages": dict.fromkeys(("abbr", "de", "fr", "zh"), (FOUR[:2], 40, [(20, 35)]))
    | dict.fromkeys(("q-mark", "q-not", "q-suspected"), (FOUR[:2], 40, [])),
    "stale-record-count": {"p1": (FOUR, 60, [(40, 50)])},
    "clock-change-moves-seizure": {"p1": (FOUR, 180, [(20, 35)])},
    "clock-times-read-as-offsets": {"p1": (FOUR, 400, [(180, 210)]), "p2": (FOUR, 60, [(20, 40)])},
    "anonymised-year-reverses-order": {"p1": (FOUR, 120, [(20, 35)])},
    "non-eeg-taken-as-eeg": dict.fromkeys(("button", "marker", "nk"), (["FP1", "C3"], 5, []))
    | {"imp": (["1", "2"], 5, []), "psg": (["C3-M2", "F4-M1"], 5, [])},
    "depth-contacts-renamed": {
        "p1": ([*(f"T{n}" for n in range(1, 9)), "P7", "P8", "FZ", "CZ"], 5, []),
        "p2": (["LCO1", "LCO2", "LCO3", "FP1", "FP2", "FP3", "T1", "T2", "T3", "T4"], 5, []),
    },
    "reference-spellings": {f"p{n}": (["FP1", "F7", "T7"], 10, []) for n in range(5)},
    "unknown-unit-drops-channels": {f"p{n}": (FOUR, 5, []) for n in (1, 2, 3)},
    "bids-table-drops-bad-channels": {"sub-01": (["FP1", "CZ"], 60, [(20, 40)])},
    "bids-type-na": {"sub-01": (FOUR, 60, [(20, 35)])},
    "clone-without-channels-tsv": {"sub-01": ([], 60, [(20, 35)])},
    "chbmit-without-summary": {"chb01": (["FP1-F7", "F7-T7"], 60, [])},
    "other-formats-ignored": {"p1": (FOUR, 120, []), "p2": (["FP1", "C3"], 60, [(20, 35)])},
}


def inspected(folder, **options):
    return {p["patient"]: p for p in preictal.inspect(folder, "detection", **options)["patients"]}


def seizures_of(patient):
    return [(s["onset_s"], s["end_s"]) for s in patient["seizure_list"]]


@pytest.mark.parametrize("case", MISREAD)
def test_the_reported_misreadings_come_out_right(shared, case):
    patients = inspected(shared / "data/misread" / case)
    found = {
        name: (p["channels"], sum(f["duration_s"] for f in p["files"]), seizures_of(p))
        for name, p in patients.items()
    }
    assert found == MISREAD[case]


def test_the_reported_misreadings_are_placed_and_explained(shared):
    def first(case):
        return next(iter(inspected(shared / "data/misread" / case).values()))

    places = [(f["file"], f["start_s"]) for f in first("anonymised-year-reverses-order")["files"]]
    assert places == [("p1/a.edf", 0), ("p1/b.edf", 259_200)]
    assert first("clock-change-moves-seizure")["seizure_list"][0]["file"] == "p1/3.edf"
    assert "chb01-summary.txt is missing" in first("chbmit-without-summary")["excluded"]
    assert "counts only 20" in first("stale-record-count")["notes"][1]


WRITERS = [
    *(partial(makers.edf, extension=extension) for extension in (".edf", ".bdf", ".rec")),
    *(makers.fif, makers.brainvision, makers.persyst, makers.nihon_kohden),
]
SPELLINGS = ["{}", "EEG {}-REF", "{}:G2", "{}_Ref", "EEG{}", "POL {}", "{}-AVG", "EEG-{}"]
SENSORS = ["ECG", "EOG1", "Patient Event", "SpO2", "MKR+", "Position", "DC01", "Leg R", "C3 Impedance", "$A1"]
PAIRS = [
    ("sz onset", "sz end"),
    ("onset", "offset"),
    ("EEG onset", "Seizure over"),
    ("Anfallsbeginn", "Anfallsende"),
]
PAIRS += [("发作开始", "发作结束"), ("Seizure", "seizure stop")]
UNKNOWN = [("Typ A", "vorbei"), ("trawiad", "diwedd")]
NO_SEIZURES = ["seizure?", "no seizure", "疑似 seizure", "не приступ", "blink", "sleep onset", "kein Anfall"]


@pytest.mark.parametrize("seed", range(25))
def test_whatever_was_written_comes_back_right_or_is_named(tmp_path, seed):
    rng, truths = random.Random(seed), {}
    for case in "pq":
        (tmp_path / case).mkdir()
        electrodes = rng.sample(["Fp1", "F7", "T3", "C3", "Cz", "O2", "P4"], 4)
        starts_s = [0, *sorted(rng.sample(range(100, 10**6, 100), 2))]
        files, seizures, unused, dropped = [], [], [], set()
        for name, start_s in zip(rng.sample("abc", 3), starts_s, strict=True):
            spelling, sensors = rng.choice(SPELLINGS), rng.sample(SENSORS, 2)
            labels = rng.sample([*map(spelling.format, electrodes), *sensors], 6)
            onset_s, end_s, marks = (
                rng.randrange(12, 20),
                rng.randrange(22, 30),
                [(1, 0, rng.choice(NO_SEIZURES))],
            )
            words = rng.choice([*PAIRS, *UNKNOWN, None])
            length_s = rng.choice([0, 1])
            marks += [(onset_s, length_s, words[0]), (end_s, length_s, words[1])] if words else []
            start = START + timedelta(seconds=start_s)
            path = rng.choice(WRITERS)(
                tmp_path / case / name, labels, noise(rng.getrandbits(30), 6), marks, start
            )
            files.append((f"{case}/{path.name}", start_s, 30))
            seizures += [(files[-1][0], onset_s, end_s)] if words in PAIRS else []
            unused += [marks[0][2], *(words if words in UNKNOWN else ())]
            dropped |= {sensor.upper() for sensor in sensors}
        channels = {name.upper().replace("T3", "T7") for name in electrodes}
        truths[case] = (files, seizures, sorted(unused), channels, dropped)
    found = {
        case: (
            [(f["file"], f["start_s"], f["duration_s"]) for f in p["files"]],
            [(s["file"], s["onset_s"], s["end_s"]) for s in p["seizure_list"]],
            sorted(m["text"].removeprefix("Comment/") for m in p["unused_marks"] for _ in range(m["count"])),
            set(p["channels"]),
            {dropped["channel"].upper() for dropped in p["dropped_channels"]},
        )
        for case, p in inspected(tmp_path).items()
    }
    assert found == truths


@pytest.fixture
def named(tmp_path):
    marks = [(2, 0, "Jane Roe seizure?"), (10, 5, "seizure"), (20, 0, "Roe awake")]
    makers.edf(tmp_path / "p/a", ("C3", "C4", "Roe button"), noise(0), marks)
    makers.edf(tmp_path / "q/a", ("C3", "C4"), noise(1, 2))
    return tmp_path


def test_nothing_that_gets_stored_quotes_a_file(named):
    dataset = open_dataset(named)
    assert "Roe" not in repr(dataset) + timelines_to_json(dataset).decode() + json.dumps(
        dataset_facts(dataset)
    )
    assert dataset.unsure_marks == (("p", 1),)


def test_the_command_shows_one_patient_in_full_and_says_how_to_overrule(named):
    shown = " ".join(run("inspect", named, "--patients", "p").stdout.split())
    for line in (
        "p/a.edf 0 30 0 2021-03-04 22:00:00",
        "1 p/a.edf 10 15 p/a.edf 'seizure'",
        "Jane Roe seizure? 1 doubted",
        "(named as another kind of signal): Roe button",
        "marks.csv in",
        "channels.csv in",
    ):
        assert line in shown
    with pytest.raises(preictal.InputError, match="Choose from: p, q"):
        preictal.inspect(named, patients="r")


def test_the_samples_show_flat_clipped_misscaled_and_repeated_signal(tmp_path):
    uv = noise(0, 6, 60)
    uv[1, 3000:], uv[2], uv[3], uv[4] = 7, uv[2].clip(-20, 20), uv[3] / 1000, uv[4] * 1000
    uv[5] = np.round(50 * np.sin(np.arange(6000) / 3))
    for case in "pq":
        (tmp_path / case).mkdir()
    makers.fif(tmp_path / "p/a", ("C3", "C4", "P3", "P4", "O1", "O2"), uv)
    makers.edf(tmp_path / "q/a", ("C3", "Cz"), np.r_[uv[:1], noise(1, 1, 60)])
    write_seizures(tmp_path)
    p, q = inspected(tmp_path, signal=True).values()
    found = {(f["channel"], f["problem"]): f["value"] for f in p["signal"]}
    assert found.pop(("P3", "clipped")) == pytest.approx(
        2 * 0.258**3, rel=0.25
    )  # thrice past 0.65 deviations
    assert found == pytest.approx(
        {("C4", "flat"): 0.5, ("P4", "scale"): 0.03, ("O1", "scale"): 3e4}, rel=0.03
    )
    assert (q["signal"], q["notes"]) == ([], ["p/a_raw.fif and q/a.edf hold the same signal for 60 s."])
    assert "signal" not in inspected(tmp_path)["p"]
